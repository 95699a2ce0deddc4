//! Lists an SSH folder, and hands each file to the checks for its kind.

use std::fs;
use std::io;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use authkeys::{Owner, Zone};
use safefs::ErrorKind;

use crate::private_key::{self, PrivateKey};
use crate::report::Report;
use crate::{Finding, authorized_keys, known_hosts, ownership, public_key};

/// The settings of an audit: to whom the files should belong, and what time it is.
#[derive(Clone, Debug)]
pub struct Audit {
    owner: Owner,
    now: SystemTime,
    zone: Zone,
}

impl Audit {
    /// An audit of the files of `owner`, which takes whatever ends before `now` as expired.
    ///
    /// `zone` is the time zone of an `expiry-time` without `Z`.
    pub fn new(owner: Owner, now: SystemTime, zone: Zone) -> Self {
        Self { owner, now, zone }
    }

    /// Examines the files directly in `folder`, and returns the findings by path and line.
    ///
    /// This fails only if the folder cannot be listed. A file that cannot be read is a finding.
    pub fn folder(&self, folder: &Path) -> Result<Vec<Finding>, safefs::Error> {
        let paths = sorted_paths(folder)
            .map_err(|error| safefs::Error::new(folder, ErrorKind::Read(error)))?;

        let mut report = Report::default();
        ownership::check_folder(folder, &self.owner, &mut report);

        let mut private_keys = Vec::new();
        for path in &paths {
            self.check_file(path, &mut private_keys, &mut report);
        }
        private_key::compare(&private_keys, &mut report);

        Ok(report.into_findings())
    }

    /// Checks one entry of the folder. If it is a private key, it is added to `private_keys`.
    fn check_file(&self, path: &Path, private_keys: &mut Vec<PrivateKey>, report: &mut Report) {
        let role = FileRole::of(path);
        if !check_is_regular_file(path, role, report) {
            return;
        }

        if role.is_trusted() {
            ownership::check_file(path, &self.owner, report);
        }

        match role {
            FileRole::AuthorizedKeys => authorized_keys::check(path, self.now, &self.zone, report),
            FileRole::KnownHosts => known_hosts::check(path, self.now, report),
            FileRole::Settings => {}
            FileRole::PublicKey => public_key::check(path, self.now, report),
            FileRole::Other => {
                if let Some(key) = private_key::check(path, &self.owner, report) {
                    private_keys.push(key);
                }
            }
        }
    }
}

/// What a file is for, going by its name.
#[derive(Clone, Copy)]
enum FileRole {
    AuthorizedKeys,
    KnownHosts,
    /// A file that OpenSSH obeys, but whose contents we do not examine.
    Settings,
    PublicKey,
    /// Any other file, which may be a private key.
    Other,
}

impl FileRole {
    fn of(path: &Path) -> Self {
        let Some(name) = path.file_name() else {
            return Self::Other;
        };

        match name.as_encoded_bytes() {
            b"authorized_keys" | b"authorized_keys2" => Self::AuthorizedKeys,
            b"known_hosts" | b"known_hosts2" => Self::KnownHosts,
            b"config" | b"rc" | b"environment" => Self::Settings,
            name if name.ends_with(b".pub") => Self::PublicKey,
            _ => Self::Other,
        }
    }

    /// Whether OpenSSH obeys the file, so that whoever can write to it can log in or redirect
    /// a connection.
    fn is_trusted(self) -> bool {
        matches!(
            self,
            Self::AuthorizedKeys | Self::KnownHosts | Self::Settings
        )
    }
}

fn sorted_paths(folder: &Path) -> io::Result<Vec<PathBuf>> {
    let mut paths = Vec::new();
    for entry in fs::read_dir(folder)? {
        paths.push(entry?.path());
    }

    paths.sort();
    Ok(paths)
}

/// Whether `path` leads to a regular file. If not, that is reported where OpenSSH expects one.
fn check_is_regular_file(path: &Path, role: FileRole, report: &mut Report) -> bool {
    let problem = match fs::metadata(path) {
        Ok(metadata) if metadata.is_file() => return true,
        Ok(_) if role.is_trusted() => ErrorKind::NotRegular,
        Err(error) if role.is_trusted() || private_key::has_default_name(path) => {
            ErrorKind::Read(error)
        }
        // People also keep sockets, folders and stale links here, which do no harm.
        Ok(_) | Err(_) => return false,
    };

    report.add_file_error(&safefs::Error::new(path, problem));
    false
}
