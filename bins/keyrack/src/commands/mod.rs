//! The commands. Each has a file with its flags, its call into `rack`, and its wording.
//!
//! Doc comments on variants and fields here are the text of `--help`. The structs themselves have
//! none, because clap would show that in place of the variant's.

mod daemon;
mod del;
mod doctor;
mod fill;
mod get;
mod import;
mod init;
mod list;
mod log;
mod recipient;
mod relock;
mod run;
mod set;
mod source;
mod status;
mod unlock;
mod variables;

use clap::Subcommand;
use console::{Manual, Progress, Status};

pub(crate) use self::daemon::daemon_command;
pub(crate) use self::get::Get;
use crate::app::App;
use crate::arguments::Arguments;
use crate::exit::Outcome;

// With `defer`, clap builds the flags of the chosen command alone. Most commands are over in a
// millisecond or two, so building them all would be much of their time.
#[derive(Subcommand)]
#[command(defer = true)]
pub(crate) enum Command {
    /// Make a store encrypted to your SSH key, and with --org the repository's keyrack.yml
    Init(init::Init),
    /// Show or change whom the store is encrypted to
    Recipient(recipient::Recipient),
    /// Store a key. The value comes from a hidden prompt, or from stdin without its final newline
    Set(set::Set),
    /// Say whether a key is unlocked, or with --value print it
    Get(Get),
    /// Delete a key from the store, the daemon and keyrack.yml
    Del(del::Del),
    /// List the stored keys, without their values
    List(list::List),
    /// Hand an env's keys to the daemon for a limited time
    Unlock(unlock::Unlock),
    /// Lock a key, an env, or with no flags everything
    Relock(relock::Relock),
    /// Show what is unlocked, and for how long
    Status(status::ShowStatus),
    /// Print export lines for a POSIX shell to eval
    Source(source::Source),
    /// Become a command, with the unlocked keys in its environment. If one is missing, nothing runs
    Run(run::Run),
    #[command(flatten)]
    NotDeferred(NotDeferred),
    /// Store every assignment in a .env file, all or none. Nothing in it is expanded
    Import(import::Import),
    /// Show who unlocked, read or changed what, and when. It never has a value
    Log(log::Log),
    /// Check that every secret opens and every mode is right
    Doctor(doctor::Doctor),
    /// Print the JSON Schema of keyrack.yml
    Schema,
    /// Manage the process that holds unlocked keys
    Daemon(daemon::Daemon),
    #[command(flatten)]
    Manual(Manual),
}

// `fill` has a `--prikey` of its own. clap lets that take the place of the global one only if the
// command is built at once.
#[derive(Subcommand)]
pub(crate) enum NotDeferred {
    /// Ask for each key in keyrack.yml that is not stored yet; without a terminal, one line of stdin each
    Fill(fill::Fill),
}

impl Command {
    pub(crate) fn run(self, app: &mut App) -> Outcome {
        // `run` must end its progress line itself, before another program takes over the terminal.
        // The daemon has no terminal.
        let _progress = match self {
            Self::Run(_) | Self::Daemon(_) => None,
            _ => Some(start_progress()),
        };

        match self {
            Self::Init(command) => command.run(app),
            Self::Recipient(command) => command.run(app),
            Self::Set(command) => command.run(app),
            Self::Get(command) => command.run(app),
            Self::Del(command) => command.run(app),
            Self::List(command) => command.run(app),
            Self::Unlock(command) => command.run(app),
            Self::Relock(command) => command.run(app),
            Self::Status(command) => command.run(app),
            Self::Source(command) => command.run(app),
            Self::Run(command) => command.run(app),
            Self::NotDeferred(NotDeferred::Fill(command)) => command.run(app),
            Self::Import(command) => command.run(app),
            Self::Log(command) => command.run(app),
            Self::Doctor(command) => command.run(app),
            Self::Schema => print_schema(app),
            Self::Daemon(command) => command.run(app),
            Self::Manual(command) => Ok(command.run::<Arguments>()?),
        }
    }
}

fn print_schema(app: &mut App) -> Outcome {
    app.output.json(&rack::repo::schema());
    Ok(Status::YES)
}

/// Counts the seconds on the terminal if a command is slow, until the result is dropped.
fn start_progress() -> Progress {
    Progress::start("working on the store")
}
