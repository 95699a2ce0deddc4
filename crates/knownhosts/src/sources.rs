//! A set of known_hosts files in which each has its role, as in a client's configuration.

use std::io;
use std::path::{Path, PathBuf};

use keymat::PublicKey;
use safefs::{ErrorKind, Location};

use crate::file::scan_file;
use crate::query::NameForm;
use crate::{DefaultFiles, Host, Marker, Matches, Subject};

/// The files that a client consults: the user's, and the system-wide ones.
///
/// [`lookup`](crate::lookup) is enough if every file is the user's own. This type also knows that
/// a system-wide file may be closed to the user, or may be wanted only for its revocations.
///
/// ```no_run
/// use knownhosts::{DefaultFiles, Sources};
///
/// // What ssh consults.
/// let defaults = DefaultFiles::new("/home/me");
/// let like_ssh = Sources::from(&defaults);
///
/// // Only one file can vouch for a host, but the administrator's revocations still hold.
/// let pinned = Sources::new()
///     .user_files(["deploy.known_hosts"])
///     .deny_only_system_files(defaults.system());
/// ```
#[derive(Clone, Debug, Default, Eq, PartialEq)]
pub struct Sources(Vec<Source>);

#[derive(Clone, Debug, Eq, PartialEq)]
struct Source {
    path: PathBuf,
    role: Role,
}

#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub(crate) enum Role {
    User,
    System,
    DenyOnly,
}

impl Sources {
    /// No files.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds files of the user's. One that exists but cannot be read fails every lookup, since it
    /// may hold a revocation.
    #[must_use]
    pub fn user_files(self, files: impl IntoIterator<Item = impl AsRef<Path>>) -> Self {
        self.with(files, Role::User)
    }

    /// Adds system-wide files. One that this user cannot open is left out, with a warning.
    ///
    /// The user's ssh leaves it out too, and the user has no way to mend it.
    #[must_use]
    pub fn system_files(self, files: impl IntoIterator<Item = impl AsRef<Path>>) -> Self {
        self.with(files, Role::System)
    }

    /// Adds system-wide files that can show a key to be revoked or changed, but never known.
    #[must_use]
    pub fn deny_only_system_files(self, files: impl IntoIterator<Item = impl AsRef<Path>>) -> Self {
        self.with(files, Role::DenyOnly)
    }

    /// Finds the lines about `host` in all the files. A missing file counts as empty.
    pub fn lookup(&self, host: &Host) -> Result<Matches, safefs::Error> {
        let mut matches = Matches::new(host);

        for Source { path, role } in &self.0 {
            match scan_file(path, *role, &mut matches) {
                Err(error) if *role != Role::User && is_closed_to_ssh_too(&error) => {
                    matches.notes.about_skipped_file(&error);
                }
                result => result?,
            }
        }
        Ok(matches)
    }

    /// Checks that ssh, reading these files, obeys a line for `subject` and `key`.
    ///
    /// Call this after adding such a line, to learn whether that had its effect. Patterns are
    /// tried with one host for each.
    pub fn obstacle(
        &self,
        subject: Subject<'_>,
        key: &PublicKey,
    ) -> Result<Option<Obstacle>, safefs::Error> {
        let mut first_obstacle = None;

        for host in subject.examples() {
            match find_obstacle(&self.lookup(&host)?, subject.marker(), key) {
                // Another line cannot overcome a revocation, so that is what the caller must hear.
                Some(revoked @ Obstacle::Revoked(_)) => return Ok(Some(revoked)),
                obstacle => first_obstacle = first_obstacle.or(obstacle),
            }
        }
        Ok(first_obstacle)
    }

    fn with(mut self, files: impl IntoIterator<Item = impl AsRef<Path>>, role: Role) -> Self {
        for path in files {
            let path = path.as_ref().to_owned();
            let source = Source { path, role };
            if !self.0.contains(&source) {
                self.0.push(source);
            }
        }
        self
    }
}

impl From<&DefaultFiles> for Sources {
    fn from(files: &DefaultFiles) -> Self {
        Self::new()
            .user_files(files.user())
            .system_files(files.system())
    }
}

/// Why ssh does not obey a line that was meant to be on file.
#[derive(Clone, Debug, Eq, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Obstacle {
    /// This line revokes the key, and so overrides it.
    #[error("the key is revoked for this host at {0}")]
    Revoked(Location),
    /// The line is here, but in a form or an encoding that OpenSSH does not read.
    #[error("{0} has the key, but OpenSSH cannot read that line")]
    Unseen(Location),
    /// No file has such a line.
    #[error("no line has the key for this host")]
    Missing,
}

fn find_obstacle(matches: &Matches, marker: Option<Marker>, key: &PublicKey) -> Option<Obstacle> {
    if marker != Some(Marker::Revoked)
        && let Some(location) = matches.revocation(&key.clone().into())
    {
        return Some(Obstacle::Revoked(location.clone()));
    }

    let mut obstacle = Obstacle::Missing;
    for entry in matches.entries() {
        let has_key = entry.key().is_some_and(|line| line.credential.is_key(key));
        if !has_key || entry.marker() != marker || entry.form != NameForm::Canonical {
            continue;
        }

        if entry.is_seen_by_openssh() {
            return None;
        }
        obstacle = Obstacle::Unseen(entry.location().clone());
    }
    Some(obstacle)
}

/// Whether ssh could not open the file either. It does read one that is too large for us.
fn is_closed_to_ssh_too(error: &safefs::Error) -> bool {
    match error.kind() {
        ErrorKind::Read(cause) if cause.kind() == io::ErrorKind::PermissionDenied => true,
        ErrorKind::NotRegular => true,
        // A link that leads nowhere.
        _ => error.is_not_found(),
    }
}
