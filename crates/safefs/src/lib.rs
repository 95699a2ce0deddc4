#![doc = include_str!("../README.md")]

mod error;
pub mod file;
pub mod text;

pub use error::{Error, ErrorKind};
pub use file::{
    Backup, Checked, Editor, Input, Limit, Lock, Missing, Owner, PRIVATE, PUBLIC, Remedy,
    check_private, create, create_private_dir, edit, exists, replace, try_edit, verify_private,
    with_suffix,
};
pub use text::{
    Encoding, Line, LineEdit, Location, Printable, Scan, Text, TextError, Visibility, Warning,
    Warnings, is_blank_or_comment, lines, skip_blanks, skip_to_marker, with_line,
};
