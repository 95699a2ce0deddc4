//! Gets the host ready for a plan's mounts: checks each source, and makes the missing folders.

use std::fs;
use std::path::Path;

use manifest::lace::{FileCheck, MountType, Severity, SourceKind};
use safefs::Printable;

use super::resolve::DeclaredMount;
use super::{MANAGED_PUBLIC_KEY, MountPlan, guard, is_managed_public_key};
use crate::lace::{Options, settings};
use crate::{Error, ErrorKind};

impl MountPlan<'_> {
    /// Checks the files that the project requires and the sources of its mounts.
    ///
    /// With `skip_validation`, whatever is missing is only a warning.
    pub(in crate::lace) fn prepare_sources(&self, options: Options) -> Result<(), Error> {
        let max_severity = if options.skip_validation {
            Severity::Warn
        } else {
            Severity::Error
        };

        for check in &self.workspace.project.checks {
            let severity = match check.severity {
                Severity::Warn => Severity::Warn,
                Severity::Error => max_severity,
            };
            self.report(self.check_required_file(check), severity)?;
        }

        for declared in &self.declared {
            self.report(prepare_source(declared), max_severity)?;
        }

        // No option turns this into a warning: the container could read the key.
        self.refuse_private_key()?;
        self.report(self.check_written_key_source(), max_severity)
    }

    /// Passes a failure on as an error, or logs it as a warning.
    fn report(&self, result: Result<(), Error>, severity: Severity) -> Result<(), Error> {
        let Err(error) = result else {
            return Ok(());
        };
        if severity == Severity::Error {
            return Err(error);
        }

        match error.remedy() {
            Some(remedy) => self.context.warn(format_args!("{error}; {remedy}")),
            None => self.context.warn(&error),
        }
        Ok(())
    }

    fn check_required_file(&self, check: &FileCheck) -> Result<(), Error> {
        let path = self.context.expand_path(&check.path, &self.workspace.root);
        if path.exists() {
            return Ok(());
        }

        // Some projects require the managed key, which an override makes needless.
        if self.is_key_overridden() && is_managed_public_key(self.context, &path) {
            return Ok(());
        }

        let message = format!("a required file does not exist: {}", Printable::path(&path));
        Err(Error::new(ErrorKind::NotFound, message).with_hint(check.hint.as_deref()))
    }

    fn refuse_private_key(&self) -> Result<(), Error> {
        let source = Path::new(&self.key.source);
        if guard::is_private_key(source) {
            let source = Printable::path(source);
            let message =
                format!("{source} is a private key, and would be mounted as authorized_keys");
            return Err(
                Error::new(ErrorKind::ForbiddenMount, message).with_remedy("name its .pub file")
            );
        }
        Ok(())
    }

    /// Checks the source of a key mount that is written by hand, and so has had no other check.
    fn check_written_key_source(&self) -> Result<(), Error> {
        let source = Path::new(&self.key.source);
        let is_declared = self.declared_mounts().any(|mount| *mount == self.key);
        if is_declared || source.is_file() {
            return Ok(());
        }

        let message = format!(
            "the source for {} is not a file: {}",
            self.key.target,
            Printable::path(source)
        );
        Err(Error::new(ErrorKind::NotFound, message)
            .with_remedy(format!("create it, or mount {MANAGED_PUBLIC_KEY}")))
    }
}

/// Checks the source of a declared mount. A missing folder is made, unless it is an override.
fn prepare_source(declared: &DeclaredMount) -> Result<(), Error> {
    if declared.mount.kind != MountType::Bind {
        return Ok(());
    }

    // A source that is out of our reach is as good as missing.
    let source = Path::new(&declared.mount.source);
    let Ok(metadata) = fs::metadata(source) else {
        if declared.is_overridden {
            return Err(settings::missing_override(&declared.label, source));
        }
        if declared.required_kind == Some(SourceKind::Directory) {
            return Ok(safefs::create_private_dir(source)?);
        }
        return Err(bad_source(declared, ErrorKind::NotFound, "does not exist"));
    };

    let problem = match declared.required_kind {
        Some(SourceKind::File) if !metadata.is_file() => "must be a file",
        Some(SourceKind::Directory) if !metadata.is_dir() => "must be a directory",
        _ => return Ok(()),
    };
    Err(bad_source(declared, ErrorKind::InvalidMount, problem))
}

fn bad_source(declared: &DeclaredMount, kind: ErrorKind, problem: &str) -> Error {
    let source = Printable(declared.mount.source.as_bytes());
    let message = format!("the source for {} {problem}: {source}", declared.label);
    Error::new(kind, message).with_hint(declared.hint.as_deref())
}
