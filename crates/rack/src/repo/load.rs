//! Reads a `keyrack.yml` from disk, and follows its `extends`.

use std::collections::HashSet;
use std::fmt::Display;
use std::fs;
use std::path::{Path, PathBuf};

use safefs::Input;

use super::file::Extends;
use super::{FILE_LIMIT, File};
use crate::{Error, Name};

/// Reads one file. With `only`, it may leave out the keys of other names.
pub(super) fn read_file(path: &Path, only: Option<&Name>) -> Result<File, Error> {
    let text = Input::open(path, FILE_LIMIT)?.read_text()?;
    let text = text.as_bytes();

    // Parsing YAML is most of what `get` costs in a large repository. If the shortened text does
    // not parse, the whole of it is tried, so that an error has the right line number.
    if let Some(name) = only
        && text.len() > SHORTEN_ABOVE
        && let Ok(file) = File::parse(&without_other_keys(text, name), path)
    {
        return Ok(file);
    }
    File::parse(text, path)
}

/// Drops each line of an env's section that is plainly the name of another key, and no more.
fn without_other_keys(text: &[u8], name: &Name) -> Vec<u8> {
    let mut kept = Vec::new();
    let mut in_env_section = false;

    let mut lines = safefs::lines(text).peekable();
    while let Some(line) = lines.next() {
        let is_top_level = !matches!(line.content, [] | [b' ' | b'-' | b'#', ..]);
        if is_top_level {
            in_env_section = line.content.starts_with(b"env.");
        }

        if in_env_section
            && let Some(next) = lines.peek()
            && is_other_key(line.content, next.content, name)
        {
            continue;
        }

        kept.extend_from_slice(line.content);
        kept.push(b'\n');
    }
    kept
}

fn is_other_key(line: &[u8], next_line: &[u8], name: &Name) -> bool {
    let Some(item) = line.trim_ascii_start().strip_prefix(b"- ") else {
        return false;
    };
    let is_plain_name = item
        .iter()
        .all(|&byte| byte.is_ascii_alphanumeric() || byte == b'_');

    // Unless the next line starts an item in the same way, it might continue this one.
    let indent_and_dash = &line[..line.len() - item.len()];
    is_plain_name && item != name.as_str().as_bytes() && next_line.starts_with(indent_and_dash)
}

/// Lists `top` and every file that it extends, each once. A file overrides those after it.
pub(super) fn with_extended_files(
    root: &Path,
    path: &Path,
    top: File,
    only: Option<&Name>,
) -> Result<Vec<File>, Error> {
    let mut walk = ExtendsWalk {
        root,
        only,
        chain: Vec::new(),
        seen: HashSet::new(),
        files: Vec::new(),
    };
    walk.visit(path, top)?;
    Ok(walk.files)
}

/// A depth-first walk over `extends`.
struct ExtendsWalk<'a> {
    root: &'a Path,
    only: Option<&'a Name>,
    /// The real paths from the top file down to the one being visited.
    chain: Vec<PathBuf>,
    seen: HashSet<PathBuf>,
    files: Vec<File>,
}

impl ExtendsWalk<'_> {
    fn visit(&mut self, path: &Path, file: File) -> Result<(), Error> {
        let extends = file.extends.clone();
        self.files.push(file);
        if extends.is_empty() {
            return Ok(());
        }

        let real_path = fs::canonicalize(path).map_err(safefs::Error::reading(path))?;
        self.chain.push(real_path);

        // In an `extends` list, a later file overrides an earlier one.
        for parent in extends.iter().rev() {
            let parent_path = self.resolve(path, parent)?;
            if self.seen.insert(parent_path.clone()) {
                let parent_file = read_file(&parent_path, self.only)?;
                self.visit(&parent_path, parent_file)?;
            }
        }

        self.chain.pop();
        Ok(())
    }

    /// The real path of a file that the one at `path` extends, if it may be read.
    fn resolve(&self, path: &Path, parent: &Extends) -> Result<PathBuf, Error> {
        let real_path = fs::canonicalize(self.root.join(&parent.path))
            .map_err(|error| cannot_extend(path, parent, &error).with_source(error))?;

        if self.chain.contains(&real_path) {
            return Err(cannot_extend(path, parent, "that would be a cycle"));
        }
        if self.chain.len() >= MAX_DEPTH || self.files.len() >= MAX_FILES {
            let reason =
                format!("that is over the limit of {MAX_DEPTH} levels and {MAX_FILES} files");
            return Err(cannot_extend(path, parent, reason));
        }
        if !real_path.is_file() {
            return Err(cannot_extend(path, parent, "it is not a regular file"));
        }
        Ok(real_path)
    }
}

fn cannot_extend(path: &Path, parent: &Extends, reason: impl Display) -> Error {
    let message = format!("cannot extend {}: {reason}", parent.path);
    Error::invalid_line(path, parent.line, message)
}

/// A file of up to this many bytes is parsed whole.
const SHORTEN_ABOVE: usize = 2048;
const MAX_DEPTH: usize = 64;
const MAX_FILES: usize = 1024;
