//! `keyrack source`: prints `export` lines for a shell to evaluate.

use clap::Args;
use console::Status;
use rack::shell;

use super::variables::fetch_variables;
use crate::app::App;
use crate::exit::{CommandError, Outcome};
use crate::flags::{AccessFlags, OwnerFlag, SelectorFlags};

#[derive(Args)]
#[command(after_help = "Example:\n  eval \"$(keyrack source --env test)\"")]
pub(crate) struct Source {
    #[command(flatten)]
    owner: OwnerFlag,
    #[command(flatten)]
    selector: SelectorFlags,
    /// Only this key; may be repeated
    #[arg(long, value_name = "NAME")]
    key: Vec<String>,
    /// Print nothing if a key is missing; this is the default
    #[arg(long, conflicts_with = "lenient")]
    strict: bool,
    /// Print what there is
    #[arg(long)]
    lenient: bool,
    #[command(flatten)]
    access: AccessFlags,
}

impl Source {
    pub(crate) fn run(self, app: &mut App) -> Outcome {
        let options = self.access.options();
        let variables = fetch_variables(app, &self.owner, &self.selector, self.key, options)?;

        // Nothing is printed until it is known that every key can be exported.
        let mut is_complete = variables.missing.is_empty();
        let mut lines = Vec::new();
        for (name, value) in &variables.granted {
            match shell::export(name, value) {
                Ok(line) => lines.push(line),
                Err(error) => {
                    console::say(error);
                    is_complete = false;
                }
            }
        }
        if !is_complete && !self.lenient {
            return Err(CommandError::needs_action(
                "nothing was exported; --lenient exports what there is",
            ));
        }

        for line in &lines {
            app.output.bytes(line.expose());
        }
        Ok(Status::YES)
    }
}
