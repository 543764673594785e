//! Messages for a program. The stages name each setting by the command's flag, and a caller of the
//! library needs the method of `Reader` instead.

/// A flag with its value comes before the same flag alone.
const METHODS: [(&str, &str); 21] = [
    ("--blank-lines missing", ".blank_lines(BlankLines::Missing)"),
    ("--blank-lines skip", ".blank_lines(BlankLines::Skip)"),
    ("--column", ".column(..)"),
    ("--dates day-first", ".dates(Dates::DayFirst)"),
    ("--dates month-first", ".dates(Dates::MonthFirst)"),
    ("--dates", ".dates(..)"),
    ("--decimal comma", ".decimal(Decimal::Comma)"),
    ("--decimal point", ".decimal(Decimal::Point)"),
    ("--delimiter comma", ".delimiter(Delimiter::Comma)"),
    ("--delimiter none", ".delimiter(Delimiter::None)"),
    ("--delimiter space", ".delimiter(Delimiter::Space)"),
    ("--delimiter", ".delimiter(..)"),
    ("--encoding", ".encoding(..)"),
    ("--fill-gaps", ".fill_gaps()"),
    ("--group", ".group(..)"),
    ("--lines", ".lines(..)"),
    ("--missing", ".missing(..)"),
    ("--order file", ".order(Order::File)"),
    ("--order time", ".order(Order::Time)"),
    ("--transpose", ".transpose()"),
    ("pass ", "use "),
];

/// The length of the quotation that `text` starts with.
fn quotation(text: &str) -> Option<usize> {
    let mut escaped = false;
    let closes = |byte: u8| {
        let closes = byte == b'"' && !escaped;
        escaped = byte == b'\\' && !escaped;
        closes
    };
    Some(text.strip_prefix('"')?.bytes().position(closes)? + 2)
}

/// The call that stands for the flag that `text` starts with, and the text after that flag.
fn method(text: &str) -> Option<(String, &str)> {
    if let Some(rest) = text.strip_prefix("--lines ") {
        let end = rest.find(|c: char| !c.is_ascii_digit() && c != '-').unwrap_or(rest.len());
        if let Some((first, last)) = rest[..end].split_once('-') {
            return Some((format!(".lines({first}..={last})"), &rest[end..]));
        }
    }
    if let Some(rest) = text.strip_prefix("--group ")
        && let Some(end) = quotation(rest)
    {
        return Some((format!(".group({})", rest[..end].replacen('=', "\", \"", 1)), &rest[end..]));
    }
    METHODS.iter().find_map(|(flag, method)| Some(((*method).into(), text.strip_prefix(flag)?)))
}

/// `message` with a method for each flag. What it quotes from the file is left alone.
pub(crate) fn for_programs(message: &str) -> String {
    let (mut reworded, mut rest) = (String::new(), message);
    while let Some(next) = rest.chars().next() {
        if let Some((method, after)) = method(rest) {
            reworded += &method;
            rest = after;
        } else {
            let (kept, after) = rest.split_at(quotation(rest).unwrap_or(next.len_utf8()));
            reworded += kept;
            rest = after;
        }
    }
    reworded
}
