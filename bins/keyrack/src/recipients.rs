//! `init` and `recipient`.

use std::path::PathBuf;

use clap::{Args, Subcommand, ValueEnum};
use console::Status;
use rack::{KeyChoice, Org, Rack, repo};
use safefs::Printable;
use serde_json::json;

use crate::common::{App, Outcome, OwnerFlag};

#[derive(Args)]
struct KeyFlags {
    /// A recipient (age1…, ssh-ed25519, ssh-rsa), or the file of either half of a key
    #[arg(long, value_name = "VALUE|PATH")]
    pubkey: Option<String>,
    /// Reach the key through ssh-agent or a YubiKey
    #[arg(long)]
    via: Option<Via>,
    /// The stanza for an Ed25519 key [default: ssh if it has a passphrase, otherwise age]
    #[arg(long)]
    stanza: Option<Stanza>,
}

#[derive(Clone, Copy, ValueEnum)]
enum Via {
    Agent,
    Yubikey,
}

#[derive(Clone, Copy, ValueEnum)]
enum Stanza {
    Ssh,
    Age,
}

impl From<KeyFlags> for KeyChoice {
    fn from(flags: KeyFlags) -> Self {
        let mut choice = Self::default();
        choice.key = flags.pubkey;
        choice.via = flags.via.map(|via| match via {
            Via::Agent => rack::Via::Agent,
            Via::Yubikey => rack::Via::Yubikey,
        });
        choice.form = flags.stanza.map(|stanza| match stanza {
            Stanza::Ssh => vault::Form::Ssh,
            Stanza::Age => vault::Form::Age,
        });
        choice
    }
}

#[derive(Args)]
#[command(
    after_help = "Examples:\n  keyrack init --org acme\n  keyrack init --owner robot --pubkey ~/.ssh/robot.pub"
)]
pub(crate) struct Init {
    #[command(flatten)]
    owner: OwnerFlag,
    #[command(flatten)]
    key: KeyFlags,
    /// The recipient's name
    #[arg(long, default_value = "default")]
    label: String,
    /// The repository's org
    #[arg(long, value_name = "NAME")]
    org: Option<Org>,
    /// Where keyrack.yml goes, from the repository's root [default: .agent/keyrack.yml]
    #[arg(long, value_name = "PATH", requires = "org")]
    at: Option<PathBuf>,
}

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
    #[command(after_help = "\
Examples:
  keyrack recipient set --pubkey ~/backup.pub --label backup
  keyrack recipient set --via agent")]
    #[command(group = clap::ArgGroup::new("which").args(["pubkey", "via"]).multiple(true).required(true))]
    Set {
        #[command(flatten)]
        owner: OwnerFlag,
        #[command(flatten)]
        key: KeyFlags,
        /// The recipient's name [default with --via: agent or yubikey]
        #[arg(long, required_unless_present = "via")]
        label: Option<String>,
        /// Go on even if some secrets do not open here, and leave those as they are
        #[arg(long)]
        force: bool,
    },
    /// List the recipients
    Get(OwnerFlag),
    /// Remove a recipient, and re-encrypt the manifest and every secret
    #[command(after_help = "Example:\n  keyrack recipient del --label old-laptop")]
    Del {
        #[command(flatten)]
        owner: OwnerFlag,
        /// The recipient's name
        #[arg(long)]
        label: String,
        /// Go on even if this machine could not open the result, or some secrets do not open here
        #[arg(long)]
        force: bool,
    },
}

impl Init {
    pub(crate) fn run(self, app: &mut App) -> Outcome {
        let context = app.context(&self.owner)?;
        let mut choice = KeyChoice::from(self.key);
        choice.key = choice.key.or_else(|| {
            context
                .keys
                .first()
                .map(|path| path.to_string_lossy().into())
        });
        let store = Rack::new(context.clone()).init(&choice, &self.label)?;
        let manifest = self
            .org
            .as_ref()
            .map(|org| repo::init(&context.folder, org, self.at.as_deref()))
            .transpose()?;

        let effect = |created| if created { "created" } else { "found" };
        let mut lines = vec![format!(
            "{} {}",
            effect(store.created),
            Printable::path(&store.path)
        )];
        lines.extend(
            store
                .holders
                .iter()
                .map(|holder| format!("  encrypted to {holder}")),
        );
        let repo = manifest.map(|(path, org, created)| {
            if Some(&org) != self.org.as_ref() {
                console::warn(format_args!("keyrack.yml keeps the org that it has, {org}"));
            }
            lines.push(format!(
                "{} {} for the org {org}",
                effect(created),
                Printable::path(&path)
            ));
            json!({ "effect": effect(created), "manifestPath": path.to_string_lossy(), "org": org })
        });
        let host = json!({
            "effect": effect(store.created),
            "manifestPath": store.path.to_string_lossy(),
            "owner": context.owner,
            "recipient": store.holders.first(),
        });
        app.report(&json!({ "host": host, "repo": repo }), lines);
        Ok(Status::YES)
    }
}

impl Recipient {
    pub(crate) fn run(self, app: &mut App) -> Outcome {
        app.name_owner(self.owner.owner.as_deref())?;
        match self.command {
            Command::Set {
                owner,
                key,
                label,
                force,
            } => {
                let default = if matches!(key.via, Some(Via::Yubikey)) {
                    "yubikey"
                } else {
                    "agent"
                };
                let holder = app.rack(&owner)?.add_recipient(
                    &key.into(),
                    label.as_deref().unwrap_or(default),
                    force,
                )?;
                app.report(&holder, [format!("added {holder}")]);
            }
            Command::Get(owner) => {
                let holders = app.rack(&owner)?.recipients()?;
                app.report(&holders, &holders);
            }
            Command::Del {
                owner,
                label,
                force,
            } => {
                let labels = app.rack(&owner)?.remove_recipient(&label, force)?;
                app.report(
                    &json!({ "deleted": label }),
                    labels
                        .iter()
                        .map(|label| format!("removed {}", Printable(label.as_bytes()))),
                );
                console::say(
                    "note: that key still opens old copies of the store; if it is exposed, change the secrets too",
                );
            }
        }
        Ok(Status::YES)
    }
}
