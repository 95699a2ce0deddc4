//! A project's folder, and the user's files that apply to it.

use std::collections::HashMap;
use std::fs;
use std::path::{Path, PathBuf};

use manifest::lace::{Project, Settings, UserConfig};
use safefs::Printable;

use crate::context::read_manifest;
use crate::{Context, Error};

pub(super) struct Workspace {
    pub(super) root: PathBuf,
    /// The project's own `devcontainer.json`.
    pub(super) config: PathBuf,
    pub(super) project: Project,
    pub(super) settings: Settings,
    pub(super) user: UserConfig,
}

impl Workspace {
    pub(super) fn open(context: &Context, folder: &Path) -> Result<Self, Error> {
        let root = fs::canonicalize(folder).map_err(safefs::Error::reading(folder))?;
        let config = root.join(".devcontainer/devcontainer.json");
        let bytes = read_manifest(&config)?.ok_or_else(|| {
            Error::new(format_args!("there is no {}", Printable::path(&config)))
                .remedied_by("name the project with --workspace-folder")
        })?;
        let (project, settings) = (Project::parse(&bytes, &config)?, settings(context)?);
        let user = read_users(context, "LACE_USER_CONFIG", "user.json", UserConfig::parse)?;
        project
            .warnings
            .iter()
            .chain(&user.warnings)
            .for_each(|warning| context.warn(warning));
        if project.get(&["dockerComposeFile"]).is_some() {
            return Err(Error::new("Compose projects are not supported: the devcontainer CLI publishes no port for them")
                .remedied_by("publish 127.0.0.1:PORT:2222 in the Compose file, and use: lace-ssh ensure"));
        }
        Ok(Self {
            root,
            config,
            project,
            settings,
            user,
        })
    }

    /// The folder's name, or that of the bare repository that it is a worktree of.
    pub(super) fn name(&self) -> String {
        let link = read_manifest(&self.root.join(".git"))
            .ok()
            .flatten()
            .map(|bytes| String::from_utf8_lossy(&bytes).into_owned());
        let bare = link.as_deref().and_then(|text| {
            text.trim()
                .strip_prefix("gitdir: ")?
                .rsplit_once("/worktrees/")
        });
        let bare = bare.and_then(|(git, _)| fs::canonicalize(self.root.join(git)).ok());
        let root = bare
            .as_deref()
            .filter(|git| git.ends_with(".bare") || git.ends_with(".git"))
            .and_then(Path::parent);
        let root = root
            .filter(|root| self.root.starts_with(root))
            .unwrap_or(&self.root);
        root.file_name()
            .unwrap_or_default()
            .to_string_lossy()
            .into()
    }

    pub(super) fn id(&self) -> String {
        let name = self.name().to_lowercase();
        let words: Vec<_> = name
            .split(|c: char| !c.is_ascii_alphanumeric())
            .filter(|word| !word.is_empty())
            .collect();
        if words.is_empty() {
            crate::short_hash(name)
        } else {
            words.join("-")
        }
    }

    pub(super) fn text(&self, keys: &[&str]) -> Option<String> {
        self.project.get(keys)?.as_str().map(String::from)
    }

    /// The user that the project names, or else its Dockerfile's last `USER`.
    pub(super) fn remote_user(&self, context: &Context) -> Option<String> {
        let named = self
            .text(&["remoteUser"])
            .or_else(|| self.text(&["containerUser"]));
        let name = named
            .map(|name| self.substitute(context, &name))
            .or_else(|| self.dockerfile_user())?;
        if !is_user(&name) {
            context.warn(format_args!(
                "the remote user \"{name}\" is not an account's name, so the user is guessed"
            ));
            return None;
        }
        Some(name)
    }

    /// Replaces the variables that the devcontainer CLI would, as far as they are known on the host.
    pub(super) fn substitute(&self, context: &Context, text: &str) -> String {
        let (mut done, mut rest) = (String::new(), text);
        let basename = self.root.file_name().unwrap_or_default().to_string_lossy();
        while let Some((before, (inside, after))) = rest
            .split_once("${")
            .and_then(|(before, rest)| Some((before, rest.split_once('}')?)))
        {
            let mut parts = inside.split(':');
            let value = match (parts.next(), parts.next()) {
                (Some("localEnv" | "env"), Some("HOME")) => context.home.to_string_lossy().into(),
                (Some("localEnv" | "env"), Some(name)) => (context.variable)(name).map_or_else(
                    || parts.next().unwrap_or_default().into(),
                    |value| value.to_string_lossy().into(),
                ),
                (Some("localWorkspaceFolder"), None) => self.root.to_string_lossy().into(),
                (Some("localWorkspaceFolderBasename"), None) => basename.to_string(),
                (Some("containerWorkspaceFolder"), None) => {
                    let folder = self
                        .text(&["workspaceFolder"])
                        .unwrap_or(format!("/workspaces/{basename}"));
                    folder.replace("${localWorkspaceFolderBasename}", &basename)
                }
                _ => format!("${{{inside}}}"),
            };
            done.extend([before, &value]);
            rest = after;
        }
        done + rest
    }

    fn dockerfile_user(&self) -> Option<String> {
        let path = self.config.with_file_name(
            self.text(&["build", "dockerfile"])
                .or_else(|| self.text(&["dockerFile"]))?,
        );
        let text = String::from_utf8_lossy(&read_manifest(&path).ok()??).into_owned();
        let (mut user, mut arguments) = (None, HashMap::new());
        for (word, rest) in text
            .lines()
            .filter_map(|line| line.trim().split_once(char::is_whitespace))
        {
            match (&*word.to_ascii_uppercase(), rest.trim()) {
                ("FROM", _) => user = None,
                ("USER", name) => user = name.split(':').next(),
                ("ARG", setting) => arguments.extend(setting.split_once('=')),
                _ => {}
            }
        }
        let Some(variable) = user?
            .strip_prefix('$')
            .map(|name| name.trim_matches(['{', '}']))
        else {
            return user.map(String::from);
        };
        self.text(&["build", "args", variable]).or_else(|| {
            arguments
                .get(variable)
                .map(|value| value.trim_matches('"').into())
        })
    }
}

pub(super) fn settings(context: &Context) -> Result<Settings, Error> {
    let settings = read_users(context, "LACE_SETTINGS", "settings.json", Settings::parse)?;
    settings
        .warnings
        .iter()
        .for_each(|warning| context.warn(warning));
    Ok(settings)
}

/// Whether text is an account's name that is safe as an argument and in a path.
pub(crate) fn is_user(name: &str) -> bool {
    name.starts_with(|c: char| c.is_ascii_alphabetic() || c == '_')
        && name
            .bytes()
            .all(|b| b.is_ascii_alphanumeric() || b"._-".contains(&b))
}

/// A file that `variable` names must exist; the default one need not.
fn read_users<T: Default>(
    context: &Context,
    variable: &str,
    default: &str,
    parse: fn(&[u8], &Path) -> Result<T, manifest::Error>,
) -> Result<T, Error> {
    let named = (context.variable)(variable).filter(|value| !value.is_empty());
    let path = named
        .as_ref()
        .map_or(context.lace_folder().join(default), |name| {
            context.expand(&name.to_string_lossy(), &context.folder)
        });
    match read_manifest(&path)? {
        Some(bytes) => Ok(parse(&bytes, &path)?),
        None if named.is_some() => Err(Error::new(format_args!(
            "{variable} names {}, which does not exist",
            Printable::path(&path)
        ))),
        None => Ok(T::default()),
    }
}
