use std::path::PathBuf;
use std::time::SystemTime;

use authkeys::{Owner, Zone};
use clap::Args;
use console::{Failure, Output, Status};
use safefs::Printable;
use serde_json::json;

/// Report what is unsafe, ignored or inconsistent in an SSH folder, with remedies
#[derive(Args)]
#[command(
    after_help = "Example:\n  qsh-auth audit\n\nExit status: 0 with no findings, 1 with any."
)]
pub(crate) struct Audit {
    /// The folder [default: ~/.ssh]
    dir: Option<PathBuf>,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

impl Audit {
    pub(crate) fn run(self) -> Result<Status, Failure> {
        let folder = self
            .dir
            .map_or_else(|| console::home().map(|home| home.join(".ssh")), Ok)?;
        let owner = Owner::current(console::home().unwrap_or_else(|_| folder.clone()));
        let findings =
            audit::Audit::new(owner, SystemTime::now(), Zone::system()).folder(&folder)?;
        let mut output = Output::new();
        if self.json {
            let values = findings.iter().map(|finding| {
                json!({
                    "file": finding.path.to_string_lossy(),
                    "line": finding.line,
                    "kind": finding.kind.name(),
                    "problem": finding.problem,
                    "remedy": finding.remedy,
                })
            });
            output.json(&values.collect());
        } else if findings.is_empty() {
            console::say(format_args!("{}: no findings", Printable::path(&folder)));
        } else {
            findings.iter().for_each(|finding| output.line(finding));
        }
        output.finish().map(|()| Status::of(findings.is_empty()))
    }
}
