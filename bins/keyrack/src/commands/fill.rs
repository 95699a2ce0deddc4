//! `keyrack fill`: asks for each key that the repository declares and a store lacks.

use std::path::PathBuf;

use clap::Args;
use console::Status;
use rack::{Entry, Env, Rack, Refill, Secret, Selector, SetOptions, Slug};

use crate::app::App;
use crate::exit::{CommandError, Outcome};
use crate::input;
use crate::wording::stored_line;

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

impl Fill {
    pub(crate) fn run(self, app: &mut App) -> Outcome {
        let stdin;
        let mut source = if console::should_ask() {
            ValueSource::Prompt
        } else {
            stdin = input::read_stdin()?;
            ValueSource::Lines(Box::new(safefs::lines(&stdin).map(|line| line.content)))
        };

        let mut entries = Vec::new();
        for owner in self.owners(app) {
            entries.extend(self.fill_store(owner, &mut source, app)?);
        }

        app.report(&entries, entries.iter().map(stored_line));
        Ok(Status::YES)
    }

    /// The owner that is named before the command, if any, and then those named after it.
    fn owners<'a>(&'a self, app: &'a App) -> Vec<&'a str> {
        let mut owners = Vec::new();
        if let Some(owner) = app.owner() {
            owners.push(owner);
        }
        owners.extend(self.owner.iter().map(String::as_str));
        owners.dedup();

        if owners.is_empty() {
            owners.push("default");
        }
        owners
    }

    /// Fills the store of one owner, and returns the entries that were stored.
    fn fill_store(
        &self,
        owner: &str,
        source: &mut ValueSource<'_>,
        app: &App,
    ) -> Result<Vec<Entry>, CommandError> {
        let mut context = app.context_for(owner.parse()?)?;
        context.keys.extend_from_slice(&self.prikey);
        let mut rack = Rack::new(context);

        let selector = Selector::new(self.key.clone(), Some(self.env), None);
        let unfilled = rack.unfilled(&selector, self.refill())?;
        console::say(format_args!("keys to fill for {owner}: {}", unfilled.len()));

        // Each value is stored at once, so that a user who stops halfway keeps what they typed.
        let mut entries = Vec::new();
        for (slug, vault) in unfilled {
            let value = source.next_value(&slug)?;
            if !self.allow_dangerous
                && let Some(danger) = value.danger()
            {
                let message = format!("{slug} was not stored: {danger}; pass --allow-dangerous");
                return Err(CommandError::needs_action(message));
            }

            let mut options = SetOptions::default();
            options.vault = vault;
            entries.extend(rack.set(vec![(slug, value)], &options)?);
        }
        Ok(entries)
    }

    /// Which of the keys that are already stored to ask for again.
    fn refill(&self) -> Refill {
        if self.refresh {
            Refill::All
        } else if !self.repair {
            Refill::None
        } else if self.allow_dangerous {
            Refill::Broken
        } else {
            Refill::BrokenOrDangerous
        }
    }
}

/// Where the values come from.
enum ValueSource<'a> {
    /// The user types each one.
    Prompt,
    /// Each is a line of stdin.
    Lines(Box<dyn Iterator<Item = &'a [u8]> + 'a>),
}

impl ValueSource<'_> {
    fn next_value(&mut self, slug: &Slug) -> Result<Secret, CommandError> {
        match self {
            Self::Prompt => input::prompt_for_value(slug),
            Self::Lines(lines) => {
                // Running out of lines is refused in the same words as an empty line.
                let line = lines.next().unwrap_or_default();
                input::refuse_empty(slug, line.into())
            }
        }
    }
}
