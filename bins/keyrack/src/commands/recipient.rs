//! `keyrack recipient`: shows and changes the keys that a store is encrypted to.

use clap::{ArgGroup, Args, Subcommand};
use console::Status;
use safefs::Printable;
use serde_json::json;

use crate::app::App;
use crate::exit::Outcome;
use crate::flags::{OwnerFlag, RecipientFlags, Via};

#[derive(Args)]
pub(crate) struct Recipient {
    #[command(flatten)]
    owner: OwnerFlag,
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Add a recipient, and re-encrypt the manifest and every secret
    Set(Add),
    /// List the recipients
    Get(OwnerFlag),
    /// Remove a recipient, and re-encrypt the manifest and every secret
    Del(Remove),
}

impl Recipient {
    pub(crate) fn run(self, app: &mut App) -> Outcome {
        app.merge_owner(&self.owner)?;

        match self.command {
            Command::Set(command) => command.run(app),
            Command::Get(owner) => list(&owner, app),
            Command::Del(command) => command.run(app),
        }
    }
}

fn list(owner: &OwnerFlag, app: &mut App) -> Outcome {
    let recipients = app.rack(owner)?.recipients()?;
    app.report(&recipients, &recipients);
    Ok(Status::YES)
}

#[derive(Args)]
#[command(after_help = "\
Examples:
  keyrack recipient set --pubkey ~/backup.pub --label backup
  keyrack recipient set --via agent")]
#[command(group = ArgGroup::new("which").args(["pubkey", "via"]).multiple(true).required(true))]
struct Add {
    #[command(flatten)]
    owner: OwnerFlag,
    #[command(flatten)]
    recipient: RecipientFlags,
    /// The recipient's name [default with --via: agent or yubikey]
    #[arg(long, required_unless_present = "via")]
    label: Option<String>,
    /// Go on even if some secrets do not open here, and leave those as they are
    #[arg(long)]
    force: bool,
}

impl Add {
    fn run(self, app: &mut App) -> Outcome {
        // clap has checked that there is `--label` or `--via`.
        let label = match (&self.label, self.recipient.via) {
            (Some(label), _) => label,
            (None, Some(Via::Yubikey)) => "yubikey",
            (None, _) => "agent",
        };

        let mut rack = app.rack(&self.owner)?;
        let added = rack.add_recipient(&self.recipient.into_choice(), label, self.force)?;

        app.report(&added, [format!("added {added}")]);
        Ok(Status::YES)
    }
}

#[derive(Args)]
#[command(after_help = "Example:\n  keyrack recipient del --label old-laptop")]
struct Remove {
    #[command(flatten)]
    owner: OwnerFlag,
    /// The recipient's name
    #[arg(long)]
    label: String,
    /// Go on even if this machine could not open the result, or some secrets do not open here
    #[arg(long)]
    force: bool,
}

impl Remove {
    fn run(self, app: &mut App) -> Outcome {
        // One key may be a recipient under several labels, and they all go together.
        let mut rack = app.rack(&self.owner)?;
        let removed_labels = rack.remove_recipient(&self.label, self.force)?;

        let lines = removed_labels
            .iter()
            .map(|label| format!("removed {}", Printable(label.as_bytes())));
        app.report(&json!({ "deleted": self.label }), lines);
        console::say(
            "note: that key still opens old copies of the store; \
             if it is exposed, change the secrets too",
        );
        Ok(Status::YES)
    }
}
