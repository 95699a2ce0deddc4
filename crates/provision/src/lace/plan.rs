//! Everything before the container starts: the mounts, the key, the ports and the generated config.

use std::path::{Path, PathBuf};

use super::features::{self, UsedFeature, WEZTERM_SERVER};
use super::mounts::MountPlan;
use super::ports::{self, PortPlan, ThisMachine};
use super::registry::{self, Projects};
use super::remote_user::{RemoteUser, UserClues};
use super::workspace::Workspace;
use super::{Endpoint, ManagedKey, Record, config};
use crate::account::is_user_name;
use crate::{Context, Error};

/// What [`plan`] may leave out. By default it leaves out nothing.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Options {
    /// Never fetch a feature's metadata.
    pub offline: bool,
    /// Only warn of missing files, and generate no key.
    pub skip_validation: bool,
    /// Only warn of metadata that cannot be fetched or understood.
    pub skip_metadata_validation: bool,
}

/// A project that is ready to [`start`](super::start()).
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Plan {
    /// The path of the generated `devcontainer.json`.
    pub config: PathBuf,
    /// How the container will be reached.
    pub endpoint: Endpoint,
    /// Whether the managed key was generated while planning.
    pub generated: bool,
    pub(super) options: Options,
    /// A hash of the settings that are fixed when a container is made.
    pub(super) settings_hash: String,
    /// Whether the key is mounted under the home that we took the remote user to have, and so
    /// must move if that proves wrong.
    pub(super) key_follows_home: bool,
}

/// Prepares the project in `folder`, and starts nothing.
///
/// This chooses the mounts and ports, generates the managed key if the project needs it, and writes
/// the generated config under the project's `.lace/ssh`. The project's own files are not changed.
pub fn plan(context: &Context, folder: &Path, options: Options) -> Result<Plan, Error> {
    let workspace = Workspace::open(context, folder)?;
    let features = features::load(context, &workspace, options)?;

    let planner = Planner {
        context,
        workspace: &workspace,
        features: &features,
        options,
    };
    // The registry stays locked from choosing a port to recording it, so that two projects that are
    // planned at once cannot be given the same one.
    registry::update(context, |projects| planner.plan(projects))
}

struct Planner<'a> {
    context: &'a Context,
    workspace: &'a Workspace,
    features: &'a [UsedFeature],
    options: Options,
}

impl Planner<'_> {
    fn plan(&self, projects: &mut Projects) -> Result<Plan, Error> {
        let root = &self.workspace.root;
        let earlier = projects.get(root).cloned().unwrap_or_default();

        // Decide first, so that a mount or a port that is refused leaves nothing behind.
        let user = self.user_clues(&earlier).best_guess();
        let mounts = MountPlan::new(self.context, self.workspace, self.features, &user)?;
        let machine = ThisMachine { record: &earlier };
        let earlier_ports = ports::earlier_ports(root, &earlier);
        let mut ports = PortPlan::new(&machine, projects, root, earlier_ports)?;
        let config = config::render(
            self.context,
            self.workspace,
            self.features,
            &mounts,
            &mut ports,
        )?;

        // The key comes before the check of the sources, since it is one of them.
        let generated = self.ensure_key(&mounts)?;
        mounts.prepare_sources(self.options)?;

        let stored_hash = if config.only_reorders(root, &earlier.settings_hash) {
            config.settings_hash()
        } else {
            earlier.settings_hash.clone()
        };
        let config_path = config.write(root)?;

        let key_mount = mounts.key();
        let record = Record {
            port: ports.ssh_port(),
            user: login_name(&key_mount.target, &user).to_owned(),
            identity_file: mounts.identity_file(),
            other_ports: ports.feature_ports().clone(),
            container_port: config.sshd_port,
            key_source: key_mount.source.clone().into(),
            key_target: key_mount.target.clone(),
            settings_hash: stored_hash,
            ..earlier.clone()
        };
        for folder in ports.evicted_projects() {
            projects.remove(folder);
        }
        projects.insert(root.clone(), record.clone());

        Ok(Plan {
            config: config_path,
            endpoint: Endpoint::new(self.context, root.clone(), record),
            generated,
            options: self.options,
            settings_hash: config.settings_hash(),
            key_follows_home: user.home_contains(&key_mount.target),
        })
    }

    fn user_clues(&self, earlier: &Record) -> UserClues {
        let mut feature_ids = self.features.iter().map(UsedFeature::id);
        UserClues {
            named: self.workspace.named_user(self.context),
            sets_remote_user: self.workspace.string(&["remoteUser"]).is_some(),
            learned: earlier.learned_user.clone(),
            uses_wezterm_server: feature_ids.any(|id| id == WEZTERM_SERVER),
        }
    }

    /// Makes the managed key if the project needs it. Returns whether it had to be generated.
    fn ensure_key(&self, mounts: &MountPlan<'_>) -> Result<bool, Error> {
        if self.options.skip_validation || !mounts.needs_managed_key() {
            return Ok(false);
        }

        Ok(ManagedKey::new(self.context).ensure()?.generated)
    }
}

