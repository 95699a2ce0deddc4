//! Works out which account a file is for, and what sshd reads along with it.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::{self, Path, PathBuf};

use authkeys::{DefaultFiles, Owner};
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
    let Some(home) = home_of(path).or_else(|| home_through_links(path)) else {
        return vec![path.to_owned()];
    };

    let mut together = Vec::new();
    for default in DefaultFiles::new(home) {
        if is_same_file(&default, path) {
            together.push(path.to_owned());
        } else {
            together.push(default);
        }
    }

    // One default file may be a link to the other.
    together.dedup();
    together
}

/// Like [`home_of`], where `path` leads to a default file, or one of this user's leads to `path`.
fn home_through_links(path: &Path) -> Option<PathBuf> {
    // No link leads to a file that is not there.
    let target = fs::canonicalize(path).ok()?;
    if let Some(home) = home_of(&target) {
        return Some(home);
    }

    let home = console::path_variable("HOME")?;
    let is_linked = DefaultFiles::new(&home)
        .iter()
        .any(|default| is_same_file(default, path));
    is_linked.then_some(home)
}

fn is_same_file(one: &Path, other: &Path) -> bool {
    // A file that is still to be made can only be compared by its name.
    let resolve = |path| fs::canonicalize(path).or_else(|_| path::absolute(path));
    matches!((resolve(one), resolve(other)), (Ok(one), Ok(other)) if one == other)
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

/// Holds `owner`'s files to the rules of this machine's sshd, which on Debian are a little laxer.
pub(super) fn for_sshd(owner: Owner) -> Owner {
    if Path::new("/etc/debian_version").exists() {
        owner.allowing_private_group()
    } else {
        owner
    }
}

/// Fails if sshd would refuse the file, or could not open it as the account that it is for.
pub(super) fn check_usable(path: &Path) -> Result<(), safefs::Error> {
    let Some(home) = known_home(path) else {
        return check_draft(path);
    };

    let mut owner = Owner::of_home(&home);
    if path != own_file(&home) {
        warn_if_only_sshd_trusts(path, &owner);
        owner = for_sshd(owner);
    }

    match owner.violations(path).into_iter().next() {
        Some(violation) => Err(violation),
        None => owner.check_readable(path),
    }
}

/// Warns of a file that passes Debian's rules, but not those of OpenSSH that `serve` follows.
pub(super) fn warn_if_only_sshd_trusts(path: &Path, owner: &Owner) {
    if let Some(violation) = owner.violations(path).first()
        && for_sshd(owner.clone()).violations(path).is_empty()
    {
        console::warn(format_args!(
            "Debian's sshd accepts {}, but serve does not: {violation}",
            Printable::path(path)
        ));
    }
}

/// A file outside any known home folder may be a draft, so its folders get only a warning.
fn check_draft(path: &Path) -> Result<(), safefs::Error> {
    let metadata = fs::metadata(path).map_err(safefs::Error::reading(path))?;
    let owner = Owner::new(metadata.uid(), "/");
    warn_if_only_sshd_trusts(path, &owner);

    let Some(first) = for_sshd(owner).violations(path).into_iter().next() else {
        return Ok(());
    };
    if !first.path().is_dir() {
        return Err(first);
    }

    console::warn(format_args!(
        "sshd would refuse {} where it is now, because others can change {}",
        Printable::path(path),
        Printable::path(first.path())
    ));
    Ok(())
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
