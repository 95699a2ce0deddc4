//! Checks who owns a file or a folder, and who can write to it, as sshd's `StrictModes` does.
//!
//! [`Owner::violations`] covers a path and the folders above it. Each check here keeps only its
//! own part of that, so that no folder is reported twice.

use std::fs;
use std::path::{Path, PathBuf};

use authkeys::Owner;

use crate::report::Report;

/// Checks the audited folder and, if it is in the owner's home, the folders up to the home.
pub(crate) fn check_folder(folder: &Path, owner: &Owner, report: &mut Report) {
    // The folders outside the home are not the user's to put right.
    let real_home = resolve(owner.home());
    let real_folder = resolve(folder);
    let top = if real_folder.starts_with(&real_home) {
        real_home
    } else {
        real_folder
    };

    for violation in owner.violations(folder) {
        if violation.path().starts_with(&top) {
            report.add_file_error(&violation);
        }
    }
}

/// Checks the file that `path` leads to, and none of the folders above it.
pub(crate) fn check_file(path: &Path, owner: &Owner, report: &mut Report) {
    // The caller has just seen the file, so this fails only if it has since gone.
    let Ok(real_path) = fs::canonicalize(path) else {
        return;
    };

    for violation in owner.violations(path) {
        if violation.path() == real_path {
            report.add_file_error(&violation);
        }
    }
}

/// `path` with its links resolved, or as it is if that fails, as for a home that does not exist.
fn resolve(path: &Path) -> PathBuf {
    fs::canonicalize(path).unwrap_or_else(|_| path.to_owned())
}