/// The account that a key mounted on `target` admits.
///
/// That is the remote user, unless the project mounts the key in another home. The account is then
/// named after that home, as in `/home/NAME` or `/root`.
fn login_name<'a>(target: &'a str, remote_user: &'a RemoteUser) -> &'a str {
    if !remote_user.home_contains(target)
        && let Some(rest) = target.strip_prefix("/home/").or(target.strip_prefix('/'))
        && let Some(name) = rest.split('/').next()
        && is_user_name(name)
    {
        return name;
    }

    &remote_user.name
}

#[cfg(test)]
mod tests {
    use std::fs;

    use super::*;
    use crate::files::HASH_DIGITS;

    /// Plans a project that sets `A` and `Z`, after another program has made its container from
    /// the variables `made_with`, and has last written `written`. Says if the container is kept.
    fn keeps_container(made_with: &str, written: &str) -> bool {
        let home = tempfile::tempdir().unwrap();
        let root = home.path().canonicalize().unwrap().join("app");
        fs::create_dir_all(root.join(".devcontainer")).unwrap();
        let project = r#"{"remoteUser": "node", "containerEnv": {"A": "1", "Z": "2"}}"#;
        fs::write(root.join(".devcontainer/devcontainer.json"), project).unwrap();
        let context = Context::new(home.path(), &root);

        let first = plan(&context, &root, Options::default()).unwrap();
        let json: serde_json::Value =
            serde_json::from_slice(&fs::read(&first.config).unwrap()).unwrap();
        let text = json.to_string().replace(r#"{"A":"1","Z":"2"}"#, written);
        fs::write(&first.config, text).unwrap();

        let settings = format!(
            "[{},{},null,{made_with},null,null]",
            json["mounts"], json["appPort"]
        );
        registry::update(&context, |projects| {
            let record = projects.get_mut(&root).unwrap();
            record.settings_hash = statefile::short_hash(&settings, HASH_DIGITS);
            Ok(())
        })
        .unwrap();

        // The answer must survive the rewriting of the config.
        plan(&context, &root, Options::default()).unwrap();
        let last = plan(&context, &root, Options::default()).unwrap();
        last.endpoint.record.settings_hash == last.settings_hash
    }

    #[test]
    fn the_order_of_keys_is_no_reason_to_replace_a_container() {
        let reordered = r#"{"Z":"2","A":"1"}"#;
        let changed = r#"{"Z":"3","A":"1"}"#;

        assert!(keeps_container(reordered, reordered));
        assert!(!keeps_container(changed, changed));
        assert!(!keeps_container(changed, reordered));
    }

    #[test]
    fn the_login_is_for_the_home_that_has_the_key() {
        let remote_user = RemoteUser {
            name: "app".into(),
            home: "/srv/www".into(),
        };

        for (target, expected) in [
            ("/srv/www/.ssh/authorized_keys", "app"),
            ("/home/node/.ssh/authorized_keys", "node"),
            ("/root/.ssh/authorized_keys", "root"),
            ("/home/-x/.ssh/authorized_keys", "app"),
        ] {
            assert_eq!(login_name(target, &remote_user), expected);
        }
    }
}
