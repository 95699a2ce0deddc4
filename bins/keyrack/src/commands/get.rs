//! `keyrack get`: says whether keys are unlocked, or prints the value of one.

use std::ffi::OsString;

use clap::{Args, ValueEnum};
use console::Status;
use rack::Attempt;

use crate::app::App;
use crate::exit::{CommandError, NEEDS_ACTION, Outcome};
use crate::flags::{AccessFlags, OwnerFlag, SelectorFlags};

#[derive(Args, Debug, Default)]
#[command(after_help = "\
Examples:
  keyrack get --key API_KEY --env prod --value
  keyrack get --for repo --env prod")]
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
    selector: SelectorFlags,
    #[command(flatten)]
    access: AccessFlags,
    /// What to print [default: vibes]
    #[arg(long)]
    output: Option<OutputFormat>,
    /// Print only the value, with no newline after it
    #[arg(long, conflicts_with = "output")]
    value: bool,
}

#[derive(Clone, Copy, Debug, ValueEnum)]
enum Scope {
    Repo,
}

#[derive(Clone, Copy, Debug, PartialEq, ValueEnum)]
enum OutputFormat {
    /// Only the value
    Value,
    /// JSON, with the value
    Json,
    /// A line for people, without the value
    Vibes,
}

impl Get {
    pub(crate) fn run(self, app: &mut App) -> Outcome {
        let wants_value = self.value || self.output == Some(OutputFormat::Value);
        if wants_value && self.key.is_none() {
            return Err(CommandError::failed(
                "--value needs --key; for many keys, use source or run",
            ));
        }
        if self.output == Some(OutputFormat::Json) {
            app.json = true;
        }

        let mut rack = app.rack(&OwnerFlag { owner: self.owner })?;
        let attempts = rack.get(&self.selector.select(self.key), self.access.options())?;

        if wants_value {
            print_value(&attempts, app);
        } else if let [attempt] = attempts.as_slice()
            && self.scope.is_none()
        {
            // The JSON is an object for `--key`, and an array for `--for repo`.
            app.report(attempt, [attempt]);
        } else {
            app.report(&attempts, &attempts);
        }

        if attempts.iter().all(is_granted) {
            Ok(Status::YES)
        } else {
            Ok(NEEDS_ACTION)
        }
    }

    /// Parses `get --key K [--env E] --value`, with the flags in any order.
    ///
    /// Scripts make this call for every credential, and starting clap would be much of its time.
    /// Anything else, mistakes included, gives `None` and is left to clap.
    pub(crate) fn parse_without_clap(mut words: impl Iterator<Item = OsString>) -> Option<Self> {
        if words.next()? != "get" {
            return None;
        }

        let mut get = Self::default();
        while let Some(flag) = words.next() {
            match flag.to_str()? {
                "--key" if get.key.is_none() => get.key = Some(next_flag_value(&mut words)?),
                "--env" if get.selector.env.is_none() => {
                    let env = next_flag_value(&mut words)?;
                    get.selector.env = Some(env.parse().ok()?);
                }
                "--value" if !get.value => get.value = true,
                _ => return None,
            }
        }

        if !get.value || get.key.is_none() {
            return None;
        }
        Some(get)
    }
}

/// Prints the bare value on stdout, or says on stderr why there is none.
fn print_value(attempts: &[Attempt], app: &mut App) {
    if let [Attempt::Granted { grant }] = attempts {
        // A grant from `Rack::get` has its value, unless the daemon's reply was malformed.
        let value = grant.secret().unwrap_or_default();
        app.output.bytes(value.expose());
    } else {
        for attempt in attempts {
            console::say(attempt);
        }
    }
}

fn is_granted(attempt: &Attempt) -> bool {
    matches!(attempt, Attempt::Granted { .. })
}

/// The next word, unless clap might refuse it or take it for a flag.
fn next_flag_value(words: &mut impl Iterator<Item = OsString>) -> Option<String> {
    match words.next()?.into_string() {
        Ok(word) if !word.starts_with('-') => Some(word),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use clap::Parser;

    use super::*;
    use crate::arguments::Arguments;
    use crate::commands::Command;

    #[test]
    fn the_shortcut_reads_only_what_clap_reads_the_same_way() {
        let pool = ["--key", "--env", "--value", "--json", "prod", "", "-x"];
        let mut random = fastrand::Rng::with_seed(1);
        let mut taken = 0;

        for _ in 0..200_000 {
            let mut words = vec!["keyrack", random.choice(["get", "run"]).unwrap()];
            for _ in 0..random.usize(..8) {
                words.push(random.choice(pool).unwrap());
            }

            let Some(quick) = Get::parse_without_clap(words[1..].iter().map(OsString::from)) else {
                continue;
            };
            taken += 1;

            let full = Arguments::try_parse_from(&words).unwrap();
            let Command::Get(get) = full.command else {
                panic!("{words:?}")
            };
            assert_eq!(format!("{quick:?}"), format!("{get:?}"));
            assert!(!full.global.json);
        }

        assert!(taken > 100, "{taken}");
    }
}
