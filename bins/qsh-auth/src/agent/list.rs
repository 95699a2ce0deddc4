//! `qsh-auth agent list`: shows what ssh-agent holds.

use clap::Args;
use console::{Failure, Output, Status};
use keymat::agent::Agent;
use keymat::{HashAlgorithm, KeyLine};
use serde_json::{Value, json};

use super::agent_failure;

/// List the keys and certificates in ssh-agent, as ssh-add -l does; exit 1 if there are none
#[derive(Args)]
#[command(after_help = "\
Examples:
  qsh-auth agent list
  qsh-auth agent list --public > keys.pub")]
pub(crate) struct List {
    /// Print whole public keys in place of fingerprints, as ssh-add -L does
    #[arg(long, conflicts_with = "json")]
    public: bool,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

impl List {
    pub(super) fn run(self, agent: &Agent) -> Result<Status, Failure> {
        let identities = agent.identities().map_err(agent_failure)?;
        if identities.is_empty() {
            console::say("ssh-agent holds no keys, or is locked");
        }

        let mut lines = Vec::new();
        for identity in &identities {
            match identity {
                Ok(key) => lines.push(KeyLine::new(
                    key.credential().clone(),
                    key.comment().clone(),
                )),
                Err(error) => console::warn(format_args!("one identity is not shown: {error}")),
            }
        }

        self.print(&lines)?;
        Ok(Status::of(!identities.is_empty()))
    }

    fn print(&self, lines: &[KeyLine]) -> Result<(), Failure> {
        let mut output = Output::new();

        if self.json {
            output.json(&lines.iter().map(to_json).collect());
            return output.finish();
        }

        for line in lines {
            if self.public {
                output.raw_line(&line.to_bytes());
            } else {
                output.bytes(crate::key::to_text(line, HashAlgorithm::Sha256).as_bytes());
            }
        }
        output.finish()
    }
}

fn to_json(line: &KeyLine) -> Value {
    let key = line.credential.key();
    json!({
        "type": line.credential.key_type().name(),
        "bits": key.bits(),
        "fingerprint": key.fingerprint().to_string(),
        "comment": String::from_utf8_lossy(line.comment.as_bytes()),
        "key": line.credential.to_string(),
    })
}
