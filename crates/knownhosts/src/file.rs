//! The operations on files: a streaming lookup, and edits under a lock.

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::{io, mem};

use keymat::{KeyLine, PublicKey};
use safefs::{Backup, Editor, Input, Limit, Location, Missing};

use crate::edit::line_to_add;
use crate::matches::MatchedLine;
use crate::query::Query;
use crate::sources::Role;
use crate::{Document, EditError, Host, Matches, Record, Sources, Subject};

/// Finds the lines about `host` in all of `files`. A missing file counts as empty.
///
/// Only the lines that match are decoded and kept, and a large file is streamed on several cores.
pub fn lookup(
    files: impl IntoIterator<Item = impl AsRef<Path>>,
    host: &Host,
) -> Result<Matches, safefs::Error> {
    Sources::new().user_files(files).lookup(host)
}

/// Adds to `matches` the lines of one file that are about its host.
pub(crate) fn scan_file(
    path: &Path,
    role: Role,
    matches: &mut Matches,
) -> Result<(), safefs::Error> {
    let Some(input) = Input::open_if_present(path, Limit::TRUST_FILE)? else {
        return Ok(());
    };

    let query = Query::new(matches.host());
    let match_count = AtomicUsize::new(0);
    let scan = input.scan_with_visibility(|line| {
        let form = query.matches(&Record::split(line)?)?;
        if match_count.fetch_add(1, Ordering::Relaxed) >= MAX_MATCHES {
            return None;
        }
        Some((form, line.to_vec()))
    })?;

    // A line that was left out could be a revocation, so a partial answer would be unsafe.
    if match_count.into_inner() > MAX_MATCHES {
        return Err(too_many_matches(path, matches.host()));
    }

    matches.notes.about_encoding(path, scan.encoding);
    let path: Arc<Path> = path.into();
    for (number, ((form, line), visibility)) in &scan.picked {
        matches.push(MatchedLine {
            location: Location::new(path.clone(), *number),
            content: line,
            form: *form,
            visibility: *visibility,
            is_deny_only: role == Role::DenyOnly,
        });
    }
    Ok(())
}

/// Records a host's key under a hashed name, as ssh does when it first meets a host.
///
/// The line is appended to the file in place, so a line that ssh appends at the same moment is
/// not lost. Returns `false` if the file already lists the key for the host.
pub fn append(path: &Path, host: &Host, key: &PublicKey) -> Result<bool, EditError> {
    let editor = Editor::open(path, Limit::TRUST_FILE, Missing::Create)?;
    let document = Document::from(editor.to_text());

    let key = KeyLine::new(key.clone(), "");
    let Some(line) = line_to_add(&document, Subject::Hashed(host), &key)? else {
        return Ok(false);
    };

    editor.append(&line)?;
    Ok(true)
}

/// Like [`append`], for any kind of path.
pub fn append_key(path: impl AsRef<Path>, host: &Host, key: &PublicKey) -> Result<bool, EditError> {
    append(path.as_ref(), host, key)
}

/// Applies `change` to a file under a lock, and keeps the previous contents in `FILE.old`.
///
/// The file is replaced whole or not at all. A missing file counts as empty, and is created only
/// if `change` adds something. `change` then runs a second time, once the new file is locked.
pub fn edit<T>(
    path: &Path,
    change: impl FnMut(&mut Document) -> Result<T, EditError>,
) -> Result<T, EditError> {
    try_edit(path, change)?
}

/// Like [`edit`], for any kind of path, and for a `change` that has an error type of its own.
///
/// The outer error is about the file. The inner result is that of `change`, and if it is an error
/// the file stays as it was.
pub fn try_edit<T, E>(
    path: impl AsRef<Path>,
    mut change: impl FnMut(&mut Document) -> Result<T, E>,
) -> Result<Result<T, E>, safefs::Error> {
    safefs::try_edit(path, Limit::TRUST_FILE, Backup::Keep, |text| {
        let mut document = Document(mem::take(text));
        let outcome = change(&mut document);
        *text = document.0;
        outcome
    })
}

fn too_many_matches(path: &Path, host: &Host) -> safefs::Error {
    let message = format!("more lines match {host} than the limit of {MAX_MATCHES}");
    safefs::Error::reading(path)(io::Error::other(message))
}

/// How many lines of one file may match. This bounds a lookup's memory, whatever the file holds.
const MAX_MATCHES: usize = 50_000;
