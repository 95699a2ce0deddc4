//! Credentials encrypted to your SSH keys, unlocked for a limited time.

mod common;
mod daemon;
mod inspect;
mod read;
mod recipients;
mod session;
mod write;

use std::process::ExitCode;

use clap::error::{ContextKind, ContextValue};
use clap::{Parser, Subcommand};
use common::{App, Outcome, OwnerFlag};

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

#[derive(Subcommand)]
enum Command {
    Init(recipients::Init),
    Recipient(recipients::Recipient),
    Set(write::Set),
    Get(read::Get),
    Del(write::Del),
    /// List the stored keys, without their values
    List(OwnerFlag),
    Unlock(session::Unlock),
    Relock(session::Relock),
    Status(session::ShowStatus),
    Source(read::Source),
    Run(read::Run),
    Fill(write::Fill),
    Import(write::Import),
    Log(inspect::Log),
    Doctor(inspect::Doctor),
    /// Print the JSON Schema of keyrack.yml
    Schema,
    Daemon(daemon::Daemon),
}

fn main() -> ExitCode {
    let arguments = match Arguments::try_parse() {
        Ok(arguments) => arguments,
        Err(mut error) => {
            // A stray word is likely a value, which must not be echoed into a CI log.
            if matches!(error.get(ContextKind::InvalidArg), Some(ContextValue::String(word)) if !word.starts_with(['-', '<']))
            {
                error.insert(ContextKind::InvalidArg, ContextValue::String("(not shown)".into()));
            }
            _ = error.print();
            return u8::from(error.use_stderr()).into();
        }
    };
    let mut app = App::new(arguments.owner, arguments.json, arguments.prikey);
    let outcome = dispatch(arguments.command, &mut app);
    console::conclude(app.finish(outcome))
}

fn dispatch(command: Command, app: &mut App) -> Outcome {
    match command {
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
        Command::Fill(command) => command.run(app),
        Command::Import(command) => command.run(app),
        Command::Log(command) => command.run(app),
        Command::Doctor(command) => command.run(app),
        Command::Schema => inspect::schema(app),
        Command::Daemon(command) => command.run(app),
    }
}
