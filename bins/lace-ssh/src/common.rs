//! What every command shares.

use std::path::PathBuf;

use clap::Args;
use console::{Failure, Output, Status};
use provision::Context;

pub(crate) type Outcome = Result<Status, Stop>;

/// Why a command ended early.
pub(crate) struct Stop(pub(crate) Failure);

impl From<provision::Error> for Stop {
    fn from(error: provision::Error) -> Self {
        Self(Failure {
            hint: error.remedy().map(Into::into),
            ..Failure::new(&error)
        })
    }
}

impl From<Failure> for Stop {
    fn from(failure: Failure) -> Self {
        Self(failure)
    }
}

#[derive(Args)]
pub(crate) struct Workspace {
    /// The project's folder
    #[arg(long = "workspace-folder", value_name = "DIR", default_value = ".")]
    pub(crate) folder: PathBuf,
}

pub(crate) struct App {
    pub(crate) context: Context,
    pub(crate) json: bool,
    pub(crate) output: Output,
}

impl App {
    pub(crate) fn new(json: bool) -> Result<Self, Failure> {
        let folder = std::env::current_dir()?;
        let mut context = Context::new(&folder.join(console::home()?), &folder);
        context.variable = |name| std::env::var_os(name);
        context.tell = |line| console::say(line);
        Ok(Self {
            context,
            json,
            output: Output::new(),
        })
    }

    /// Prints `value` under `--json`, and otherwise `lines`.
    pub(crate) fn report(
        &mut self,
        value: &serde_json::Value,
        lines: impl IntoIterator<Item = impl std::fmt::Display>,
    ) {
        self.output.report(self.json, value, lines);
    }
}
