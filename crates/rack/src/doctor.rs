use std::fs::{self, Permissions};
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::PathBuf;

use safefs::Printable;
use serde::Serialize;
use vault::Header;

use crate::repo::Repo;
use crate::store::{Changes, read_sealed};
use crate::{Error, NamedRecipient, Rack, Reason, Vault};

/// Something that [`Rack::examine`] found. Its texts are safe to print.
#[derive(Clone, Debug, Eq, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Problem {
    /// The slug or the path.
    pub subject: String,
    /// What is wrong.
    pub problem: String,
    /// What to do.
    pub remedy: String,
}

impl Rack {
    /// Checks that every secret opens, and that every mode is right.
    ///
    /// With `repair`, it first closes modes and re-encrypts every secret that opens.
    pub fn examine(&mut self, repair: bool) -> Result<Vec<Problem>, Error> {
        let (mut store, mut problems) = (self.open()?, Vec::new());
        let fix = format!("keyrack doctor --fix{}", self.context.owner.flag());
        let mut report = |subject: &[u8], problem: String, remedy: &str| {
            problems.push(Problem {
                subject: Printable(subject).to_string(),
                problem,
                remedy: remedy.into(),
            });
        };
        if repair {
            self.reseal(&mut store, Changes::default(), true)?;
        }
        for (path, metadata) in self.files() {
            let (name, mode) = (path.as_os_str().as_encoded_bytes(), metadata.mode() & 0o777);
            let private = Permissions::from_mode(if metadata.is_dir() { 0o700 } else { 0o600 });
            if metadata.uid() != rustix::process::geteuid().as_raw() {
                report(
                    name,
                    "it belongs to another user".into(),
                    "chown it to yourself",
                );
            } else if mode & 0o077 != 0 && !(repair && fs::set_permissions(&path, private).is_ok())
            {
                report(
                    name,
                    format!("it is open to other users (mode {mode:04o})"),
                    &fix,
                );
            }
        }
        if let Some(twin) = self.layout.twin() {
            let problem = "this second manifest for the default owner is not read".into();
            report(
                twin.as_os_str().as_encoded_bytes(),
                problem,
                "set its keys again, then delete it",
            );
        }
        if let Err(error) = Repo::find(&self.context.folder, None) {
            report(
                b"keyrack.yml",
                error.to_string(),
                error.remedy().unwrap_or("correct the file"),
            );
        }

        for path in self.layout.strays(&store.manifest) {
            let problem = "the manifest has no entry for this value".into();
            report(
                path.as_os_str().as_encoded_bytes(),
                problem,
                "read it with age -d and set it again, or delete it",
            );
        }
        for holder in store
            .manifest
            .holders
            .iter()
            .filter(|holder| holder.enrolled_key(&store.sidecar).is_some())
        {
            if !store
                .sidecar
                .enrolments
                .iter()
                .any(|enrolment| holder.is(enrolment.recipient()))
            {
                let remedy = "remove this recipient, and run: keyrack recipient set --via agent";
                report(
                    holder.label().as_bytes(),
                    "the salt of this enrolment is lost".into(),
                    remedy,
                );
            }
        }

        let recipients: Vec<_> = store
            .manifest
            .holders
            .iter()
            .flat_map(NamedRecipient::recipient)
            .collect();
        // A value that lives only in the daemon or a variable is meant to come and go.
        let entries: Vec<_> = store
            .manifest
            .entries()
            .filter(|e| !matches!(e.vault(), Vault::Daemon | Vault::Variable))
            .collect();
        for (entry, fetched) in entries.iter().zip(self.fetch(&entries)?) {
            let slug = entry.slug().as_bytes();
            let shared = entry.vault() == Vault::Secure && entry.vault_recipient().is_none();
            let sealed = self
                .layout
                .secure_existing(entry.slug())
                .filter(|_| shared)
                .and_then(|path| read_sealed(&path).ok()?);
            match fetched {
                Err((Reason::Unsupported, cause)) => {
                    self.context.warn(format_args!(
                        "{}: {}",
                        Printable(slug),
                        cause.unwrap_or_default()
                    ));
                }
                Err((_, cause)) => report(
                    slug,
                    cause.unwrap_or("its value is lost".into()),
                    "set it again, or delete it",
                ),
                Ok(_)
                    if sealed.is_some_and(|sealed| {
                        Header::read(&sealed).is_ok_and(|h| h.lacks_any(&recipients))
                    }) =>
                {
                    report(
                        slug,
                        "some of the store's recipients cannot open it".into(),
                        &fix,
                    );
                }
                Ok(_) => {}
            }
            if let Err(error) = entry.max_duration() {
                report(
                    slug,
                    format!("its maxDuration is invalid: {error}"),
                    "set it again with --max-duration",
                );
            }
        }
        Ok(problems)
    }

    /// The owner's files and folders, and the folders above them in the store.
    fn files(&self) -> Vec<(PathBuf, fs::Metadata)> {
        let mut paths = std::collections::BTreeSet::new();
        for path in self.layout.own_paths() {
            paths.extend(
                fs::read_dir(&path)
                    .into_iter()
                    .flatten()
                    .flatten()
                    .map(|entry| entry.path()),
            );
            paths.extend(
                path.ancestors()
                    .take_while(|step| step.starts_with(&self.layout.root))
                    .map(PathBuf::from),
            );
        }
        paths
            .into_iter()
            .filter_map(|path| fs::metadata(&path).ok().map(|metadata| (path, metadata)))
            .collect()
    }
}
