//! The file around a checkpoint. `docs/checkpoints.md` gives the format.

use serde::Serialize;
use serde::de::DeserializeOwned;
use smc_core::{Error, Result, memory};
use std::fmt::Display;
use std::fs::File;
use std::io::{self, BufWriter, Read, Seek, SeekFrom, Write};
use std::path::Path;

const MAGIC: [u8; 8] = *b"\x89SMCKIT\n";
const VERSION: u32 = 1;
/// The magic number, the version, the body's length and its checksum.
const HEADER: usize = 8 + 4 + 8 + 4;

/// The named settings that a run must share with a checkpoint in order to resume from it. The first
/// says what kind of run it is.
#[derive(Debug, Clone)]
pub struct Settings(Vec<(String, String)>);

impl Settings {
    /// The settings of a run of this `kind`.
    pub fn new(kind: &str) -> Self {
        Self(Vec::new()).with("kind of run", kind)
    }

    /// Adds one.
    #[must_use]
    pub fn with(mut self, name: &str, value: impl Display) -> Self {
        self.0.push((name.into(), value.to_string()));
        self
    }

    fn mismatch(&self, saved: &[(String, String)]) -> Option<String> {
        let value = |list: &[(String, String)], name: &str| {
            list.iter()
                .find(|(known, _)| known == name)
                .map_or_else(|| "not set".to_string(), |(_, value)| value.clone())
        };
        self.0.iter().chain(saved).find_map(|(name, _)| {
            let (then, now) = (value(saved, name), value(&self.0, name));
            (then != now).then(|| {
                format!("it was saved with other settings: {name} was {then}, and is now {now}")
            })
        })
    }
}

/// Counts and checksums what passes through it.
struct Summing<W> {
    inner: W,
    length: u64,
    checksum: crc32fast::Hasher,
}

impl<W: Write> Write for Summing<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let written = self.inner.write(bytes)?;
        self.checksum.update(&bytes[..written]);
        self.length += written as u64;
        Ok(written)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.inner.flush()
    }
}

fn encode(
    mut out: impl Write + Seek,
    settings: &Settings,
    contents: &impl Serialize,
) -> io::Result<()> {
    out.write_all(&[0; HEADER])?;
    let summing = Summing { inner: &mut out, length: 0, checksum: crc32fast::Hasher::new() };
    let mut body = BufWriter::with_capacity(1 << 16, summing);
    if let Some(error) = postcard::to_io(&(&settings.0, contents), &mut body).err() {
        // The encoder reports a failed write without its cause. Trying again gives it.
        body.flush()?;
        return Err(io::Error::other(error));
    }
    let Summing { length, checksum, .. } =
        body.into_inner().map_err(io::IntoInnerError::into_error)?;
    out.seek(SeekFrom::Start(0))?;
    out.write_all(
        &[
            &MAGIC[..],
            &VERSION.to_le_bytes(),
            &length.to_le_bytes(),
            &checksum.finalize().to_le_bytes(),
        ]
        .concat(),
    )
}

/// Gives `write` a temporary file beside `path`, then syncs it and renames it to `path`. Whatever
/// happens, `path` holds either its old contents or all of the new. A link is followed, and an
/// existing file keeps its permissions.
pub fn replace_file(
    path: &Path,
    write: impl FnOnce(&mut File) -> io::Result<()>,
) -> io::Result<()> {
    let path = path.canonicalize().unwrap_or_else(|_| path.to_path_buf());
    let existing = path.metadata().ok();
    if existing.as_ref().is_some_and(|existing| !existing.is_file()) {
        return Err(io::Error::other("it is not a regular file"));
    }
    let folder =
        path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    let mut temporary = tempfile::Builder::new()
        .prefix(".smc-")
        .suffix(".tmp")
        .make_in(folder, |path| File::create_new(path))?;
    if let Some(existing) = existing {
        temporary.as_file().set_permissions(existing.permissions())?;
    }
    write(temporary.as_file_mut())?;
    temporary.as_file().sync_all()?;
    temporary.persist(&path)?;
    // Makes the rename durable. Not every system can sync a folder, and the file is whole either way.
    let _ = File::open(folder).and_then(|folder| folder.sync_all());
    Ok(())
}

