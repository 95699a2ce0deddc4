//! `qsh-auth krl check`: says whether keys or certificates are revoked.

use std::path::PathBuf;

use clap::Args;
use console::{Failure, Output, Status};
use keymat::ListedKey;
use keymat::revocation::Revocation;
use safefs::Printable;
use serde_json::{Value, json};

use crate::common::{describe, load_revocations, read_keys};

/// Say whether a KRL revokes keys or certificates, as ssh-keygen -Q does
#[derive(Args)]
#[command(after_help = "\
Example:
  qsh-auth krl check revoked.krl alice.pub alice-cert.pub ~/.ssh/authorized_keys

The exit status is 0 if none is revoked, 1 if any is, and 2 if a file cannot be read.")]
pub(crate) struct Check {
    /// The key revocation list
    file: PathBuf,
    /// Files of public keys or certificates; - is stdin
    #[arg(required = true, value_name = "KEY")]
    keys: Vec<PathBuf>,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

impl Check {
    pub(super) fn run(self, output: &mut Output) -> Result<Status, Failure> {
        let list = load_revocations(&self.file)?;
        if !list.is_krl() {
            console::warn(format_args!(
                "{} is not a KRL, so it is read as sshd would read it: as a plain list of keys",
                Printable::path(&self.file)
            ));
        }

        let mut verdicts = Vec::new();
        for path in &self.keys {
            for listed in read_keys(path)? {
                let revocation = list.check(&listed.key.credential);
                verdicts.push(Verdict { listed, revocation });
            }
        }

        output.report(
            self.json,
            &verdicts.iter().map(Verdict::to_json).collect(),
            verdicts.iter().map(Verdict::to_text),
        );
        Ok(Status::of(
            verdicts.iter().all(|verdict| verdict.revocation.is_none()),
        ))
    }
}

struct Verdict {
    listed: ListedKey,
    revocation: Option<Revocation>,
}

impl Verdict {
    /// The word starts the line, so that scripts can read it.
    fn word(&self) -> &'static str {
        if self.revocation.is_some() {
            "revoked"
        } else {
            "ok"
        }
    }

    fn to_text(&self) -> String {
        let key = describe(self.listed.key.credential.key());
        let line = format!("{} {}: {key}", self.word(), self.listed.location);

        match self.revocation {
            Some(revocation) => format!("{line}: {revocation}"),
            None => line,
        }
    }

    fn to_json(&self) -> Value {
        let credential = &self.listed.key.credential;
        json!({
            "verdict": self.word(),
            "reason": self.revocation.map(|revocation| revocation.to_string()),
            "file": self.listed.location.path().to_string_lossy(),
            "line": self.listed.location.line(),
            "type": credential.key_type().name(),
            "fingerprint": credential.key().fingerprint().to_string(),
        })
    }
}
