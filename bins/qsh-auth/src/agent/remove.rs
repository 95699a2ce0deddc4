//! `qsh-auth agent remove`: makes ssh-agent forget keys.

use std::path::{Path, PathBuf};

use clap::Args;
use console::{Failure, Status};
use keymat::agent::Agent;
use keymat::private::{FormatError, LoadError};
use keymat::{Credential, KeyFile, Limit};
use safefs::Printable;

use super::{agent_failure, describe_identity, for_each_file};
use crate::common::{as_fingerprint, open_input};
use crate::key::unlock;

/// Make ssh-agent forget keys and all their certificates, as ssh-add -d does
#[derive(Args)]
#[command(after_help = "\
Examples:
  qsh-auth agent remove ~/.ssh/id_ed25519
  qsh-auth agent remove ~/.ssh/id_ed25519-cert.pub    Only the certificate
  qsh-auth agent remove --all")]
pub(crate) struct Remove {
    /// Private keys, public keys, certificates, or fingerprints from `agent list`; - is stdin
    #[arg(value_name = "FILE", required_unless_present = "all")]
    files: Vec<PathBuf>,
    /// Remove everything
    #[arg(long, conflicts_with = "files")]
    all: bool,
}

impl Remove {
    pub(super) fn run(self, agent: &Agent) -> Result<Status, Failure> {
        // Only a listing has a time limit, so it is what finds an agent that hangs.
        agent.keys().map_err(agent_failure)?;

        if self.all {
            agent.remove_all().map_err(agent_failure)?;
            console::say("removed all keys and certificates");
            return Ok(Status::YES);
        }
        Ok(for_each_file(&self.files, |path| remove(agent, path)))
    }
}

fn remove(agent: &Agent, path: &Path) -> Result<(), Failure> {
    let name = Printable::path(path);
    let held = agent.keys().map_err(agent_failure)?;
    let mut held = held.iter().map(|identity| identity.credential());

    let target = match as_fingerprint(path) {
        Some(fingerprint) => held
            .map(Credential::key)
            .find(|key| key.fingerprint_with(fingerprint.hash()) == fingerprint)
            .map(|key| key.clone().into()),
        None => match read_credential(path)? {
            key @ Credential::Key(_) => Some(key),
            certificate => held.find(|&held| *held == certificate).cloned(),
        },
    };

    let removed = match target {
        Some(Credential::Key(key)) => {
            let removed = agent.remove_key(&key).map_err(agent_failure)?;
            removed.iter().map(|key| key.credential().clone()).collect()
        }
        Some(certificate) => {
            agent.remove(&certificate).map_err(agent_failure)?;
            vec![certificate]
        }
        None => Vec::new(),
    };

    // A locked agent lists nothing, but keeps its keys. So this cannot count as success.
    if removed.is_empty() {
        let message = format!("ssh-agent does not hold {name}, or is locked");
        return Err(Failure::new(message).status(Status::NO));
    }
    for credential in &removed {
        let description = describe_identity(credential);
        console::say(format_args!("{name}: removed {description}"));
    }
    Ok(())
}

/// The key or certificate that a file stands for. A passphrase is asked for only as a last resort.
fn read_credential(path: &Path) -> Result<Credential, Failure> {
    // As with ssh-add, the private key may be gone while its public half is still there.
    let public_path = safefs::with_suffix(path, ".pub");
    if !safefs::exists(path) && safefs::exists(&public_path) {
        return Ok(keymat::read_public_key(&public_path)?.credential);
    }

    let text = open_input(path, Limit::KEY_FILE)?.read_secret_text()?;
    let file = match KeyFile::parse(&text, path) {
        Err(LoadError::Format {
            error: FormatError::PublicKey,
            ..
        }) => return Ok(keymat::convert::parse_public(&text, path)?.credential),
        result => result?,
    };

    match file.public_line() {
        Ok(line) => Ok(line.credential.key().clone().into()),
        Err(_) if file.is_encrypted() => Ok(unlock(&file, None)?.key.public_key().clone().into()),
        Err(error) => Err(error.into()),
    }
}
