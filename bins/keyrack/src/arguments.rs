//! Parses the command line, and keeps secrets out of the errors that this gives.

use clap::Parser;
use clap::error::{ContextKind, ContextValue, ErrorKind};

use crate::commands::{Command, Get};
use crate::flags::GlobalFlags;

/// Credentials encrypted to your SSH keys, unlocked for a limited time
#[derive(Parser)]
#[command(
    version,
    after_help = "\
Examples:
  keyrack init --org acme                    Make a store, and the repository's keyrack.yml
  keyrack set --key API_KEY --env prod       Type the value, or pipe it in
  keyrack unlock --env prod                  For nine hours
  keyrack run --env prod -- ./deploy

Exit status: 0 for success; 2 for a key that is locked, absent or blocked, or a step to take
first; 1 for a wrong call, or a file that is invalid or does not open."
)]
pub(crate) struct Arguments {
    #[command(flatten)]
    pub(crate) global: GlobalFlags,
    #[command(subcommand)]
    pub(crate) command: Command,
}

/// Parses the arguments of this process.
pub(crate) fn parse() -> Result<Arguments, clap::Error> {
    if let Some(get) = Get::parse_without_clap(std::env::args_os().skip(1)) {
        return Ok(Arguments {
            global: GlobalFlags::default(),
            command: Command::Get(get),
        });
    }

    Arguments::try_parse().map_err(redact)
}

/// Hides the offending word in an error, unless it is plainly no secret.
///
/// A word that is out of place is often a value or a private key, and must not reach a CI log.
fn redact(mut error: clap::Error) -> clap::Error {
    for context in [
        ContextKind::InvalidArg,
        ContextKind::InvalidValue,
        ContextKind::InvalidSubcommand,
    ] {
        if let Some(ContextValue::String(word)) = error.get(context)
            && !is_safe_to_show(word, context, error.kind())
        {
            error.insert(context, ContextValue::String("(not shown)".into()));
            // clap's tips quote the word too.
            error.remove(ContextKind::Suggested);
        }
    }
    error
}

fn is_safe_to_show(word: &str, context: ContextKind, error: ErrorKind) -> bool {
    match (context, error) {
        // A mistyped flag is worth showing, but a stray word may be the value.
        (ContextKind::InvalidArg, ErrorKind::UnknownArgument) => {
            word.starts_with('-') && looks_like_a_name(word)
        }
        // In every other error this is one of our own flags, and not the user's text.
        (ContextKind::InvalidArg, _) => true,
        // This is `--value=SECRET`, where the flag takes no value.
        (_, ErrorKind::TooManyValues) => false,
        _ => looks_like_a_name(word),
    }
}

/// Whether `word` is short and spelled like a flag or a command, as hardly any token is.
fn looks_like_a_name(word: &str) -> bool {
    word.len() <= MAX_NAME_LEN
        && word
            .bytes()
            .all(|byte| byte.is_ascii_lowercase() || byte == b'-')
}

const MAX_NAME_LEN: usize = 32;
