//! Which known_hosts files a command reads, edits, and judges its result by.

use std::fs;
use std::path::{Path, PathBuf};

use clap::Args;
use console::Failure;
use knownhosts::{DefaultFiles, Document, EditError, Host, Matches, Sources, Warning};
use qsh::client::Config;
use safefs::Printable;

use crate::common::{line_list, warn_of_omitted};

#[derive(Args)]
pub(super) struct FileArgs {
    /// A known_hosts file [default: ~/.config/qsh/known_hosts and those that ssh reads]
    #[arg(short, long, value_name = "F")]
    pub(super) file: Vec<PathBuf>,
}

impl FileArgs {
    /// Looks `host` up in the named files or else the default ones, and prints any warnings.
    pub(super) fn lookup(&self, host: &Host) -> Result<Matches, Failure> {
        let files = if self.file.is_empty() {
            FileSet::defaults()?
        } else {
            FileSet::only(self.named()?)
        };

        let matches = files.sources().lookup(host)?;
        for warning in matches.warnings() {
            console::warn(warning);
        }
        warn_of_omitted(matches.omitted_warnings());
        Ok(matches)
    }

    /// The files to edit: the named ones, or else those of the user's defaults that exist.
    ///
    /// A system-wide file is everyone's, so even root must name it to have it changed.
    pub(super) fn to_edit(&self) -> Result<Vec<PathBuf>, Failure> {
        if !self.file.is_empty() {
            return Ok(self.named()?.to_vec());
        }

        let mut paths = FileSet::defaults()?.user;
        paths.retain(|path| safefs::exists(path));
        Ok(paths)
    }

    fn named(&self) -> Result<&[PathBuf], Failure> {
        match self.file.iter().find(|path| !safefs::exists(path)) {
            Some(missing) => Err(Failure::new(format_args!(
                "cannot read {}: no such file",
                Printable::path(missing)
            ))),
            None => Ok(&self.file),
        }
    }
}

/// Files that are read together.
pub(super) struct FileSet {
    pub(super) user: Vec<PathBuf>,
    pub(super) system: Vec<PathBuf>,
}

impl FileSet {
    /// What `connect` reads: our own file, and those of ssh.
    pub(super) fn defaults() -> Result<Self, Failure> {
        Ok(Self::of_home(&console::home()?))
    }

    /// The files by which an edit of the `named` ones, or else of the defaults, is judged.
    ///
    /// A default file is never read alone, so naming one of them brings in the others. That holds
    /// for another account's too, as when root edits it.
    pub(super) fn around(named: &[PathBuf]) -> Result<Self, Failure> {
        if named.is_empty() {
            return Self::defaults();
        }

        // Without a home folder of our own, the paths can still show whose files these are.
        let mut homes = Vec::from_iter(console::home().ok());
        homes.extend(named.iter().filter_map(|path| home_above(path)));

        let mut files = Self::only(&[]);
        for home in homes {
            let defaults = Self::of_home(&home);
            if named.iter().any(|path| defaults.contains(path)) {
                files.add_user_files(&defaults.user);
                files.system = defaults.system;
            }
        }
        files.add_user_files(named);
        Ok(files)
    }

    pub(super) fn sources(&self) -> Sources {
        Sources::new()
            .user_files(&self.user)
            .system_files(&self.system)
    }

    pub(super) fn paths(&self) -> impl Iterator<Item = &PathBuf> {
        self.user.iter().chain(&self.system)
    }

    /// Reads one of the files. Gives `None` if there is nothing in it that ssh would read.
    pub(super) fn load(&self, path: &PathBuf) -> Result<Option<Document>, Failure> {
        match Document::load(path) {
            Ok(document) => Ok(Some(document)),
            Err(_) if !safefs::exists(path) => Ok(None),
            Err(error) if self.system.contains(path) && fs::File::open(path).is_err() => {
                console::warn(format_args!("{error}; it is skipped, as ssh skips it"));
                Ok(None)
            }
            Err(error) => Err(error.into()),
        }
    }

    fn of_home(home: &Path) -> Self {
        let [own_file, _] = Config::default_known_hosts(home);
        let ssh_files = DefaultFiles::new(home);

        Self {
            user: [&[own_file], ssh_files.user()].concat(),
            system: ssh_files.system().to_vec(),
        }
    }

    fn add_user_files(&mut self, paths: &[PathBuf]) {
        for path in paths {
            if !self.contains(path) {
                self.user.push(path.clone());
            }
        }
    }

    fn contains(&self, path: &Path) -> bool {
        self.paths().any(|listed| is_same_file(path, listed))
    }

    fn only(paths: &[PathBuf]) -> Self {
        Self {
            user: paths.to_vec(),
            system: Vec::new(),
        }
    }
}

/// Applies `change` to a file.
///
/// A file that `change` leaves as it is need not be writable.
pub(super) fn edit_if_needed<T>(
    path: &Path,
    change: impl Fn(&mut Document) -> Result<T, EditError>,
) -> Result<T, Failure> {
    let error = match knownhosts::edit(path, &change) {
        Ok(outcome) => return Ok(outcome),
        Err(error) => error,
    };

    // If the file cannot even be read, the edit's own error says so.
    if let Ok(original) = Document::load(path) {
        let mut copy = original.clone();
        let outcome = change(&mut copy)?;
        if copy == original {
            return Ok(outcome);
        }
    }
    Err(error.into())
}

/// Calls `edit` for every path, and then fails if it failed for any.
///
/// Trouble with one file must not leave the others trusting a host or a key.
pub(super) fn edit_each(
    paths: &[PathBuf],
    mut edit: impl FnMut(&Path) -> Result<(), Failure>,
) -> Result<(), Failure> {
    let mut outcome = Ok(());
    for path in paths {
        match edit(path) {
            Ok(()) => {}
            Err(failure) if outcome.is_ok() => outcome = Err(failure),
            Err(failure) => console::warn(failure.message),
        }
    }
    outcome
}

/// Warns if OpenSSH cannot read all of a file.
pub(super) fn warn_of_encoding(path: &Path, document: &Document) {
    if let Some(warning) = Warning::about_encoding(path, document.encoding()) {
        console::warn(warning);
    }
}

/// The folder that holds `.ssh`, if `path` is in a folder of that name.
fn home_above(path: &Path) -> Option<PathBuf> {
    // A path that cannot be made absolute cannot be opened either, which is reported then.
    let path = std::path::absolute(path).ok()?;
    let folder = path.parent().filter(|folder| folder.ends_with(".ssh"))?;
    folder.parent().map(Path::to_owned)
}

/// Whether two paths name one file, which need not exist yet.
pub(super) fn is_same_file(one: &Path, other: &Path) -> bool {
    resolve(one) == resolve(other)
}

/// A path without its links, as far as it can be followed.
fn resolve(path: &Path) -> PathBuf {
    if let Ok(target) = fs::canonicalize(path) {
        return target;
    }

    match (path.parent(), path.file_name()) {
        (Some(folder), Some(name)) if folder == "" => resolve(Path::new(".")).join(name),
        (Some(folder), Some(name)) => resolve(folder).join(name),
        _ => path.to_owned(),
    }
}

/// Names the first few of some lines, and counts the rest, as in `lines 3, 8 and 200 more`.
pub(super) fn short_line_list(numbers: &[usize]) -> String {
    let (shown, rest) = numbers.split_at(numbers.len().min(MAX_SHOWN));
    let list = line_list(shown);
    match rest.len() {
        0 => list,
        count => format!("{list} and {count} more"),
    }
}

/// How many lines a message names.
pub(super) const MAX_SHOWN: usize = 20;
