//! `get`, `source` and `run`: the only commands that hand out a value.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::process::CommandExt;

use clap::{Args, ValueEnum};
use console::Status;
use rack::{Attempt, GetOptions, Variables, shell};
use safefs::Printable;

use crate::common::{App, BROKEN, Outcome, OwnerFlag, Place, Stop, UNMET};

#[derive(Args, Debug, Default)]
struct Access {
    /// Unlock what is locked
    #[arg(long)]
    unlock: bool,
    /// Hand out values that look like long-lived tokens
    #[arg(long)]
    allow_dangerous: bool,
}

impl Access {
    fn reading(&self) -> GetOptions {
        let mut reading = GetOptions::default();
        (reading.unlock, reading.allow_dangerous) = (self.unlock, self.allow_dangerous);
        reading
    }

    fn variables(
        &self,
        app: &mut App,
        owner: &OwnerFlag,
        place: &Place,
        keys: Vec<String>,
        exact: bool,
    ) -> Result<Variables, Stop> {
        if place.env.is_none() {
            return Err(Stop::new(BROKEN, "--env is required"));
        }
        let mut selectors: Vec<_> = keys
            .into_iter()
            .map(|key| place.select(Some(key)))
            .collect();
        if selectors.is_empty() {
            selectors.push(place.select(None));
        }
        let mut reading = self.reading();
        reading.exact = exact;
        let variables = app.rack(owner)?.variables(&selectors, reading)?;
        variables.missing.iter().for_each(console::say);
        Ok(variables)
    }
}

#[derive(Args, Debug, Default)]
#[command(
    after_help = "Examples:\n  keyrack get --key API_KEY --env prod --value\n  keyrack get --for repo --env prod"
)]
pub(crate) struct Get {
    /// Whose store to use
    #[arg(long, value_name = "NAME")]
    owner: Option<String>,
    /// The key's name, or its slug ORG.ENV.NAME
    #[arg(
        long,
        value_name = "NAME",
        required_unless_present = "scope",
        conflicts_with = "scope"
    )]
    key: Option<String>,
    /// Every key in keyrack.yml; here the owner is named only by --owner
    #[arg(long = "for", value_name = "repo")]
    scope: Option<Scope>,
    #[command(flatten)]
    place: Place,
    #[command(flatten)]
    access: Access,
    /// What to print [default: vibes]
    #[arg(long)]
    output: Option<Form>,
    /// Print only the value, with no newline after it
    #[arg(long, conflicts_with = "output")]
    value: bool,
}

#[derive(Clone, Copy, Debug, ValueEnum)]
enum Scope {
    Repo,
}

#[derive(Clone, Copy, Debug, PartialEq, ValueEnum)]
enum Form {
    /// Only the value
    Value,
    /// JSON, with the value
    Json,
    /// A line for people, without the value
    Vibes,
}

#[derive(Args)]
#[command(after_help = "Example:\n  eval \"$(keyrack source --env test)\"")]
pub(crate) struct Source {
    #[command(flatten)]
    owner: OwnerFlag,
    #[command(flatten)]
    place: Place,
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
    access: Access,
}

#[derive(Args)]
#[command(
    after_help = "Examples:\n  keyrack run --env test -- cargo test\n  keyrack run --env sudo --key ROOT_TOKEN -- ./migrate"
)]
pub(crate) struct Run {
    #[command(flatten)]
    owner: OwnerFlag,
    #[command(flatten)]
    place: Place,
    /// Only this key; may be repeated
    #[arg(long, value_name = "NAME")]
    key: Vec<String>,
    #[command(flatten)]
    access: Access,
    /// The command and its arguments
    #[arg(required = true, trailing_var_arg = true, value_name = "CMD")]
    command: Vec<OsString>,
}

impl Get {
    /// Reads `get --key K [--env E] --value`, which scripts call for every credential, without
    /// the time that clap takes to start. Anything else, mistakes included, is left to clap.
    pub(crate) fn shortcut(words: impl Iterator<Item = OsString>) -> Option<Self> {
        let (mut words, mut get) = (words.map(|word| word.into_string().ok()), Self::default());
        words.next()?.filter(|word| word == "get")?;
        while let Some(flag) = words.next() {
            let mut value = || words.next()?.filter(|value| !value.starts_with('-'));
            match &*flag? {
                "--key" if get.key.is_none() => get.key = Some(value()?),
                "--env" if get.place.env.is_none() => get.place.env = Some(value()?.parse().ok()?),
                "--value" if !get.value => get.value = true,
                _ => return None,
            }
        }
        (get.value && get.key.is_some()).then_some(get)
    }

