//! The wildcards and address blocks that OpenSSH's files and certificates share.

mod address_list;
mod network;

pub use address_list::{AddressList, AddressListError, AddressMatch};
pub(crate) use network::is_link_local;
pub use network::{Network, NetworkError, is_loose_address};

/// Whether `pattern` matches all of `text`. Only `*` and `?` are special.
///
/// `*` matches any number of bytes, and `?` matches one. For a text of bounded length, such as
/// a host name, the cost is linear in the length of the pattern.
pub fn glob(pattern: &[u8], text: &[u8]) -> bool {
    glob_by(pattern, text, |a, b| a == b)
}

/// Like [`glob`], without regard to ASCII case.
pub fn glob_ignoring_case(pattern: &[u8], text: &[u8]) -> bool {
    glob_by(pattern, text, |a, b| a.eq_ignore_ascii_case(&b))
}

fn glob_by<'a>(
    mut pattern: &'a [u8],
    mut text: &'a [u8],
    is_equal: impl Fn(u8, u8) -> bool,
) -> bool {
    // Only the latest `*` is ever retried. It can take any text that an earlier one could,
    // and retrying them all would take exponential time.
    let mut latest_star = None;

    loop {
        match (pattern, text) {
            ([], []) | ([b'*'], _) => return true,
            ([b'*', pattern_rest @ ..], _) => {
                // At first the star takes no bytes.
                pattern = pattern_rest;
                latest_star = Some(AfterStar { pattern, text });
            }
            ([expected, pattern_rest @ ..], [actual, text_rest @ ..])
                if *expected == b'?' || is_equal(*expected, *actual) =>
            {
                pattern = pattern_rest;
                text = text_rest;
            }
            _ => {
                // A mismatch. Let the star take one more byte, and go on from there.
                let Some(star) = &mut latest_star else {
                    return false;
                };
                if star.text.is_empty() {
                    return false;
                }

                star.text = &star.text[1..];
                pattern = star.pattern;
                text = star.text;
            }
        }
    }
}

/// What remains to be matched after a `*` and the bytes that it has taken so far.
struct AfterStar<'a> {
    pattern: &'a [u8],
    text: &'a [u8],
}
