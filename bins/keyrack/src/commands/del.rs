//! `keyrack del`: deletes one key.

use clap::Args;
use console::Status;
use serde_json::json;

use crate::app::App;
use crate::exit::Outcome;
use crate::flags::{OwnerFlag, SelectorFlags};

#[derive(Args)]
#[command(after_help = "\
Example:
  keyrack del --key API_KEY --env prod

Without --env, the env is all.")]
pub(crate) struct Del {
    #[command(flatten)]
    owner: OwnerFlag,
    /// The key's name, or its slug ORG.ENV.NAME
    #[arg(long, value_name = "NAME")]
    key: String,
    #[command(flatten)]
    selector: SelectorFlags,
}

impl Del {
    pub(crate) fn run(self, app: &mut App) -> Outcome {
        let mut rack = app.rack(&self.owner)?;
        let (slug, was_stored) = rack.delete(&self.selector.select(Some(self.key)))?;

        if was_stored {
            let json = json!({ "slug": slug, "effect": "deleted" });
            app.report(&json, [format!("deleted {slug}")]);
        } else {
            let json = json!({ "slug": slug, "effect": "not_found" });
            app.report(&json, [format!("{slug} is not stored")]);
        }
        Ok(Status::YES)
    }
}
