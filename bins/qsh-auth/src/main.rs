#![doc = include_str!("../README.md")]

mod agent;
mod audit;
mod authorized_keys;
mod cert;
mod common;
mod connect;
mod duration;
#[cfg(feature = "fleet")]
mod fleet;
mod key;
mod known_hosts;
mod krl;
mod serial;
mod serve;
mod session;
mod signature;
mod signing_key;
mod ssh_options;
mod trial;

use std::process::ExitCode;

use clap::{Parser, Subcommand};
use console::{Failure, Manual, Progress, Status};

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
  git config gpg.ssh.program qsh-auth          Sign and verify commits; see qsh-auth -Y sign --help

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
    /// Generate, inspect, change and convert keys
    #[command(subcommand)]
    Key(key::Command),
    /// Sign a file, or verify its signature. For git there is also -Y, as in ssh-keygen
    #[command(subcommand)]
    Signature(signature::Command),
    /// List, add and remove the keys in ssh-agent
    #[command(subcommand)]
    Agent(agent::Command),
    /// Search, check and edit known_hosts
    #[command(subcommand)]
    KnownHosts(known_hosts::Command),
    /// Check and edit authorized_keys
    #[command(subcommand)]
    AuthorizedKeys(authorized_keys::Command),
    /// Issue and inspect certificates
    #[command(subcommand)]
    Cert(cert::Command),
    /// Revoke keys and certificates in a key revocation list (KRL)
    #[command(subcommand)]
    Krl(krl::Command),
    Audit(audit::Audit),
    #[cfg(feature = "fleet")]
    Hub(fleet::hub::Command),
    #[cfg(feature = "fleet")]
    Host(fleet::host::Command),
    #[command(flatten)]
    Manual(Manual),
}

impl Command {
    fn run(self) -> Result<Status, Failure> {
        match self {
            Self::Manual(command) => command.run::<Arguments>(),
            Self::Try(command) => command.run(),
            Self::Serve(command) => command.run(),
            Self::Connect(command) => command
                .run()
                .map_err(|failure| failure.status(session::FAILED)),
            Self::Key(command) => command.run(),
            Self::Signature(command) => command.run(),
            Self::Agent(command) => command.run(),
            Self::KnownHosts(command) => command.run(),
            Self::AuthorizedKeys(command) => command.run(),
            Self::Cert(command) => command.run(),
            Self::Krl(command) => command.run(),
            Self::Audit(command) => command.run(),
            #[cfg(feature = "fleet")]
            Self::Hub(command) => command.run(),
            #[cfg(feature = "fleet")]
            Self::Host(command) => command.run(),
        }
    }

    /// What a terminal shows if the command is slow. The others report their own progress.
    fn progress_text(&self) -> Option<&'static str> {
        match self {
            Self::Key(_) => Some("working on the key"),
            Self::Signature(_) => Some("reading the file"),
            Self::Agent(_) => Some("working with ssh-agent"),
            Self::KnownHosts(_) | Self::AuthorizedKeys(_) | Self::Audit(_) => {
                Some("going through the files")
            }
            Self::Cert(_) => Some("working on the certificate"),
            Self::Krl(_) => Some("going through the list"),
            _ => None,
        }
    }
}

fn main() -> ExitCode {
    // git calls this once for each commit, so it does not wait for the other commands' definitions.
    if signature::keygen::is_requested() {
        return console::conclude(signature::keygen::run());
    }

    let command = match Arguments::try_parse() {
        Ok(arguments) => arguments.command,
        Err(error) => return report_usage(&error),
    };

    let _progress = command.progress_text().map(Progress::start);
    console::conclude(command.run())
}

/// Prints a usage error, or the help or version, which clap returns as errors too.
fn report_usage(error: &clap::Error) -> ExitCode {
    // If this cannot be printed, there is nowhere left to say so.
    let _ = error.print();
    if !error.use_stderr() {
        return ExitCode::SUCCESS;
    }

    // From `connect`, any status but ssh's own would be taken for the remote command's.
    let is_connect = std::env::args_os()
        .nth(1)
        .is_some_and(|word| word == "connect");
    let status = if is_connect {
        session::FAILED
    } else {
        Status::TROUBLE
    };
    status.0.into()
}
