//! Safe use of the file system: bounded reads, atomic writes, locks and ownership checks.
//!
//! - [`Input`] reads a file, up to a [`Limit`].
//! - [`create`] and [`replace`] write a file whole or not at all.
//! - [`edit()`], [`try_edit`] and [`Editor`] change a text file under a lock. [`Lock`] is such a
//!   lock by itself.
//! - [`Owner`] and [`check_private`] check who else could change or read a file.
//!
//! # Writing as root
//!
//! Root follows a link that another user could have planted only if it leads to that user's own
//! file or folder. Otherwise the write fails with [`ErrorKind::ForeignLink`].
//!
//! A new file or folder can be read by the account that it is for:
//!
//! - What an edit creates in another user's folder belongs to that user. So does a new `.ssh`
//!   folder, and whatever is created in one.
//! - What an edit creates under `/etc`, or in a user's `.ssh` that root owns, stays root's and can
//!   be read by everyone.
//!
//! [`ErrorKind::ForeignLink`]: crate::ErrorKind::ForeignLink

mod accounts;
mod edit;
mod lock;
mod owner;
mod path;
mod read;
mod readable;
mod remedy;
#[cfg(unix)]
mod unix;
#[cfg(windows)]
mod windows;
mod write;

pub use edit::{Backup, Editor, Missing, edit, try_edit};
pub use lock::Lock;
pub use owner::{Checked, Owner, check_private, verify_private};
pub use path::{exists, with_suffix};
pub use read::{Input, Limit};
pub use remedy::Remedy;
pub(crate) use sys::read_exact_at;
#[cfg(unix)]
use unix as sys;
#[cfg(windows)]
use windows as sys;
pub use write::{PRIVATE, PUBLIC, create, create_private_dir, replace, staged_files};

/// What a new file or folder is made for, which decides who gets to read it.
#[derive(Clone, Copy, Eq, PartialEq)]
enum NewFile {
    /// A text such as a trust file, which the account that it concerns must be able to read.
    Edited,
    /// Anything else, which may be a secret.
    Other,
}

const ROOT_UID: u32 = 0;
