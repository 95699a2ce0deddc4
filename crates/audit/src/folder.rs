//! Lists an SSH folder, and hands each file to the checks for its kind.

use std::fs;
use std::io;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use authkeys::{Owner, Zone};
use safefs::ErrorKind;

use crate::report::Report;
use crate::{Finding, authorized_keys, known_hosts, ownership, private_key, public_key};

/// The settings of an audit: to whom the files should belong, and what time it is.
#[derive(Clone, Debug)]
pub struct Audit {
    owner: Owner,
    now: SystemTime,
    zone: Zone,
    system_known_hosts: Vec<PathBuf>,
}

impl Audit {
    /// An audit of the files of `owner`, which takes whatever ends before `now` as expired.
    ///
    /// `zone` is the time zone of an `expiry-time` without `Z`.
    pub fn new(owner: Owner, now: SystemTime, zone: Zone) -> Self {
        Self {
            owner,
            now,
            zone,
            system_known_hosts: Vec::new(),
        }
    }

    /// Also examines the system-wide known_hosts files, which ssh reads along with the user's.
    ///
    /// [`knownhosts::DefaultFiles::system`] gives the usual ones. They need not exist.
    #[must_use]
    pub fn with_system_known_hosts(
        mut self,
        paths: impl IntoIterator<Item = impl AsRef<Path>>,
    ) -> Self {
        let paths = paths.into_iter().map(|path| path.as_ref().to_owned());
        self.system_known_hosts.extend(paths);
        self
    }

    /// Examines all that ssh and sshd read by default for the owner: `.ssh` in the home folder,
    /// and the system-wide known_hosts files.
    pub fn defaults(&self) -> Result<Vec<Finding>, safefs::Error> {
        let home = self.owner.home();
        self.clone()
            .with_system_known_hosts(knownhosts::DefaultFiles::new(home).system())
            .folder(&home.join(".ssh"))
    }

    /// Examines the files directly in `folder`, and returns the findings by path and line.
    ///
    /// This fails only if the folder cannot be listed. A file that cannot be read is a finding.
    /// A file gets at most 50 findings of each kind, and then one that counts the rest.
    pub fn folder(&self, folder: &Path) -> Result<Vec<Finding>, safefs::Error> {
        let paths = sorted_paths(folder)
            .map_err(|error| safefs::Error::new(folder, ErrorKind::Read(error)))?;

        let mut report = Report::default();
        ownership::check_folder(folder, &self.owner, &mut report);

        let mut authorized_keys = Vec::new();
        let mut known_hosts = Vec::new();
        let mut private_keys = Vec::new();
        for path in paths.iter().map(PathBuf::as_path) {
            let role = FileRole::of(path);
            if !check_is_regular_file(path, role, &mut report) {
                continue;
            }
            if role.is_trusted() {
                ownership::check_file(path, &self.owner, &mut report);
            }

            match role {
                FileRole::AuthorizedKeys => {
                    ownership::check_way_to_target(path, &self.owner, &mut report);
                    authorized_keys.push(path);
                }
                FileRole::KnownHosts => known_hosts.push(path),
                FileRole::Settings => {}
                FileRole::PublicKey => public_key::check(path, self.now, &mut report),
                FileRole::Other => {
                    private_keys.extend(private_key::check(path, &self.owner, &mut report));
                }
            }
        }

        for path in &self.system_known_hosts {
            if safefs::exists(path)
                && check_is_regular_file(path, FileRole::KnownHosts, &mut report)
            {
                ownership::check_system_file(path, &mut report);
                known_hosts.push(path);
            }
        }

        // OpenSSH reads the files of each kind together, in the order of their names.
        authorized_keys::check(&authorized_keys, self.now, &self.zone, &mut report);
        known_hosts::check(&known_hosts, self.now, &mut report);
        private_key::compare(&private_keys, &mut report);

        Ok(report.into_findings())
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
        let has_name = |default: &PathBuf| default.ends_with(name);

        match name.as_encoded_bytes() {
            _ if authkeys::DefaultFiles::new("").iter().any(has_name) => Self::AuthorizedKeys,
            _ if knownhosts::DefaultFiles::new("")
                .user()
                .iter()
                .any(has_name) =>
            {
                Self::KnownHosts
            }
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
