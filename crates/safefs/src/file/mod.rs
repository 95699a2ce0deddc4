//! Safe use of the file system: bounded reads, atomic writes, locks and ownership checks.
//!
//! - [`Input`] reads a file, up to a [`Limit`].
//! - [`create`] and [`replace`] write a file whole or not at all.
//! - [`edit()`] and [`Editor`] change a text file under a lock. [`Lock`] is such a lock by itself.
//! - [`Owner`] and [`check_private`] check who else could change or read a file.

mod edit;
mod lock;
mod owner;
mod path;
mod read;
mod write;

pub use edit::{Backup, Editor, Missing, edit};
pub use lock::Lock;
pub use owner::{Owner, check_private};
pub use path::{exists, with_suffix};
pub use read::{Input, Limit};
pub use write::{PRIVATE, PUBLIC, create, create_private_dir, replace};

/// The bits of a file's mode that `chmod` sets. The others give the file's type.
const PERMISSION_BITS: u32 = 0o7777;
