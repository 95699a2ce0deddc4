use std::fs::{self, File};
use std::io::{self, Write};
use std::path::Path;

use crate::lock::{LOCK_WAIT, open_locked};
use crate::write::{parent, replace_like, sync_parent};
use crate::{Encoding, Error, ErrorKind, Input, Limit, Text, lines, with_suffix};

/// A text file, locked against other editors until this is dropped.
#[derive(Debug)]
pub struct Editor {
    input: Input,
    text: Text,
}

/// What to do when the file to edit does not exist.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub enum Missing {
    /// Start an empty private file, and private folders above it.
    Create,
    /// Return an error.
    Fail,
}

/// Whether an edit leaves the previous contents in `FILE.old`.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub enum Backup {
    /// Write the copy first.
    Keep,
    /// Write no copy.
    None,
}

impl Editor {
    /// Locks and reads a file. Waits up to 30 seconds for another editor.
    pub fn open(path: &Path, limit: Limit, missing: Missing) -> Result<Self, Error> {
        if missing == Missing::Create {
            crate::create_private_dir(parent(path))?;
        }
        let input = Input::new(open_locked(path, missing, LOCK_WAIT)?, path, limit)?;
        let text = input.read_text()?;
        Ok(Self { input, text })
    }

    /// The file's text.
    pub fn text(&self) -> &[u8] {
        self.text.as_bytes()
    }

    /// A copy of the text together with its encoding.
    pub fn to_text(&self) -> Text {
        self.text.clone()
    }

    /// How the file is saved. Edits keep it so.
    pub fn encoding(&self) -> Encoding {
        self.text.encoding()
    }

    /// Replaces the text in one step, unless it is unchanged.
    pub fn replace(self, text: &Text, backup: Backup) -> Result<(), Error> {
        if text.as_bytes() == self.text() {
            return Ok(());
        }
        let Input { path, metadata, .. } = &self.input;
        let bytes = text.to_file_bytes();
        self.check_size(bytes.len() as u64)?;
        if backup == Backup::Keep && metadata.len() > 0 {
            let old = with_suffix(path, ".old");
            replace_like(&old, &self.encoding().encode(self.text()), metadata)
                .map_err(Error::writing(&old))?;
        }
        fs::canonicalize(path)
            .and_then(|real| replace_like(&real, &bytes, metadata))
            .map_err(Error::writing(path))
    }

    /// Adds a line in place, first ending an unterminated last line.
    ///
    /// Unlike [`Self::replace`], this cannot lose a line that a program which
    /// takes no lock, such as ssh, appends at the same moment.
    pub fn append(self, line: &[u8]) -> Result<(), Error> {
        let Input {
            file,
            path,
            metadata,
            ..
        } = &self.input;
        let addition = lines::addition(self.text(), line);
        let encoded = self.encoding().encode(&addition);
        let bytes = &encoded[self.encoding().mark().len()..];
        self.check_size(metadata.len() + bytes.len() as u64)?;
        append_whole(file, bytes)
            .and_then(|()| sync_parent(path))
            .map_err(Error::writing(path))
    }

    /// A file must not grow so large that it can no longer be read.
    fn check_size(&self, size: u64) -> Result<(), Error> {
        if size > self.input.limit.bytes() {
            return Err(self.input.error(ErrorKind::TooLarge(self.input.limit)));
        }
        Ok(())
    }
}

/// Edits a text file under a lock, whole or not at all.
///
/// A missing file is edited as an empty one, and created only if that adds
/// something. `change` may therefore run twice.
pub fn edit<T, E: From<Error>>(
    path: &Path,
    limit: Limit,
    backup: Backup,
    change: impl Fn(&mut Text) -> Result<T, E>,
) -> Result<T, E> {
    if !crate::exists(path) {
        let mut text = Text::default();
        let outcome = change(&mut text)?;
        if text.as_bytes().is_empty() {
            return Ok(outcome);
        }
    }
    let editor = Editor::open(path, limit, Missing::Create)?;
    let mut text = editor.to_text();
    let outcome = change(&mut text)?;
    editor.replace(&text, backup)?;
    Ok(outcome)
}

fn append_whole(mut file: &File, bytes: &[u8]) -> io::Result<()> {
    let length = file.metadata()?.len();
    if let Err(error) = file.write_all(bytes) {
        file.set_len(length)?;
        return Err(error);
    }
    file.sync_all()
}
