//! `keyrack import`: stores every assignment in a `.env` file.

use std::path::{Path, PathBuf};

use clap::Args;
use console::Status;
use rack::{Slug, dotenv};

use crate::app::App;
use crate::exit::{CommandError, Outcome};
use crate::flags::{OwnerFlag, SelectorFlags, StorageFlags};
use crate::wording::stored_line;

#[derive(Args)]
#[command(after_help = "Example:\n  keyrack import .env --env test")]
pub(crate) struct Import {
    #[command(flatten)]
    owner: OwnerFlag,
    /// The file; - is stdin
    file: PathBuf,
    #[command(flatten)]
    selector: SelectorFlags,
    #[command(flatten)]
    storage: StorageFlags,
}

impl Import {
    pub(crate) fn run(self, app: &mut App) -> Outcome {
        let mut rack = app.rack(&self.owner)?;
        let options = self.storage.into_options(&rack)?;
        if self.selector.env.is_none() || !options.takes_value() {
            return Err(CommandError::failed(
                "import needs --env, and a vault that stores values",
            ));
        }

        let path = if self.file == Path::new("-") {
            Path::new("/dev/stdin")
        } else {
            &self.file
        };
        let assignments = dotenv::read(path)?;
        if assignments.is_empty() {
            return Err(CommandError::needs_action("the file has no assignments"));
        }

        // The org and the env are resolved once, with a placeholder for the name. A real name could
        // be mistaken for a whole slug if it has dots, as `spring.test.url` does.
        let placeholder = self.selector.select(Some("NAME".into()));
        let template = rack.check_set(&placeholder, &options)?;

        let mut values = Vec::with_capacity(assignments.len());
        for (name, value) in assignments {
            let slug = Slug {
                name,
                ..template.clone()
            };
            values.push((slug, value));
        }

        let entries = rack.import(values, &options)?;
        app.report(&entries, entries.iter().map(stored_line));
        Ok(Status::YES)
    }
}
