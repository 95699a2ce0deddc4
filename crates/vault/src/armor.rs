//! Hands a sealed file to age, whether it is binary or ASCII-armored.
//!
//! Armor is text, so an editor or a mail program may have changed its encoding, line ends or
//! indentation. age's parser is strict about those, so they are undone here first.

use std::borrow::Cow;
use std::io::{BufReader, Cursor};

use age::armor::ArmoredReader;
use age::{DecryptError, Decryptor};
use safefs::Text;

use crate::OpenError;

/// Reads the bytes of an age file, and decodes the armor if there is any.
pub(crate) type SealedReader<'a> = ArmoredReader<BufReader<Cursor<Cow<'a, [u8]>>>>;

/// Parses the header of a sealed file, ready for identities to be tried on it.
pub(crate) fn decryptor(sealed: &[u8]) -> Result<Decryptor<SealedReader<'_>>, OpenError> {
    let bytes = if is_as_age_wrote_it(sealed) {
        Cow::Borrowed(sealed)
    } else {
        Cow::Owned(normalize(sealed)?)
    };

    let reader = ArmoredReader::new(Cursor::new(bytes));
    Decryptor::new_buffered(reader).map_err(|error| match error {
        DecryptError::UnknownFormat => OpenError::Version,
        _ => OpenError::Damaged,
    })
}

/// Whether the file is binary, or is armor that starts and ends exactly as age writes it.
fn is_as_age_wrote_it(sealed: &[u8]) -> bool {
    let is_binary = sealed.starts_with(b"age-");
    let is_clean_armor = sealed.starts_with(b"-----") && sealed.ends_with(b"-----\n");
    is_binary || is_clean_armor
}

/// Rewrites armor as UTF-8 with LF line ends, with no blank lines and no space around a line.
fn normalize(armor: &[u8]) -> Result<Vec<u8>, OpenError> {
    let text = Text::decode(armor.to_vec()).map_err(|_| OpenError::Damaged)?;

    let mut normalized = Vec::new();
    for line in safefs::lines(text.as_bytes()) {
        let content = line.content.trim_ascii();
        if !content.is_empty() {
            normalized.extend_from_slice(content);
            normalized.push(b'\n');
        }
    }
    Ok(normalized)
}
