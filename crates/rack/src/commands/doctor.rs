//! `doctor`: checking that a store is whole and private.

use std::collections::BTreeSet;
use std::fmt::Display;
use std::fs::{self, Metadata, Permissions};
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};

use safefs::Printable;
use serde::Serialize;

use crate::repo::Repo;
use crate::store::{
    Changes, IfUnreadable, Layout, LockedStore, Manifest, list_folder, usable_recipients,
};
use crate::vaults::{self, Retention, Unavailable};
use crate::{Error, Rack, Reason};

/// Something wrong that [`Rack::examine`] found. Its texts are safe to print.
#[derive(Clone, Debug, Eq, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Problem {
    /// The slug, the label or the path that it concerns.
    pub subject: String,
    /// What is wrong.
    pub problem: String,
    /// What to do.
    pub remedy: String,
}

pub(crate) fn examine(rack: &mut Rack, repair: bool) -> Result<Vec<Problem>, Error> {
    let mut locked = rack.store.open()?;
    if repair {
        rack.store
            .reseal_and_commit(&mut locked, Changes::default(), IfUnreadable::Skip)?;
    }

    let mut doctor = Doctor {
        repair_command: format!("keyrack doctor --fix{}", rack.context.owner.flag()),
        rack,
        repair,
        problems: Vec::new(),
    };
    doctor.check_permissions();
    doctor.check_for_second_manifest();
    doctor.check_repo();
    doctor.check_for_orphans(&locked.manifest);
    doctor.check_enrolments(&locked);
    doctor.check_values(&locked.manifest)?;
    Ok(doctor.problems)
}

struct Doctor<'a> {
    rack: &'a mut Rack,
    repair: bool,
    repair_command: String,
    problems: Vec<Problem>,
}

impl Doctor<'_> {
    fn check_permissions(&mut self) {
        let uid = rustix::process::geteuid().as_raw();

        for path in paths_to_check(&self.rack.store.layout) {
            // The folder of a vault that has never been used does not exist.
            let Ok(metadata) = fs::metadata(&path) else {
                continue;
            };

            let subject = Printable::path(&path);
            if metadata.uid() != uid {
                self.report(
                    subject,
                    "it belongs to another user",
                    "chown it to yourself",
                );
                continue;
            }

            let mode = metadata.mode() & 0o777;
            if mode & 0o077 == 0 {
                continue;
            }

            // A repair that fails leaves the problem to be reported.
            let is_repaired = self.repair && make_private(&path, &metadata).is_ok();
            if !is_repaired {
                let problem = format!("it is open to other users (mode {mode:04o})");
                self.report(subject, problem, self.repair_command.clone());
            }
        }
    }

    fn check_for_second_manifest(&mut self) {
        if let Some(path) = self.rack.store.layout.ignored_manifest() {
            self.report(
                Printable::path(&path),
                "this second manifest for the default owner is not read",
                "set its keys again, then delete it",
            );
        }
    }

    fn check_repo(&mut self) {
        if let Err(error) = Repo::find(&self.rack.context.folder) {
            let remedy = error.remedy().unwrap_or("correct the file");
            self.report("keyrack.yml", &error, remedy);
        }
    }

    fn check_for_orphans(&mut self, manifest: &Manifest) {
        for path in self.rack.store.layout.orphaned_values(manifest) {
            self.report(
                Printable::path(&path),
                "the manifest has no entry for this value",
                "read it with age -d and set it again, or delete it",
            );
        }
    }

    fn check_enrolments(&mut self, locked: &LockedStore) {
        for named in &locked.manifest.recipients {
            let is_enrolment = named.enrolled_key(&locked.sidecar).is_some();
            if is_enrolment && locked.sidecar.enrolment_of(named).is_none() {
                self.report(
                    Printable(named.label().as_bytes()),
                    "the salt of this enrolment is lost",
                    "remove this recipient, and run: keyrack recipient set --via agent",
                );
            }
        }
    }

    fn check_values(&mut self, manifest: &Manifest) -> Result<(), Error> {
        let recipients = usable_recipients(&manifest.recipients);

        // A value that is only in the daemon or in a variable is meant to come and go.
        let entries: Vec<_> = manifest
            .entries()
            .filter(|entry| entry.vault().retention() == Retention::Durable)
            .collect();
        let values = vaults::fetch(self.rack, &entries)?;

        for (entry, value) in entries.iter().zip(values) {
            let slug = Printable(entry.slug().as_bytes());
            let backend = entry.vault().backend();

            if let Err(unavailable) = value {
                self.report_unavailable(slug, unavailable);
            } else if backend.lacks_recipients(self.rack, entry, &recipients) {
                let problem = "some of the store's recipients cannot open it";
                self.report(slug, problem, self.repair_command.clone());
            }

            if let Err(error) = entry.max_duration() {
                let problem = format!("its maxDuration is invalid: {error}");
                self.report(slug, problem, "set it again with --max-duration");
            }
        }
        Ok(())
    }

    fn report_unavailable(&mut self, slug: Printable<'_>, unavailable: Unavailable) {
        let cause = unavailable.cause.as_deref().unwrap_or("its value is lost");

        // Such a key may work in the original tool, so there is nothing to mend.
        if unavailable.reason == Reason::Unsupported {
            self.rack.context.warn(format_args!("{slug}: {cause}"));
        } else {
            self.report(slug, cause, "set it again, or delete it");
        }
    }

    fn report(&mut self, subject: impl Display, problem: impl Display, remedy: impl Display) {
        self.problems.push(Problem {
            subject: subject.to_string(),
            problem: problem.to_string(),
            remedy: remedy.to_string(),
        });
    }
}

/// The owner's files and folders, and the folders above them up to the store's root.
fn paths_to_check(layout: &Layout) -> BTreeSet<PathBuf> {
    let mut paths = BTreeSet::new();
    for path in layout.own_paths() {
        paths.extend(list_folder(&path));

        let ancestors = path
            .ancestors()
            .take_while(|ancestor| ancestor.starts_with(&layout.root));
        paths.extend(ancestors.map(PathBuf::from));
    }
    paths
}

fn make_private(path: &Path, metadata: &Metadata) -> std::io::Result<()> {
    let mode = if metadata.is_dir() { 0o700 } else { 0o600 };
    fs::set_permissions(path, Permissions::from_mode(mode))
}
