//! Edits of a text file under a lock, which change nothing about the file but its text.

use std::fmt;
use std::fs::File;
use std::io::{self, Seek, SeekFrom, Write};
use std::path::Path;

use super::lock::{LOCK_TIMEOUT, open_locked};
use super::path::{exists, parent, with_suffix};
use super::sys::{self, Attributes, Place};
use super::write::Staged;
use super::{Input, Limit, NewFile};
use crate::text::{Encoding, Text};
use crate::{Error, ErrorKind};

/// Edits a text file under a lock, as [`Editor::replace`] does.
///
/// A missing file is edited as an empty one, and is created only if `change` adds
/// something. `change` may therefore run twice.
pub fn edit<T, E: From<Error>>(
    path: &Path,
    limit: Limit,
    backup: Backup,
    change: impl FnMut(&mut Text) -> Result<T, E>,
) -> Result<T, E> {
    try_edit(path, limit, backup, change)?
}

/// Like [`edit`], for a `change` whose error type knows nothing of ours.
///
/// The outer error is about the file. The inner result is that of `change`, and if it is an error
/// the file's text stays as it was.
pub fn try_edit<T, E>(
    path: impl AsRef<Path>,
    limit: Limit,
    backup: Backup,
    mut change: impl FnMut(&mut Text) -> Result<T, E>,
) -> Result<Result<T, E>, Error> {
    let path = path.as_ref();

    // Locking creates the file, so first try the change on an empty text. Its result is not
    // written, because another process may create the file before we hold the lock.
    if !exists(path) {
        let mut text = Text::default();
        let outcome = change(&mut text);
        if outcome.is_err() || text.as_bytes().is_empty() {
            return Ok(outcome);
        }
    }

    let editor = Editor::open(path, limit, Missing::Create)?;
    let mut text = editor.to_text();
    let outcome = change(&mut text);
    if outcome.is_ok() {
        editor.replace(&text, backup)?;
    }

    Ok(outcome)
}

/// A text file, locked against other editors until this is dropped.
pub struct Editor {
    input: Input,
    place: Place,
    text: Text,
}

impl Editor {
    /// Locks and reads a file. Waits up to 30 seconds for another editor.
    pub fn open(path: &Path, limit: Limit, missing: Missing) -> Result<Self, Error> {
        if missing == Missing::Create {
            sys::create_folders(parent(path), NewFile::Edited)?;
        }

        let (file, place) = open_locked(path, missing, NewFile::Edited, LOCK_TIMEOUT)?;
        let input = Input::new(file, path, limit)?;
        let text = input.read_text()?;
        Ok(Self { input, place, text })
    }

    /// Like [`Self::open`], for any kind of path.
    pub fn from_path(
        path: impl AsRef<Path>,
        limit: Limit,
        missing: Missing,
    ) -> Result<Self, Error> {
        Self::open(path.as_ref(), limit, missing)
    }

