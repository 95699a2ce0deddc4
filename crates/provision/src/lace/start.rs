//! Carries out a plan: starts the container, waits for its sshd, and pins its host key.

use std::path::{Path, PathBuf};
use std::thread;
use std::time::{Duration, Instant};

use super::container::{Container, sshd_answers};
use super::remote_user::RemoteUser;
use super::{Plan, Record, devcontainer, registry, settings};
use crate::account::is_user_name;
use crate::{Context, Error, ErrorKind};

/// Starts the container of a plan with the devcontainer CLI, and makes it ready for a login.
///
/// An existing container is removed and made anew if `rebuild` is set, or if the project's mounts,
/// ports or features have changed. If the image turns out to have another user or home than the
/// plan assumed, the project is planned again, so use the plan that is returned.
pub fn start(context: &Context, mut plan: Plan, rebuild: bool) -> Result<Plan, Error> {
    let runtime = find_runtime(context)?;
    let launch = if rebuild {
        Launch::Rebuild
    } else {
        Launch::decide(&plan.endpoint.record, &plan.settings_hash)
    };
    let user_name = run_cli(context, &mut plan, &runtime, launch)?;

    if let Some(user) = look_up_user(&plan.endpoint.record, user_name)?
        && plan.key_follows_home
        && is_guess_wrong(&plan.endpoint.record, &user)
    {
        plan = plan_again(context, plan, user)?;
        let launch = Launch::decide(&plan.endpoint.record, &plan.settings_hash);
        run_cli(context, &mut plan, &runtime, launch)?;
    }

    prepare_login(context, &plan)?;
    Ok(plan)
}

/// What to do with the container that a project may already have.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
enum Launch {
    /// Use it, or make one if there is none.
    Reuse,
    /// Make it anew, because the caller asked for that.
    Rebuild,
    /// Make it anew, because a setting has changed that is fixed when a container is made.
    ReplaceOutdated,
}

impl Launch {
    fn decide(record: &Record, settings_hash: &str) -> Self {
        if record.container.is_some() && record.settings_hash != settings_hash {
            Self::ReplaceOutdated
        } else {
            Self::Reuse
        }
    }
}

fn find_runtime(context: &Context) -> Result<PathBuf, Error> {
    // Planning has logged the settings' warnings already.
    let settings = settings::read_settings(&context.muted())?;
    let configured = settings.override_podman_command.as_deref();
    Ok(context.find_runtime(configured, ["podman", "docker"]))
}

/// Runs `devcontainer up`, and records the container. Returns the name of the CLI's remote user.
fn run_cli(
    context: &Context,
    plan: &mut Plan,
    runtime: &Path,
    launch: Launch,
) -> Result<String, Error> {
    if launch == Launch::ReplaceOutdated {
        context.info("the container's mounts, ports or features have changed, so it is made anew");
    }

    let up = devcontainer::Up {
        workspace: &plan.endpoint.workspace,
        config: &plan.config,
        runtime,
        remove_existing_container: launch != Launch::Reuse,
    };
    let started = up.run()?;

    let record = &mut plan.endpoint.record;
    record.container = Some(started.container_id);
    record.runtime = runtime.to_owned();
    record.settings_hash = plan.settings_hash.clone();
    registry::save(context, &plan.endpoint.workspace, record)?;

    Ok(started.remote_user)
}

/// Asks the container for the home of `name`. Returns `None` unless a key can be mounted there.
fn look_up_user(record: &Record, name: String) -> Result<Option<RemoteUser>, Error> {
    let probe = Container::of(record)?.probe(&name)?;
    let Some(account) = probe.account else {
        return Ok(None);
    };
    if !is_user_name(&name) || !account.home.starts_with('/') {
        return Ok(None);
    }

    Ok(Some(RemoteUser {
        name,
        home: account.home,
    }))
}

/// Whether the key was mounted for another user than the `actual` one, or outside that user's home.
fn is_guess_wrong(record: &Record, actual: &RemoteUser) -> bool {
    actual.name != record.user || !actual.home_contains(&record.key_target)
}

/// Remembers the container's real user, and plans the project again for that user.
fn plan_again(context: &Context, mut first: Plan, user: RemoteUser) -> Result<Plan, Error> {
    let endpoint = &mut first.endpoint;
    endpoint.record.learned_user = Some(user);
    registry::save(context, &endpoint.workspace, &endpoint.record)?;

    // The first plan has logged the same warnings, and is the one that made the key if any did.
    let mut second = super::plan(&context.muted(), &endpoint.workspace, first.options)?;
    second.generated = first.generated;
    Ok(second)
}

/// Checks the port, hands `~/.ssh` to the user, and pins the host keys.
fn prepare_login(context: &Context, plan: &Plan) -> Result<(), Error> {
    let record = &plan.endpoint.record;
    let container = Container::of(record)?;

    let address = record.address();
    if !container.sshd_addresses()?.contains(&address) {
        let message =
            format!("the container was made without lace-ssh, and does not publish {address}");
        return Err(Error::new(ErrorKind::Container, message)
            .with_remedy("make it anew with: lace-ssh up --rebuild"));
    }

    // Some images make their host keys only as sshd starts.
    wait_for_sshd(context, record.port);

    let probe = container.repair_and_probe(&record.user)?;
    if probe.host_keys.is_empty() {
        let message = "the container has no SSH host key";
        return Err(Error::new(ErrorKind::Container, message).with_remedy(
            "add the feature ghcr.io/devcontainers/features/sshd:1, and run: lace-ssh up --rebuild",
        ));
    }
    plan.endpoint.pin(&probe.host_keys)
}

/// Returns when sshd answers or the time is up. A silent sshd is for `examine` to report.
fn wait_for_sshd(context: &Context, port: u16) {
    let deadline = Instant::now() + SSHD_START_TIMEOUT;
    if sshd_answers(port) {
        return;
    }

    context.info("waiting for sshd");
    while !sshd_answers(port) && Instant::now() < deadline {
        thread::sleep(SSHD_POLL_INTERVAL);
    }
}

const SSHD_START_TIMEOUT: Duration = Duration::from_secs(10);
const SSHD_POLL_INTERVAL: Duration = Duration::from_millis(100);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_container_with_other_settings_is_replaced() {
        let mut record = Record {
            settings_hash: "old".into(),
            ..Record::default()
        };
        assert_eq!(Launch::decide(&record, "new"), Launch::Reuse);

        record.container = Some("abc".into());
        assert_eq!(Launch::decide(&record, "old"), Launch::Reuse);
        assert_eq!(Launch::decide(&record, "new"), Launch::ReplaceOutdated);
    }

    #[test]
    fn a_guess_is_right_only_in_both_name_and_home() {
        let record = Record {
            user: "node".into(),
            key_target: "/home/node/.ssh/authorized_keys".into(),
            ..Record::default()
        };

        for (name, home, is_wrong) in [
            ("node", "/home/node", false),
            ("node", "/home/no", true),
            ("dev", "/home/node", true),
        ] {
            let actual = RemoteUser {
                name: name.into(),
                home: home.into(),
            };
            assert_eq!(is_guess_wrong(&record, &actual), is_wrong);
        }
    }
}
