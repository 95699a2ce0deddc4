//! Adds, removes and revokes keys, and keeps every other byte of the file.

use std::collections::{HashMap, HashSet};
use std::path::Path;

use keymat::{KeyLine, PublicKey};
use safefs::{Backup, ErrorKind, Limit, Line, LineEdit, Location};

use crate::listing::Listing;
use crate::{AuthorizedKeys, Entry, Kind, Obstacle, Options, Policy, Reason, Selection};

/// Applies `change` to a file under a lock, and keeps the previous contents in `FILE.old`.
///
/// Nothing changes but the file's text, and that whole or not at all. A missing file counts as
/// empty, and is created only if `change` adds something.
pub fn edit<T>(
    path: &Path,
    change: impl FnMut(&mut AuthorizedKeys) -> Result<T, EditError>,
) -> Result<T, EditError> {
    try_edit(path, change)
}

/// Like [`edit`], for a closure that has an error type of its own.
///
/// If the file is missing, `change` may run twice. Only its last result is written.
pub fn try_edit<T, E: From<safefs::Error>>(
    path: impl AsRef<Path>,
    mut change: impl FnMut(&mut AuthorizedKeys) -> Result<T, E>,
) -> Result<T, E> {
    let path = path.as_ref();

    safefs::edit(path, Limit::TRUST_FILE, Backup::Keep, |text| {
        let mut keys = AuthorizedKeys::new(path, std::mem::take(text));
        let outcome = change(&mut keys)?;
        *text = keys.text;
        Ok(outcome)
    })
}

/// A line to be added, which has been checked to read back as it was meant.
#[derive(Clone, Debug, Eq, PartialEq)]
pub struct NewLine {
    key: PublicKey,
    options: Options,
    text: Vec<u8>,
}

impl NewLine {
    /// A line for `key` with `options`, which may be empty.
    pub fn new(options: &[u8], key: &KeyLine) -> Result<Self, EditError> {
        let text = format_line(options, key)?;

        Ok(Self {
            key: key.credential.key().clone(),
            options: read_back(&text, options)?,
            text,
        })
    }

    /// The key that the line admits.
    pub fn key(&self) -> &PublicKey {
        &self.key
    }

    /// The line's options.
    pub fn options(&self) -> &Options {
        &self.options
    }

    /// Whether the line's `from=` can match no address, and so nobody unless sshd has `UseDNS`.
    pub fn needs_dns(&self) -> bool {
        self.options
            .sources()
            .is_some_and(|list| !list.has_address())
    }
}

impl AuthorizedKeys {
    /// Adds a line for `key` with `options`, which may be empty.
    ///
    /// Returns `false` if a line that sshd sees has the key with the same options. Whether sshd will
    /// obey the line is a question for [`TrustFiles::check_added`](crate::TrustFiles::check_added).
    pub fn add(&mut self, options: &[u8], key: &KeyLine) -> Result<bool, EditError> {
        let added = self.add_all(&[NewLine::new(options, key)?])?;
        Ok(added.contains(&true))
    }

    /// Adds all of `lines` or none, and returns for each whether it was new.
    pub fn add_all(&mut self, lines: &[NewLine]) -> Result<Vec<bool>, EditError> {
        let mut present = self.find_present(lines)?;

        let mut added = Vec::new();
        let mut texts = Vec::new();
        for line in lines {
            let is_new = present.insert((&line.key, &line.options));
            if is_new {
                texts.push(line.text.clone());
            }
            added.push(is_new);
        }

        self.push_lines(&texts)?;
        Ok(added)
    }

    /// Deletes every line that names `key`, except revocations. Returns their numbers.
    pub fn remove(&mut self, key: &PublicKey) -> Vec<usize> {
        self.remove_all(&Selection::from(key.clone()))
    }

    /// Like [`Self::remove`], for several keys, including those that this crate cannot parse.
    pub fn remove_all(&mut self, keys: &Selection) -> Vec<usize> {
        self.disable_lines(Disable::Delete, |line| is_admission_of(keys, line))
    }

    /// Deletes the lines with these numbers, whatever they hold. If one is missing, deletes none.
    pub fn remove_lines(&mut self, numbers: &[usize]) -> Result<(), EditError> {
        let count = safefs::lines(self.text.as_bytes()).count();
        if let Some(&missing) = numbers.iter().find(|number| !(1..=count).contains(number)) {
            return Err(EditError::NoSuchLine(self.location(missing)));
        }

        let numbers: HashSet<_> = numbers.iter().collect();
        self.disable_lines(Disable::Delete, |line| numbers.contains(&line.number));
        Ok(())
    }

    /// Adds an `@revoked` line for the key, and turns every line that admits it into a comment.
    ///
    /// sshd ignores `@revoked` in this file, so it is the commenting out that stops sshd from
    /// admitting the key.
    pub fn revoke(&mut self, key: &KeyLine) -> RevokeReport {
        let (mut report, lines) = self.prepare_revocation(&Selection::from_iter([key.clone()]));

        // This function cannot fail, so only the report shows if the file took no new line.
        report.added &= self.push_lines(&lines).is_ok();
        report
    }

    /// Like [`Self::revoke`], for several keys.
    ///
    /// A key that is selected by its fingerprint alone gets no `@revoked` line.
    pub fn revoke_all(&mut self, keys: &Selection) -> Result<RevokeReport, EditError> {
        let (report, lines) = self.prepare_revocation(keys);
        self.push_lines(&lines)?;
        Ok(report)
    }

