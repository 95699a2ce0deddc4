//! What a feature may not mount, unless the user's settings name it.

use std::collections::VecDeque;
use std::fs;
use std::path::{Component, Path, PathBuf};

use keymat::KeyFile;
use keymat::private::{FormatError, LoadError};
use safefs::{Input, Limit};

use crate::Context;

/// Why `source` is not for a feature to ask for, if it is not.
///
/// `is_folder` says that a folder would be made there, whatever its name.
pub(super) fn objection(context: &Context, source: &Path, is_folder: bool) -> Option<&'static str> {
    let real = resolve(source);
    let lace = context.lace_folder();
    let is_public_key = !is_folder
        && real.extension() == Some("pub".as_ref())
        && (!real.exists() || keymat::read_public_key(&real).is_ok());
    let guarded = [
        (context.home.join(".ssh"), "that would expose ~/.ssh"),
        (lace.join("ssh"), "that would expose the managed key"),
        // Whoever can write these can grant themselves anything else.
        (
            lace.join("settings.json"),
            "that would expose lace's settings",
        ),
        (lace.join("user.json"), "that would expose lace's settings"),
        (lace.join("cache"), "that would expose lace's cache"),
        (
            context.home.join(".config/lace-ssh"),
            "that would expose the pinned host keys",
        ),
    ];
    let named = ["LACE_SETTINGS", "LACE_USER_CONFIG"]
        .into_iter()
        .filter_map(context.variable)
        .filter(|name| !name.is_empty());
    let named = named.map(|name| {
        (
            context.expand(&name.to_string_lossy(), &context.folder),
            "that would expose lace's settings",
        )
    });
    for (path, why) in guarded.into_iter().chain(named) {
        // A key in ~/.ssh may itself be a link into another folder.
        let inside = fs::read_dir(&path)
            .into_iter()
            .flatten()
            .flatten()
            .map(|entry| entry.path())
            .filter(|entry| entry.is_symlink());
        let holds_it = [resolve(&path), path.clone()].into_iter().chain(
            inside
                .map(|link| resolve(&link))
                .filter(|key| is_private_key(key)),
        );
        if holds_it.into_iter().any(|held| held.starts_with(&real))
            || (real.starts_with(resolve(&path)) && !is_public_key)
        {
            return Some(why);
        }
    }
    if is_private_key(&real) {
        Some("it is a private key")
    } else {
        holds_key(real).then_some("it holds a private key")
    }
}

/// Looks at the nearest entries only, since a folder may be huge. Links lead nowhere in a container.
fn holds_key(folder: PathBuf) -> bool {
    let (mut folders, mut budget) = (VecDeque::from([folder]), 0..MAX_EXAMINED);
    while let Some(folder) = folders.pop_front().filter(|_| !budget.is_empty()) {
        for (entry, _) in fs::read_dir(folder)
            .into_iter()
            .flatten()
            .flatten()
            .zip(&mut budget)
        {
            match entry.file_type() {
                Ok(kind) if kind.is_dir() => folders.push_back(entry.path()),
                Ok(kind) if kind.is_file() && is_private_key(&entry.path()) => return true,
                _ => {}
            }
        }
    }
    false
}

/// Whether a file is a private key, even a damaged one or one of an unsupported type.
pub(crate) fn is_private_key(path: &Path) -> bool {
    // The kernel's streams under /proc pass for empty files, and reading one may never end.
    let fits = |found: fs::Metadata| found.is_file() && (1..=64 << 10).contains(&found.len());
    let input = fs::metadata(path)
        .is_ok_and(fits)
        .then(|| Input::open(path, Limit::KEY_FILE).ok())
        .flatten();
    input.is_some_and(|input| {
        !matches!(
            KeyFile::read(&input),
            Err(LoadError::File(_)
                | LoadError::Format {
                    error: FormatError::NotPrivateKey
                        | FormatError::PublicKey
                        | FormatError::Text(_),
                    ..
                })
        )
    })
}

/// The path that the system would reach, even if its end is still to be made.
pub(super) fn resolve(path: &Path) -> PathBuf {
    let mut real = PathBuf::new();
    for part in path.components() {
        match part {
            Component::ParentDir => _ = real.pop(),
            other => real.push(other),
        }
        // A dangling link is followed too, since making the folder would make its target.
        for _ in 0..40 {
            let Ok(link) = fs::read_link(&real) else {
                break;
            };
            real.pop();
            real.push(link);
            real = fs::canonicalize(&real).unwrap_or(real);
        }
    }
    real
}

const MAX_EXAMINED: usize = 2000;

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use std::io::Read;

    use rustix::fs::inotify::{self, CreateFlags, WatchFlags};

    #[test]
    fn a_file_that_looks_empty_is_never_opened() {
        let home = testkit::Home::new();
        for (content, is_opened) in [("", false), ("text", true)] {
            home.write("file", content);
            let watcher = inotify::init(CreateFlags::NONBLOCK).unwrap();
            inotify::add_watch(&watcher, home.join("file"), WatchFlags::OPEN).unwrap();
            assert!(!super::holds_key(home.path().into()));
            assert_eq!(
                std::fs::File::from(watcher).read(&mut [0; 512]).is_ok(),
                is_opened
            );
        }
    }
}
