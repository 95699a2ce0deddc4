//! `set`, `del`, `fill` and `import`.

use std::io::{self, IsTerminal, Read};
use std::path::PathBuf;

use clap::Args;
use console::{Status, Stream};
use rack::{Entry, Env, Rack, Refill, Secret, Selector, SetOptions, Slug, Ttl, dotenv};
use safefs::Limit;
use serde_json::json;
use vault::Ui;
use zeroize::Zeroizing;

use crate::common::{App, BROKEN, Outcome, OwnerFlag, Place, Stop, Terminal, UNMET};

#[derive(Args)]
struct Storage {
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

impl Storage {
    fn setting(self, rack: &Rack) -> Result<SetOptions, Stop> {
        let mut setting = SetOptions::default();
        setting.vault = self.vault.into();
        setting.max_duration = self.max_duration;
        setting.vault_recipient = self
            .vault_recipient
            .map(|text| rack.recipient(&text))
            .transpose()?;
        setting.at = self.at;
        Ok(setting)
    }
}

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
    place: Place,
    #[command(flatten)]
    storage: Storage,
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

#[derive(Args)]
#[command(
    after_help = "Example:\n  keyrack del --key API_KEY --env prod\n\nWithout --env, the env is all."
)]
pub(crate) struct Del {
    #[command(flatten)]
    owner: OwnerFlag,
    /// The key's name, or its slug ORG.ENV.NAME
    #[arg(long, value_name = "NAME")]
    key: String,
    #[command(flatten)]
    place: Place,
}

#[derive(Args)]
#[command(after_help = "Example:\n  keyrack fill --env test --owner default robot")]
pub(crate) struct Fill {
    /// The env whose keys to fill
    #[arg(long)]
    env: Env,
    /// Whose stores to fill
    #[arg(long, value_name = "NAME", num_args = 1..)]
    owner: Vec<String>,
    /// SSH keys or age identity files to try first
    #[arg(long, value_name = "PATH", num_args = 1..)]
    prikey: Vec<PathBuf>,
    /// Only this key
    #[arg(long, value_name = "NAME")]
    key: Option<String>,
    /// Ask again for keys that are stored
    #[arg(long)]
    refresh: bool,
    /// Ask again for keys that are lost, damaged or blocked
    #[arg(long)]
    repair: bool,
    /// Take values that look like long-lived tokens
    #[arg(long)]
    allow_dangerous: bool,
}

#[derive(Args)]
#[command(after_help = "Example:\n  keyrack import .env --env test")]
pub(crate) struct Import {
    #[command(flatten)]
    owner: OwnerFlag,
    /// The file; - is stdin
    file: PathBuf,
    #[command(flatten)]
    place: Place,
    #[command(flatten)]
    storage: Storage,
}

impl Set {
    pub(crate) fn run(self, app: &mut App) -> Outcome {
        let mut rack = app.rack(&self.owner)?;
        let mut setting = self.storage.setting(&rack)?;
        setting.mech = self.mech.map(Into::into);
        setting.exid = self.exid;
        let slug = rack.check_set(&self.place.select(Some(self.key)), &setting)?;
        let value = match setting.takes_value() {
            true => read_value(&slug, self.keep_newline)?,
            false => Secret::default(),
        };
        let entries = rack.set(vec![(slug, value)], &setting)?;
        app.report(&entries.first(), entries.iter().map(stored));
        Ok(Status::YES)
    }
}

impl Del {
    pub(crate) fn run(self, app: &mut App) -> Outcome {
        let (slug, deleted) = app
            .rack(&self.owner)?
            .delete(&self.place.select(Some(self.key)))?;
        let (effect, line) = if deleted {
            ("deleted", format!("deleted {slug}"))
        } else {
            ("not_found", format!("{slug} is not stored"))
        };
        app.report(&json!({ "slug": slug, "effect": effect }), [line]);
        Ok(Status::YES)
    }
}