    pub(crate) fn run(self, app: &mut App) -> Outcome {
        let wants_value = self.value || self.output == Some(Form::Value);
        if wants_value && self.key.is_none() {
            return Err(Stop::new(
                BROKEN,
                "--value needs --key; for many keys, use source or run",
            ));
        }
        app.json |= self.output == Some(Form::Json);
        let mut rack = app.rack(&OwnerFlag { owner: self.owner })?;
        let attempts = rack.get(&self.place.select(self.key), self.access.reading())?;
        match (&attempts[..], self.scope) {
            ([Attempt::Granted { grant }], _) if wants_value => app
                .output
                .bytes(grant.secret().unwrap_or_default().expose()),
            _ if wants_value => attempts.iter().for_each(console::say),
            ([only], None) => app.report(only, [only]),
            _ => app.report(&attempts, &attempts),
        }
        Ok(
            if attempts
                .iter()
                .all(|attempt| matches!(attempt, Attempt::Granted { .. }))
            {
                Status::YES
            } else {
                UNMET
            },
        )
    }
}

impl Source {
    pub(crate) fn run(self, app: &mut App) -> Outcome {
        let Variables {
            granted, missing, ..
        } = self
            .access
            .variables(app, &self.owner, &self.place, self.key, false)?;
        let exports = granted.iter().map(|(name, value)| {
            shell::export(name, value).inspect_err(|error| console::say(error))
        });
        let lines: Vec<_> = exports.flatten().collect();
        if !self.lenient && (!missing.is_empty() || lines.len() < granted.len()) {
            return Err(Stop::new(
                UNMET,
                "nothing was exported; --lenient exports what there is",
            ));
        }
        lines
            .iter()
            .for_each(|line| app.output.bytes(line.expose()));
        Ok(Status::YES)
    }
}

impl Run {
    pub(crate) fn run(self, app: &mut App) -> Outcome {
        let progress = console::Progress::start(crate::common::WORKING);
        let Variables {
            granted, missing, ..
        } = self
            .access
            .variables(app, &self.owner, &self.place, self.key, true)?;
        drop(progress);
        if !missing.is_empty() {
            return Err(Stop::new(UNMET, "the command was not run"));
        }
        let mut command = std::process::Command::new(&self.command[0]);
        for (name, value) in &granted {
            shell::check_variable(name, value)?;
            command.env(name.as_str(), OsStr::from_bytes(value.expose()));
        }
        let error = command.args(&self.command[1..]).exec();
        // As a shell would.
        let status = Status(if error.kind() == std::io::ErrorKind::NotFound {
            127
        } else {
            126
        });
        Err(Stop::new(
            status,
            format_args!(
                "cannot run {}: {error}",
                Printable(self.command[0].as_bytes())
            ),
        ))
    }
}

#[cfg(test)]
mod tests {
    use clap::Parser;

    use super::*;
    use crate::{Arguments, Command};

    #[test]
    fn the_shortcut_reads_only_what_clap_reads_the_same_way() {
        let pool = ["--key", "--env", "--value", "--json", "prod", "", "-x"];
        let (mut random, mut taken) = (fastrand::Rng::with_seed(1), 0);
        for _ in 0..200_000 {
            let mut words = vec!["keyrack", random.choice(["get", "run"]).unwrap()];
            words.extend((0..random.usize(..8)).map(|_| random.choice(pool).unwrap()));
            let Some(quick) = Get::shortcut(words[1..].iter().map(OsString::from)) else {
                continue;
            };
            let full = Arguments::try_parse_from(&words).unwrap();
            let Command::Get(get) = full.command else {
                panic!("{words:?}")
            };
            assert_eq!(
                (format!("{quick:?}"), false),
                (format!("{get:?}"), full.json)
            );
            taken += 1;
        }
        assert!(taken > 100, "{taken}");
    }
}
