#![doc = include_str!("../README.md")]

mod edit;
mod error;
mod lines;
mod lock;
mod owner;
mod printable;
mod read;
mod scan;
mod text;
mod write;

pub use edit::{Backup, Editor, Missing, edit};
pub use error::{Error, ErrorKind};
pub use lines::{
    Line, Location, Warning, is_blank_or_comment, lines, skip_blanks, skip_to_marker, with_line,
};
pub use lock::Lock;
pub use owner::{Owner, check_private};
pub use printable::Printable;
pub use read::{Input, Limit, exists};
pub use scan::Scan;
pub use text::{Encoding, Text, TextError};
pub use write::{PRIVATE, PUBLIC, create, create_private_dir, replace, with_suffix};
