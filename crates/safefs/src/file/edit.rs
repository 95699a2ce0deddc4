//! Edits of a text file under a lock, which keep its mode, owner and encoding.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::Path;

use super::lock::{LOCK_TIMEOUT, open_locked};
use super::path::{exists, parent, with_suffix};
use super::write::{create_private_dir, replace_like, sync_parent};
use super::{Input, Limit};
use crate::text::{Encoding, Text, bytes_to_append};
use crate::{Error, ErrorKind};

/// Edits a text file under a lock, whole or not at all.
///
/// A missing file is edited as an empty one, and is created only if `change` adds
/// something. `change` may therefore run twice.
pub fn edit<T, E: From<Error>>(
    path: &Path,
    limit: Limit,
    backup: Backup,
    change: impl Fn(&mut Text) -> Result<T, E>,
) -> Result<T, E> {
    // Locking creates the file, so first try the change on an empty text. Its result is not
    // written, because another process may create the file before we hold the lock.
    if !exists(path) {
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

/// A text file, locked against other editors until this is dropped.
#[derive(Debug)]
pub struct Editor {
    input: Input,
    text: Text,
}

impl Editor {
    /// Locks and reads a file. Waits up to 30 seconds for another editor.
    pub fn open(path: &Path, limit: Limit, missing: Missing) -> Result<Self, Error> {
        if missing == Missing::Create {
            create_private_dir(parent(path))?;
        }

        let file = open_locked(path, missing, LOCK_TIMEOUT)?;
        let input = Input::new(file, path, limit)?;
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

    /// The file's encoding, which edits keep.
    pub fn encoding(&self) -> Encoding {
        self.text.encoding()
    }

    /// Replaces the file's text atomically. Nothing is written if the text is unchanged.
    pub fn replace(self, text: &Text, backup: Backup) -> Result<(), Error> {
        if text.as_bytes() == self.text() {
            return Ok(());
        }

        let bytes = text.to_file_bytes();
        self.check_size(bytes.len() as u64)?;

        let Input { path, metadata, .. } = &self.input;
        if backup == Backup::Keep && metadata.len() > 0 {
            self.write_backup()?;
        }

        // Replace the target of a symlink, and not the link.
        let target = fs::canonicalize(path).map_err(Error::writing(path))?;
        replace_like(&target, &bytes, metadata).map_err(Error::writing(path))
    }

    /// Adds a line in place, first ending an unterminated last line.
    ///
    /// Unlike [`Self::replace`], this cannot lose a line that a program which
    /// takes no lock, such as ssh, appends at the same moment.
    pub fn append(self, line: &[u8]) -> Result<(), Error> {
        let addition = bytes_to_append(self.text(), line);
        let encoded = self.encoding().encode(&addition);
        // The file already starts with its byte-order mark.
        let bytes = &encoded[self.encoding().byte_order_mark().len()..];
        self.check_size(self.input.metadata.len() + bytes.len() as u64)?;

        let path = self.input.path();
        append_or_roll_back(&self.input.file, bytes).map_err(Error::writing(path))?;
        sync_parent(path).map_err(Error::writing(path))
    }

    /// Refuses to let the file grow so large that it could not be read again.
    fn check_size(&self, size: u64) -> Result<(), Error> {
        if size > self.input.limit.bytes() {
            return Err(self.input.error(ErrorKind::TooLarge(self.input.limit)));
        }
        Ok(())
    }

    fn write_backup(&self) -> Result<(), Error> {
        let backup_path = with_suffix(self.input.path(), ".old");
        let bytes = self.text.to_file_bytes();
        replace_like(&backup_path, &bytes, &self.input.metadata)
            .map_err(Error::writing(&backup_path))
    }
}

/// What to do when the file to edit does not exist.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub enum Missing {
    /// Create an empty private file, and private folders above it.
    Create,
    /// Return an error.
    Fail,
}

/// Whether an edit leaves the previous contents in `FILE.old`.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub enum Backup {
    /// Write the copy before changing the file.
    Keep,
    /// Write no copy.
    None,
}

/// Appends `bytes`. If that fails part-way, as on a full disk, the partial line is cut off again.
fn append_or_roll_back(mut file: &File, bytes: &[u8]) -> io::Result<()> {
    let original_len = file.metadata()?.len();
    if let Err(error) = file.write_all(bytes) {
        file.set_len(original_len)?;
        return Err(error);
    }

    file.sync_all()
}
