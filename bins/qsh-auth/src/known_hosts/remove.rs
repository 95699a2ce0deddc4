//! `qsh-auth known-hosts remove`: takes out a host, a key or a line, and checks that it is gone.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use clap::{ArgGroup, Args};
use console::{Failure, Status};
use keymat::{Fingerprint, Limit};
use knownhosts::{Document, Entry, Host, Location, Record, Selection};
use safefs::Printable;

use super::HOST_HELP;
use super::files::{FileArgs, FileSet, MAX_SHOWN, edit_each, edit_if_needed, short_line_list};
use crate::common::{as_fingerprint, open_input};

/// Forget a host, a key or a line, keeping FILE.old
#[derive(Args)]
#[command(
    group = ArgGroup::new("what").required(true).multiple(true).args(["host", "key", "line"]),
    after_help = "\
Examples:
  qsh-auth known-hosts remove git.example.org --port 2222
  qsh-auth known-hosts remove --key old_host_key.pub
  qsh-auth known-hosts remove --line 12 --file ~/.ssh/known_hosts

A system-wide file is changed only if --file names it. The exit status is 1 if nothing was
removed, or if a line that stays still gives the host a key, or still has the key."
)]
pub(crate) struct Remove {
    #[arg(help = HOST_HELP)]
    host: Option<String>,
    /// The port, unless HOST gives one [default: 22]
    #[arg(short, long, value_name = "N", requires = "host")]
    port: Option<u16>,
    /// Delete the lines with these keys, or with HOST only that host's: a file, - for stdin, or a fingerprint
    #[arg(long, value_name = "PUB")]
    key: Option<PathBuf>,
    /// Delete the key's @revoked lines instead, so that it can be trusted again
    #[arg(long, requires = "key", conflicts_with = "host")]
    revoked: bool,
    /// Delete this line of --file, whatever it holds; several are counted before any is deleted
    #[arg(
        long,
        value_name = "N",
        value_delimiter = ',',
        requires = "file",
        conflicts_with_all = ["host", "key"]
    )]
    line: Vec<usize>,
    #[command(flatten)]
    files: FileArgs,
}

impl Remove {
    pub(super) fn run(self) -> Result<Status, Failure> {
        let port = self.port.unwrap_or(Host::DEFAULT_PORT);
        let host = match &self.host {
            Some(text) => Some(Host::parse(text, port)?),
            None => None,
        };
        let keys = match &self.key {
            Some(argument) => Some(read_fingerprints(argument)?),
            None => None,
        };

        match (&host, &keys) {
            (Some(host), None) => self.remove(Selection::Host(host), &host.to_string()),
            (Some(host), Some(keys)) => self.remove(
                Selection::HostKeys(host, keys),
                &format!("the key of {host}"),
            ),
            (None, Some(keys)) if self.revoked => {
                self.remove(Selection::Revocations(keys), "the key as revoked")
            }
            (None, Some(keys)) => self.remove(Selection::Keys(keys), "the key"),
            (None, None) => self.remove_lines(),
        }
    }

    /// Removes `selection`, which messages call `name`.
    fn remove(&self, selection: Selection<'_>, name: &str) -> Result<Status, Failure> {
        let mut removed_any = false;
        edit_each(&self.files.to_edit()?, |path| {
            let removal = edit_if_needed(path, |document| Ok(document.remove_selected(selection)))?;
            if !removal.removed.is_empty() {
                removed_any = true;
                let lines = short_line_list(&removal.removed);
                let file = Printable::path(path);
                console::say(format_args!("{file}: removed {name} from {lines}"));
            }
            Ok(())
        })?;

        let files = FileSet::around(&self.files.file)?;
        let in_the_way = match selection {
            Selection::Host(host) => still_vouching(&files, host, None)?,
            Selection::HostKeys(host, keys) => still_vouching(&files, host, Some(keys))?,
            Selection::Keys(keys) | Selection::Revocations(keys) => {
                self.still_listed(&files, keys)?
            }
            // A line that was named by its number has no counterpart in other files.
            _ => Vec::new(),
        };
        if let Some(first) = in_the_way.first() {
            return Err(unmet(first, name));
        }

        if !removed_any {
            console::say(format_args!("no line names {name}"));
        }
        Ok(Status::of(removed_any))
    }

    /// Names the first few lines of each file that still have one of `keys`.
    ///
    /// Returns those of the kind that was to be removed.
    fn still_listed(
        &self,
        files: &FileSet,
        keys: &[Fingerprint],
    ) -> Result<Vec<Location>, Failure> {
        let mut in_the_way = Vec::new();

        for path in files.paths() {
            let Some(document) = files.load(path)? else {
                continue;
            };

            for location in lines_with_key(&document, path, keys, self.revoked) {
                console::warn(format_args!("{location} still has the key"));
                in_the_way.push(location);
            }
            if self.revoked {
                continue;
            }

            // Deleting a revocation would trust the key more, so that takes a flag of its own.
            for location in lines_with_key(&document, path, keys, true) {
                console::say(format_args!(
                    "{location} revokes the key, and stays; --revoked deletes such lines"
                ));
            }
        }
        Ok(in_the_way)
    }

