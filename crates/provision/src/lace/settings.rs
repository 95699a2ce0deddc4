//! The user's own files, which apply to every project: `settings.json` and `user.json`.

use std::path::{Path, PathBuf};

use manifest::lace::{Label, Override, Settings, UserConfig};
use safefs::Printable;

use crate::{Context, Error, ErrorKind, files};

/// Reads `settings.json`, and logs its warnings.
pub(super) fn read_settings(context: &Context) -> Result<Settings, Error> {
    let settings = SETTINGS.read(context, Settings::parse)?;
    for warning in &settings.warnings {
        context.warn(warning);
    }
    Ok(settings)
}

/// Reads `user.json`. Its warnings are left for the caller to log.
pub(super) fn read_user_config(context: &Context) -> Result<UserConfig, Error> {
    USER_CONFIG.read(context, UserConfig::parse)
}

/// The path on the host that an override in the settings names.
pub(super) fn override_source(context: &Context, choice: &Override) -> PathBuf {
    context.expand_path(&choice.source, &context.folder)
}

/// The error for an override whose source does not exist. Such a source is never made for the user.
pub(super) fn missing_override(label: &Label, source: &Path) -> Error {
    let source = Printable::path(source);
    let message = format!("the override source for {label} does not exist: {source}");
    Error::new(ErrorKind::NotFound, message)
        .with_remedy("create it, or remove the override from settings.json")
}

/// One of the user's files, and the ways to find it.
pub(super) struct UserFile {
    /// Its name in lace's folder.
    name: &'static str,
    /// The environment variable that names another file in its place.
    variable: &'static str,
}

impl UserFile {
    pub(super) fn default_path(&self, context: &Context) -> PathBuf {
        context.lace_folder().join(self.name)
    }

    pub(super) fn path_from_environment(&self, context: &Context) -> Option<PathBuf> {
        context.path_variable(self.variable)
    }

    /// A file that the variable names must exist, but the default one need not.
    fn read<T: Default>(&self, context: &Context, parse: Parser<T>) -> Result<T, Error> {
        let named = self.path_from_environment(context);
        let is_required = named.is_some();
        let path = named.unwrap_or_else(|| self.default_path(context));

        match files::read_if_present(&path)? {
            Some(bytes) => Ok(parse(&bytes, &path)?),
            None if is_required => {
                let path = Printable::path(&path);
                let message = format!("{} names {path}, which does not exist", self.variable);
                Err(Error::new(ErrorKind::NotFound, message))
            }
            None => Ok(T::default()),
        }
    }
}

type Parser<T> = fn(&[u8], &Path) -> Result<T, manifest::Error>;

pub(super) const SETTINGS: UserFile = UserFile {
    name: "settings.json",
    variable: "LACE_SETTINGS",
};

pub(super) const USER_CONFIG: UserFile = UserFile {
    name: "user.json",
    variable: "LACE_USER_CONFIG",
};
