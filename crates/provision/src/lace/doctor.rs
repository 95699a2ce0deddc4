//! Finds out why a login fails, by checking in order each thing that a login depends on.

use std::path::{Path, PathBuf};

use keymat::PublicKey;
use safefs::{Input, Limit, Printable};
use serde::Serialize;

use super::container::{Container, sshd_answers};
use super::probe::{Ownership, Probe};
use super::{Endpoint, ManagedKey, Record, key};
use crate::{Context, Error, ErrorKind};

/// One thing that a login depends on. Together they form a chain, which is checked in this order.
#[derive(Clone, Copy, Debug, Eq, PartialEq, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Link {
    /// The private key exists, and the file to be mounted lists its public half.
    Key,
    /// ssh and sshd accept the modes of those files.
    Modes,
    /// The container runs, and sees the public key.
    Mount,
    /// In the container, authorized_keys and the folders above it pass sshd's `StrictModes`.
    Owner,
    /// sshd's port is published on loopback, and only there.
    Port,
    /// sshd answers.
    Sshd,
    /// The container's host key is the pinned one.
    HostKey,
}

impl Link {
    /// The link's name as it is shown to people.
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

/// The result of checking one link.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Step {
    /// The link that was checked.
    pub link: Link,
    /// What is wrong with it, or `None` if it holds.
    pub broken: Option<Error>,
}

/// Checks the links of the project in `folder`, and stops after the first that is broken.
///
/// This changes nothing.
pub fn examine(context: &Context, folder: &Path) -> Vec<Step> {
    let mut steps = Steps::default();
    check_chain(context, folder, &mut steps);
    steps.0
}

/// Returns `None` as soon as a link is broken. The results are in `steps` either way.
fn check_chain(context: &Context, folder: &Path, steps: &mut Steps) -> Option<()> {
    // The managed key can be checked without a project. If there is no project, that is reported
    // at `Link::Mount`.
    let endpoint = Endpoint::find(context, folder);
    let key_files = match &endpoint {
        Ok(endpoint) => KeyFiles::of_project(context, &endpoint.record),
        Err(_) => KeyFiles::managed(context),
    };

    let expected = steps.note(Link::Key, key_files.check_pair())?;
    steps.note(Link::Modes, key_files.check_modes())?;

    let mounted = endpoint.and_then(|endpoint| {
        let probe = check_mount(&endpoint.record, &expected)?;
        Ok((endpoint, probe))
    });
    let (endpoint, probe) = steps.note(Link::Mount, mounted)?;

    let record = &endpoint.record;
    steps.note(Link::Owner, check_owners(record, &probe))?;
    steps.note(Link::Port, check_port(record))?;
    steps.note(Link::Sshd, check_sshd(record))?;
    steps.note(Link::HostKey, check_host_key(&endpoint, &probe))
}

#[derive(Default)]
struct Steps(Vec<Step>);

impl Steps {
    /// Notes the result of a check, and passes on its value if the link holds.
    fn note<T>(&mut self, link: Link, result: Result<T, Error>) -> Option<T> {
        match result {
            Ok(value) => {
                self.0.push(Step { link, broken: None });
                Some(value)
            }
            Err(error) => {
                let broken = Some(error);
                self.0.push(Step { link, broken });
                None
            }
        }
    }
}

/// The files on the host that a login uses.
struct KeyFiles {
    /// The private key. It is unknown if the user mounts a file with no private key beside it.
    identity: Option<PathBuf>,
    /// The file that is mounted as authorized_keys.
    mounted: PathBuf,
    managed: ManagedKey,
}

impl KeyFiles {
    fn of_project(context: &Context, record: &Record) -> Self {
        Self {
            identity: record.identity_file.clone(),
            mounted: record.key_source.clone(),
            managed: ManagedKey::new(context),
        }
    }

    fn managed(context: &Context) -> Self {
        let managed = ManagedKey::new(context);
        Self {
            identity: Some(managed.path()),
            mounted: managed.public_path(),
            managed,
        }
    }

