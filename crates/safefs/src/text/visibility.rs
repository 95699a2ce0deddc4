//! Says whether OpenSSH itself sees a line that we can read.

use super::encoding::{UTF8_BOM, UTF16_BE_BOM, UTF16_LE_BOM};

/// Whether OpenSSH sees a line as it is written, and if not, why.
///
/// [`Text::lines`](super::Text::lines) and
/// [`Input::scan_with_visibility`](crate::Input::scan_with_visibility) give this for each line.
#[derive(Clone, Copy, Debug, Eq, Hash, PartialEq)]
#[non_exhaustive]
pub enum Visibility {
    /// OpenSSH reads these very bytes. It is for the parser to stop at a NUL where OpenSSH does.
    Seen,
    /// A byte-order mark comes first, which OpenSSH takes for a part of the first word.
    ///
    /// That voids the line, except that a known_hosts line still counts for its other host names.
    BehindByteOrderMark,
    /// The line is saved as UTF-16.
    Utf16,
    /// The line follows a NUL, which is most often the end of a UTF-16 line.
    BehindNul,
}

impl Visibility {
    /// Whether OpenSSH sees the line as it is written.
    pub fn is_seen(self) -> bool {
        self == Self::Seen
    }

    /// Why OpenSSH does not see the line, or `None` if it does.
    pub fn openssh_incompatibility(self) -> Option<&'static str> {
        match self {
            Self::Seen => None,
            Self::BehindByteOrderMark => {
                Some("OpenSSH misreads this line because a byte-order mark (BOM) comes before it")
            }
            Self::Utf16 => Some("OpenSSH ignores this line because it is saved as UTF-16"),
            Self::BehindNul => {
                Some("OpenSSH ignores this line because it follows a NUL byte, as UTF-16 leaves")
            }
        }
    }

    /// The visibility of a line whose bytes are in the file as they are in `content`.
    pub(super) fn of_plain(content: &[u8]) -> Self {
        match content {
            _ if content.starts_with(UTF16_LE_BOM) || content.starts_with(UTF16_BE_BOM) => {
                Self::BehindByteOrderMark
            }
            _ if content.starts_with(UTF8_BOM) => Self::BehindByteOrderMark,
            [0, _, 0, ..] | [_, 0, _, 0, ..] => Self::Utf16,
            [0, ..] => Self::BehindNul,
            _ => Self::Seen,
        }
    }
}
