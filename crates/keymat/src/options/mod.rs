//! The options before a key, as authorized_keys and allowed_signers write them, and their times.
//!
//! This module only splits and decodes. What an option means is up to the file's own crate.

mod time;
mod zone;

use safefs::Printable;

pub use self::time::WrittenTime;
pub use self::zone::Zone;

/// Splits a list such as `restrict,from="10.*"` at its commas. Nothing follows an error.
///
/// ```
/// let items: Vec<_> = keymat::options::split(br#"Restrict,from="a,b""#).collect::<Result<_, _>>()?;
///
/// assert_eq!(items[0].name, "restrict");
/// assert_eq!(items[1].value.as_deref(), Some(&b"a,b"[..]));
/// # Ok::<(), keymat::options::QuotingError>(())
/// ```
pub fn split(mut text: &[u8]) -> impl Iterator<Item = Result<Item, QuotingError>> {
    std::iter::from_fn(move || {
        if text.is_empty() {
            return None;
        }

        match split_item(std::mem::take(&mut text)) {
            Ok((item, rest)) => {
                text = rest.strip_prefix(b",").unwrap_or(rest);
                Some(Ok(item))
            }
            Err(error) => Some(Err(error)),
        }
    })
}

/// One option: `name` or `name="value"`.
#[derive(Clone, Debug, Eq, Hash, PartialEq)]
#[non_exhaustive]
pub struct Item {
    /// A printable excerpt of the name, in lower case. It is empty between two commas.
    pub name: String,
    /// The value, without its quotes.
    pub value: Option<Vec<u8>>,
}

/// An option's value is not in double quotes.
#[derive(Clone, Debug, Eq, PartialEq, thiserror::Error)]
#[error("the value of \"{name}\" must be in double quotes")]
#[non_exhaustive]
pub struct QuotingError {
    /// The option's name, as in [`Item::name`].
    pub name: String,
}

/// Splits off the first option. The rest is empty, or starts with a comma.
fn split_item(text: &[u8]) -> Result<(Item, &[u8]), QuotingError> {
    let name_len = memchr::memchr2(b',', b'=', text).unwrap_or(text.len());
    let (name, rest) = text.split_at(name_len);

    // An unknown name goes into an error message. A known one is the same as its excerpt.
    let name = Printable::excerpt(name).to_ascii_lowercase();

    let Some(quoted) = rest.strip_prefix(b"=") else {
        return Ok((Item { name, value: None }, rest));
    };
    let Some((value, rest)) = split_quoted(quoted) else {
        return Err(QuotingError { name });
    };

    let value = Some(value);
    Ok((Item { name, value }, rest))
}

/// Splits off a value in double quotes, which must be followed by a comma or by nothing.
///
/// The only escape is `\"`. Any other backslash stands for itself.
fn split_quoted(text: &[u8]) -> Option<(Vec<u8>, &[u8])> {
    let mut text = text.strip_prefix(b"\"")?;
    let mut value = Vec::new();

    let after_value = loop {
        match text {
            [] => return None,
            [b'"', rest @ ..] => break rest,
            [b'\\', b'"', rest @ ..] => {
                value.push(b'"');
                text = rest;
            }
            [byte, rest @ ..] => {
                value.push(*byte);
                text = rest;
            }
        }
    };

    match after_value {
        [] | [b',', ..] => Some((value, after_value)),
        _ => None,
    }
}
