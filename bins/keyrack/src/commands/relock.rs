//! `keyrack relock`: takes keys out of the daemon.

use clap::Args;
use console::Status;
use rack::Rack;
use safefs::Printable;
use serde_json::json;

use crate::app::App;
use crate::exit::Outcome;
use crate::flags::{OwnerFlag, SelectorFlags};

#[derive(Args)]
#[command(after_help = "Example:\n  keyrack relock --env sudo")]
pub(crate) struct Relock {
    #[command(flatten)]
    owner: OwnerFlag,
    #[command(flatten)]
    selector: SelectorFlags,
    /// A name, or a slug ORG.ENV.NAME
    #[arg(long, value_name = "NAME")]
    key: Option<String>,
}

impl Relock {
    pub(crate) fn run(self, app: &mut App) -> Outcome {
        let is_whole_env = self.key.is_none() && self.selector.env.is_some();

        let mut rack = app.rack(&self.owner)?;
        let relocked = rack.relock(&self.selector.select(self.key))?;
        if is_whole_env {
            note_keys_still_unlocked(&mut rack)?;
        }

        let json = json!({ "relocked": relocked });
        if relocked.is_empty() {
            app.report(&json, ["nothing of that was unlocked"]);
        } else {
            let lines = relocked
                .iter()
                .map(|slug| format!("locked {}", Printable(slug.as_bytes())));
            app.report(&json, lines);
        }
        Ok(Status::YES)
    }
}

/// Says how many keys the daemon still holds, if any.
///
/// Unlocking an env also unlocks the keys of env `all`, but relocking it leaves them. A user who
/// thinks that everything is locked again needs to be told.
fn note_keys_still_unlocked(rack: &mut Rack) -> Result<(), rack::Error> {
    if let Some(status) = rack.status(None)?
        && !status.keys.is_empty()
    {
        let count = status.keys.len();
        console::say(format_args!(
            "note: keys of other envs stay unlocked ({count}); `keyrack relock` locks all"
        ));
    }
    Ok(())
}
