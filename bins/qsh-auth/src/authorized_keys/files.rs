//! Works out which account a file is for, and what sshd reads along with it.

use std::fs::{self, Metadata};
use std::os::unix::fs::MetadataExt;
use std::path::{self, Path, PathBuf};

use authkeys::{DefaultFiles, Owner};
use console::Failure;
use qsh::server::Config;
use safefs::Printable;

/// `~/.config/qsh/authorized_keys`, which `serve` prefers and sshd does not read.
pub(super) fn own_file(home: &Path) -> PathBuf {
    let [own, _] = Config::default_authorized_keys(home);
    own
}

/// Our own file and then sshd's, whether or not they exist.
pub(super) fn default_files(home: &Path) -> Vec<PathBuf> {
    let mut paths = vec![own_file(home)];
    paths.extend(DefaultFiles::new(home));
    paths
}

/// The files that sshd reads together with `path`, in its order and including `path` itself.
pub(super) fn read_together(path: &Path) -> Vec<PathBuf> {
    let Some(home) = home_of(path) else {
        return vec![path.to_owned()];
    };

    DefaultFiles::new(home)
        .iter()
        .filter_map(|default| Some(path.with_file_name(default.file_name()?)))
        .collect()
}

/// The home folder of which `path` is one of sshd's default files, if it is one.
pub(super) fn home_of(path: &Path) -> Option<PathBuf> {
    // A path that cannot be made absolute cannot be opened either, which is reported then.
    let path = path::absolute(path).ok()?;
    let home = path.parent()?.parent()?;

    let is_default = DefaultFiles::new(home)
        .iter()
        .any(|default| *default == path);
    is_default.then(|| home.to_owned())
}

/// The account whose home folder this is.
pub(super) fn owner_of(home: &Path) -> Owner {
    match fs::metadata(home) {
        Ok(metadata) if metadata.uid() != ROOT => Owner::new(metadata.uid(), home),
        // Root may own anyone's home folder, so that tells nothing.
        _ => Owner::current(home),
    }
}

/// Fails if sshd would refuse the file, or could not open it as the account that it is for.
pub(super) fn check_usable(path: &Path) -> Result<(), Failure> {
    if let Some(violation) = strict_modes_violation(path) {
        return Err(violation.into());
    }

    match known_home(path) {
        Some(home) => check_readable(path, &home),
        None => Ok(()),
    }
}

/// Why sshd's `StrictModes` would refuse the file, if it would.
///
/// A file outside any known home folder may be a draft, so its folders get only a warning.
pub(super) fn strict_modes_violation(path: &Path) -> Option<safefs::Error> {
    if let Some(home) = known_home(path) {
        return owner_of(&home).violations(path).into_iter().next();
    }

    let metadata = match fs::metadata(path) {
        Ok(metadata) => metadata,
        Err(error) => return Some(safefs::Error::reading(path)(error)),
    };
    let violations = Owner::new(metadata.uid(), "/").violations(path);
    let first = violations.into_iter().next()?;
    if !first.path().is_dir() {
        return Some(first);
    }

    console::warn(format_args!(
        "sshd would refuse {} where it is now, because others can change {}",
        Printable::path(path),
        Printable::path(first.path())
    ));
    None
}

fn known_home(path: &Path) -> Option<PathBuf> {
    home_of(path).or_else(|| console::path_variable("HOME").filter(|home| is_inside(path, home)))
}

fn is_inside(path: &Path, folder: &Path) -> bool {
    match (fs::canonicalize(path), fs::canonicalize(folder)) {
        (Ok(path), Ok(folder)) => path.starts_with(folder),
        _ => false,
    }
}

/// sshd opens the file as the account, which must be able to reach it and to read it.
fn check_readable(path: &Path, home: &Path) -> Result<(), Failure> {
    let home = fs::canonicalize(home).map_err(safefs::Error::reading(home))?;
    let account = fs::metadata(&home).map_err(safefs::Error::reading(&home))?;
    if account.uid() == ROOT {
        return Ok(());
    }

    let target = fs::canonicalize(path).map_err(safefs::Error::reading(path))?;
    for part in target.ancestors().take_while(|part| *part != home) {
        let metadata = fs::metadata(part).map_err(safefs::Error::reading(part))?;
        if !may_use(&account, part, &metadata) {
            return Err(Failure::new(format_args!(
                "the account (uid {}) cannot read {}; check its owner and mode",
                account.uid(),
                Printable::path(part)
            )));
        }
    }
    Ok(())
}

/// Whether the owner of the folder `home` may read a file, or pass through a folder.
fn may_use(home: &Metadata, path: &Path, metadata: &Metadata) -> bool {
    let needed = if metadata.is_dir() { SEARCH } else { READ };
    let mode = metadata.mode();
    if metadata.uid() == home.uid() {
        return mode & (needed << 6) != 0;
    }

    // Accounts are not in root's group, but an ACL shows what it grants in the group's bits.
    let may_be_in_group = metadata.gid() != ROOT || home.gid() == ROOT || has_acl(path);
    mode & needed != 0 || (may_be_in_group && mode & (needed << 3) != 0)
}

fn has_acl(path: &Path) -> bool {
    rustix::fs::getxattr(path, "system.posix_acl_access", &mut [0_u8; 0]).is_ok()
}

const ROOT: u32 = 0;
const READ: u32 = 0o4;
const SEARCH: u32 = 0o1;