/// Replaces `path` by a checkpoint of `contents`.
pub fn save(path: &Path, settings: &Settings, contents: &impl Serialize) -> Result<()> {
    replace_file(path, |file| encode(file, settings, contents)).map_err(|error| {
        Error::Io(format!("cannot save the checkpoint {}: {error}", path.display()))
    })
}

/// The error for a checkpoint that is refused for this `reason`.
pub fn refusal(path: &Path, reason: impl Display) -> Error {
    Error::Io(format!("cannot resume from {}: {reason}", path.display()))
}

/// The contents of the checkpoint at `path`, if it is whole and was saved under `settings`.
pub fn load<T: DeserializeOwned>(path: &Path, settings: &Settings) -> Result<T> {
    let body = File::open(path).and_then(read_body).map_err(|error| refusal(path, error))?;
    let other_types = |_| refusal(path, "it holds other types than this program's");
    let (saved, rest) =
        postcard::take_from_bytes::<Vec<(String, String)>>(&body).map_err(other_types)?;
    if let Some(reason) = settings.mismatch(&saved) {
        return Err(refusal(path, reason));
    }
    match postcard::take_from_bytes(rest).map_err(other_types)? {
        (contents, []) => Ok(contents),
        _ => Err(other_types(postcard::Error::DeserializeBadEncoding)),
    }
}

fn read_body(mut file: File) -> io::Result<Vec<u8>> {
    let refuse = |reason: String| Err(io::Error::other(reason));
    let mut header = Vec::new();
    (&mut file).take(HEADER as u64).read_to_end(&mut header)?;
    if header.iter().zip(MAGIC).any(|(byte, magic)| *byte != magic) {
        return refuse("it is not an smc-kit checkpoint".into());
    }
    if header.len() < HEADER {
        return refuse(format!("it is truncated: {} bytes do not hold a header", header.len()));
    }
    let field =
        |bytes: &[u8]| bytes.iter().rev().fold(0, |value, byte| value << 8 | u64::from(*byte));
    let (version, length, checksum) =
        (field(&header[8..12]), field(&header[12..20]), field(&header[20..]));
    if version != u64::from(VERSION) {
        let cause =
            if version > u64::from(VERSION) { "a newer release wrote it" } else { "it is altered" };
        return refuse(format!(
            "it has format version {version} and this release reads version {VERSION}: {cause}"
        ));
    }
    // The stated length is compared with the file's before any of it is allocated.
    let present = file.metadata()?.len().saturating_sub(HEADER as u64);
    if present != length {
        return refuse(format!(
            "it is truncated or altered: its header promises {length} bytes, and {present} follow"
        ));
    }
    memory::check("the file's number of bytes", usize::try_from(length).unwrap_or(usize::MAX), 2)
        .map_err(io::Error::other)?;
    let mut body = Vec::new();
    file.read_to_end(&mut body)?;
    if u64::from(crc32fast::hash(&body)) != checksum {
        return refuse("it is altered: the checksum does not match".into());
    }
    Ok(body)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_full_disk_leaves_the_last_good_file_and_names_the_cause() {
        let folder = tempfile::tempdir().unwrap();
        let (path, settings) = (folder.path().join("run.smc"), Settings::new("test"));
        save(&path, &settings, &7u8).unwrap();
        let error = replace_file(&path, |file| {
            file.write_all(b"half")?;
            encode(io::Cursor::new(&mut [0u8; 100][..]), &settings, &vec![1.0f64; 100_000])
        });
        assert!(error.unwrap_err().to_string().contains("write"));
        assert_eq!(load::<u8>(&path, &settings).unwrap(), 7);
        assert_eq!(folder.path().read_dir().unwrap().count(), 1);
    }
}
