//! What every command shares: its surroundings, its output, and how it fails.

use std::fmt::Display;
use std::path::{Path, PathBuf};

use clap::Args;
use console::{Failure, Output, Status};
use provision::Context;
use provision::lace::Record;
use serde_json::{Value, json};

/// One run of the program.
pub(crate) struct App {
    pub(crate) context: Context,
    pub(crate) output: Output,
    wants_json: bool,
}

impl App {
    pub(crate) fn new(wants_json: bool) -> Result<Self, Failure> {
        let folder = std::env::current_dir()?;
        // Paths under the home are stored and mounted, so a relative `HOME` is made absolute.
        let home = folder.join(console::home()?);

        let mut context = Context::new(&home, &folder);
        context.variable = |name| std::env::var_os(name);

        Ok(Self {
            context,
            output: Output::new(),
            wants_json,
        })
    }

    /// Prints `json` under `--json`, and otherwise `lines`.
    pub(crate) fn report(&mut self, json: &Value, lines: impl IntoIterator<Item = impl Display>) {
        self.output.report(self.wants_json, json, lines);
    }
}

pub(crate) type Outcome = Result<Status, CommandError>;

/// Why a command failed.
///
/// Any error converts into a [`Failure`], but loses its remedy on the way. With this type in
/// between, `?` keeps the remedy as the failure's hint.
pub(crate) struct CommandError(pub(crate) Failure);

impl From<provision::Error> for CommandError {
    fn from(error: provision::Error) -> Self {
        let failure = Failure::new(&error);
        match error.remedy() {
            Some(remedy) => Self(failure.hint(remedy)),
            None => Self(failure),
        }
    }
}

impl From<Failure> for CommandError {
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

/// The fields that describe a project in the JSON of both `up` and `status`.
pub(crate) fn project_json(workspace: &Path, record: &Record) -> Value {
    json!({
        "workspace": workspace.to_string_lossy(),
        "identity_file": record.identity_file.as_deref().map(Path::to_string_lossy),
        "port": record.port,
        "user": record.user,
        "container": record.container,
    })
}