    /// Comments out the lines that admit `keys`, and returns the `@revoked` lines still to add.
    fn prepare_revocation(&mut self, keys: &Selection) -> (RevokeReport, Vec<Vec<u8>>) {
        let disabled = self.disable_lines(Disable::CommentOut, |line| is_admission_of(keys, line));

        let mut unrevoked: HashSet<_> = keys.keys().map(|line| line.credential.key()).collect();
        let mut authorities_remain = false;
        for listing in self.listings() {
            let Some(entry) = listing.entry() else {
                continue;
            };
            match entry.kind() {
                Kind::Revoked => {
                    unrevoked.remove(entry.key());
                }
                Kind::Authority => authorities_remain = true,
                Kind::Key => {}
            }
        }

        // To revoke a certificate, revoke the key that it certifies.
        let mut revocations = Vec::new();
        for line in keys.keys() {
            if unrevoked.remove(line.credential.key()) {
                let plain = KeyLine::new(line.credential.key().clone(), line.comment.clone());
                revocations.push([b"@revoked ", &*plain.to_bytes()].concat());
            }
        }

        let report = RevokeReport {
            added: !revocations.is_empty(),
            disabled,
            authorities_remain,
        };
        (report, revocations)
    }

    /// The keys and options of those of `lines` that the file has already.
    ///
    /// Fails if a key is revoked, or if a line with other options would always decide first.
    fn find_present<'a>(
        &self,
        lines: &'a [NewLine],
    ) -> Result<HashSet<(&'a PublicKey, &'a Options)>, EditError> {
        let wanted = group_by_key(lines);
        let mut present = HashSet::new();
        let mut shadowing_line = None;

        for listing in self.listings() {
            let Some(entry) = listing.entry() else {
                continue;
            };
            let Some((&key, variants)) = wanted.get_key_value(entry.key()) else {
                continue;
            };
            if entry.is_revocation() {
                return Err(EditError::Revoked(self.location(listing.number)));
            }

            // sshd passes over marked lines and bad ones, so they are not in the way.
            if entry.is_marked() {
                continue;
            }
            let Ok(options) = entry.usable_options(Policy::OpenSsh) else {
                continue;
            };

            for &new_options in variants {
                if options == *new_options {
                    // A line that the encoding hides from sshd must be added again.
                    if listing.is_seen {
                        present.insert((key, new_options));
                    }
                } else if always_decides(&options, new_options)
                    && !present.contains(&(key, new_options))
                {
                    shadowing_line.get_or_insert(listing.number);
                }
            }
        }

        match shadowing_line {
            Some(line) => Err(EditError::Shadowed(self.location(line))),
            None => Ok(present),
        }
    }

    /// Disables the lines that `is_chosen` picks, and returns their numbers.
    fn disable_lines(
        &mut self,
        method: Disable,
        is_chosen: impl Fn(Line<'_>) -> bool,
    ) -> Vec<usize> {
        let mut disabled = Vec::new();

        self.text.edit_lines(|line, _| {
            if !is_chosen(line) {
                return LineEdit::Keep;
            }

            disabled.push(line.number);
            match method {
                Disable::Delete => LineEdit::Remove,
                Disable::CommentOut => LineEdit::Replace([b"# revoked: ", line.content].concat()),
            }
        });
        disabled
    }

    /// Adds lines at the end, where sshd sees them whatever the file's encoding.
    fn push_lines(&mut self, lines: &[Vec<u8>]) -> Result<(), safefs::Error> {
        let Some(first) = lines.first() else {
            return Ok(());
        };
        self.text
            .push_line(first)
            .map_err(|error| safefs::Error::new(self.path(), ErrorKind::Text(error)))?;

        // Each push copies the whole text, so the other lines go in with one edit.
        if lines.len() > 1 {
            let last = self.text.lines().count();
            self.text.edit_lines(|line, _| match line.number == last {
                true => LineEdit::Replace(lines.join(line.ending)),
                false => LineEdit::Keep,
            });
        }
        Ok(())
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
    /// The file has no line with this number.
    #[error("{0}: there is no such line; nothing was removed")]
    NoSuchLine(Location),
    /// sshd would not do what the edit was meant to achieve.
    #[error(transparent)]
    Obstacle(#[from] Obstacle),
}

/// How a line is put out of use.
#[derive(Clone, Copy)]
enum Disable {
    Delete,
    CommentOut,
}

/// Each key of `lines`, with the different options that it has among them.
pub(crate) fn group_by_key(lines: &[NewLine]) -> HashMap<&PublicKey, HashSet<&Options>> {
    let mut groups: HashMap<_, HashSet<_>> = HashMap::new();
    for line in lines {
        groups.entry(&line.key).or_default().insert(&line.options);
    }
    groups
}

/// A CA line admits only some certificates, and no plain key.
fn always_decides(earlier: &Options, later: &Options) -> bool {
    !earlier.is_conditional() && !earlier.is_authority && !later.is_authority
}

/// Whether a line names one of `keys`, other than to revoke it.
fn is_admission_of(keys: &Selection, line: Line<'_>) -> bool {
    Listing::parse(line, true)
        .is_some_and(|listing| keys.matches(&listing) && !listing.is_revocation())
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
