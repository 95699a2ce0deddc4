//! What only Unix has: modes, owners, extended attributes and handles on folders.
//!
//! The module `windows` gives the same items.

mod attributes;
mod place;
mod walk;

use std::fs::{self, File, Metadata};
use std::io;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::Path;

use rustix::fs::{Mode, OFlags};

pub(super) use attributes::{Attributes, copy_attributes, set_mode};
pub(super) use place::Place;
pub(super) use walk::create_folders;

use super::owner::Status;

/// Opens a file, or a pipe even if it has no writer.
pub(super) fn open_to_read(path: &Path) -> io::Result<File> {
    // Without `NONBLOCK`, opening a named pipe waits for a writer.
    let flags = OFlags::RDONLY | OFlags::CLOEXEC | OFlags::NOCTTY | OFlags::NONBLOCK;
    let fd = rustix::fs::open(path, flags, Mode::empty())?;

    // Reads must block again, or a slow writer would cause an error.
    rustix::fs::fcntl_setfl(&fd, OFlags::empty())?;
    Ok(File::from(fd))
}

pub(crate) fn read_exact_at(file: &File, buffer: &mut [u8], offset: u64) -> io::Result<()> {
    file.read_exact_at(buffer, offset)
}

/// Lets a file that was opened for an edit be written anywhere, and not only at its end.
pub(super) fn allow_overwriting(file: &File) -> io::Result<()> {
    Ok(rustix::fs::fcntl_setfl(file, OFlags::empty())?)
}

/// Whether `path` still names the file that `opened` describes.
///
/// An error counts as no. If it lasts, the next attempt to open the path reports it.
pub(super) fn is_still_at(path: &Path, opened: &Metadata) -> bool {
    fs::metadata(path)
        .is_ok_and(|current| current.dev() == opened.dev() && current.ino() == opened.ino())
}

/// Whether renaming a copy over this file can leave everything else about it as it was.
///
/// Other hard links would keep the old text. Outside Linux we cannot read a file's ACL.
pub(super) fn can_be_replaced(metadata: &Metadata) -> bool {
    cfg!(target_os = "linux") && metadata.nlink() == 1
}

pub(super) fn status(metadata: &Metadata) -> Option<Status> {
    Some(Status {
        uid: metadata.uid(),
        gid: metadata.gid(),
        mode: metadata.mode() & PERMISSION_BITS,
        links: metadata.nlink(),
    })
}

pub(super) fn effective_uid() -> u32 {
    rustix::process::geteuid().as_raw()
}

/// The bits of a file's mode that `chmod` sets. The others give the file's type.
const PERMISSION_BITS: u32 = 0o7777;
