//! Rewrites a bottle from one of bot-bottle's other forms into `git.remotes` and `ssh`.
//!
//! There are three such forms:
//!
//! - The legacy form, in which each remote under `git` is a map that also names its key.
//! - The `git-gate` form, which has similar maps under `git-gate.repos`.
//! - The retired JSON file, which holds many bottles under `bottles`.

mod convert;
mod losses;
mod render;

use std::path::Path;

use convert::Converter;

use super::Bottle;
use super::document::{Document, Syntax};
use crate::tree::Field;
use crate::{Error, suggestion};

/// A manifest that has been rewritten in the current form.
#[derive(Clone, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub struct Migration {
    /// The whole new file. In Markdown and YAML, only the git and ssh blocks are changed.
    pub text: String,
    /// What could not be carried over, and any warnings about the result.
    pub notes: Vec<Error>,
}

impl Migration {
    /// Like [`migrate`], for any kind of bytes and path.
    pub fn from_bytes(
        bytes: impl AsRef<[u8]>,
        file: impl AsRef<Path>,
        name: Option<&str>,
    ) -> Result<Self, Error> {
        migrate(bytes.as_ref(), file.as_ref(), name)
    }
}

/// Rewrites a manifest that has the legacy `git` block, or the later `git-gate` block.
///
/// A manifest that is already in the current form is returned as it is.
///
/// bot-bottle's retired JSON file holds many bottles, and `name` says which to rewrite. It can be
/// left out if the file has only one bottle, or only one with a `git` block.
pub fn migrate(bytes: &[u8], file: &Path, name: Option<&str>) -> Result<Migration, Error> {
    let document = Document::parse(bytes, file)?;
    let root = Field::root(&document.node, file);
    let bottle = select_bottle(&root, name)?;
    let is_whole_file = bottle.is_same_node(&root);

    let mut notes = Vec::from_iter(losses::undecodable(bytes, &document, &root));

    let converter = Converter::read(&bottle)?;
    if is_whole_file && !converter.saw_older_form() {
        notes.extend(Bottle::parse(bytes, file)?.warnings);
        return Ok(Migration {
            text: document.text,
            notes,
        });
    }

    let blocks = converter.to_blocks(&bottle)?;
    let text = match &document.syntax {
        Syntax::Yaml(range) if is_whole_file => {
            render::edit_yaml(&document.text, range.end, &bottle, blocks)?
        }
        _ => render::json(&bottle, blocks)?,
    };

    // The old values were copied unchecked, so this is where the rules are applied to them.
    let migrated = Bottle::parse(text.as_bytes(), Path::new("(the new form)"))?;

    notes.extend(converter.into_notes());
    notes.extend(losses::comments(&document, &bottle, is_whole_file)?);
    if !is_whole_file {
        notes.extend(losses::other_entries(&root, &bottle)?);
    }
    notes.extend(migrated.warnings);
    Ok(Migration { text, notes })
}

/// Fails with an error that says how to migrate, if the manifest is in an older form.
pub(super) fn reject_older_forms(root: &Field<'_>) -> Result<(), Error> {
    let legacy_remotes = find_legacy_remotes(root)?;

    if let Some(field) = root.get("bottles")? {
        let reason = "this is the retired file of many bottles";
        return Err(needs_migration(&field, reason));
    }
    if let Some(field) = root.get("git-gate")?.or(root.get("git_gate")?) {
        return Err(needs_migration(&field, "the git-gate form is not read"));
    }
    if let Some(field) = legacy_remotes {
        let reason = "this is the legacy form of remotes, with keys beside them";
        return Err(needs_migration(&field, reason));
    }
    Ok(())
}

/// Finds a sign of the legacy form: `git` is a list, or a remote is a map and not a URL.
fn find_legacy_remotes<'a>(root: &Field<'a>) -> Result<Option<Field<'a>>, Error> {
    let Some(git) = root.get("git")? else {
        return Ok(None);
    };
    if git.is_list() {
        return Ok(Some(git));
    }

    let Some(remotes) = git.get("remotes")? else {
        return Ok(None);
    };
    Ok(remotes.children().into_iter().find(Field::is_map))
}

fn needs_migration(field: &Field<'_>, reason: &str) -> Error {
    let file = safefs::Printable::path(field.file()).shell_word();
    field.error(format_args!(
        "{reason}; print the new form with: lace-ssh bottle migrate {file}"
    ))
}

/// The bottle to migrate. That is the whole file, unless it is the retired file of many bottles.
fn select_bottle<'a>(root: &Field<'a>, wanted: Option<&str>) -> Result<Field<'a>, Error> {
    let Some(map) = root.get("bottles")? else {
        return Ok(root.clone());
    };
    let bottles = map.fields()?;

    let mut candidates = Vec::new();
    for (name, bottle) in &bottles {
        let is_candidate = match wanted {
            Some(wanted) => *name == wanted,
            None => bottles.len() == 1 || has_git_block(bottle),
        };
        if is_candidate {
            candidates.push(bottle);
        }
    }
    if let [only] = candidates[..] {
        return Ok(only.clone());
    }

    let names: Vec<_> = bottles.iter().map(|(name, _)| *name).collect();
    let hint = suggestion(wanted.unwrap_or(""), &names);
    Err(map.error(format_args!(
        "choose one of {} with --bottle{hint}",
        names.join(", ")
    )))
}

/// An entry that is not even a map is passed over, so that the others can still be migrated.
fn has_git_block(bottle: &Field<'_>) -> bool {
    matches!(bottle.get("git"), Ok(Some(_)))
}

/// The top-level keys under which the various forms keep their remotes.
const GIT_BLOCKS: [&str; 3] = ["git", "git-gate", "git_gate"];
