//! Keeps the comment in a key's `.pub` file in step with the key.

use std::path::{Path, PathBuf};

use safefs::{Backup, Editor, Limit, Missing, Text};

use super::EditError;
use crate::convert::{KeyFormat, parse_public};
use crate::{KeyLine, rfc4716};

/// A change to a `.pub` file that is known to be possible, and has not been written yet.
pub(super) enum Change {
    Create { path: PathBuf, text: Vec<u8> },
    Edit { editor: Box<Editor>, text: Text },
}

impl Change {
    /// Prepares to give the key in the file at `path` the comment of `line`.
    pub(super) fn prepare(path: PathBuf, line: &KeyLine) -> Result<Self, EditError> {
        if !safefs::exists(&path) {
            let text = safefs::with_line(b"", &line.to_bytes());
            return Ok(Self::Create { path, text });
        }

        let editor = Box::new(Editor::open(&path, Limit::KEY_FILE, Missing::Fail)?);
        let mut text = editor.to_text();
        text.set(with_comment(editor.text(), line, &path)?);
        Ok(Self::Edit { editor, text })
    }

    pub(super) fn write(self) -> Result<(), safefs::Error> {
        match self {
            Self::Create { path, text } => safefs::create(&path, &text, safefs::PUBLIC),
            Self::Edit { editor, text } => editor.replace(&text, Backup::None),
        }
    }
}

/// The text of the public key file at `path`, with `new` in place of the line that has its key.
fn with_comment(text: &[u8], new: &KeyLine, path: &Path) -> Result<Vec<u8>, EditError> {
    if text.trim_ascii().is_empty() {
        return Ok(safefs::with_line(b"", &new.to_bytes()));
    }

    if text.trim_ascii_start().starts_with(rfc4716::BEGIN)
        && parse_public(text, path).is_ok_and(|old| old.credential == new.credential)
    {
        return new
            .export(KeyFormat::Rfc4716)
            .map_err(|error| EditError::Export {
                path: path.to_owned(),
                error,
            });
    }

    let mut is_found = false;
    let mut result = Vec::new();
    for line in text.split_inclusive(|&byte| byte == b'\n') {
        let content = line.trim_ascii_end();
        if !KeyLine::parse(content).is_ok_and(|old| old.credential == new.credential) {
            result.extend_from_slice(line);
            continue;
        }

        is_found = true;
        let ending = line[content.len()..].iter();
        result.extend(new.to_bytes());
        result.extend(ending.filter(|byte| matches!(byte, b'\r' | b'\n')));
    }

    if !is_found {
        return Err(EditError::ForeignPublicFile(path.to_owned()));
    }
    Ok(result)
}
