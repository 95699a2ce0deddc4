#![doc = include_str!("../README.md")]

mod authorized;
mod finding;
mod hosts;
mod keys;

use std::fs;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use authkeys::{Owner, Zone};
use finding::Report;
pub use finding::{Finding, Kind};
use safefs::ErrorKind;

/// Whose folder is audited, and when.
#[derive(Clone, Debug)]
pub struct Audit {
    owner: Owner,
    now: SystemTime,
    zone: Zone,
}

impl Audit {
    /// An audit for `owner` at `now`. `zone` is for an `expiry-time` without `Z`.
    pub fn new(owner: Owner, now: SystemTime, zone: Zone) -> Self {
        Self { owner, now, zone }
    }

    /// Examines the files directly in `folder`. A healthy one gives no findings.
    pub fn folder(&self, folder: &Path) -> Result<Vec<Finding>, safefs::Error> {
        let list =
            fs::read_dir(folder).and_then(|entries| entries.map(|e| Ok(e?.path())).collect());
        let mut paths: Vec<PathBuf> =
            list.map_err(|error| safefs::Error::new(folder, ErrorKind::Read(error)))?;
        paths.sort();

        let mut report = Report::default();
        // Above the folder, only the way down from the home is the user's to put right.
        let real = |path: &Path| fs::canonicalize(path).unwrap_or_else(|_| path.to_owned());
        let top = Some(real(self.owner.home())).filter(|home| real(folder).starts_with(home));
        let top = top.unwrap_or_else(|| real(folder));
        let violations = self.owner.violations(folder).into_iter();
        violations
            .filter(|found| found.path().starts_with(&top))
            .for_each(|found| report.file(&found));

        let mut keys = keys::Keys::default();
        for path in &paths {
            let name = path.file_name().unwrap_or_default().to_string_lossy();
            let trusted = TRUSTED.contains(&&*name);
            match fs::metadata(path) {
                Ok(metadata) if metadata.is_file() => {}
                Ok(_) if trusted => report.file(&safefs::Error::new(path, ErrorKind::NotRegular)),
                Err(error) if trusted || name.starts_with("id_") => {
                    report.file(&safefs::Error::new(path, ErrorKind::Read(error)));
                }
                _ => {}
            }
            if !path.is_file() {
                continue;
            }
            if trusted {
                self.check_owner(path, &mut report);
            }
            match &*name {
                "authorized_keys" | "authorized_keys2" => self.authorized_keys(path, &mut report),
                "known_hosts" | "known_hosts2" => self.known_hosts(path, &mut report),
                _ if trusted => {}
                _ if name.ends_with(".pub") => self.public_key(path, &mut report),
                _ => self.private_key(path, &mut keys, &mut report),
            }
        }
        keys.conclude(&mut report);
        Ok(report.into_findings())
    }

    fn check_owner(&self, path: &Path, report: &mut Report) {
        let real = fs::canonicalize(path).ok();
        let violations = self.owner.violations(path).into_iter();
        violations
            .filter(|found| Some(found.path()) == real.as_deref())
            .for_each(|found| report.file(&found));
    }
}

/// The files that OpenSSH obeys, so that whoever can write them can get in or misdirect.
const TRUSTED: [&str; 7] = [
    "authorized_keys",
    "authorized_keys2",
    "known_hosts",
    "known_hosts2",
    "config",
    "rc",
    "environment",
];