    /// Checks that the two files belong together, and says what the container should see.
    fn check_pair(&self) -> Result<ExpectedKeys, Error> {
        let Some(identity) = &self.identity else {
            return Ok(ExpectedKeys::SameText(self.read_mounted()?));
        };

        let Some(public_key) = key::read_public_half(identity)? else {
            let message = format!("{} is missing", identity.display());
            return Err(Error::new(ErrorKind::NotFound, message).with_remedy(self.remedy()));
        };

        if !key::lists_key(&self.read_mounted()?, &public_key) {
            let message = format!("{} does not match the private key", self.mounted.display());
            return Err(Error::new(ErrorKind::Key, message).with_remedy(self.remedy()));
        }
        Ok(ExpectedKeys::Including(public_key))
    }

    fn check_modes(&self) -> Result<(), Error> {
        if let Some(identity) = &self.identity {
            check_mode(identity, ANY_ACCESS_BY_OTHERS, 0o600)?;
        }
        check_mode(&self.mounted, WRITE_ACCESS_BY_OTHERS, 0o644)?;

        let managed_folder = self.managed.folder();
        if self.mounted.starts_with(managed_folder) {
            check_mode(managed_folder, ANY_ACCESS_BY_OTHERS, 0o700)?;
        }
        Ok(())
    }

    fn read_mounted(&self) -> Result<Vec<u8>, Error> {
        Input::open(&self.mounted, Limit::KEY_FILE)
            .and_then(|input| input.read())
            .map_err(|error| Error::from(error).with_remedy(self.remedy()))
    }

    fn remedy(&self) -> &'static str {
        if self.identity == Some(self.managed.path()) {
            "run: lace-ssh ensure"
        } else {
            "correct the override in settings.json"
        }
    }
}

/// What the container's authorized_keys must hold.
enum ExpectedKeys {
    /// A line for this key.
    Including(PublicKey),
    /// The same as the file on the host, since we do not know which of its keys the user has.
    SameText(Vec<u8>),
}

impl ExpectedKeys {
    fn are_in(&self, authorized_keys: &[u8]) -> bool {
        match self {
            Self::Including(public_key) => key::lists_key(authorized_keys, public_key),
            Self::SameText(text) => authorized_keys.trim_ascii() == text.trim_ascii(),
        }
    }
}

fn check_mode(path: &Path, forbidden_bits: u32, proper_mode: u32) -> Result<(), Error> {
    if let Some(mode) = key::permission_bits(path)
        && mode & forbidden_bits != 0
    {
        let path = Printable::path(path).shell_word();
        let message = format!("{path} is open to other users (mode {mode:04o})");
        return Err(Error::new(ErrorKind::Permissions, message)
            .with_remedy(format!("run: chmod {proper_mode:o} {path}")));
    }
    Ok(())
}

fn check_mount(record: &Record, expected: &ExpectedKeys) -> Result<Probe, Error> {
    let container = Container::of(record)?;
    if !container.is_running()? {
        let message = "the container is not running";
        return Err(Error::new(ErrorKind::NotStarted, message).with_remedy("run: lace-ssh up"));
    }

    let probe = container.probe(&record.user)?;
    if !expected.are_in(&probe.authorized_keys) {
        let target = &record.key_target;
        let message = format!("{target} in the container does not have the key");
        return Err(Error::new(ErrorKind::Container, message).with_remedy(REBUILD));
    }
    Ok(probe)
}

/// Checks what sshd's `StrictModes` does (`safe_path` in OpenSSH's `misc.c`).
fn check_owners(record: &Record, probe: &Probe) -> Result<(), Error> {
    let user = &record.user;
    let Some(account) = &probe.account else {
        let message = format!("the container has no user {user}");
        return Err(Error::new(ErrorKind::Container, message)
            .with_remedy("set remoteUser in devcontainer.json"));
    };

    let target = Path::new(&record.key_target);
    if target != Path::new(&account.home).join(".ssh/authorized_keys") {
        let message = format!(
            "the key is mounted on {}, but the home of {user} is {}",
            target.display(),
            account.home
        );
        return Err(Error::new(ErrorKind::Container, message)
            .with_remedy("correct the mount's target, or remoteUser"));
    }

    let paths = target.ancestors().zip(OWNER_RULES);
    for ((path, rule), ownership) in paths.zip(&probe.ownership) {
        if let Some(ownership) = ownership {
            rule.check(path, *ownership, user, account.uid)?;
        }
    }
    Ok(())
}

/// Who may own one of the paths that lead to authorized_keys, besides the user.
struct OwnerRule {
    root_may_own: bool,
    remedy: &'static str,
}

