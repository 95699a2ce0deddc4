//! A repository's `.agent/keyrack.yml`, which names the keys that it needs and holds no values.

mod edit;
mod file;
mod lines;
mod load;
mod merged;
mod schema;
mod syntax;

use std::fs;
use std::path::{Path, PathBuf};

use safefs::Limit;

pub use self::edit::{Edit, apply};
pub use self::file::{Declared, File};
pub(crate) use self::merged::Repo;
pub use self::schema::schema;
use crate::{Error, ErrorKind, Org};

/// Writes a `keyrack.yml` for `org` in the repository around `folder`, unless there is one.
///
/// `at` is the file's path from the repository's root, if that is not the usual one. Returns the
/// file's path, the org that it names, and whether it is new.
pub fn init(folder: &Path, org: &Org, at: Option<&Path>) -> Result<(PathBuf, Org, bool), Error> {
    let path = require_root(folder)?.join(at.unwrap_or(DEFAULT_PATH.as_ref()));

    if !safefs::exists(&path) {
        let parent = path.parent().unwrap_or(folder);
        fs::create_dir_all(parent).map_err(safefs::Error::writing(parent))?;

        let text = format!("org: {}\n", syntax::scalar(&org.to_string()));
        match safefs::create(&path, text.as_bytes(), safefs::PUBLIC) {
            Ok(()) => return Ok((path, org.clone(), true)),
            // Another command made it first.
            Err(error) if matches!(error.kind(), safefs::ErrorKind::Exists) => {}
            Err(error) => return Err(error.into()),
        }
    }

    let existing = load::read_file(&path, None)?;
    Ok((path, existing.org, false))
}

/// The root of the git repository around `folder`, or an error that says there is none.
pub fn require_root(folder: &Path) -> Result<&Path, Error> {
    find_root(folder).ok_or_else(|| {
        Error::new(
            ErrorKind::NoRepository,
            "this folder is not in a git repository",
        )
        .with_remedy("run: git init")
    })
}

fn find_root(folder: &Path) -> Option<&Path> {
    folder
        .ancestors()
        .find(|ancestor| safefs::exists(&ancestor.join(".git")))
}

const DEFAULT_PATH: &str = ".agent/keyrack.yml";
const FILE_LIMIT: Limit = Limit::mebibytes(4);
