use std::path::Path;

use keymat::{KeyLine, PublicKey};
use safefs::{Backup, Limit, Location};

use crate::{AuthorizedKeys, Entry, Kind, Options, Policy, Reason};

/// What [`AuthorizedKeys::revoke`] did.
#[derive(Clone, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub struct RevokeReport {
    /// Whether an `@revoked` line was added; `false` if there was one already.
    pub added: bool,
    /// The lines that were turned into comments.
    pub disabled: Vec<usize>,
    /// Whether CA lines remain, through which sshd would still admit a certificate of the key.
    pub authorities_remain: bool,
}

/// Why an edit was not made.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum EditError {
    /// The file could not be locked, read or written.
    #[error(transparent)]
    File(#[from] safefs::Error),
    /// The options would not stay one field of one line.
    #[error("options cannot hold a line break, a marker, or a space outside double quotes")]
    Field,
    /// The new line would admit nobody.
    #[error("the line would admit nobody: {0}")]
    Useless(Reason),
    /// This line revokes the key.
    #[error("{0}: the key is revoked; it was not added")]
    Revoked(Location),
    /// This line admits the key on other terms, and would always win.
    #[error("{0} already admits the key on other terms; remove it first")]
    Shadowed(Location),
}

/// Edits a file under a lock, whole or not at all, and keeps what it held in `FILE.old`.
///
/// A missing file is edited as an empty one, and created only if that adds something.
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
    /// Adds a key behind `options`, which may be empty. Returns `false` if a line says so already.
    pub fn add(&mut self, options: &[u8], key: &KeyLine) -> Result<bool, EditError> {
        if options.iter().any(|byte| b"\r\n\0".contains(byte)) {
            return Err(EditError::Field);
        }
        Options::parse(options)
            .map_err(|error| EditError::Useless(Reason::BadLine(error.into())))?;
        let space: &[u8] = if options.is_empty() { b"" } else { b" " };
        let line = [options, space, &key.to_bytes()].concat();
        // The line must read back as what was asked for.
        let entry = Entry::parse(&line).and_then(Result::ok);
        let entry = entry.filter(|entry| entry.options_text == options && !entry.is_marked());
        let wanted = entry
            .ok_or(EditError::Field)?
            .usable_options(Policy::OpenSsh)
            .map_err(EditError::Useless)?;

        let same_key = || {
            self.readable()
                .filter(|(_, entry)| entry.key() == key.credential.key())
        };
        if let Some((line, _)) = same_key().find(|(_, entry)| entry.is_revocation()) {
            return Err(EditError::Revoked(self.location(line)));
        }
        for (line, entry) in same_key().filter(|(_, entry)| !entry.is_marked()) {
            match entry.usable_options(Policy::OpenSsh) {
                Ok(found) if found == wanted => return Ok(false),
                Ok(found) if !(found.is_conditional() || found.authority || wanted.authority) => {
                    return Err(EditError::Shadowed(self.location(line)));
                }
                _ => {}
            }
        }
        self.text
            .set(safefs::with_line(self.text.as_bytes(), &line));
        Ok(true)
    }

    /// Deletes every line that names `key`, except revocations. Returns their numbers.
    pub fn remove(&mut self, key: &PublicKey) -> Vec<usize> {
        self.rewrite(key, |_, _| {})
    }

    /// Adds an `@revoked` line for the key, and turns every line that admits it into a comment.
    ///
    /// sshd does not know `@revoked` here, so only the second step keeps the key out of it.
    pub fn revoke(&mut self, key: &KeyLine) -> RevokeReport {
        let key = KeyLine::new(key.credential.key().clone(), key.comment.clone());
        let disabled = self.rewrite(key.credential.key(), |text, line| {
            text.extend([b"# revoked: ", line.content, line.ending].concat());
        });
        let added = !self
            .readable()
            .any(|(_, entry)| entry.key() == key.credential.key());
        if added {
            let line = [b"@revoked ", &*key.to_bytes()].concat();
            self.text
                .set(safefs::with_line(self.text.as_bytes(), &line));
        }
        let authorities_remain = self
            .readable()
            .any(|(_, entry)| entry.kind() == Kind::Authority);
        RevokeReport {
            added,
            disabled,
            authorities_remain,
        }
    }

    /// Lets `write` stand in for each line that names `key` without revoking it.
    fn rewrite(
        &mut self,
        key: &PublicKey,
        write: impl Fn(&mut Vec<u8>, safefs::Line<'_>),
    ) -> Vec<usize> {
        let (mut text, mut numbers) = (Vec::new(), Vec::new());
        for line in safefs::lines(self.text.as_bytes()) {
            match Entry::parse(line.content) {
                Some(Ok(entry)) if entry.key() == key && !entry.is_revocation() => {
                    numbers.push(line.number);
                    write(&mut text, line);
                }
                _ => text.extend(line.content.iter().chain(line.ending)),
            }
        }
        self.text.set(text);
        numbers
    }
}
