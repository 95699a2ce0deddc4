//! What every command shares: the owner, the context, the exit statuses and the output.

use std::io;
use std::path::PathBuf;
use std::sync::Arc;

use clap::Args;
use console::{Failure, Output, Status};
use keymat::agent::Agent;
use rack::{Context, Env, Fault, OrgChoice, Owner, Rack, Secret, Selector};
use vault::{Plaintext, Ui};

/// A wrong call, or a file that is invalid or does not open. The statuses are the original's.
pub(crate) const BROKEN: Status = Status(1);
/// Something that the caller can put right.
pub(crate) const UNMET: Status = Status(2);

pub(crate) const WORKING: &str = "working on the store";

pub(crate) type Outcome = Result<Status, Stop>;

/// Why a command ended early.
pub(crate) struct Stop(Failure);

impl From<rack::Error> for Stop {
    fn from(error: rack::Error) -> Self {
        let status = if error.fault() == Fault::Precondition {
            UNMET
        } else {
            BROKEN
        };
        Self(Failure {
            message: error.to_string(),
            hint: error.remedy().map(Into::into),
            status,
        })
    }
}

impl From<Failure> for Stop {
    fn from(failure: Failure) -> Self {
        Self(failure.status(BROKEN))
    }
}

impl Stop {
    pub(crate) fn new(status: Status, message: impl std::fmt::Display) -> Self {
        Self(Failure::new(message).status(status))
    }
}

#[derive(Args, Clone, Default)]
pub(crate) struct OwnerFlag {
    /// Whose store to use
    #[arg(long, visible_alias = "for", value_name = "NAME")]
    pub(crate) owner: Option<String>,
}

#[derive(Args, Debug, Default)]
pub(crate) struct Place {
    /// all, prod, prep, test, camp or sudo
    #[arg(long)]
    pub(crate) env: Option<Env>,
    /// @this for the repository's org, or @all for a key of no org
    #[arg(long)]
    pub(crate) org: Option<OrgChoice>,
}

impl Place {
    pub(crate) fn select(&self, key: Option<String>) -> Selector {
        Selector::new(key, self.env, self.org.clone())
    }
}

pub(crate) struct App {
    /// The owner named before the subcommand.
    owner: Option<String>,
    keys: Vec<PathBuf>,
    pub(crate) json: bool,
    pub(crate) output: Output,
}

impl App {
    pub(crate) fn new(owner: OwnerFlag, json: bool, keys: Vec<PathBuf>) -> Self {
        Self {
            owner: owner.owner,
            keys,
            json,
            output: Output::new(),
        }
    }

    /// Takes note of an owner named further in, which must agree with any named before.
    pub(crate) fn name_owner(&mut self, name: Option<&str>) -> Result<Option<&str>, Stop> {
        match (self.owner.as_deref(), name) {
            (Some(one), Some(other)) if one != other => {
                return Err(Stop::new(BROKEN, "two different owners are named"));
            }
            (None, Some(name)) => self.owner = Some(name.into()),
            _ => {}
        }
        Ok(self.owner.as_deref())
    }

    pub(crate) fn rack(&mut self, flag: &OwnerFlag) -> Result<Rack, Stop> {
        self.context(flag).map(Rack::new)
    }

    pub(crate) fn context(&mut self, flag: &OwnerFlag) -> Result<Context, Stop> {
        let owner = self
            .name_owner(flag.owner.as_deref())?
            .map(str::parse)
            .transpose()?;
        self.context_of(owner.unwrap_or_default())
    }

    pub(crate) fn context_of(&self, owner: Owner) -> Result<Context, Stop> {
        let folder = std::env::current_dir()
            .map_err(|error| Stop::new(BROKEN, format_args!("no working folder: {error}")))?;
        let home = console::home()?;
        let mut context = Context::new(&folder.join(home), &folder);
        context.owner = owner;
        context.runtime = console::path_variable("XDG_RUNTIME_DIR");
        context.agent = console::path_variable("SSH_AUTH_SOCK").map(Agent::new);
        context.keys.clone_from(&self.keys);
        context.ui = Arc::new(Terminal);
        context.variable = |name| std::env::var_os(name);
        context.daemon = Some(crate::daemon::command);
        Ok(context)
    }

    /// Prints `value` under `--json`, and otherwise `lines`.
    pub(crate) fn report(
        &mut self,
        value: &impl serde::Serialize,
        lines: impl IntoIterator<Item = impl std::fmt::Display>,
    ) {
        if self.json {
            self.output.bytes(Secret::json_of(value, true).expose());
            self.output.bytes(b"\n");
        } else {
            lines.into_iter().for_each(|line| self.output.line(line));
        }
    }

    pub(crate) fn finish(self, outcome: Outcome) -> Result<Status, Failure> {
        self.output
            .finish()
            .map_err(|failure| failure.status(BROKEN))
            .and(outcome.map_err(|stop| stop.0))
    }
}

pub(crate) struct Terminal;

impl Ui for Terminal {
    fn ask(&self, question: &str) -> io::Result<Plaintext> {
        match console::ask_secret(question) {
            // A prompt may be deep inside a plugin's conversation, and nothing is half written.
            Err(error) if error.kind() == io::ErrorKind::Interrupted => std::process::exit(130),
            answer => answer,
        }
    }

    fn tell(&self, message: &str) {
        console::say(message);
    }
}