    fn remove_lines(&self) -> Result<Status, Failure> {
        let paths = self.files.to_edit()?;
        let [path] = paths.as_slice() else {
            return Err(Failure::new("--line takes exactly one --file"));
        };

        let deleted = knownhosts::try_edit(path, |document| {
            let deleted = copy_lines(document, path, &self.line)?;
            document.remove_selected(Selection::Lines(&self.line));
            Ok::<_, Failure>(deleted)
        })??;

        for (location, line) in deleted {
            console::say(format_args!(
                "{location}: removed \"{}\"",
                Printable::excerpt(&line)
            ));
            if Record::split(&line).is_some_and(|record| record.is_revocation()) {
                console::warn(format_args!(
                    "{location} was a revocation, so its key may be trusted again"
                ));
            }
        }
        Ok(Status::YES)
    }
}

fn read_fingerprints(argument: &Path) -> Result<Vec<Fingerprint>, Failure> {
    if let Some(fingerprint) = as_fingerprint(argument) {
        return Ok(vec![fingerprint]);
    }

    // The file is read as a secret, because people often name the private key by mistake.
    let input = open_input(argument, Limit::KEY_FILE)?;
    Ok(knownhosts::fingerprints_in(
        &input.read_secret()?,
        input.path(),
    )?)
}

/// The lines with these numbers, each once and in order. Fails if one of them does not exist.
fn copy_lines(
    document: &Document,
    path: &Path,
    numbers: &[usize],
) -> Result<Vec<(Location, Vec<u8>)>, Failure> {
    let mut lines = Vec::new();
    for &number in BTreeSet::from_iter(numbers) {
        let Some(line) = document.line(number) else {
            let file = Printable::path(path);
            let message = format!("{file} has no line {number}; nothing was removed");
            return Err(Failure::new(message).status(Status::NO));
        };
        lines.push((Location::new(path, number), line.to_vec()));
    }
    Ok(lines)
}

/// Names the lines that still make a key known for `host`, and returns them.
///
/// If `keys` is given, only those keys matter.
fn still_vouching(
    files: &FileSet,
    host: &Host,
    keys: Option<&[Fingerprint]>,
) -> Result<Vec<Location>, Failure> {
    let matches = files.sources().lookup(host)?;
    if let Some(authority) = matches.authorities().next() {
        console::warn(format_args!(
            "{} stays, and still trusts a CA for {host}",
            authority.location()
        ));
    }

    let mut locations = Vec::new();
    let vouching = matches
        .vouching()
        .filter(|entry| keys.is_none_or(|keys| has_key(entry, keys)));
    for entry in vouching.take(MAX_SHOWN) {
        let location = entry.location();
        let how = explain(entry, files);
        console::warn(format_args!("{location} still vouches for {host}, {how}"));
        locations.push(location.clone());
    }
    Ok(locations)
}

fn has_key(entry: &Entry, keys: &[Fingerprint]) -> bool {
    Record::split(entry.line()).is_some_and(|record| record.has_key(keys))
}

/// Why a line survived the removal of a host that it matches.
fn explain(entry: &Entry, files: &FileSet) -> &'static str {
    let path = entry.location().path();
    let has_wildcard = Record::split(entry.line())
        .is_some_and(|record| record.hosts().iter().any(|byte| b"*?".contains(byte)));

    if files.system.iter().any(|system| system == path) {
        "in a system-wide file"
    } else if entry.is_fallback() {
        "because ssh falls back on a line without the port"
    } else if has_wildcard {
        "by a wildcard"
    } else {
        "in a file that was not named"
    }
}

/// The first few lines with one of `keys`, among either the revocations or the other lines.
fn lines_with_key(
    document: &Document,
    path: &Path,
    keys: &[Fingerprint],
    is_revocation: bool,
) -> Vec<Location> {
    document
        .records()
        .filter(|(_, record)| record.is_revocation() == is_revocation && record.has_key(keys))
        .map(|(number, _)| Location::new(path, number))
        .take(MAX_SHOWN)
        .collect()
}

fn unmet(location: &Location, name: &str) -> Failure {
    Failure::new(format_args!("ssh still finds {name} at {location}"))
        .hint(format_args!(
            "if no other host needs that line, run: qsh-auth known-hosts remove --line {} --file {}",
            location.line(),
            Printable::path(location.path()).shell_word()
        ))
        .status(Status::NO)
}
