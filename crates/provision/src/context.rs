use std::ffi::OsString;
use std::fmt;
use std::path::{Component, Path, PathBuf};

use safefs::Input;

use crate::Error;

/// Everything that a step takes from its surroundings.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Context {
    /// The home folder.
    pub home: PathBuf,
    /// The working folder.
    pub folder: PathBuf,
    /// Reads an environment variable.
    pub variable: fn(&str) -> Option<OsString>,
    /// Takes a line for the user, which is safe to print.
    pub tell: fn(&str),
    /// The container runtime, if the user named one.
    pub runtime: Option<PathBuf>,
}

impl Context {
    /// A context with no variables, whose messages go nowhere.
    pub fn new(home: &Path, folder: &Path) -> Self {
        Self {
            home: home.to_owned(),
            folder: folder.to_owned(),
            variable: |_| None,
            tell: |_| {},
            runtime: None,
        }
    }

    /// Expands `~`, and takes a relative path from `base`.
    pub(crate) fn expand(&self, text: &str, base: &Path) -> PathBuf {
        let path = match text.strip_prefix("~/").or((text == "~").then_some("")) {
            Some(rest) => self.home.join(rest.trim_start_matches('/')),
            None => base.join(text),
        };
        path.components()
            .filter(|part| *part != Component::CurDir)
            .collect()
    }

    /// lace ignores `XDG_CONFIG_HOME`, and so must we.
    pub(crate) fn lace_folder(&self) -> PathBuf {
        self.home.join(".config/lace")
    }

    /// The program to run containers with: the one named, or else the first of `usual` in `PATH`.
    pub(crate) fn runtime(&self, configured: Option<&str>, usual: [&str; 2]) -> PathBuf {
        let search = (self.variable)("PATH").unwrap_or_default();
        let installed =
            |name: &&str| std::env::split_paths(&search).any(|folder| folder.join(name).is_file());
        let named = self
            .runtime
            .clone()
            .or(configured.map(|name| self.expand(name, Path::new(""))));
        let program =
            named.unwrap_or_else(|| usual.into_iter().find(installed).unwrap_or(usual[0]).into());
        // It is remembered, and used again from other folders.
        if program.components().count() > 1 {
            self.folder.join(program)
        } else {
            program
        }
    }

    pub(crate) fn say(&self, text: impl fmt::Display) {
        (self.tell)(&crate::error::printable(text));
    }

    pub(crate) fn warn(&self, text: impl fmt::Display) {
        self.say(format_args!("warning: {text}"));
    }
}

/// A manifest's bytes, if the file exists.
pub(crate) fn read_manifest(path: &Path) -> Result<Option<Vec<u8>>, Error> {
    Ok(Input::open_if_present(path, manifest::LIMIT)?
        .map(|input| input.read())
        .transpose()?)
}
