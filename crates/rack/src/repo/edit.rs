//! Adds and removes names in a `keyrack.yml`, and keeps its comments and layout.
//!
//! A YAML serialiser would lose those, so the text is edited line by line. That is guesswork for
//! the rarer parts of YAML, such as anchors, and so the real parser checks every result.

use std::collections::{BTreeMap, HashSet};
use std::path::Path;

use super::File;
use super::lines::Lines;
use super::syntax::scalar;
use crate::{Env, Error, ErrorKind, Name};

/// A change to one env's list.
#[derive(Clone, Debug, Eq, PartialEq)]
pub enum Edit {
    /// Adds the name, unless it is listed.
    Add(Env, Name),
    /// Removes the name, if it is listed.
    Remove(Env, Name),
}

/// Returns `text` with the edits made. `path` is used only in errors.
///
/// It fails unless the result declares exactly the keys that were intended.
pub fn apply(text: &[u8], path: &Path, edits: &[Edit]) -> Result<Vec<u8>, Error> {
    let file = File::parse(text, path)?;

    try_edits(text, path, file, edits).ok_or_else(|| {
        Error::new(
            ErrorKind::UneditableFile,
            "its layout cannot be edited safely",
        )
        .in_file(path)
        .with_remedy("write each list with one \"- NAME\" a line")
    })
}

/// Returns `None` if the layout defeats the editor.
///
/// The text is parsed again after each step, since that moves the lines. An error then is in text
/// that the user never sees, and so is not worth passing on.
fn try_edits(text: &[u8], path: &Path, mut file: File, edits: &[Edit]) -> Option<Vec<u8>> {
    let mut lines = Lines::new(text);
    let mut intended = declared_keys(&file);

    // The additions to a section are made together, so that a large import parses only a few times.
    let mut additions = BTreeMap::<Env, Vec<String>>::new();
    for edit in edits {
        match edit {
            Edit::Add(env, name) => {
                if intended.insert((*env, name.clone())) {
                    let scalar = scalar(name.as_str());
                    additions.entry(*env).or_default().push(scalar);
                }
            }
            Edit::Remove(env, name) => {
                if intended.remove(&(*env, name.clone())) {
                    lines.remove(&file, *env, name)?;
                    file = File::parse(&lines.to_bytes(), path).ok()?;
                }
            }
        }
    }

    for (env, scalars) in additions {
        lines.add(&file, env, &scalars)?;
        file = File::parse(&lines.to_bytes(), path).ok()?;
    }

    if declared_keys(&file) != intended {
        return None;
    }
    Some(lines.to_bytes())
}

fn declared_keys(file: &File) -> HashSet<(Env, Name)> {
    file.keys
        .iter()
        .map(|key| (key.section, key.name.clone()))
        .collect()
}