impl Fill {
    pub(crate) fn run(mut self, app: &mut App) -> Outcome {
        let refill = match (self.refresh, self.repair, self.allow_dangerous) {
            (true, ..) => Refill::All,
            (_, true, true) => Refill::Broken,
            (_, true, false) => Refill::BrokenOrDangerous,
            _ => Refill::None,
        };
        self.owner
            .splice(..0, app.name_owner(None)?.map(Into::into));
        self.owner.dedup();
        if self.owner.is_empty() {
            self.owner.push("default".into());
        }
        let piped = if io::stdin().is_terminal() {
            None
        } else {
            Some(read_stdin()?)
        };
        let mut lines = piped.as_deref().map(|text| safefs::lines(text));
        let mut entries = Vec::new();
        for owner in &self.owner {
            let mut context = app.context_of(owner.parse()?)?;
            context.keys.extend(self.prikey.iter().cloned());
            let mut rack = Rack::new(context);
            let unfilled = rack.unfilled(
                &Selector::new(self.key.clone(), Some(self.env), None),
                refill,
            )?;
            console::say(format_args!("keys to fill for {owner}: {}", unfilled.len()));
            for (slug, vault) in unfilled {
                let value = match &mut lines {
                    Some(lines) => required(
                        &slug,
                        lines.next().map_or(&[][..], |line| line.content).into(),
                    )?,
                    None => read_value(&slug, false)?,
                };
                if let Some(danger) = value.danger().filter(|_| !self.allow_dangerous) {
                    return Err(Stop::new(
                        UNMET,
                        format_args!("{slug} was not stored: {danger}; pass --allow-dangerous"),
                    ));
                }
                let mut setting = SetOptions::default();
                setting.vault = vault;
                entries.extend(rack.set(vec![(slug, value)], &setting)?);
            }
        }
        app.report(&entries, entries.iter().map(stored));
        Ok(Status::YES)
    }
}

impl Import {
    pub(crate) fn run(self, app: &mut App) -> Outcome {
        let mut rack = app.rack(&self.owner)?;
        let setting = self.storage.setting(&rack)?;
        if self.place.env.is_none() || !setting.takes_value() {
            return Err(Stop::new(
                BROKEN,
                "import needs --env, and a vault that stores values",
            ));
        }
        let path = if self.file == *"-" {
            "/dev/stdin".into()
        } else {
            self.file
        };
        let values = dotenv::read(&path)?;
        if values.is_empty() {
            return Err(Stop::new(UNMET, "the file has no assignments"));
        }
        // Only the org and the env are wanted. A name with dots in it could pass for a slug.
        let place = rack.check_set(&self.place.select(Some("NAME".into())), &setting)?;
        let values = values.into_iter().map(|(name, value)| {
            (
                Slug {
                    name,
                    ..place.clone()
                },
                value,
            )
        });
        let entries = rack.import(values.collect(), &setting)?;
        app.report(&entries, entries.iter().map(stored));
        Ok(Status::YES)
    }
}

fn stored(entry: &Entry) -> String {
    format!("stored {} in {}", entry.slug(), entry.vault())
}

fn read_value(slug: &Slug, keep_newline: bool) -> Result<Secret, Stop> {
    if !io::stdin().is_terminal() {
        let input = read_stdin()?;
        return required(
            slug,
            input
                .strip_suffix(b"\n")
                .filter(|_| !keep_newline)
                .unwrap_or(&input)
                .into(),
        );
    }
    let typed = Terminal.ask(&format!("Value for {slug}: "));
    required(
        slug,
        typed
            .map_err(|error| Stop::new(UNMET, format_args!("no value for {slug}: {error}")))?
            .into(),
    )
}

/// An empty value is most likely a failed command before the pipe, and would replace a good one.
fn required(slug: &Slug, value: Secret) -> Result<Secret, Stop> {
    if value.expose().is_empty() {
        return Err(Stop::new(
            UNMET,
            format_args!("the value for {slug} is empty; nothing was stored for it"),
        ));
    }
    Ok(value)
}

fn read_stdin() -> Result<Zeroizing<Vec<u8>>, Stop> {
    // The longest value, its final newline, and one byte to tell that there is more.
    let room = Limit::KEY_FILE.bytes() + 2;
    let mut bytes = Zeroizing::new(Vec::with_capacity(
        usize::try_from(room).unwrap_or_default(),
    ));
    let read = Stream(io::stdin()).take(room).read_to_end(&mut bytes);
    match read.map_err(|error| Stop::new(BROKEN, format_args!("cannot read stdin: {error}")))?
        as u64
    {
        count if count == room => Err(Stop::new(
            BROKEN,
            format_args!("stdin is over the limit of {}", Limit::KEY_FILE),
        )),
        _ => Ok(bytes),
    }
}
