//! Recognises the paths that a feature may not mount, unless the user's settings name them.
//!
//! These are private keys, the folders that hold them, and the files through which a container
//! could grant itself more the next time.

use std::collections::VecDeque;
use std::fmt;
use std::fs;
use std::path::{Component, Path, PathBuf};

use keymat::KeyFile;
use keymat::private::{FormatError, LoadError};
use safefs::{Input, Limit};

use crate::Context;
use crate::lace::settings::{SETTINGS, USER_CONFIG};

/// Why a feature may not mount a path.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub(super) enum Objection {
    /// It is, holds or lies in a guarded place, which this describes.
    Exposes(&'static str),
    IsPrivateKey,
    HoldsPrivateKey,
    WritablePublicKey,
    UnknownVariable,
}

impl fmt::Display for Objection {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Exposes(place) => write!(f, "that would expose {place}"),
            Self::IsPrivateKey => f.write_str("it is a private key"),
            Self::HoldsPrivateKey => f.write_str("it holds a private key"),
            Self::WritablePublicKey => f.write_str("it could add keys to that file"),
            Self::UnknownVariable => f.write_str("it has a variable that cannot be checked"),
        }
    }
}

/// What happens to a mount whose source does not exist.
#[derive(Clone, Copy, Eq, PartialEq)]
pub(super) enum IfMissing {
    Fail,
    /// We make a folder there, even if its name ends in `.pub`.
    MakeFolder,
}

/// Why a feature may not mount `source`, or `None` if it may.
pub(super) fn objection(
    context: &Context,
    source: &Path,
    if_missing: IfMissing,
) -> Option<Objection> {
    let source = real_path(source);

    // A public key is the one thing in a guarded place that may be mounted.
    let is_public_key = if_missing == IfMissing::Fail && is_public_key_path(&source);
    for place in guarded_places(context) {
        // The source may neither hold a guarded place nor lie inside one.
        if place.is_under(&source) || (place.contains(&source) && !is_public_key) {
            return Some(Objection::Exposes(place.description));
        }
    }

    if is_private_key(&source) {
        return Some(Objection::IsPrivateKey);
    }

    match search_for_private_key(&source) {
        KeySearch::Found => Some(Objection::HoldsPrivateKey),
        KeySearch::NotFound => None,
        // The search is a safety net beside the guarded places. Refusing whatever it cannot finish
        // would refuse every large folder, such as a cache.
        KeySearch::TooManyEntries | KeySearch::PartlyUnreadable => None,
    }
}

/// A file or a folder that no feature may reach.
struct GuardedPlace {
    path: PathBuf,
    description: &'static str,
}

impl GuardedPlace {
    fn new(path: PathBuf, description: &'static str) -> Self {
        Self { path, description }
    }

    /// Whether mounting `source`, a real path, would bring this place or one of its keys along.
    fn is_under(&self, source: &Path) -> bool {
        // If the place is a link, the link counts too: a container could point it elsewhere.
        let mut paths = vec![self.path.clone(), real_path(&self.path)];
        paths.extend(self.linked_keys());
        paths.iter().any(|path| path.starts_with(source))
    }

    /// Whether `source`, a real path, lies in this place.
    fn contains(&self, source: &Path) -> bool {
        source.starts_with(real_path(&self.path))
    }

    /// The private keys that are kept elsewhere and linked from here, as dotfile managers do.
    fn linked_keys(&self) -> Vec<PathBuf> {
        // Several places are files or do not exist, and so have no links to follow.
        let Ok(entries) = fs::read_dir(&self.path) else {
            return Vec::new();
        };

        entries
            // An entry that cannot be read has no name by which to follow it.
            .flatten()
            .map(|entry| entry.path())
            .filter(|path| path.is_symlink())
            .map(|link| real_path(&link))
            .filter(|target| is_private_key(target))
            .collect()
    }
}

fn guarded_places(context: &Context) -> Vec<GuardedPlace> {
    let lace_folder = context.lace_folder();
    let mut places = vec![
        GuardedPlace::new(context.home.join(".ssh"), "~/.ssh"),
        GuardedPlace::new(lace_folder.join("ssh"), "the managed key"),
        // Whoever can write to these can grant themselves anything else.
        GuardedPlace::new(SETTINGS.default_path(context), "lace's settings"),
        GuardedPlace::new(USER_CONFIG.default_path(context), "lace's settings"),
        GuardedPlace::new(lace_folder.join("cache"), "lace's cache"),
        GuardedPlace::new(context.state_folder(), "the pinned host keys"),
    ];

    for file in [SETTINGS, USER_CONFIG] {
        if let Some(path) = file.path_from_environment(context) {
            places.push(GuardedPlace::new(path, "lace's settings"));
        }
    }
    places
}

/// How a search of a folder for a private key ended.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
enum KeySearch {
    Found,
    /// Everything was examined, and none of it is a key.
    NotFound,
    /// There is no key among the first [`MAX_ENTRIES`] entries, and the rest were not examined.
    TooManyEntries,
    /// There is no key in what could be listed, but some folders or entries could not be.
    PartlyUnreadable,
}

