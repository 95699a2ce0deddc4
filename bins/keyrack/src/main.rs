#![doc = include_str!("../README.md")]

mod common;
mod daemon;
mod inspect;
mod read;
mod recipients;
mod session;
mod write;

use std::process::ExitCode;

use clap::error::{ContextKind, ContextValue, ErrorKind};
use clap::{Parser, Subcommand};
use common::{App, Outcome, OwnerFlag, WORKING};
use console::{Manual, Progress};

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
struct Arguments {
    #[command(flatten)]
    owner: OwnerFlag,
    /// Print JSON
    #[arg(long, global = true)]
    json: bool,
    /// An SSH key or age identity file to try first
    #[arg(long, global = true, value_name = "PATH")]
    prikey: Vec<std::path::PathBuf>,
    #[command(subcommand)]
    command: Command,
}

// Only the chosen command is built, since most are over in a millisecond or two.
#[derive(Subcommand)]
#[command(defer = true)]
enum Command {
    /// Make a store encrypted to your SSH key, and with --org the repository's keyrack.yml
    Init(recipients::Init),
    /// Show or change whom the store is encrypted to
    Recipient(recipients::Recipient),
    /// Store a key. The value comes from a hidden prompt, or from stdin without its final newline
    Set(write::Set),
    /// Say whether a key is unlocked, or with --value print it
    Get(read::Get),
    /// Delete a key from the store, the daemon and keyrack.yml
    Del(write::Del),
    /// List the stored keys, without their values
    List(OwnerFlag),
    /// Hand an env's keys to the daemon for a limited time
    Unlock(session::Unlock),
    /// Lock a key, an env, or with no flags everything
    Relock(session::Relock),
    /// Show what is unlocked, and for how long
    Status(session::ShowStatus),
    /// Print export lines for a POSIX shell to eval
    Source(read::Source),
    /// Become a command, with the unlocked keys in its environment. If one is missing, nothing runs
    Run(read::Run),
    #[command(flatten)]
    Eager(Eager),
    /// Store every assignment in a .env file, all or none. Nothing in it is expanded
    Import(write::Import),
    /// Show who unlocked, read or changed what, and when. It never has a value
    Log(inspect::Log),
    /// Check that every secret opens and every mode is right
    Doctor(inspect::Doctor),
    /// Print the JSON Schema of keyrack.yml
    Schema,
    /// Manage the process that holds unlocked keys
    Daemon(daemon::Daemon),
    #[command(flatten)]
    Manual(Manual),
}

// Built at once, or its own `--prikey` would collide with the global one.
#[derive(Subcommand)]
enum Eager {
    /// Ask for each key in keyrack.yml that is not stored yet; without a terminal, one line of stdin each
    Fill(write::Fill),
}

fn main() -> ExitCode {
    let arguments = match parse() {
        Ok(arguments) => arguments,
        Err(mut error) => {
            redact(&mut error);
            _ = error.print();
            return u8::from(error.use_stderr()).into();
        }
    };
    let mut app = App::new(arguments.owner, arguments.json, arguments.prikey);
    let outcome = dispatch(arguments.command, &mut app);
    console::conclude(app.finish(outcome))
}

fn parse() -> Result<Arguments, clap::Error> {
    let Some(get) = read::Get::shortcut(std::env::args_os().skip(1)) else {
        return Arguments::try_parse();
    };
    let (owner, prikey) = Default::default();
    Ok(Arguments {
        owner,
        json: false,
        prikey,
        command: Command::Get(get),
    })
}

/// A word that is out of place is likely a value or a key, which must not be echoed into a CI log.
fn redact(error: &mut clap::Error) {
    let is_plain = |word: &str| {
        word.len() <= 32
            && word
                .bytes()
                .all(|byte| byte.is_ascii_lowercase() || byte == b'-')
    };
    for kind in [
        ContextKind::InvalidArg,
        ContextKind::InvalidValue,
        ContextKind::InvalidSubcommand,
    ] {
        let Some(ContextValue::String(word)) = error.get(kind) else {
            continue;
        };
        let is_safe = match kind {
            ContextKind::InvalidArg => {
                error.kind() != ErrorKind::UnknownArgument
                    || (word.starts_with('-') && is_plain(word))
            }
            _ => error.kind() != ErrorKind::TooManyValues && is_plain(word),
        };
        if !is_safe {
            error.insert(kind, ContextValue::String("(not shown)".into()));
            error.remove(ContextKind::Suggested);
        }
    }
}

fn dispatch(command: Command, app: &mut App) -> Outcome {
    let _progress = (!matches!(command, Command::Run(_) | Command::Daemon(_)))
        .then(|| Progress::start(WORKING));
    match command {
        Command::Manual(command) => Ok(command.run::<Arguments>()?),
        Command::Init(command) => command.run(app),
        Command::Recipient(command) => command.run(app),
        Command::Set(command) => command.run(app),
        Command::Get(command) => command.run(app),
        Command::Del(command) => command.run(app),
        Command::List(owner) => inspect::list(&owner, app),
        Command::Unlock(command) => command.run(app),
        Command::Relock(command) => command.run(app),
        Command::Status(command) => command.run(app),
        Command::Source(command) => command.run(app),
        Command::Run(command) => command.run(app),
        Command::Eager(Eager::Fill(command)) => command.run(app),
        Command::Import(command) => command.run(app),
        Command::Log(command) => command.run(app),
        Command::Doctor(command) => command.run(app),
        Command::Schema => inspect::schema(app),
        Command::Daemon(command) => command.run(app),
    }
}
