//! `keyrack set`: stores one key.

use clap::Args;
use console::Status;
use rack::{Mech, Secret, Slug};

use crate::app::App;
use crate::exit::{CommandError, Outcome};
use crate::flags::{OwnerFlag, SelectorFlags, StorageFlags};
use crate::input;
use crate::wording::stored_line;

#[derive(Args)]
#[command(after_help = "\
Examples:
  keyrack set --key API_KEY --env prod
  keyrack set --key ROOT_TOKEN --env sudo --max-duration 5m < token.txt
  keyrack set --key NPM_TOKEN --env all --vault 1password --exid op://keyrack/npm/credential")]
pub(crate) struct Set {
    #[command(flatten)]
    owner: OwnerFlag,
    /// The key's name, or its slug ORG.ENV.NAME
    #[arg(long, value_name = "NAME")]
    key: String,
    #[command(flatten)]
    selector: SelectorFlags,
    #[command(flatten)]
    storage: StorageFlags,
    /// The mech [default: inferred from the vault]
    #[arg(long)]
    mech: Option<String>,
    /// For 1password: an existing item, as op://keyrack/ITEM/FIELD
    #[arg(long, value_name = "REFERENCE")]
    exid: Option<String>,
    /// Keep the final newline of stdin too
    #[arg(long)]
    keep_newline: bool,
}

impl Set {
    pub(crate) fn run(self, app: &mut App) -> Outcome {
        let mut rack = app.rack(&self.owner)?;
        let mut options = self.storage.into_options(&rack)?;
        options.mech = self.mech.map(Mech::from);
        options.exid = self.exid;

        // Find any mistake in the flags before the user types a secret.
        let slug = rack.check_set(&self.selector.select(Some(self.key)), &options)?;

        let value = if !options.takes_value() {
            Secret::default()
        } else if console::should_ask() {
            input::prompt_for_value(&slug)?
        } else {
            read_piped_value(&slug, self.keep_newline)?
        };

        let entries = rack.set(vec![(slug, value)], &options)?;
        app.report(&entries.first(), entries.iter().map(stored_line));
        Ok(Status::YES)
    }
}

/// Reads all of stdin as the value. One final newline is dropped, since `echo` and editors add it.
fn read_piped_value(slug: &Slug, keep_newline: bool) -> Result<Secret, CommandError> {
    let stdin = input::read_stdin()?;

    let value = match stdin.strip_suffix(b"\n") {
        Some(without_newline) if !keep_newline => without_newline,
        _ => stdin.as_slice(),
    };
    input::refuse_empty(slug, value.into())
}
