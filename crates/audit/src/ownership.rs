//! Checks who owns a file or a folder, and who can write to it, as sshd's `StrictModes` does.
//!
//! [`Owner::violations`] covers a path and the folders above it. Each check here keeps only its
//! own part of that, so that no folder is reported twice.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use safefs::{ErrorKind, Input, Owner, Printable, Remedy};

use crate::Kind;
use crate::report::Report;

/// The account that `folder` is for, when `auditor` audits it.
///
/// That is the auditor's own, unless root audits the `.ssh` in another user's home folder.
pub fn account_of(folder: impl AsRef<Path>, auditor: Owner) -> Owner {
    // A folder that cannot be examined is reported by the audit itself.
    if auditor.uid() == ROOT
        && let Ok(folder) = std::path::absolute(folder)
        && folder.ends_with(".ssh")
        && let Some(home) = folder.parent()
        && let Ok(metadata) = fs::metadata(home)
        && metadata.uid() != ROOT
    {
        return Owner::new(metadata.uid(), home);
    }
    auditor
}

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

    check_not_closed(&resolve(folder), owner, report);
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

    check_not_closed(&real_path, owner, report);
    for violation in owner.violations(path) {
        if violation.path() == real_path {
            report.add_file_error(&violation);
        }
    }
}

/// If `path` is a link, checks the folders above its target, which are those that sshd checks.
pub(crate) fn check_way_to_target(path: &Path, owner: &Owner, report: &mut Report) {
    if !path.is_symlink() {
        return;
    }

    for violation in owner.violations(path) {
        if violation.path().is_dir() {
            report.add_file_error(&violation);
        }
    }
}

/// Checks a file that every user's ssh obeys, and that only root should be able to change.
pub(crate) fn check_system_file(path: &Path, report: &mut Report) {
    let folder = path.parent().unwrap_or(path);

    // An ssh that a user installed has its files in a folder of that user's.
    let administrator = fs::metadata(folder).map_or(ROOT, |metadata| metadata.uid());
    check_file(path, &Owner::new(administrator, folder), report);
}

/// Checks that a private key is closed to other users, by the rule that the owner's ssh applies.
pub(crate) fn check_secret(input: &Input, owner: &Owner, report: &mut Report) {
    let path = input.path();
    if let Err(error) = safefs::check_private(input) {
        return report.add_file_error(&error);
    }

    // That check was for whoever runs the audit, who may be root and not the owner.
    match fs::metadata(path) {
        Ok(file) if file.uid() == owner.uid() && file.mode() & GROUP_ACCESS != 0 => {
            let kind = ErrorKind::Exposed(file.mode() & PERMISSION_BITS);
            report.add_file_error(&safefs::Error::new(path, kind));
        }
        _ => check_file(path, owner, report),
    }
}

/// Reports what root has made and kept to itself. ssh and sshd read it as the owner, and fail.
fn check_not_closed(real_path: &Path, owner: &Owner, report: &mut Report) {
    // The caller has just seen the file, so this fails only if it has since gone.
    let Ok(metadata) = fs::metadata(real_path) else {
        return;
    };
    let is_closed = metadata.mode() & (GROUP_ACCESS | OTHERS_ACCESS) == 0;
    if !is_closed || metadata.uid() != ROOT || owner.uid() == ROOT {
        return;
    }

    // Anything else could be a secret of root's, which the owner has linked or moved here.
    let folder = resolve(owner.home()).join(".ssh");
    let is_trust_file = authkeys::DefaultFiles::new(resolve(owner.home()))
        .iter()
        .any(|default| default == real_path);
    let remedy = if real_path == folder || (is_trust_file && metadata.nlink() == 1) {
        let file = Printable::shell_path(real_path);
        Remedy::Command(format!("chown {} {file}", owner.uid()))
    } else {
        Remedy::Advice("if it is meant for that account, make the account its owner".to_owned())
    };

    let problem = format!(
        "only root can read it, and not its account (uid {})",
        owner.uid()
    );
    report.add_with(real_path, Kind::Owner, problem, &remedy);
}

/// `path` with its links resolved, or as it is if that fails, as for a home that does not exist.
fn resolve(path: &Path) -> PathBuf {
    fs::canonicalize(path).unwrap_or_else(|_| path.to_owned())
}

pub(crate) const ROOT: u32 = 0;

const PERMISSION_BITS: u32 = 0o7777;
const GROUP_ACCESS: u32 = 0o070;
const OTHERS_ACCESS: u32 = 0o007;
