//! What every command runs with: the global flags, the process's environment, and stdout.

use std::fmt::Display;
use std::path::PathBuf;
use std::sync::Arc;

use console::{Failure, Output, Status};
use keymat::agent::Agent;
use rack::{Context, Owner, Rack, Secret};
use serde::Serialize;

use crate::commands::daemon_command;
use crate::exit::{CommandError, FAILED, Outcome};
use crate::flags::{GlobalFlags, OwnerFlag};
use crate::terminal::Terminal;

/// One run of the program.
pub(crate) struct App {
    /// The owner that the command line has named so far, if any.
    owner: Option<String>,
    /// The files given with `--prikey`.
    private_keys: Vec<PathBuf>,
    /// Whether [`Self::report`] prints JSON.
    pub(crate) json: bool,
    pub(crate) output: Output,
}

impl App {
    pub(crate) fn new(flags: GlobalFlags) -> Self {
        Self {
            owner: flags.owner.owner,
            private_keys: flags.prikey,
            json: flags.json,
            output: Output::new(),
        }
    }

    /// The owner that the command line has named so far, as it was typed.
    pub(crate) fn owner(&self) -> Option<&str> {
        self.owner.as_deref()
    }

    /// Takes in a command's `--owner`.
    ///
    /// The flag may stand before the command, after it, and after a subcommand. All must agree.
    pub(crate) fn merge_owner(&mut self, flag: &OwnerFlag) -> Result<(), CommandError> {
        let Some(name) = &flag.owner else {
            return Ok(());
        };
        if self.owner().is_some_and(|earlier| earlier != name) {
            return Err(CommandError::failed("two different owners are named"));
        }

        self.owner = Some(name.clone());
        Ok(())
    }

    /// The rack of the owner that the command line names, or of the default owner.
    pub(crate) fn rack(&mut self, flag: &OwnerFlag) -> Result<Rack, CommandError> {
        let context = self.context(flag)?;
        Ok(Rack::new(context))
    }

    /// The context for the owner that the command line names, or for the default owner.
    pub(crate) fn context(&mut self, flag: &OwnerFlag) -> Result<Context, CommandError> {
        self.merge_owner(flag)?;

        let owner = match self.owner() {
            Some(name) => name.parse()?,
            None => Owner::default(),
        };
        self.context_for(owner)
    }

    /// Gathers what `rack` needs from this process, since a library reads none of it by itself.
    pub(crate) fn context_for(&self, owner: Owner) -> Result<Context, CommandError> {
        let working_folder = std::env::current_dir()
            .map_err(|error| CommandError::failed(format!("no working folder: {error}")))?;
        // The daemon does not share our working folder, so a relative HOME is made absolute.
        let home = working_folder.join(console::home()?);

        let mut context = Context::new(&home, &working_folder);
        context.owner = owner;
        context.runtime = console::path_variable("XDG_RUNTIME_DIR");
        context.agent = console::path_variable("SSH_AUTH_SOCK").map(Agent::new);
        context.keys.clone_from(&self.private_keys);
        context.ui = Arc::new(Terminal);
        context.variable = |name| std::env::var_os(name);
        context.daemon = Some(daemon_command);
        Ok(context)
    }

    /// Prints a command's result: `value` under `--json`, and otherwise `lines`.
    pub(crate) fn report(
        &mut self,
        value: &impl Serialize,
        lines: impl IntoIterator<Item = impl Display>,
    ) {
        if self.json {
            // The JSON may hold a secret, so it is built in a buffer that is wiped.
            let pretty = true;
            self.output.bytes(Secret::json_of(value, pretty).expose());
            self.output.bytes(b"\n");
        } else {
            for line in lines {
                self.output.line(line);
            }
        }
    }

    /// Flushes stdout. A failure to do so is reported in place of the command's own outcome.
    pub(crate) fn finish(self, outcome: Outcome) -> Result<Status, Failure> {
        self.output
            .finish()
            .map_err(|failure| failure.status(FAILED))?;
        outcome.map_err(CommandError::into_failure)
    }
}
