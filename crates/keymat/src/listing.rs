//! Lists the keys in any file that holds some, as `ssh-keygen -l` does.

use std::sync::atomic::{AtomicUsize, Ordering};

use safefs::file::{Input, Limit};
use safefs::text::is_blank_or_comment;
use zeroize::Zeroizing;

use crate::public_file::{Record, is_private_key, records};
use crate::{KeyError, KeyLine};

/// Passes each key of a `.pub`, RFC 4716, authorized_keys or known_hosts file through `map`.
///
/// As in `ssh-keygen -l`, a line's hosts or options stand in for a missing comment, and lines
/// with a marker such as `@revoked` are left out. A large file is read on several cores.
///
/// Each bad line costs the memory of an error. [`list_keys_bounded`] puts a limit on that.
pub fn list_keys<T: Send>(
    input: &Input,
    map: impl Fn(KeyLine) -> T + Sync,
) -> Result<Keys<T>, safefs::Error> {
    list_keys_bounded(input, usize::MAX, map).map(|bounded| bounded.keys)
}

/// Like [`list_keys`], but keeps only the first `max_errors` errors, and counts the rest.
pub fn list_keys_bounded<T: Send>(
    input: &Input,
    max_errors: usize,
    map: impl Fn(KeyLine) -> T + Sync,
) -> Result<BoundedKeys<T>, safefs::Error> {
    let omitted = AtomicUsize::new(0);
    let budget = ErrorBudget {
        remaining: max_errors,
        omitted: &omitted,
    };

    // A file that is too large to be a key file is a trust file, with one key on each line.
    let keys = match input.size() {
        Some(size) if size > Limit::KEY_FILE.bytes() => scan_trust_file(input, budget, &map)?,
        _ => read_whole_file(input, budget, &map)?,
    };

    Ok(BoundedKeys {
        keys,
        omitted_errors: omitted.into_inner(),
    })
}

/// What [`list_keys`] found in a file.
#[derive(Debug)]
pub enum Keys<T> {
    /// The file's public keys, and an error for each line that is not one.
    Public(Listing<T>),
    /// A private key. Holds the file's text, for `KeyFile::parse`.
    Private(Zeroizing<Vec<u8>>),
}

/// For each key in a file, the number of its first line, and the key or what is wrong with it.
pub type Listing<T> = Vec<(usize, Result<T, KeyError>)>;

/// What [`list_keys_bounded`] found in a file.
#[derive(Debug)]
#[non_exhaustive]
pub struct BoundedKeys<T> {
    /// All the keys, and the first errors.
    pub keys: Keys<T>,
    /// How many more bad lines there were.
    pub omitted_errors: usize,
}

fn read_whole_file<T>(
    input: &Input,
    mut budget: ErrorBudget<'_>,
    map: &impl Fn(KeyLine) -> T,
) -> Result<Keys<T>, safefs::Error> {
    let text = input.read_secret_text()?;
    if is_private_key(&text) {
        return Ok(Keys::Private(text));
    }

    let listing = records(&text)
        .filter(|(_, record)| !matches!(record, Record::Line(line) if has_marker(line)))
        .map(|(line, record)| (line, record.parse(parse_trust_line).map(map)))
        .filter(|(_, result)| budget.keeps(result))
        .collect();

    Ok(Keys::Public(listing))
}

fn scan_trust_file<T: Send>(
    input: &Input,
    mut budget: ErrorBudget<'_>,
    map: &(impl Fn(KeyLine) -> T + Sync),
) -> Result<Keys<T>, safefs::Error> {
    // The file's first errors may lie in any part, so each part gets the whole budget.
    let scan = input.scan_in_parts(|| {
        let mut budget = budget.clone();
        move |line: &[u8]| {
            if is_blank_or_comment(line) || has_marker(line) {
                return None;
            }

            let result = parse_trust_line(line).map(map);
            budget.keeps(&result).then_some(result)
        }
    })?;

    let mut listing = scan.picked;
    listing.retain(|(_, result)| budget.keeps(result));
    Ok(Keys::Public(listing))
}

/// Lets a number of errors through, and counts those after them.
#[derive(Clone)]
struct ErrorBudget<'a> {
    remaining: usize,
    omitted: &'a AtomicUsize,
}

impl ErrorBudget<'_> {
    fn keeps<T>(&mut self, result: &Result<T, KeyError>) -> bool {
        if result.is_ok() {
            return true;
        }
        if self.remaining == 0 {
            self.omitted.fetch_add(1, Ordering::Relaxed);
            return false;
        }

        self.remaining -= 1;
        true
    }
}

/// Parses a line that may have hosts or options before its key. They replace a missing comment.
fn parse_trust_line(line: &[u8]) -> Result<KeyLine, KeyError> {
    let (prefix, mut key_line) = KeyLine::parse_prefixed(line)?;
    if matches!(key_line.comment.as_bytes(), [] | [b'#', ..]) {
        key_line.comment = prefix.into();
    }

    Ok(key_line)
}

fn has_marker(line: &[u8]) -> bool {
    line.trim_ascii_start().starts_with(b"@")
}
