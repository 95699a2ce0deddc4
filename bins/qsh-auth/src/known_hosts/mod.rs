//! `qsh-auth known-hosts`: finds, checks and edits the keys of servers.

mod add;
mod check;
mod files;
mod find;
mod hash;
mod remove;

use clap::{Args, Subcommand};
use console::{Failure, Status};
use knownhosts::Host;

#[derive(Subcommand)]
pub(crate) enum Command {
    Find(find::Find),
    Check(check::Check),
    Add(add::Add),
    Remove(remove::Remove),
    Hash(hash::Hash),
}

impl Command {
    pub(crate) fn run(self) -> Result<Status, Failure> {
        match self {
            Self::Find(command) => command.run(),
            Self::Check(command) => command.run(),
            Self::Add(command) => command.run(),
            Self::Remove(command) => command.run(),
            Self::Hash(command) => command.run(),
        }
    }
}

// The host that a command is about. A doc comment here would become help text.
#[derive(Args)]
struct Target {
    #[arg(help = HOST_HELP)]
    host: String,
    /// The port, unless HOST gives one [default: 22]
    #[arg(short, long, value_name = "N")]
    port: Option<u16>,
}

impl Target {
    fn host(&self) -> Result<Host, Failure> {
        let port = self.port.unwrap_or(Host::DEFAULT_PORT);
        Ok(Host::parse(&self.host, port)?)
    }
}

/// As a doc comment, rustdoc would take the brackets in this for a link.
const HOST_HELP: &str = "A name or address, HOST:PORT or [HOST]:PORT";