impl OwnerRule {
    fn check(&self, path: &Path, ownership: Ownership, user: &str, uid: u32) -> Result<(), Error> {
        let path = path.display();

        let owner = ownership.uid;
        let is_proper_owner = owner == uid || (owner == 0 && self.root_may_own);
        if !is_proper_owner {
            let message = format!("{path} belongs to uid {owner}, and {user} is {uid}");
            return Err(Error::new(ErrorKind::Permissions, message).with_remedy(self.remedy));
        }

        if ownership.is_writable_by_others {
            let message = format!("{path} is writable by other users");
            return Err(Error::new(ErrorKind::Permissions, message)
                .with_remedy(format!("run in the container: chmod go-w {path}")));
        }
        Ok(())
    }
}

fn check_port(record: &Record) -> Result<(), Error> {
    let addresses = Container::of(record)?.sshd_addresses()?;

    let expected = record.address();
    if !addresses.contains(&expected) {
        let message = format!("sshd is not published on {expected}");
        return Err(Error::new(ErrorKind::Container, message).with_remedy(REBUILD));
    }

    for address in addresses {
        let is_loopback = address.starts_with("127.") || address.starts_with("[::1]");
        if !is_loopback {
            let message = format!("sshd is published on {address} too");
            return Err(Error::new(ErrorKind::SshdExposed, message)
                .with_remedy("remove that from runArgs, then rebuild"));
        }
    }
    Ok(())
}

fn check_sshd(record: &Record) -> Result<(), Error> {
    if !sshd_answers(record.port) {
        let message = format!("no SSH server answers on {}", record.address());
        let remedy = format!(
            "have the image start sshd on port {}, as ghcr.io/devcontainers/features/sshd:1 does",
            record.container_port
        );
        return Err(Error::new(ErrorKind::Container, message).with_remedy(remedy));
    }
    Ok(())
}

fn check_host_key(endpoint: &Endpoint, probe: &Probe) -> Result<(), Error> {
    let pinned = endpoint.pinned_keys()?;
    let has_all_pinned = pinned.iter().all(|key| probe.host_keys.contains(key));

    if pinned.is_empty() || !has_all_pinned {
        let message = "the container's host key is not the pinned one";
        return Err(
            Error::new(ErrorKind::Key, message).with_remedy("pin it again with: lace-ssh up")
        );
    }
    Ok(())
}

/// The rules for authorized_keys, for `~/.ssh` and for the home, in that order.
const OWNER_RULES: [OwnerRule; 3] = [
    OwnerRule {
        root_may_own: true,
        remedy: "give the container's user your uid: \
                 leave updateRemoteUserUID on, or use --userns=keep-id",
    },
    // sshd would accept a `~/.ssh` of root's, but the user could not write known_hosts in it.
    OwnerRule {
        root_may_own: false,
        remedy: "run: lace-ssh up",
    },
    OwnerRule {
        root_may_own: true,
        remedy: "chown it in the image",
    },
];

const ANY_ACCESS_BY_OTHERS: u32 = 0o077;
const WRITE_ACCESS_BY_OTHERS: u32 = 0o022;
const REBUILD: &str = "run: lace-ssh up --rebuild";

#[cfg(test)]
mod tests {
    use super::*;

    /// Checks a container in which the key file, `~/.ssh` and the home have these owners.
    fn check_uids(uids: [u32; 3]) -> Result<(), Error> {
        let record = Record {
            user: "node".into(),
            key_target: "/home/node/.ssh/authorized_keys".into(),
            ..Record::default()
        };

        let mut report = String::from("user 1000 /home/node\n");
        for uid in uids {
            report.push_str(&format!("stat -rwxr-xr-x 1 {uid}\n"));
        }
        check_owners(&record, &Probe::parse(&report))
    }

    #[test]
    fn root_may_own_all_but_the_ssh_folder() {
        assert_eq!(check_uids([0, 1000, 0]), Ok(()));
        assert_eq!(
            check_uids([1000, 0, 1000]).unwrap_err().to_string(),
            "/home/node/.ssh belongs to uid 0, and node is 1000"
        );
        assert_eq!(
            check_uids([501, 1000, 1000]).unwrap_err().kind(),
            ErrorKind::Permissions
        );
    }
}
