//! Everything before the container starts: mounts, key, ports, and the generated config.

use std::fs;
use std::path::{Path, PathBuf};

use manifest::lace::{Feature, Use};
use safefs::Printable;
use serde_json::json;

use super::draft::Draft;
use super::mounts::Resolver;
use super::ports::Ports;
use super::workspace::{Workspace, is_user};
use super::{Endpoint, ManagedKey, Record, metadata, registry};
use crate::{Context, Error};

/// What `up` may leave out.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Options {
    /// Never fetch a feature's metadata.
    pub offline: bool,
    /// Missing sources are only warnings, and no key is generated.
    pub skip_validation: bool,
    /// Metadata that cannot be had is only a warning.
    pub skip_metadata_validation: bool,
}

/// A project that is ready to start.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Plan {
    /// The generated `devcontainer.json`.
    pub config: PathBuf,
    /// How it will be reached.
    pub endpoint: Endpoint,
    /// Whether the managed key was generated for it.
    pub generated: bool,
    pub(super) options: Options,
    pub(super) fingerprint: String,
    /// Whether the mount's target rests on a guess at the user's home.
    pub(super) adaptable: bool,
}

/// Resolves the project in `folder`, makes the key if it needs it, and writes the generated config.
pub fn plan(context: &Context, folder: &Path, options: Options) -> Result<Plan, Error> {
    let workspace = Workspace::open(context, folder)?;
    let mut uses = workspace.project.features.clone();
    let is_new = |found: &&Use| {
        workspace
            .project
            .features
            .iter()
            .all(|own| own.reference.short_id() != found.reference.short_id())
    };
    uses.extend(workspace.user.features.iter().filter(is_new).cloned());
    let load = |found: Use| {
        metadata::load(context, &workspace, &found.reference, &options)
            .map(|feature| (found, feature))
    };
    let features = uses.into_iter().map(load).collect::<Result<Vec<_>, _>>()?;

    let (config, key) = (
        workspace.root.join(".lace/ssh/devcontainer.json"),
        ManagedKey::new(context),
    );
    registry::update(context, |projects| {
        let mut record = projects.get(&workspace.root).cloned().unwrap_or_default();
        let (user, home) = remote_user(context, &workspace, &features, &record);
        let resolver = Resolver {
            context,
            workspace: &workspace,
            user: (&user, &home),
        };
        let draft = Draft::new(&resolver, &features)?;

        let mut ports = Ports::new(projects, &workspace.root);
        let json = draft.render(&mut record, &mut ports)?;
        let wanted = |path: &Path| resolver.is_managed(path) || path == key.path();
        let checks = workspace
            .project
            .checks
            .iter()
            .map(|check| context.expand(&check.path, &workspace.root));
        let needs_key = draft
            .key_sources()
            .chain(checks.filter(|_| !draft.key_is_overridden()))
            .any(|path| wanted(&path));
        let generated = needs_key && !options.skip_validation && key.ensure()?.generated;
        draft.validate(options.skip_validation)?;

        let (mount, adaptable) = (
            &draft.key,
            draft.key.target.starts_with(&format!("{home}/")),
        );
        record.source = mount.source.clone().into();
        record.target.clone_from(&mount.target);
        let owner = mount
            .target
            .strip_prefix("/home/")
            .or(mount.target.strip_prefix('/'))
            .and_then(|rest| rest.split('/').next());
        record.user = owner
            .filter(|name| !adaptable && is_user(name))
            .unwrap_or(&user)
            .into();
        record.identity_file = mount
            .source
            .strip_suffix(".pub")
            .map(PathBuf::from)
            .filter(|path| wanted(path) || path.is_file());
        write_config(
            &config,
            &workspace.root,
            format!("{:#}\n", json!(json)).as_bytes(),
        )?;

        ports
            .evicted
            .iter()
            .for_each(|folder| _ = projects.remove(folder));
        projects.insert(workspace.root.clone(), record.clone());
        let settings = [
            "mounts",
            "appPort",
            "runArgs",
            "containerEnv",
            "containerUser",
            "features",
        ]
        .map(|key| json.get(key));
        let (fingerprint, endpoint) = (
            crate::short_hash(json!(settings).to_string()),
            Endpoint::new(context, &workspace.root, record),
        );
        Ok(Plan {
            config: config.clone(),
            endpoint,
            generated,
            options,
            fingerprint,
            adaptable,
        })
    })
}

/// The remote user and its home: as the project says, as the last container showed, or by a guess.
fn remote_user(
    context: &Context,
    workspace: &Workspace,
    features: &[(Use, Feature)],
    record: &Record,
) -> (String, String) {
    let named = workspace.remote_user(context);
    let overrules = workspace.text(&["remoteUser"]).is_some();
    let learned = record
        .learned
        .clone()
        .filter(|(user, _)| !overrules || Some(user) == named.as_ref());
    learned.unwrap_or_else(|| {
        let expects_node = features
            .iter()
            .any(|(found, _)| found.reference.short_id() == "wezterm-server");
        let user = named.unwrap_or(if expects_node { "node" } else { "root" }.into());
        let home = if user == "root" {
            "/root".into()
        } else {
            format!("/home/{user}")
        };
        (user, home)
    })
}

/// A clone or a container can plant a link here, which must not lead the write elsewhere.
fn write_config(path: &Path, root: &Path, bytes: &[u8]) -> Result<(), Error> {
    if let Some(link) = path
        .ancestors()
        .take_while(|step| *step != root)
        .find(|step| step.is_symlink())
    {
        return Err(
            Error::new(format_args!("{} is a symbolic link", Printable::path(link)))
                .remedied_by("remove it"),
        );
    }
    if fs::metadata(path).is_ok_and(|found| found.is_file() && found.len() == bytes.len() as u64)
        && fs::read(path).is_ok_and(|old| old == bytes)
    {
        return Ok(());
    }
    let folder = path.parent().unwrap_or(root);
    fs::create_dir_all(folder).map_err(safefs::Error::writing(folder))?;
    if !safefs::exists(&folder.join(".gitignore")) {
        safefs::create(&folder.join(".gitignore"), b"*\n", safefs::PUBLIC)?;
    }
    Ok(safefs::replace(path, bytes, safefs::PUBLIC)?)
}
