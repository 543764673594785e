//! From bytes to text whose lines end in `\n`.

use crate::message::{Reading, quoted};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};
use std::fs::File;
use std::io::Read;
use std::path::Path;

pub(crate) const LONGEST_LINE: usize = 1 << 20;
const LARGEST_FILE: usize = 1 << 31;
const TOO_LARGE: &str = "it is over the limit of 2 GiB";
/// The bytes of the lines with non-ASCII text from which a code page is guessed.
const ENCODING_SAMPLE: usize = 1 << 16;

/// Files that are often passed by mistake, by their first bytes.
const OTHER_FORMATS: [(&[u8], &str); 7] = [
    (b"PK\x03\x04", "a workbook or a zip archive"),
    (b"\xd0\xcf\x11\xe0", "an Excel workbook"),
    (b"\x1f\x8b", "compressed with gzip"),
    (b"PAR1\x15", "a Parquet file"),
    (b"%PDF-", "a PDF file"),
    (b"\xff\xfe\0\0", "UTF-32"),
    (b"\0\0\xfe\xff", "UTF-32"),
];

pub(crate) fn open(path: &Path) -> Reading<File> {
    let file = File::open(path).map_err(|error| error.to_string())?;
    if file.metadata().is_ok_and(|metadata| metadata.len() > LARGEST_FILE as u64) {
        return Err(TOO_LARGE.into());
    }
    Ok(file)
}

pub(crate) fn encoding(label: &str) -> Option<&'static Encoding> {
    Encoding::for_label_no_replacement(label.as_bytes())
}

/// All of `input`, unless a limit is passed on the way.
fn read_within_limits(mut input: impl Read) -> Reading<Vec<u8>> {
    let (mut bytes, mut line_start) = (Vec::new(), 0);
    loop {
        // Reading stops one byte past the longest line that could start at `line_start`.
        let room = line_start + LONGEST_LINE + 1 - bytes.len();
        let read = input.by_ref().take(room as u64).read_to_end(&mut bytes);
        let read = read.map_err(|error| error.to_string())?;
        if let Some((_, kind)) = OTHER_FORMATS.iter().find(|(start, _)| bytes.starts_with(start)) {
            return Err(format!("it is {kind}; save the data as CSV in UTF-8"));
        }
        if read < room {
            return Ok(bytes);
        }
        let Some(end) = bytes[line_start..].iter().rposition(|byte| b"\r\n".contains(byte)) else {
            let ends = |end| bytes.iter().filter(|byte| **byte == end).count();
            let line = 1 + ends(b'\n').max(ends(b'\r'));
            return Err(format!("line {line} is longer than the limit of 1 MiB"));
        };
        line_start += end + 1;
        if bytes.len() > LARGEST_FILE {
            return Err(TOO_LARGE.into());
        }
    }
}

fn guess_encoding(bytes: &[u8]) -> &'static Encoding {
    // Digits in UTF-16 have a zero in every other byte.
    let pairs = || bytes.chunks_exact(2).take(1000);
    let zeros = |at: usize| pairs().filter(|pair| pair[at] == 0 && pair[1 - at] != 0).count();
    if 2 * zeros(1) > pairs().count() {
        return UTF_16LE;
    } else if 2 * zeros(0) > pairs().count() {
        return UTF_16BE;
    } else if std::str::from_utf8(bytes).is_ok() {
        return UTF_8;
    }
    let (mut detector, mut fed) = (chardetng::EncodingDetector::new(), 0);
    for line in bytes.split_inclusive(|byte| *byte == b'\n').filter(|line| !line.is_ascii()) {
        if fed < ENCODING_SAMPLE {
            detector.feed(line, false);
            fed += line.len();
        }
    }
    detector.feed(&[], true);
    detector.guess(None, false)
}

/// The text of `input`, and the name of its encoding.
pub(crate) fn decode(input: impl Read, stated: Option<&str>) -> Reading<(String, &'static str)> {
    let unknown = |label| format!("{} is no known encoding", quoted(label));
    let stated = stated.map(|label| encoding(label).ok_or_else(|| unknown(label))).transpose()?;
    let bytes = read_within_limits(input)?;
    let marked = Encoding::for_bom(&bytes).map(|(encoding, _)| encoding);
    let encoding = stated.or(marked).unwrap_or_else(|| guess_encoding(&bytes));
    if let Some(marked) = marked.filter(|marked| *marked != encoding) {
        return Err(format!("its byte-order mark says {}, against --encoding", marked.name()));
    }
    let (decoded, malformed) = encoding.decode_with_bom_removal(&bytes);
    if decoded.contains('\0') {
        return Err("it holds zero bytes, so it is not text; save the data as CSV".into());
    }
    if decoded.len() > LARGEST_FILE {
        return Err(TOO_LARGE.into());
    }
    let mut text = String::with_capacity(decoded.len());
    // Python on Windows ends CSV lines with \r\r\n unless it is told not to.
    for (index, part) in decoded.split("\r\n").enumerate() {
        text.push_str(if index > 0 { "\n" } else { "" });
        for (index, line) in part.strip_suffix('\r').unwrap_or(part).split('\r').enumerate() {
            text.push_str(if index > 0 { "\n" } else { "" });
            text.push_str(line);
        }
    }
    if malformed {
        let line = text.lines().position(|line| line.contains('\u{fffd}')).unwrap_or(0) + 1;
        let name = encoding.name();
        return Err(format!("line {line} is not valid {name}; name the right one with --encoding"));
    }
    Ok((text, encoding.name()))
}
