//! Finding a bottle and its parents.

use std::collections::HashMap;
use std::fs;
use std::path::{Path, PathBuf};

use manifest::bottle::{Bottle, is_name};
use safefs::Input;

use crate::{Context, Error};

/// The path and bytes of the bottle that `text` names: a file, or a name in `~/.bot-bottle/bottles`.
pub fn read(context: &Context, text: &Path) -> Result<(PathBuf, Vec<u8>), Error> {
    let path = match text.to_str().filter(|text| is_name(text)) {
        None => text.to_owned(),
        Some(name) => {
            // A clone must not get to name the host's keys.
            if find(&context.folder.join(FOLDER), name).is_some() && context.folder != context.home
            {
                context.warn(format_args!("the bottle {name} in this folder's {FOLDER} is ignored; only those in your home count"));
            }
            find(&context.home.join(FOLDER), name)
                .ok_or_else(|| Error::new(missing(&[context.home.join(FOLDER)], name)))?
        }
    };
    let bytes = Input::open(&context.folder.join(&path), manifest::LIMIT)?.read()?;
    Ok((path, bytes))
}

/// The bottle that `text` names, merged with all that it extends. Its warnings are passed on.
pub fn load(context: &Context, text: &Path) -> Result<Bottle, Error> {
    let (path, bytes) = read(context, text)?;
    let mut loader = Loader {
        context,
        trail: Vec::new(),
        done: HashMap::new(),
    };
    loader.merge(&path, &bytes)
}

struct Loader<'a> {
    context: &'a Context,
    trail: Vec<PathBuf>,
    done: HashMap<PathBuf, Bottle>,
}

impl Loader<'_> {
    fn merge(&mut self, path: &Path, bytes: &[u8]) -> Result<Bottle, Error> {
        let mut bottle = Bottle::parse(bytes, path)?;
        bottle
            .warnings
            .drain(..)
            .for_each(|warning| self.context.warn(warning));
        let absolute = self.context.folder.join(path);
        self.trail
            .push(fs::canonicalize(&absolute).unwrap_or_else(|_| absolute.clone()));
        let mut folders = vec![absolute.with_file_name(""), self.context.home.join(FOLDER)];
        folders.dedup();

        let mut inherited = Bottle::default();
        for name in &bottle.extends {
            let found = folders
                .iter()
                .find_map(|folder| find(folder, name))
                .ok_or_else(|| bottle.blame_extends(missing(&folders, name)))?;
            let real = fs::canonicalize(&found).map_err(safefs::Error::reading(&found))?;
            if self.trail.contains(&real) || self.trail.len() >= 64 {
                return Err(bottle
                    .blame_extends(format_args!(
                        "extending {name} makes a cycle, or over 64 levels"
                    ))
                    .into());
            }
            let parent = match self.done.get(&real) {
                Some(parent) => parent.clone(),
                None => self.merge(&found, &Input::open(&found, manifest::LIMIT)?.read()?)?,
            };
            self.done.insert(real, parent.clone());
            inherited = parent.inherit(inherited);
        }
        self.trail.pop();
        Ok(bottle.inherit(inherited))
    }
}

fn find(folder: &Path, name: &str) -> Option<PathBuf> {
    ["md", "yml", "yaml", "json"]
        .iter()
        .map(|extension| folder.join(format!("{name}.{extension}")))
        .find(|path| path.is_file())
}

fn missing(folders: &[PathBuf], name: &str) -> String {
    let entries = folders.iter().flat_map(fs::read_dir).flatten().flatten();
    let names = entries.filter_map(|entry| Some(entry.path().file_stem()?.to_str()?.to_owned()));
    let places: Vec<_> = folders
        .iter()
        .map(|folder| folder.display().to_string())
        .collect();
    format!(
        "there is no bottle {name} in {}{}",
        places.join(" or "),
        manifest::suggestion(name, names)
    )
}

const FOLDER: &str = ".bot-bottle/bottles";
