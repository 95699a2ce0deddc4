//! A project's folder: its `devcontainer.json`, and the user's files that apply to it.

mod dockerfile;
mod variables;

use std::fs;
use std::path::{Path, PathBuf};

use manifest::lace::{Project, Settings, UserConfig};
use safefs::Printable;

use self::dockerfile::User;
use self::variables::Variables;
use super::settings;
use crate::account::is_user_name;
use crate::files::{self, HASH_DIGITS};
use crate::{Context, Error, ErrorKind};

/// A project, with every file read that says how to set it up.
pub(super) struct Workspace {
    /// The project's folder, as a canonical path.
    pub(super) root: PathBuf,
    /// The path of the project's own `devcontainer.json`.
    pub(super) config_path: PathBuf,
    pub(super) project: Project,
    pub(super) settings: Settings,
    pub(super) user_config: UserConfig,
}

impl Workspace {
    pub(super) fn open(context: &Context, folder: &Path) -> Result<Self, Error> {
        let root = fs::canonicalize(folder).map_err(safefs::Error::reading(folder))?;
        let config_path = root.join(CONFIG_PATH);
        let Some(bytes) = files::read_if_present(&config_path)? else {
            let message = format!("there is no {}", Printable::path(&config_path));
            return Err(Error::new(ErrorKind::NotFound, message)
                .with_remedy("name the project with --workspace-folder"));
        };

        let project = Project::parse(&bytes, &config_path)?;
        let settings = settings::read_settings(context)?;
        let user_config = settings::read_user_config(context)?;
        for warning in project.warnings.iter().chain(&user_config.warnings) {
            context.warn(warning);
        }

        if project.get(&["dockerComposeFile"]).is_some() {
            let message = "Compose projects are not supported: \
                           the devcontainer CLI publishes no port for them";
            return Err(Error::new(ErrorKind::Unsupported, message).with_remedy(
                "publish 127.0.0.1:PORT:2222 in the Compose file, and use: lace-ssh ensure",
            ));
        }

        Ok(Self {
            root,
            config_path,
            project,
            settings,
            user_config,
        })
    }

    /// The project's name: that of its folder, or of the repository that it is a worktree in.
    pub(super) fn name(&self) -> String {
        match self.enclosing_repository() {
            Some(repository) => folder_name(&repository),
            None => folder_name(&self.root),
        }
    }

    /// The project's name in a form that is safe in the name of a folder or a volume.
    pub(super) fn id(&self) -> String {
        let name = self.name().to_lowercase();
        let words = alphanumeric_words(&name);
        if words.is_empty() {
            return statefile::short_hash(&name, HASH_DIGITS);
        }

        words.join("-")
    }

    /// The string in `devcontainer.json` at the end of a chain of keys.
    pub(super) fn string(&self, keys: &[&str]) -> Option<String> {
        self.project.get(keys)?.as_str().map(String::from)
    }

    /// The user that `devcontainer.json` names, or else the last `USER` of its Dockerfile.
    pub(super) fn named_user(&self, context: &Context) -> Option<String> {
        let configured = self
            .string(&["remoteUser"])
            .or_else(|| self.string(&["containerUser"]));
        let name = match configured {
            Some(name) => self.substitute(context, &name),
            None => self.dockerfile_user()?,
        };

        if !is_user_name(&name) {
            context.warn(format_args!(
                "the remote user \"{name}\" is not an account's name, so the user is guessed"
            ));
            return None;
        }
        Some(name)
    }

    /// Replaces the variables that the devcontainer CLI would, as far as the host knows them.
    pub(super) fn substitute(&self, context: &Context, text: &str) -> String {
        let variables = Variables {
            context,
            local_folder: &self.root,
            container_folder: self.string(&["workspaceFolder"]),
        };
        variables.substitute(text)
    }

    /// The folder that holds both this worktree and its repository's `.bare` or `.git`.
    ///
    /// In a worktree, `.git` is a file that says `gitdir: REPOSITORY/worktrees/NAME`. Whatever
    /// cannot be read as that, such as an ordinary clone's `.git` folder, gives `None`.
    fn enclosing_repository(&self) -> Option<PathBuf> {
        let bytes = files::read_if_present(&self.root.join(".git")).ok()??;
        let text = String::from_utf8_lossy(&bytes);
        let worktree_data = text.trim().strip_prefix("gitdir: ")?;
        let (git_folder, _name) = worktree_data.rsplit_once("/worktrees/")?;

        let git_folder = fs::canonicalize(self.root.join(git_folder)).ok()?;
        if !git_folder.ends_with(".bare") && !git_folder.ends_with(".git") {
            return None;
        }

        let repository = git_folder.parent()?;
        if !self.root.starts_with(repository) {
            return None;
        }
        Some(repository.to_owned())
    }

    fn dockerfile_user(&self) -> Option<String> {
        let name = self
            .string(&["build", "dockerfile"])
            .or_else(|| self.string(&["dockerFile"]))?;

        // A Dockerfile that cannot be read is for the build to report.
        let bytes = files::read_if_present(&self.config_path.with_file_name(name)).ok()??;
        let text = String::from_utf8_lossy(&bytes);

        match dockerfile::final_user(&text)? {
            User::Literal(name) => Some(name.to_owned()),
            User::Argument { name, default } => self
                .string(&["build", "args", name])
                .or_else(|| default.map(String::from)),
        }
    }
}

/// The last component of a folder's path. It is empty for `/`.
pub(super) fn folder_name(folder: &Path) -> String {
    let name = folder.file_name().unwrap_or_default();
    name.to_string_lossy().into_owned()
}

/// The runs of ASCII letters and digits in `text`.
pub(super) fn alphanumeric_words(text: &str) -> Vec<&str> {
    text.split(|c: char| !c.is_ascii_alphanumeric())
        .filter(|word| !word.is_empty())
        .collect()
}

/// Where a project keeps its config, from the project's folder.
pub(super) const CONFIG_PATH: &str = ".devcontainer/devcontainer.json";
