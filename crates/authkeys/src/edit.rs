//! Adds, removes and revokes keys, and keeps every other byte of the file.

use std::path::Path;

use keymat::{KeyLine, PublicKey};
use safefs::{Backup, Limit, Location};

use crate::{AuthorizedKeys, Entry, Kind, Options, Policy, Reason};

/// Applies `change` to a file under a lock, and keeps the previous contents in `FILE.old`.
///
/// The file is replaced whole or not at all. A missing file counts as empty, and is created only
/// if `change` adds something.
pub fn edit<T>(
    path: &Path,
    change: impl Fn(&mut AuthorizedKeys) -> Result<T, EditError>,
) -> Result<T, EditError> {
    safefs::edit(path, Limit::TRUST_FILE, Backup::Keep, |text| {
        let mut keys = AuthorizedKeys::new(path, std::mem::take(text));
        let outcome = change(&mut keys)?;
        *text = keys.text;
        Ok(outcome)
    })
}

impl AuthorizedKeys {
    /// Adds a line for `key` with `options`, which may be empty.
    ///
    /// Returns `false` if a line already has the key with the same options.
    pub fn add(&mut self, options: &[u8], key: &KeyLine) -> Result<bool, EditError> {
        let line = format_line(options, key)?;
        let new_options = read_back(&line, options)?;

        self.check_not_revoked(key.credential.key())?;
        if self.is_listed_with(key.credential.key(), &new_options)? {
            return Ok(false);
        }

        self.push_line(&line);
        Ok(true)
    }

    /// Deletes every line that names `key`, except revocations. Returns their numbers.
    pub fn remove(&mut self, key: &PublicKey) -> Vec<usize> {
        self.disable_lines(key, Disable::Delete)
    }

    /// Adds an `@revoked` line for the key, and turns every line that admits it into a comment.
    ///
    /// sshd ignores `@revoked` in this file, so it is the commenting out that stops sshd from
    /// admitting the key.
    pub fn revoke(&mut self, key: &KeyLine) -> RevokeReport {
        // To revoke a certificate, revoke the key that it certifies.
        let plain_key = key.credential.key();
        let disabled = self.disable_lines(plain_key, Disable::CommentOut);

        // Any line that still names the key is a revocation.
        let was_revoked = self.entries_for(plain_key).next().is_some();
        if !was_revoked {
            let key_line = KeyLine::new(plain_key.clone(), key.comment.clone());
            self.push_line(&[b"@revoked ", &*key_line.to_bytes()].concat());
        }

        let authorities_remain = self
            .readable_entries()
            .any(|(_, entry)| entry.kind() == Kind::Authority);
        RevokeReport {
            added: !was_revoked,
            disabled,
            authorities_remain,
        }
    }

    fn check_not_revoked(&self, key: &PublicKey) -> Result<(), EditError> {
        for (line, entry) in self.entries_for(key) {
            if entry.is_revocation() {
                return Err(EditError::Revoked(self.location(line)));
            }
        }
        Ok(())
    }

    /// Whether a line has `key` with these options.
    ///
    /// Fails if a line with other options comes first, and would always decide in its place.
    fn is_listed_with(&self, key: &PublicKey, new_options: &Options) -> Result<bool, EditError> {
        for (line, entry) in self.entries_for(key) {
            // sshd passes over marked lines and bad ones, so they are not in the way.
            if entry.is_marked() {
                continue;
            }
            let Ok(options) = entry.usable_options(Policy::OpenSsh) else {
                continue;
            };

            if options == *new_options {
                return Ok(true);
            }

            // A CA line admits only some certificates, and no plain key.
            let involves_authority = options.is_authority || new_options.is_authority;
            if !options.is_conditional() && !involves_authority {
                return Err(EditError::Shadowed(self.location(line)));
            }
        }
        Ok(false)
    }

    /// Disables every line that names `key`, except revocations. Returns their numbers.
    fn disable_lines(&mut self, key: &PublicKey, method: Disable) -> Vec<usize> {
        let mut text = Vec::new();
        let mut disabled = Vec::new();

        for line in safefs::lines(self.text.as_bytes()) {
            if let Some(Ok(entry)) = Entry::parse(line.content)
                && entry.key() == key
                && !entry.is_revocation()
            {
                disabled.push(line.number);
                match method {
                    Disable::Delete => continue,
                    Disable::CommentOut => text.extend_from_slice(b"# revoked: "),
                }
            }

            text.extend_from_slice(line.content);
            text.extend_from_slice(line.ending);
        }

        self.text.set(text);
        disabled
    }

    fn entries_for(&self, key: &PublicKey) -> impl Iterator<Item = (usize, Entry<'_>)> {
        self.readable_entries()
            .filter(move |(_, entry)| entry.key() == key)
    }

    fn push_line(&mut self, line: &[u8]) {
        let text = safefs::with_line(self.text.as_bytes(), line);
        self.text.set(text);
    }
}

/// What [`AuthorizedKeys::revoke`] did.
#[derive(Clone, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub struct RevokeReport {
    /// Whether an `@revoked` line was added. It is `false` if the file had one already.
    pub added: bool,
    /// The numbers of the lines that were turned into comments.
    pub disabled: Vec<usize>,
    /// Whether the file has CA lines, through which sshd would still admit a certificate for the
    /// key.
    pub authorities_remain: bool,
}

/// Why an edit was not made.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum EditError {
    /// The file could not be locked, read or written.
    #[error(transparent)]
    File(#[from] safefs::Error),
    /// The options would not be read back as the options field of a single line.
    #[error("options cannot hold a line break, a marker, or a space outside double quotes")]
    Field,
    /// The new line would admit nobody, for example because an option is unknown or the key is
    /// too short.
    #[error("the line would admit nobody: {0}")]
    Useless(#[source] Reason),
    /// This line revokes the key.
    #[error("{0}: the key is revoked; it was not added")]
    Revoked(Location),
    /// This line admits the key with other options, so the new line would never be reached.
    #[error("{0} already admits the key on other terms; remove it first")]
    Shadowed(Location),
}

/// How a line is put out of use.
#[derive(Clone, Copy)]
enum Disable {
    Delete,
    CommentOut,
}

/// Checks `options`, and joins them to `key` in one line without an ending.
fn format_line(options: &[u8], key: &KeyLine) -> Result<Vec<u8>, EditError> {
    if options.iter().any(|byte| b"\r\n\0".contains(byte)) {
        return Err(EditError::Field);
    }
    if let Err(error) = Options::parse(options) {
        return Err(EditError::Useless(Reason::BadLine(error.into())));
    }

    if options.is_empty() {
        return Ok(key.to_bytes());
    }
    Ok([options, b" ", &key.to_bytes()].concat())
}

/// Parses a new line as a server would, and returns its options.
///
/// The line must give back exactly `options_text`, so that the options cannot smuggle in a marker
/// or another key.
fn read_back(line: &[u8], options_text: &[u8]) -> Result<Options, EditError> {
    let Some(Ok(entry)) = Entry::parse(line) else {
        return Err(EditError::Field);
    };
    if entry.options_text() != options_text || entry.is_marked() {
        return Err(EditError::Field);
    }

    entry
        .usable_options(Policy::OpenSsh)
        .map_err(EditError::Useless)
}
