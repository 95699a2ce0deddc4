//! Small helpers for paths.

use std::fs;
use std::path::{Path, PathBuf};

use crate::error::is_absence;

/// Whether anything is at `path`.
///
/// A dangling symlink or an unreadable folder counts as something, so that a
/// broken file is reported instead of being passed over for the next candidate.
pub fn exists(path: &Path) -> bool {
    match fs::symlink_metadata(path) {
        Ok(_) => true,
        Err(error) => !is_absence(&error),
    }
}

/// Adds `suffix` to the last component of `path`: `id_ed25519` and `.pub` give `id_ed25519.pub`.
pub fn with_suffix(path: &Path, suffix: &str) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push(suffix);
    name.into()
}

/// The folder that holds `path`, which is `.` for a bare file name.
pub(super) fn parent(path: &Path) -> &Path {
    match path.parent() {
        Some(parent) if !parent.as_os_str().is_empty() => parent,
        _ => Path::new("."),
    }
}
