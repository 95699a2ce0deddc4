//! Groups of flags that several commands share.
//!
//! The structs have plain comments, because clap would take a doc comment for the help text of
//! every command that includes them.

use std::path::PathBuf;

use clap::{Args, ValueEnum};
use rack::{Env, GetOptions, KeyChoice, OrgChoice, Rack, Selector, SetOptions, Ttl};

// The flags that may stand before the command.
#[derive(Args, Default)]
pub(crate) struct GlobalFlags {
    #[command(flatten)]
    pub(crate) owner: OwnerFlag,
    /// Print JSON
    #[arg(long, global = true)]
    pub(crate) json: bool,
    /// An SSH key or age identity file to try first
    #[arg(long, global = true, value_name = "PATH")]
    pub(crate) prikey: Vec<PathBuf>,
}

// This is not one of clap's global flags, because `get` has its own `--for`, and `fill` its own
// `--owner`.
#[derive(Args, Default)]
pub(crate) struct OwnerFlag {
    /// Whose store to use
    #[arg(long, visible_alias = "for", value_name = "NAME")]
    pub(crate) owner: Option<String>,
}

// The env and the org that a key belongs to.
#[derive(Args, Debug, Default)]
pub(crate) struct SelectorFlags {
    /// all, prod, prep, test, camp or sudo
    #[arg(long)]
    pub(crate) env: Option<Env>,
    /// @this for the repository's org, or @all for a key of no org
    #[arg(long)]
    org: Option<OrgChoice>,
}

impl SelectorFlags {
    /// Selects `key` in this env and org, or all of their keys if it is `None`.
    pub(crate) fn select(&self, key: Option<String>) -> Selector {
        Selector::new(key, self.env, self.org.clone())
    }
}

// For the commands that hand out values.
#[derive(Args, Debug, Default)]
pub(crate) struct AccessFlags {
    /// Unlock what is locked
    #[arg(long)]
    unlock: bool,
    /// Hand out values that look like long-lived tokens
    #[arg(long)]
    allow_dangerous: bool,
}

impl AccessFlags {
    pub(crate) fn options(&self) -> GetOptions {
        let mut options = GetOptions::default();
        options.unlock = self.unlock;
        options.allow_dangerous = self.allow_dangerous;
        options
    }
}

// For the commands that store values.
#[derive(Args)]
pub(crate) struct StorageFlags {
    /// os.secure, os.direct, os.daemon, os.envvar or 1password
    #[arg(long, default_value = "os.secure")]
    vault: String,
    /// The longest that it may stay unlocked, such as 5m
    #[arg(long, value_name = "DURATION")]
    max_duration: Option<Ttl>,
    /// Encrypt it to this recipient alone, in place of the store's
    #[arg(long, value_name = "VALUE|PATH")]
    vault_recipient: Option<String>,
    /// Declare it in this file, from the repository's root [default: .agent/keyrack.yml]
    #[arg(long, value_name = "PATH")]
    at: Option<PathBuf>,
}

impl StorageFlags {
    pub(crate) fn into_options(self, rack: &Rack) -> Result<SetOptions, rack::Error> {
        let mut options = SetOptions::default();
        options.vault = self.vault.into();
        options.max_duration = self.max_duration;
        options.at = self.at;
        if let Some(text_or_path) = self.vault_recipient {
            options.vault_recipient = Some(rack.recipient(&text_or_path)?);
        }
        Ok(options)
    }
}

// For the commands that choose a key to encrypt the store to.
#[derive(Args)]
pub(crate) struct RecipientFlags {
    /// A recipient (age1…, ssh-ed25519, ssh-rsa), or the file of either half of a key
    #[arg(long, value_name = "VALUE|PATH")]
    pubkey: Option<String>,
    /// Reach the key through ssh-agent or a YubiKey
    #[arg(long)]
    pub(crate) via: Option<Via>,
    /// The stanza for an Ed25519 key [default: ssh if it has a passphrase, otherwise age]
    #[arg(long)]
    stanza: Option<Stanza>,
}

impl RecipientFlags {
    pub(crate) fn into_choice(self) -> KeyChoice {
        let mut choice = KeyChoice::default();
        choice.key = self.pubkey;
        choice.via = self.via.map(rack::Via::from);
        choice.form = self.stanza.map(vault::Form::from);
        choice
    }
}

#[derive(Clone, Copy, ValueEnum)]
pub(crate) enum Via {
    Agent,
    Yubikey,
}

impl From<Via> for rack::Via {
    fn from(via: Via) -> Self {
        match via {
            Via::Agent => Self::Agent,
            Via::Yubikey => Self::Yubikey,
        }
    }
}

#[derive(Clone, Copy, ValueEnum)]
enum Stanza {
    Ssh,
    Age,
}

impl From<Stanza> for vault::Form {
    fn from(stanza: Stanza) -> Self {
        match stanza {
            Stanza::Ssh => Self::Ssh,
            Stanza::Age => Self::Age,
        }
    }
}
