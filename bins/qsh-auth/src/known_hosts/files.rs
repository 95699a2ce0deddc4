//! Which known_hosts files a command reads, edits, and judges its result by.

use std::fs;
use std::path::{Path, PathBuf};

use clap::Args;
use console::Failure;
use knownhosts::{DefaultFiles, Document, EditError, Host, Matches, Sources, Warning};
use qsh::client::Config;
use safefs::Printable;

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
        if matches.omitted_warnings() > 0 {
            console::warn(format_args!("and {} more", matches.omitted_warnings()));
        }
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
        let home = console::home()?;
        let [own_file, _] = Config::default_known_hosts(&home);
        let ssh_files = DefaultFiles::new(&home);

        Ok(Self {
            user: [&[own_file], ssh_files.user()].concat(),
            system: ssh_files.system().to_vec(),
        })
    }

    /// The files by which an edit of the `named` ones, or else of the defaults, is judged.
    ///
    /// A default file is never read alone, so naming one of them brings in the others.
    pub(super) fn around(named: &[PathBuf]) -> Result<Self, Failure> {
        let mut defaults = match Self::defaults() {
            Ok(defaults) => defaults,
            // Without a home folder there are no default files for the named ones to be among.
            Err(_) if !named.is_empty() => return Ok(Self::only(named)),
            Err(failure) => return Err(failure),
        };

        let (among_defaults, others): (Vec<_>, Vec<_>) = named
            .iter()
            .partition(|path| defaults.paths().any(|default| is_same_file(path, default)));
        if among_defaults.is_empty() && !others.is_empty() {
            return Ok(Self::only(named));
        }

        defaults.user.extend(others.into_iter().cloned());
        Ok(defaults)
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

    fn only(paths: &[PathBuf]) -> Self {
        Self {
            user: paths.to_vec(),
            system: Vec::new(),
        }
    }
}

/// Applies `change` to a file that exists.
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

/// Warns if OpenSSH cannot read all of a file.
pub(super) fn warn_of_encoding(path: &Path, document: &Document) {
    if let Some(warning) = Warning::about_encoding(path, document.encoding()) {
        console::warn(warning);
    }
}

/// Whether two paths name one file, which need not exist yet.
fn is_same_file(one: &Path, other: &Path) -> bool {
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
    let list = crate::common::line_list(shown);
    match rest.len() {
        0 => list,
        count => format!("{list} and {count} more"),
    }
}

/// How many lines a message names.
pub(super) const MAX_SHOWN: usize = 20;
