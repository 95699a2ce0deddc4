//! The operations on files: a streaming lookup, and edits under a lock.

use std::io;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use keymat::{KeyLine, PublicKey};
use safefs::{Backup, Editor, Input, Limit, Location, Missing};

use crate::edit::line_to_add;
use crate::query::Query;
use crate::{Document, EditError, Host, Matches, Record, Subject};

/// Finds the lines about `host` in all of `files`. A missing file counts as empty.
///
/// Only the lines that match are decoded and kept, and a large file is streamed on several cores.
pub fn lookup(
    files: impl IntoIterator<Item = impl AsRef<Path>>,
    host: &Host,
) -> Result<Matches, safefs::Error> {
    let query = Query::new(host);
    let mut matches = Matches::new(host);

    for path in files {
        let path: Arc<Path> = path.as_ref().into();
        let Some(input) = Input::open_if_present(&path, Limit::TRUST_FILE)? else {
            continue;
        };

        let match_count = AtomicUsize::new(0);
        let scan = input.scan(|line| {
            let form = query.matches(&Record::split(line)?)?;
            if match_count.fetch_add(1, Ordering::Relaxed) >= MAX_MATCHES {
                return None;
            }
            Some((form, Box::from(line)))
        })?;

        // A line that was left out could be a revocation, so a partial answer would be unsafe.
        if match_count.into_inner() > MAX_MATCHES {
            return Err(too_many_matches(&path, host));
        }

        matches.warn_about_encoding(&path, scan.encoding);
        for (number, (form, line)) in scan.picked {
            matches.push(Location::new(path.clone(), number), line, form);
        }
    }
    Ok(matches)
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

/// Applies `change` to a file under a lock, and keeps the previous contents in `FILE.old`.
///
/// The file is replaced whole or not at all. A missing file counts as empty, and is created only
/// if `change` adds something.
pub fn edit<T>(
    path: &Path,
    change: impl Fn(&mut Document) -> Result<T, EditError>,
) -> Result<T, EditError> {
    safefs::edit(path, Limit::TRUST_FILE, Backup::Keep, |text| {
        let mut document = Document(std::mem::take(text));
        let outcome = change(&mut document)?;
        *text = document.0;
        Ok(outcome)
    })
}

fn too_many_matches(path: &Path, host: &Host) -> safefs::Error {
    let message = format!("more lines match {host} than the limit of {MAX_MATCHES}");
    safefs::Error::reading(path)(io::Error::other(message))
}

/// How many lines of one file may match. This bounds a lookup's memory, whatever the file holds.
const MAX_MATCHES: usize = 50_000;
