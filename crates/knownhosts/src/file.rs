//! The operations on files: a one-shot lookup, and locked edits.

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use keymat::{KeyLine, PublicKey};
use safefs::{Backup, Editor, Input, Limit, Location, Missing, Warning};

use crate::query::Query;
use crate::{Document, EditError, Host, Matches, Record, Subject};

/// Finds the lines about `host` in all of `files`. A missing file counts as empty.
///
/// Only matching lines are decoded or kept, and a large file is streamed on several cores.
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
        let found = AtomicUsize::new(0);
        let scan = input.scan(|line| {
            let via = query.via(&Record::split(line)?)?;
            (found.fetch_add(1, Relaxed) < MAX_MATCHES).then(|| (via, line.into()))
        })?;
        // Any of the lines left out could be a revocation.
        if found.into_inner() > MAX_MATCHES {
            let why = format!("more lines match {host} than the limit of {MAX_MATCHES}");
            return Err(safefs::Error::reading(&path)(std::io::Error::other(why)));
        }
        matches.warn(Warning::about_encoding(&path, scan.encoding));
        for (number, (via, line)) in scan.picked {
            matches.push(Location::new(path.clone(), number), line, via);
        }
    }
    Ok(matches)
}

/// Records a host's key under a hashed name, as ssh does on first use.
///
/// The line is appended in place under a lock, so nothing that ssh appends at
/// the same moment is lost. Returns `false` if the file had it already.
pub fn append(path: &Path, host: &Host, key: &PublicKey) -> Result<bool, EditError> {
    let editor = Editor::open(path, Limit::TRUST_FILE, Missing::Create)?;
    let document = Document::from(editor.to_text());
    let Some(line) = document.new_line(Subject::Hashed(host), &KeyLine::new(key.clone(), ""))?
    else {
        return Ok(false);
    };
    editor.append(&line)?;
    Ok(true)
}

/// Edits a file under a lock, whole or not at all, and keeps what it held in `FILE.old`.
///
/// A missing file is edited as an empty one, and created only if that adds something.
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

/// Keeps a lookup's memory small whatever the file holds.
const MAX_MATCHES: usize = 50_000;
