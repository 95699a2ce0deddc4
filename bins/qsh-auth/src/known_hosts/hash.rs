//! `qsh-auth known-hosts hash`: hides the names of hosts.

use std::path::Path;

use clap::Args;
use console::{Failure, Status};
use knownhosts::Document;
use safefs::Printable;

use super::files::{FileArgs, FileSet, edit_if_needed, warn_of_encoding};

/// Hash every readable name, as ssh-keygen -H does, keeping FILE.old
#[derive(Args)]
#[command(after_help = "\
Example:
  qsh-auth known-hosts hash

Lines with a wildcard or a marker stay readable, since ssh could not match them otherwise.
A system-wide file is changed only if --file names it.")]
pub(crate) struct Hash {
    #[command(flatten)]
    files: FileArgs,
}

impl Hash {
    pub(super) fn run(self) -> Result<Status, Failure> {
        let paths = self.files.to_edit()?;
        if paths.is_empty() {
            return Err(Failure::new(
                "there is no known_hosts in ~/.config/qsh or ~/.ssh",
            ));
        }

        for path in &paths {
            hash_file(path)?;
            confirm(path)?;
        }
        if self.files.file.is_empty() {
            mention_system_files()?;
        }
        Ok(Status::YES)
    }
}

fn hash_file(path: &Path) -> Result<(), Failure> {
    let report = edit_if_needed(path, Document::hash)?;

    let name = Printable::path(path);
    console::say(format_args!(
        "{name}: names hashed: {}; lines left readable: {}",
        report.names, report.left
    ));
    if report.names > 0 {
        console::warn(format_args!(
            "{name}.old still has the readable names; delete it when content"
        ));
    }
    Ok(())
}

/// Reads the file back, and fails if it has a name to hash, as when ssh has just added one.
fn confirm(path: &Path) -> Result<(), Failure> {
    let document = Document::load(path)?;
    warn_of_encoding(path, &document);

    match document.first_hashable_line() {
        None => Ok(()),
        Some(number) => {
            let name = Printable::path(path);
            let message = format!("{name}:{number} still has a readable name");
            Err(Failure::new(message).status(Status::NO))
        }
    }
}

/// The names in a system-wide file do not show where this user logs in, so they are no failure.
fn mention_system_files() -> Result<(), Failure> {
    let files = FileSet::defaults()?;

    for path in &files.system {
        let document = files.load(path).unwrap_or_else(|failure| {
            console::warn(failure.message);
            None
        });

        if let Some(number) = document.as_ref().and_then(Document::first_hashable_line) {
            console::warn(format_args!(
                "{}:{number} is in a system-wide file, and stays readable unless --file names it",
                Printable::path(path)
            ));
        }
    }
    Ok(())
}
