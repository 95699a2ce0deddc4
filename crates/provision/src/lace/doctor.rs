//! Walks the chain from the key to the host key, and stops at the first broken link.

use std::path::Path;

use safefs::{Input, Limit, Printable};
use serde::Serialize;

use super::container::Probe;
use super::{Endpoint, ManagedKey, key};
use crate::{Context, Error};

/// A link in the chain, in order.
#[derive(Clone, Copy, Debug, Eq, PartialEq, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Link {
    /// The private key exists, and its public half is in the file to mount.
    Key,
    /// ssh and sshd accept those files' modes.
    Modes,
    /// The container runs, and sees that public half.
    Mount,
    /// The file and the folders above it pass `StrictModes` for the user.
    Owner,
    /// sshd's port is published on loopback, and only there.
    Port,
    /// sshd answers.
    Sshd,
    /// The container's host key is the pinned one.
    HostKey,
}

/// How one link fared.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Step {
    /// The link.
    pub link: Link,
    /// What is broken, with its fix.
    pub broken: Option<Error>,
}

impl Link {
    /// The name for people.
    pub fn name(self) -> &'static str {
        match self {
            Self::Key => "key",
            Self::Modes => "modes",
            Self::Mount => "mount",
            Self::Owner => "owner",
            Self::Port => "port",
            Self::Sshd => "sshd",
            Self::HostKey => "host key",
        }
    }
}

/// The links of the project in `folder`, up to and including the first that is broken. It changes nothing.
pub fn examine(context: &Context, folder: &Path) -> Vec<Step> {
    let mut steps = Vec::new();
    let broken = walk(context, folder, &mut |link| {
        steps.push(Step { link, broken: None })
    })
    .err();
    steps
        .last_mut()
        .into_iter()
        .for_each(|last| last.broken.clone_from(&broken));
    steps
}

fn walk(context: &Context, folder: &Path, enter: &mut dyn FnMut(Link)) -> Result<(), Error> {
    let (endpoint, managed) = (Endpoint::find(context, folder), ManagedKey::new(context));
    let record = endpoint.as_ref().ok().map(|found| &found.record);
    let (identity, source) = record.map_or((Some(managed.path()), managed.public_path()), |r| {
        (r.identity_file.clone(), r.source.clone())
    });
    let repair = if identity == Some(managed.path()) {
        "run: lace-ssh ensure"
    } else {
        "correct the override in settings.json"
    };

    enter(Link::Key);
    let half = |path: &Path| {
        key::public_half(path)?.ok_or_else(|| {
            Error::new(format_args!("{} is missing", path.display())).remedied_by(repair)
        })
    };
    let public = identity
        .as_deref()
        .map(half)
        .transpose()?
        .map(|line| line.credential.key().clone());
    let listed = Input::open(&source, Limit::KEY_FILE)
        .and_then(|input| input.read())
        .map_err(|error| Error::new(error).remedied_by(repair))?;
    let admits = |text: &[u8]| {
        public
            .as_ref()
            .map_or(text.trim_ascii() == listed.trim_ascii(), |key| {
                key::lists(text, key)
            })
    };
    require(
        admits(&listed),
        format_args!("{} does not match the private key", source.display()),
        repair,
    )?;

    enter(Link::Modes);
    let own_folder = Some(managed.folder()).filter(|folder| source.starts_with(folder));
    for (path, loose, proper) in [
        (identity.as_deref(), 0o077, "600"),
        (Some(&source), 0o022, "644"),
        (own_folder, 0o077, "700"),
    ] {
        let Some(path) = path else { continue };
        let mode = std::fs::metadata(path)
            .map_or(0, |found| std::os::unix::fs::MetadataExt::mode(&found))
            & 0o777;
        let word = Printable::path(path).shell_word();
        require(
            mode & loose == 0,
            format_args!("{word} is open to other users (mode {mode:04o})"),
            &format!("run: chmod {proper} {word}"),
        )?;
    }

    enter(Link::Mount);
    let endpoint = endpoint?;
    let record = &endpoint.record;
    require(
        record.check_running()?,
        "the container is not running",
        "run: lace-ssh up",
    )?;
    let probe = record.probe(&record.user, false)?;
    require(
        admits(&probe.authorized_keys),
        format_args!("{} in the container does not have the key", record.target),
        REBUILD,
    )?;

    enter(Link::Owner);
    check_owners(&endpoint, &probe)?;

    enter(Link::Port);
    let (published, expected) = (record.published()?, format!("127.0.0.1:{}", record.port));
    require(
        published.contains(&expected),
        format_args!("sshd is not published on {expected}"),
        REBUILD,
    )?;
    let wide = published
        .iter()
        .find(|address| !address.starts_with("127.") && !address.starts_with("[::1]"));
    require(
        wide.is_none(),
        format_args!("sshd is published on {} too", wide.map_or("", |a| a)),
        "remove that from runArgs, then rebuild",
    )?;

    enter(Link::Sshd);
    let fix = format!(
        "have the image start sshd on port {}, as ghcr.io/devcontainers/features/sshd:1 does",
        record.container_port
    );
    require(
        record.greets(),
        format_args!("no SSH server answers on {expected}"),
        &fix,
    )?;

    enter(Link::HostKey);
    let pinned = endpoint.pinned()?;
    let same = !pinned.is_empty() && pinned.iter().all(|key| probe.host_keys.contains(key));
    require(
        same,
        "the container's host key is not the pinned one",
        "pin it again with: lace-ssh up",
    )
}

fn check_owners(endpoint: &Endpoint, probe: &Probe) -> Result<(), Error> {
    let (user, target) = (&endpoint.record.user, Path::new(&endpoint.record.target));
    let absent = || {
        Error::new(format_args!("the container has no user {user}"))
            .remedied_by("set remoteUser in devcontainer.json")
    };
    let (uid, home) = probe.user.as_ref().ok_or_else(absent)?;
    let misplaced = format_args!(
        "the key is mounted on {}, but the home of {user} is {home}",
        target.display()
    );
    require(
        target == Path::new(home).join(".ssh/authorized_keys"),
        misplaced,
        "correct the mount's target, or remoteUser",
    )?;
    for (index, (path, found)) in target.ancestors().zip(&probe.owners).enumerate() {
        let (path, Some((owner, writable))) = (path.display(), *found) else {
            continue;
        };
        let fix = [
            "give the container's user your uid: leave updateRemoteUserUID on, or use --userns=keep-id",
            "run: lace-ssh up",
            "chown it in the image",
        ];
        // sshd would take root's ~/.ssh, but then the user could not write known_hosts in it.
        require(
            owner == *uid || (owner == 0 && index != 1),
            format_args!("{path} belongs to uid {owner}, and {user} is {uid}"),
            fix[index],
        )?;
        require(
            !writable,
            format_args!("{path} is writable by other users"),
            &format!("run in the container: chmod go-w {path}"),
        )?;
    }
    Ok(())
}

fn require(holds: bool, problem: impl std::fmt::Display, fix: &str) -> Result<(), Error> {
    if holds {
        Ok(())
    } else {
        Err(Error::new(problem).remedied_by(fix))
    }
}

const REBUILD: &str = "run: lace-ssh up --rebuild";