    /// The path that was opened.
    pub fn path(&self) -> &Path {
        self.input.path()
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

    /// Replaces the file's text. Nothing is written if the text is unchanged.
    ///
    /// The file keeps its owner, group, mode, ACL, extended attributes and links. On Linux a copy
    /// that has all of these is renamed over it, which is atomic. Where there can be no such copy,
    /// as with a second hard link or on another system, the file is written in place. A failed
    /// write is then undone, but a crash may leave a mix, so ask for a backup.
    pub fn replace(self, text: &Text, backup: Backup) -> Result<(), Error> {
        if *text == self.text {
            return Ok(());
        }

        let bytes = text.to_file_bytes();
        self.check_size(bytes.len() as u64)?;
        text.check_readable()
            .map_err(|error| self.input.error(ErrorKind::Text(error)))?;

        if backup == Backup::Keep && self.input.metadata.len() > 0 {
            self.write_backup()?;
        }
        self.write(&bytes).map_err(Error::writing(self.path()))
    }

    /// Adds a line in place, where OpenSSH sees it, as [`Text::push_line`] does.
    ///
    /// Unlike [`Self::replace`], this cannot lose a line that a program which
    /// takes no lock, such as ssh, appends at the same moment. A failed write is undone.
    pub fn append(self, line: &[u8]) -> Result<(), Error> {
        let mut text = self.to_text();
        for part in line.split(|&byte| byte == b'\n') {
            text.push_line(part)
                .map_err(|error| self.input.error(ErrorKind::Text(error)))?;
        }

        let bytes = text.to_file_bytes();
        let Some(addition) = bytes.strip_prefix(&*self.text.to_file_bytes()) else {
            // The file holds only a byte-order mark, which would hide the line.
            return self.replace(&text, Backup::None);
        };
        self.check_size(bytes.len() as u64)?;

        append_or_roll_back(&self.input.file, addition)
            .and_then(|()| self.place.sync_folder())
            .map_err(Error::writing(self.path()))
    }

    /// Refuses to let the file grow so large that it could not be read again.
    fn check_size(&self, size: u64) -> Result<(), Error> {
        if size > self.input.limit.bytes() {
            return Err(self.input.error(ErrorKind::TooLarge(self.input.limit)));
        }
        Ok(())
    }

    fn write_backup(&self) -> Result<(), Error> {
        let path = with_suffix(self.path(), ".old");
        let place = Place::at(&path)?;
        let staged =
            Staged::write(&place, &self.text.to_file_bytes()).map_err(Error::writing(&path))?;

        // Only root can give a file away. Anyone else's copy of another's file stays private.
        if let Err(error) = staged.make_like(&self.input.file, Attributes::Access)
            && !is_refusal(&error)
        {
            return Err(Error::new(&path, ErrorKind::Write(error)));
        }
        staged.commit().map_err(Error::writing(&path))
    }

    fn write(&self, bytes: &[u8]) -> io::Result<()> {
        if sys::can_be_replaced(&self.input.metadata) {
            match self.replace_with_copy(bytes) {
                Err(error) if is_refusal(&error) => {}
                result => return result,
            }
        }
        overwrite_or_roll_back(&self.input.file, &self.text.to_file_bytes(), bytes)
    }

    fn replace_with_copy(&self, bytes: &[u8]) -> io::Result<()> {
        let staged = Staged::write(&self.place, bytes)?;
        staged.make_like(&self.input.file, Attributes::All)?;
        staged.commit()
    }
}

impl fmt::Debug for Editor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Editor")
            .field("input", &self.input)
            .field("text", &self.text)
            .finish_non_exhaustive()
    }
}

/// What to do when the file to edit does not exist.
#[derive(Clone, Copy, Debug, Eq, Hash, PartialEq)]
pub enum Missing {
    /// Create an empty private file, and private folders above it.
    ///
    /// Root creates them [for the account that needs them](super#writing-as-root).
    Create,
    /// Return an error.
    Fail,
}

/// Whether an edit leaves the previous contents in `FILE.old`.
#[derive(Clone, Copy, Debug, Eq, Hash, PartialEq)]
pub enum Backup {
    /// Write the copy before changing the file.
    Keep,
    /// Write no copy.
    None,
}

/// Whether the system does not let us make a copy just like a file, or put it in the file's place.
///
/// The file may be another user's, or be mounted by itself into a container.
fn is_refusal(error: &io::Error) -> bool {
    matches!(
        error.kind(),
        io::ErrorKind::PermissionDenied
            | io::ErrorKind::ResourceBusy
            | io::ErrorKind::ReadOnlyFilesystem
            | io::ErrorKind::InvalidInput
            | io::ErrorKind::Unsupported
    )
}

/// Appends `bytes`. If that fails part-way, as on a full disk, the partial line is cut off again.
fn append_or_roll_back(mut file: &File, bytes: &[u8]) -> io::Result<()> {
    let original_len = file.seek(SeekFrom::End(0))?;
    if let Err(error) = file.write_all(bytes).and_then(|()| file.sync_all()) {
        file.set_len(original_len)?;
        return Err(error);
    }
    Ok(())
}

/// Turns a file that holds `old` into one that holds `new`, or leaves it as it was.
fn overwrite_or_roll_back(file: &File, old: &[u8], new: &[u8]) -> io::Result<()> {
    sys::allow_overwriting(file)?;
    let unchanged = old.iter().zip(new).take_while(|(a, b)| a == b).count();

    if let Err(error) = overwrite_from(file, unchanged, new) {
        // The old text still has its room on the disk, so this can succeed on a full one.
        overwrite_from(file, unchanged, old)?;
        return Err(error);
    }
    Ok(())
}

fn overwrite_from(mut file: &File, start: usize, bytes: &[u8]) -> io::Result<()> {
    file.seek(SeekFrom::Start(start as u64))?;
    file.write_all(&bytes[start..])?;
    file.set_len(bytes.len() as u64)?;
    file.sync_all()
}
