//! Text as people save it: decoding it, splitting it into lines, and showing it safely.
//!
//! - [`Text`] decodes a file's bytes, and remembers their [`Encoding`] for writing them back.
//! - [`lines()`] splits text into numbered lines. [`Input::scan`](crate::file::Input::scan)
//!   searches the lines of a large file without loading it.
//! - [`Visibility`] says whether OpenSSH sees a line.
//! - [`Location`] and [`Warning`] point a user to a line. [`Warnings`] keeps the first few.
//! - [`Printable`] escapes untrusted bytes for a terminal or a log.

mod decode;
mod edit;
mod encoding;
mod lines;
mod location;
mod printable;
mod scan;
mod utf16;
mod visibility;
mod warnings;

pub use decode::{Text, TextError};
pub use edit::LineEdit;
pub use encoding::Encoding;
pub use lines::{Line, is_blank_or_comment, lines, skip_blanks, skip_to_marker, with_line};
pub use location::{Location, Warning};
pub use printable::Printable;
pub use scan::Scan;
pub use visibility::Visibility;
pub use warnings::Warnings;