/// Searches `root` for a private key, breadth first, through at most [`MAX_ENTRIES`] entries.
///
/// Symbolic links are skipped. In a container they resolve against the container's own files, so
/// they cannot expose a key of the host.
fn search_for_private_key(root: &Path) -> KeySearch {
    if !root.is_dir() {
        return KeySearch::NotFound;
    }

    let mut queue = VecDeque::from([root.to_owned()]);
    let mut examined = 0;
    let mut outcome = KeySearch::NotFound;

    while let Some(folder) = queue.pop_front() {
        let Ok(entries) = fs::read_dir(folder) else {
            outcome = KeySearch::PartlyUnreadable;
            continue;
        };

        for entry in entries {
            let Ok(entry) = entry else {
                outcome = KeySearch::PartlyUnreadable;
                continue;
            };

            examined += 1;
            if examined > MAX_ENTRIES {
                return KeySearch::TooManyEntries;
            }

            let Ok(file_type) = entry.file_type() else {
                outcome = KeySearch::PartlyUnreadable;
                continue;
            };
            if file_type.is_dir() {
                queue.push_back(entry.path());
            } else if file_type.is_file() && is_private_key(&entry.path()) {
                return KeySearch::Found;
            }
        }
    }
    outcome
}

/// Whether a file is a private key, even a damaged one or one of an unsupported type.
///
/// A file that cannot be read is taken not to be one.
pub(super) fn is_private_key(path: &Path) -> bool {
    // Empty files are never opened: the kernel's streams under /proc look empty, and reading one
    // may never end.
    let has_size_of_key = fs::metadata(path)
        .is_ok_and(|metadata| metadata.is_file() && (1..=MAX_KEY_SIZE).contains(&metadata.len()));
    if !has_size_of_key {
        return false;
    }

    let Ok(input) = Input::open(path, Limit::KEY_FILE) else {
        return false;
    };
    match KeyFile::read(&input) {
        Err(LoadError::File(_)) => false,
        Err(LoadError::Format {
            error: FormatError::NotPrivateKey | FormatError::PublicKey | FormatError::Text(_),
            ..
        }) => false,
        // Any other error is about a private key that is damaged or unsupported.
        Ok(_) | Err(_) => true,
    }
}

/// Whether `path` is a `.pub` file that holds a public key, or is still to be generated.
fn is_public_key_path(path: &Path) -> bool {
    has_pub_extension(path) && (!path.exists() || keymat::read_public_key(path).is_ok())
}

pub(super) fn has_pub_extension(path: &Path) -> bool {
    path.extension().is_some_and(|extension| extension == "pub")
}

/// The path that the system would reach. Unlike `fs::canonicalize`, it need not exist yet.
pub(super) fn real_path(path: &Path) -> PathBuf {
    let mut real = PathBuf::new();
    for component in path.components() {
        if component == Component::ParentDir {
            real.pop();
        } else {
            real.push(component);
        }
        real = follow_links(real);
    }
    real
}

/// Follows `path` for as long as it is a symbolic link.
///
/// A dangling link is followed too, because making a folder there would make the link's target.
fn follow_links(mut path: PathBuf) -> PathBuf {
    for _ in 0..MAX_LINKS {
        let Ok(target) = fs::read_link(&path) else {
            break;
        };

        path.pop();
        path.push(target);
        if let Ok(canonical) = fs::canonicalize(&path) {
            path = canonical;
        }
    }
    path
}

const MAX_ENTRIES: usize = 2000;
const MAX_KEY_SIZE: u64 = 64 * 1024;
/// As many links as Linux follows in one path.
const MAX_LINKS: usize = 40;

#[cfg(test)]
mod tests {
    use keymat::{KeySpec, PrivateKey};

    use super::*;

    #[test]
    fn a_search_says_how_it_ended() {
        let home = tempfile::tempdir().unwrap();
        let data = home.path().join("data");
        fs::create_dir_all(data.join("deeper")).unwrap();
        fs::write(data.join("deeper/notes"), "text").unwrap();
        assert_eq!(search_for_private_key(&data), KeySearch::NotFound);

        let key = PrivateKey::generate(KeySpec::Ed25519).unwrap();
        fs::write(data.join("deeper/key"), key.to_openssh(None).unwrap()).unwrap();
        assert_eq!(search_for_private_key(&data), KeySearch::Found);

        for number in 0..MAX_ENTRIES {
            fs::write(data.join(number.to_string()), "").unwrap();
        }
        assert_eq!(search_for_private_key(&data), KeySearch::TooManyEntries);
    }

    #[test]
    #[cfg(target_os = "linux")]
    fn a_file_that_looks_empty_is_never_opened() {
        use std::io::Read;

        use rustix::fs::inotify::{self, CreateFlags, WatchFlags};

        let home = tempfile::tempdir().unwrap();
        for (content, is_opened) in [("", false), ("text", true)] {
            let file = home.path().join("file");
            fs::write(&file, content).unwrap();
            let watcher = inotify::init(CreateFlags::NONBLOCK).unwrap();
            inotify::add_watch(&watcher, &file, WatchFlags::OPEN).unwrap();

            assert_ne!(search_for_private_key(home.path()), KeySearch::Found);

            let has_event = fs::File::from(watcher).read(&mut [0; 512]).is_ok();
            assert_eq!(has_event, is_opened);
        }
    }
}
