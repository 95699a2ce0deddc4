//! Picks keys out of what a user hands over, such as the output of ssh-keyscan.

use std::path::Path;

use keymat::{Fingerprint, HashAlgorithm, ListedKey, PublicFileError};
use safefs::Text;

use crate::query::{NameForm, Query};
use crate::{Host, Record};

/// Those of `keys` that may be this host's: the ones listed under its name, or under no name.
///
/// One scan can cover many hosts, and the key of one must not be recorded for another. As in a
/// lookup, lines without the port count only if no line has it.
pub fn keys_for_host<'a>(keys: &'a [ListedKey], host: &Host) -> Vec<&'a ListedKey> {
    let query = Query::new(host);
    let has_lines_with_port = keys
        .iter()
        .any(|key| name_form(key, &query) == Some(NameForm::Canonical));

    keys.iter()
        .filter(|key| match name_form(key, &query) {
            Some(NameForm::Canonical | NameForm::ExplicitPort) => true,
            Some(NameForm::Fallback) => !has_lines_with_port,
            Some(NameForm::Negated) | None => key.prefix.is_empty(),
        })
        .collect()
}

/// The fingerprints of the keys in a file's bytes, which errors call `name`.
///
/// This reads what [`keymat::parse_keys`] reads, and also keys that cannot be used: DSA, RSA of any
/// size, and unknown types. Those are the keys that people most want to remove.
pub fn fingerprints_in(
    bytes: &[u8],
    name: impl AsRef<Path>,
) -> Result<Vec<Fingerprint>, PublicFileError> {
    match keymat::parse_keys(bytes, name) {
        Ok(keys) => Ok(keys
            .iter()
            .map(|listed| listed.key.credential.key().fingerprint())
            .collect()),
        Err(error @ PublicFileError::Key { .. }) => undecoded_fingerprints(bytes).ok_or(error),
        Err(error) => Err(error),
    }
}

fn name_form(key: &ListedKey, query: &Query) -> Option<NameForm> {
    query.matches(&Record::split(&key.prefix)?)
}

/// Gives `None` if a line has nothing that looks like a key. The caller has the error for that.
fn undecoded_fingerprints(bytes: &[u8]) -> Option<Vec<Fingerprint>> {
    let text = Text::decode(bytes.to_vec()).ok()?;

    safefs::lines(text.as_bytes())
        .filter(|line| !safefs::is_blank_or_comment(line.content))
        .map(|line| {
            let under_any_host = [b"* ", line.content].concat();
            fingerprint_on(&under_any_host).or_else(|| fingerprint_on(line.content))
        })
        .collect()
}

fn fingerprint_on(line: &[u8]) -> Option<Fingerprint> {
    Record::split(line)?.fingerprint(HashAlgorithm::Sha256)
}
