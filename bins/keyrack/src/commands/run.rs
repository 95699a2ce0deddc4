//! `keyrack run`: replaces this process with a command that has the keys in its environment.

use std::ffi::{OsStr, OsString};
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::process::CommandExt;
use std::process::Command;

use clap::Args;
use console::Status;
use rack::shell;
use safefs::Printable;

use super::start_progress;
use super::variables::fetch_variables;
use crate::app::App;
use crate::exit::{CommandError, Outcome};
use crate::flags::{AccessFlags, OwnerFlag, SelectorFlags};

#[derive(Args)]
#[command(after_help = "\
Examples:
  keyrack run --env test -- cargo test
  keyrack run --env sudo --key ROOT_TOKEN -- ./migrate")]
pub(crate) struct Run {
    #[command(flatten)]
    owner: OwnerFlag,
    #[command(flatten)]
    selector: SelectorFlags,
    /// Only this key; may be repeated
    #[arg(long, value_name = "NAME")]
    key: Vec<String>,
    #[command(flatten)]
    access: AccessFlags,
    /// The command and its arguments
    #[arg(required = true, trailing_var_arg = true, value_name = "CMD")]
    command: Vec<OsString>,
}

impl Run {
    pub(crate) fn run(self, app: &mut App) -> Outcome {
        // If a key is locked, the command must not run with another value of the same name.
        let mut options = self.access.options();
        options.exact = true;

        let progress = start_progress();
        let variables = fetch_variables(app, &self.owner, &self.selector, self.key, options)?;
        drop(progress);
        if !variables.missing.is_empty() {
            return Err(CommandError::needs_action("the command was not run"));
        }

        // clap has checked that there is at least one word.
        let program = &self.command[0];
        let mut command = Command::new(program);
        command.args(&self.command[1..]);
        for (name, value) in &variables.granted {
            shell::check_variable(name, value)?;
            command.env(name.as_str(), OsStr::from_bytes(value.expose()));
        }

        // `exec` returns only if it fails.
        let error = command.exec();
        Err(exec_error(program, &error))
    }
}

fn exec_error(program: &OsStr, error: &io::Error) -> CommandError {
    let status = match error.kind() {
        io::ErrorKind::NotFound => NOT_FOUND,
        _ => NOT_EXECUTABLE,
    };

    let program = Printable(program.as_bytes());
    CommandError::new(status, format!("cannot run {program}: {error}"))
}

// The statuses that a POSIX shell gives when it cannot run a command.
const NOT_EXECUTABLE: Status = Status(126);
const NOT_FOUND: Status = Status(127);
