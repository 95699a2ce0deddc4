//! Text as people save it: decoding it, splitting it into lines, and showing it safely.
//!
//! - [`Text`] decodes a file's bytes, and remembers their [`Encoding`] for writing them back.
//! - [`lines()`] splits text into numbered lines. [`Input::scan`](crate::file::Input::scan)
//!   searches the lines of a large file without loading it.
//! - [`Location`] and [`Warning`] point a user to a line.
//! - [`Printable`] escapes untrusted bytes for a terminal or a log.

mod decode;
mod encoding;
mod lines;
mod location;
mod printable;
mod scan;

pub use decode::{Text, TextError};
pub use encoding::Encoding;
pub(crate) use lines::bytes_to_append;
pub use lines::{Line, is_blank_or_comment, lines, skip_blanks, skip_to_marker, with_line};
pub use location::{Location, Warning};
pub use printable::Printable;
pub use scan::Scan;
