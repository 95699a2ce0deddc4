#![doc = include_str!("../README.md")]

mod error;
pub mod file;
pub mod text;

pub use error::{Error, ErrorKind};
pub use file::{
    Backup, Editor, Input, Limit, Lock, Missing, Owner, PRIVATE, PUBLIC, check_private, create,
    create_private_dir, edit, exists, replace, with_suffix,
};
pub use text::{
    Encoding, Line, Location, Printable, Scan, Text, TextError, Warning, is_blank_or_comment,
    lines, skip_blanks, skip_to_marker, with_line,
};
