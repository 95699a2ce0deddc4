//! `qsh-auth audit`: prints what is wrong in an SSH folder.

use std::path::PathBuf;
use std::time::SystemTime;

use audit::{Finding, Owner, Zone};
use clap::Args;
use console::{Failure, Output, Status};
use safefs::Printable;
use serde_json::{Value, json};

/// Report what is unsafe, ignored or inconsistent in an SSH folder, with remedies
#[derive(Args)]
#[command(after_help = "\
Examples:
  qsh-auth audit
  sudo qsh-auth audit /home/deploy/.ssh

Exit status: 0 with no findings, 1 with any.")]
pub(crate) struct Audit {
    /// The folder [default: ~/.ssh, together with the system-wide known_hosts files]
    dir: Option<PathBuf>,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

impl Audit {
    pub(crate) fn run(self) -> Result<Status, Failure> {
        let folder = match self.dir {
            Some(folder) => folder,
            None => console::home()?.join(".ssh"),
        };

        // A named folder can be audited without HOME. The checks of ownership then stop at it.
        let home = console::home().unwrap_or_else(|_| folder.clone());
        let owner = audit::account_of(&folder, Owner::current(home));
        let is_default = folder == owner.home().join(".ssh");

        let audit = audit::Audit::new(owner, SystemTime::now(), Zone::system());
        let findings = if is_default {
            audit.defaults()?
        } else {
            audit.folder(&folder)?
        };

        let mut output = Output::new();
        if self.json {
            output.json(&findings.iter().map(finding_to_json).collect());
        } else if findings.is_empty() {
            console::say(format_args!("{}: no findings", Printable::path(&folder)));
        } else {
            for finding in &findings {
                output.line(finding);
            }
        }
        output.finish()?;

        Ok(Status::of(findings.is_empty()))
    }
}

fn finding_to_json(finding: &Finding) -> Value {
    json!({
        "file": finding.path.to_string_lossy(),
        "line": finding.line,
        "kind": finding.kind.name(),
        "problem": finding.problem,
        "remedy": finding.remedy,
        "command": finding.command,
    })
}
