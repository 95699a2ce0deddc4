//! Finds a bottle's manifest, and merges it with those that it extends.

use std::collections::HashMap;
use std::fs;
use std::path::{Path, PathBuf};

use manifest::bottle::{Bottle, is_name};
use safefs::Input;

use crate::{Context, Error, ErrorKind};

/// Loads a bottle, merged with every bottle that it extends, and logs their warnings.
///
/// `text` is the path of a file, or the name of a bottle in `~/.bot-bottle/bottles`.
pub fn load(context: &Context, text: &Path) -> Result<Bottle, Error> {
    let (path, bytes) = read(context, text)?;

    let mut loader = Loader {
        context,
        in_progress: Vec::new(),
        loaded: HashMap::new(),
    };
    loader.load(&path, &bytes)
}

/// Finds a bottle as [`load`] does, and returns its path and its bytes without parsing them.
pub fn read(context: &Context, text: &Path) -> Result<(PathBuf, Vec<u8>), Error> {
    let path = match text.to_str() {
        Some(name) if is_name(name) => find_in_home(context, name)?,
        _ => text.to_owned(),
    };

    let bytes = read_file(&context.folder.join(&path))?;
    Ok((path, bytes))
}

/// Finds the bottle called `name` in the user's home.
///
/// The working folder is not searched. A manifest chooses which of the host's keys are copied, so
/// one in a cloned repository must not be picked up by its name alone.
fn find_in_home(context: &Context, name: &str) -> Result<PathBuf, Error> {
    let is_in_working_folder = find(&context.folder.join(BOTTLES), name).is_some();
    if is_in_working_folder && context.folder != context.home {
        context.warn(format_args!(
            "the bottle {name} in this folder's {BOTTLES} is ignored; only those in your home count"
        ));
    }

    let folder = context.home.join(BOTTLES);
    match find(&folder, name) {
        Some(path) => Ok(path),
        None => Err(Error::new(ErrorKind::NotFound, not_found(&[folder], name))),
    }
}

struct Loader<'a> {
    context: &'a Context,
    /// The canonical paths of the manifest that is being loaded and of those that extend it.
    in_progress: Vec<PathBuf>,
    /// The finished parents by canonical path, so that one that is reached twice is loaded once.
    loaded: HashMap<PathBuf, Bottle>,
}

impl Loader<'_> {
    fn load(&mut self, path: &Path, bytes: &[u8]) -> Result<Bottle, Error> {
        let mut bottle = Bottle::parse(bytes, path)?;
        for warning in bottle.warnings.drain(..) {
            self.context.warn(warning);
        }

        // A parent is looked for beside the manifest, and then in the home.
        let absolute = self.context.folder.join(path);
        let mut folders = vec![absolute.with_file_name(""), self.context.home.join(BOTTLES)];
        folders.dedup();

        // A pipe has no canonical path, but nothing can extend it either.
        let canonical = fs::canonicalize(&absolute).unwrap_or(absolute);
        self.in_progress.push(canonical);
        let mut inherited = Bottle::default();
        for name in &bottle.extends {
            // A later parent overrides an earlier one.
            inherited = self
                .load_parent(&bottle, name, &folders)?
                .inherit(inherited);
        }
        self.in_progress.pop();

        Ok(bottle.inherit(inherited))
    }

    fn load_parent(
        &mut self,
        child: &Bottle,
        name: &str,
        folders: &[PathBuf],
    ) -> Result<Bottle, Error> {
        let Some(path) = folders.iter().find_map(|folder| find(folder, name)) else {
            return Err(child.blame_extends(not_found(folders, name)).into());
        };

        let canonical = fs::canonicalize(&path).map_err(safefs::Error::reading(&path))?;
        if self.in_progress.contains(&canonical) || self.in_progress.len() >= MAX_DEPTH {
            let message = format!("extending {name} makes a cycle, or over {MAX_DEPTH} levels");
            return Err(child.blame_extends(message).into());
        }

        if let Some(parent) = self.loaded.get(&canonical) {
            return Ok(parent.clone());
        }
        let parent = self.load(&path, &read_file(&path)?)?;
        self.loaded.insert(canonical, parent.clone());
        Ok(parent)
    }
}

fn read_file(path: &Path) -> Result<Vec<u8>, safefs::Error> {
    Input::open(path, manifest::LIMIT)?.read()
}

/// The manifest in `folder` of the bottle called `name`.
fn find(folder: &Path, name: &str) -> Option<PathBuf> {
    EXTENSIONS
        .iter()
        .map(|extension| folder.join(format!("{name}.{extension}")))
        .find(|path| path.is_file())
}

/// The message for a bottle that is in none of `folders`. It suggests a similar name.
fn not_found(folders: &[PathBuf], name: &str) -> String {
    let places: Vec<String> = folders
        .iter()
        .map(|folder| folder.display().to_string())
        .collect();
    let known_names = folders.iter().flat_map(|folder| file_stems(folder));
    let suggestion = manifest::suggestion(name, known_names);

    format!(
        "there is no bottle {name} in {}{suggestion}",
        places.join(" or ")
    )
}

/// The names in `folder`, without extensions. They only serve as suggestions, so whatever cannot
/// be read is left out.
fn file_stems(folder: &Path) -> Vec<String> {
    let Ok(entries) = fs::read_dir(folder) else {
        return Vec::new();
    };

    entries
        .flatten()
        .filter_map(|entry| Some(entry.path().file_stem()?.to_str()?.to_owned()))
        .collect()
}

const BOTTLES: &str = ".bot-bottle/bottles";
const EXTENSIONS: [&str; 4] = ["md", "yml", "yaml", "json"];
const MAX_DEPTH: usize = 64;
