//! Starting the container, and the commands about the key alone.

use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use safefs::Printable;
use serde_json::Value;

use super::workspace::{is_user, settings};
use super::{Ensured, ManagedKey, Plan, Record, key, registry};
use crate::{Context, Error, program};

/// Runs the devcontainer CLI on a plan, hands `~/.ssh` to the user, and pins the host key.
///
/// The container is made anew if `rebuild` says so, or if its mounts, ports or features have changed.
pub fn start(context: &Context, mut plan: Plan, rebuild: bool) -> Result<Plan, Error> {
    let runtime = context.runtime(
        settings(&Context {
            tell: |_| {},
            ..context.clone()
        })?
        .override_podman_command
        .as_deref(),
        ["podman", "docker"],
    );
    let remote_user = launch(context, &mut plan, &runtime, rebuild)?;
    // Only the image knows its default user, and where that user's home is.
    let record = &plan.endpoint.record;
    let shown = record
        .probe(&remote_user, false)?
        .user
        .map(|(_, home)| (remote_user, home));
    let shown =
        shown.filter(|(user, home)| is_user(user) && home.starts_with('/') && plan.adaptable);
    if let Some((user, home)) = shown.filter(|(user, home)| {
        *user != record.user || !record.target.starts_with(&format!("{home}/"))
    }) {
        plan.endpoint.record.learned = Some((user, home));
        save(context, &plan)?;
        let again = super::plan(
            &Context {
                tell: |_| {},
                ..context.clone()
            },
            &plan.endpoint.workspace,
            plan.options,
        )?;
        plan = Plan {
            generated: plan.generated,
            ..again
        };
        launch(context, &mut plan, &runtime, false)?;
    }

    let (record, deadline) = (&plan.endpoint.record, Instant::now() + PATIENCE);
    let expected = format!("127.0.0.1:{}", record.port);
    if !record.published()?.contains(&expected) {
        let error = Error::new(format_args!(
            "the container was made without lace-ssh, and does not publish {expected}"
        ));
        return Err(error.remedied_by("make it anew with: lace-ssh up --rebuild"));
    }
    // sshd may make its host keys as it starts.
    if !record.greets() {
        context.say("waiting for sshd");
    }
    while !record.greets() && Instant::now() < deadline {
        std::thread::sleep(Duration::from_millis(100));
    }
    let probe = record.probe(&record.user, true)?;
    if probe.host_keys.is_empty() {
        let error = Error::new("the container has no SSH host key");
        return Err(error.remedied_by(
            "add the feature ghcr.io/devcontainers/features/sshd:1, and run: lace-ssh up --rebuild",
        ));
    }
    plan.endpoint.pin(&probe.host_keys)?;
    Ok(plan)
}

/// The key step alone. `None` if the user's settings name a key of their own, which must exist.
pub fn ensure(context: &Context, folder: &Path) -> Result<Option<Ensured>, Error> {
    let own: Vec<_> = settings(context)?
        .mounts
        .into_iter()
        .filter(|(label, _)| label.name() == "authorized-keys")
        .collect();
    for (label, found) in &own {
        let source = context.expand(&found.source, &context.folder);
        if !source.exists() {
            let error = Error::new(format_args!(
                "the override source for {label} does not exist: {}",
                Printable::path(&source)
            ));
            return Err(error.remedied_by("create it, or remove the override from settings.json"));
        }
    }
    std::fs::metadata(folder).map_err(safefs::Error::reading(folder))?;
    let project = crate::context::read_manifest(&folder.join(".devcontainer/devcontainer.json"))?;
    let is_overridden = match project.as_deref().map(String::from_utf8_lossy) {
        None => !own.is_empty(),
        // A mount that is written by hand knows nothing of overrides.
        Some(text) if text.contains("lace/ssh/id_ed25519") => false,
        Some(text) => own
            .iter()
            .map(|(label, _)| label.namespace())
            .any(|id| id == "lace-ssh" || text.contains(id)),
    };
    let key = ManagedKey::new(context);
    (!is_overridden || safefs::exists(&key.path()))
        .then(|| key.ensure())
        .transpose()
}

/// Replaces the managed key. Also returns the running projects that do not see the new one.
///
/// That happens only if the `.pub` file was deleted or replaced while they ran.
pub fn rotate(context: &Context) -> Result<(Ensured, Vec<PathBuf>), Error> {
    let (managed, projects) = (ManagedKey::new(context), registry::projects(context)?);
    let ensured = managed.rotate()?;
    let is_stale = |record: &Record| {
        record.identity_file == Some(managed.path())
            && is_running(record)
            && record
                .probe(&record.user, false)
                .is_ok_and(|probe| !key::lists(&probe.authorized_keys, &ensured.key))
    };
    let stale = projects
        .into_iter()
        .filter(|(_, record)| is_stale(record))
        .map(|(folder, _)| folder)
        .collect();
    Ok((ensured, stale))
}

/// Whether the project's container runs, as far as its runtime can be asked.
pub fn is_running(record: &Record) -> bool {
    record.check_running().unwrap_or(false)
}

/// Returns the CLI's remote user.
fn launch(
    context: &Context,
    plan: &mut Plan,
    runtime: &Path,
    rebuild: bool,
) -> Result<String, Error> {
    let (workspace, record) = (&plan.endpoint.workspace, &mut plan.endpoint.record);
    let changed = record.container.is_some() && record.fingerprint != plan.fingerprint;
    if changed && !rebuild {
        context.say("the container's mounts, ports or features have changed, so it is made anew");
    }
    let mut command = Command::new("devcontainer");
    command
        .args(["up", "--workspace-folder"])
        .arg(workspace)
        .arg("--docker-path")
        .arg(runtime);
    // Unlike --config, this leaves relative paths anchored in .devcontainer.
    command.arg("--override-config").arg(&plan.config);
    command.args((rebuild || changed).then_some("--remove-existing-container"));
    if runtime
        .file_name()
        .is_some_and(|name| name.to_string_lossy().contains("podman"))
    {
        command.args(["--buildkit", "never"]);
    }
    let output = program::output(command.stderr(Stdio::inherit()))?;
    let lines = output.stdout.rsplit(|&byte| byte == b'\n');
    let result = lines
        .flat_map(serde_json::from_slice::<Value>)
        .find(|line| line["outcome"].is_string())
        .unwrap_or_default();
    let is_id = |id: &&str| id.starts_with(|c: char| c.is_ascii_alphanumeric());
    let Some(container) = result["containerId"]
        .as_str()
        .filter(is_id)
        .filter(|_| result["outcome"] == "success")
    else {
        let why = result["description"]
            .as_str()
            .or(result["message"].as_str())
            .unwrap_or("see its output above");
        return Err(Error::new(format_args!("devcontainer up failed: {why}")));
    };
    (record.container, record.runtime) = (Some(container.into()), runtime.to_owned());
    record.fingerprint.clone_from(&plan.fingerprint);
    save(context, plan)?;
    Ok(result["remoteUser"].as_str().unwrap_or("root").into())
}

fn save(context: &Context, plan: &Plan) -> Result<(), Error> {
    registry::update(context, |projects| {
        projects.insert(
            plan.endpoint.workspace.clone(),
            plan.endpoint.record.clone(),
        );
        Ok(())
    })
}

const PATIENCE: Duration = Duration::from_secs(10);
