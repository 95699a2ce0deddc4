//! Words the commands that write a key file anew, so that they are safe to run as root.
//!
//! None of them redirects output or names a link, since either would write wherever a link leads.
//! `qsh-auth key convert` only ever creates a file.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use safefs::{Printable, Remedy, with_suffix};

use crate::ownership::ROOT;

/// Replaces a key file with the same key in OpenSSH's format.
pub(crate) fn in_place(path: &Path) -> Remedy {
    let Some(path) = own_file(path) else {
        return Remedy::Advice(AS_OWNER.to_owned());
    };

    let old = Printable::shell_path(&path);
    let copy = with_suffix(&path, ".new");
    let new = Printable::shell_path(&copy);
    Remedy::Command(format!("{} && mv {new} {old}", convert(&path, &copy)))
}

/// Adds a copy in OpenSSH's format, and leaves the file to the program that it is for.
pub(crate) fn beside(path: &Path) -> Remedy {
    if own_file(path).is_none() || path.is_symlink() {
        return Remedy::Advice(AS_OWNER.to_owned());
    }

    let mut new = path.with_extension("");
    if safefs::exists(&new) {
        new = with_suffix(path, ".openssh");
    }
    Remedy::Command(convert(path, &new))
}

/// Replaces a `.pub` file with the public half of a private key.
pub(crate) fn public_half(private_path: &Path, public_path: &Path) -> Remedy {
    let private = Printable::shell_path(private_path);
    let public = Printable::shell_path(public_path);
    Remedy::Command(format!(
        "rm {public} && qsh-auth key convert --public {private} {public}"
    ))
}

/// The command that writes the key at `old` to `new`, so that its owner can still read it.
fn convert(old: &Path, new: &Path) -> String {
    let new_word = Printable::shell_path(new);
    let command = format!(
        "qsh-auth key convert {} {new_word}",
        Printable::shell_path(old)
    );

    // What root creates in a user's `.ssh` goes to that user. Anywhere else it would stay root's.
    let is_handed_over = new
        .parent()
        .is_some_and(|folder| folder.ends_with(".ssh") && !folder.is_symlink());
    match fs::metadata(old) {
        Ok(file) if file.uid() != ROOT && !is_handed_over => {
            format!("{command} && chown -h {} {new_word}", file.uid())
        }
        // If the file has gone, the conversion fails and creates nothing.
        _ => command,
    }
}

/// The file that `path` leads to, if it belongs to the owner of the folder that `path` is in.
///
/// Otherwise that owner could have root copy or replace another user's key.
fn own_file(path: &Path) -> Option<PathBuf> {
    // Whatever cannot be examined is not known to be the owner's.
    let folder = fs::metadata(path.parent()?).ok()?;
    if fs::metadata(path).ok()?.uid() != folder.uid() {
        return None;
    }

    if path.is_symlink() {
        return fs::canonicalize(path).ok();
    }
    Some(path.to_owned())
}

const AS_OWNER: &str = "have its owner rewrite the real file with `qsh-auth key convert`";
