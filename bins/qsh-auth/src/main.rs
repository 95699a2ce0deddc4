#![doc = include_str!("../README.md")]

mod audit;
mod authorized_keys;
mod common;
mod connect;
#[cfg(feature = "fleet")]
mod fleet;
mod key;
mod known_hosts;
mod serve;
mod session;
mod ssh_options;
mod trial;

use std::process::ExitCode;

use clap::{Parser, Subcommand};
use console::{Manual, Progress};

/// Mutual SSH-key login over QUIC, and tools for SSH keys and trust files
#[derive(Parser)]
#[command(
    version,
    after_help = "\
Examples:
  qsh-auth try                                 See a login work, with throwaway keys
  qsh-auth serve --port 4433 --bind 0.0.0.0    Admit the keys in ~/.ssh/authorized_keys
  qsh-auth connect build.example.org:4433 uptime
  qsh-auth audit                               Check ~/.ssh

Exit status: 0 for yes, 1 for no, 2 for a wrong call or unreadable input. `connect` follows ssh."
)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    Try(trial::Try),
    Serve(serve::Serve),
    Connect(connect::Connect),
    /// Generate, inspect and convert keys
    #[command(subcommand)]
    Key(key::Command),
    /// Search, check and edit known_hosts
    #[command(subcommand)]
    KnownHosts(known_hosts::Command),
    /// Check and edit authorized_keys
    #[command(subcommand)]
    AuthorizedKeys(authorized_keys::Command),
    Audit(audit::Audit),
    #[cfg(feature = "fleet")]
    Hub(fleet::hub::Command),
    #[cfg(feature = "fleet")]
    Host(fleet::host::Command),
    #[command(flatten)]
    Manual(Manual),
}

fn main() -> ExitCode {
    let arguments = match Arguments::try_parse() {
        Ok(arguments) => arguments,
        Err(error) => {
            _ = error.print();
            // Any other status would pass for the remote command's.
            let connecting = std::env::args_os()
                .nth(1)
                .is_some_and(|word| word == "connect");
            return match (error.use_stderr(), connecting) {
                (false, _) => ExitCode::SUCCESS,
                (true, true) => session::FAILED.0.into(),
                (true, false) => console::Status::TROUBLE.0.into(),
            };
        }
    };
    let _progress = match arguments.command {
        Command::Key(_) => Some(Progress::start("working on the key")),
        Command::KnownHosts(_) | Command::AuthorizedKeys(_) | Command::Audit(_) => {
            Some(Progress::start("going through the files"))
        }
        _ => None,
    };
    console::conclude(match arguments.command {
        Command::Manual(command) => command.run::<Arguments>(),
        Command::Try(command) => command.run(),
        Command::Serve(command) => command.run(),
        Command::Connect(command) => command
            .run()
            .map_err(|failure| failure.status(session::FAILED)),
        Command::Key(command) => command.run(),
        Command::KnownHosts(command) => command.run(),
        Command::AuthorizedKeys(command) => command.run(),
        Command::Audit(command) => command.run(),
        #[cfg(feature = "fleet")]
        Command::Hub(command) => command.run(),
        #[cfg(feature = "fleet")]
        Command::Host(command) => command.run(),
    })
}
