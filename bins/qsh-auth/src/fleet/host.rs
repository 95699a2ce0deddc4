//! `qsh-auth host`: the commands that run on each machine of a fleet.

use std::ffi::OsString;
use std::io;
use std::os::fd::AsFd;
use std::path::{Path, PathBuf};
use std::time::Duration;

use clap::{Args, Subcommand, ValueEnum};
use console::{Failure, Output, Progress, Status, Verbosity};
use fleet::host::{self, Config, Folder, RotationTimeouts, Settings};
use fleet::{Address, HostId, Purpose, Token};
use keymat::PublicKey;
use knownhosts::Host;
use qsh::server::Account;
use safefs::{Input, Limit};

use super::{NO_CALLBACK, explain, lookup, parse_duration, state_folder, status};
use crate::common::{block_on, stop_signal};

/// Take part in a fleet: keep this host's keys, and know its peers'
#[derive(Args)]
#[command(after_help = "\
Examples:
  qsh-auth host join --hub hub.example.org:4434 --address build-1.example.org:2222 < token
  qsh-auth host run -- /usr/sbin/sshd -D -f /etc/ssh/fleet_config
  qsh-auth host rotate --key ingress")]
pub(crate) struct Command {
    /// The host's folder [default: ~/.local/state/qsh/host]
    #[arg(long, global = true, value_name = "DIR")]
    state: Option<PathBuf>,
    #[command(subcommand)]
    action: Action,
}

#[derive(Subcommand)]
enum Action {
    Join(Join),
    Run(Run),
    Rotate(Rotate),
    AuthorizedKeys(lookup::AuthorizedKeys),
    KnownHosts(lookup::KnownHosts),
    Dial(lookup::Dial),
    /// Show this host's id, keys and files, and how current its view is
    Status {
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
}

/// Join with the token on stdin, and print this host's id
#[derive(Args)]
struct Join {
    /// A hub; repeat it for each
    #[arg(long = "hub", value_name = "HOST:PORT", required = true, value_parser = parse_hub)]
    hubs: Vec<Host>,
    /// Where peers reach this host's SSH server
    #[arg(long, value_name = "HOST:PORT")]
    address: Option<Address>,
}

/// Follow the hub, keep the files for ssh and sshpiperd, and run the SSH server
#[derive(Args)]
struct Run {
    /// The ingress key goes to DIR/sshpiperd/host_key [default: secrets in the state folder]
    #[arg(long, value_name = "DIR")]
    secrets: Option<PathBuf>,
    /// Admit and pin nobody once no hub has answered for this long
    #[arg(long, value_name = "TIME", default_value = "24h", value_parser = parse_duration)]
    max_stale: Duration,
    /// The account in the ssh config [default: project-host-ID]
    #[arg(long, value_name = "NAME")]
    ssh_user: Option<String>,
    /// The SSH server behind sshpiperd [default: 127.0.0.1:22]
    #[arg(long, value_name = "HOST:PORT")]
    upstream: Option<Address>,
    /// The account there [default: this one]
    #[arg(long, value_name = "NAME")]
    upstream_user: Option<String>,
    /// Use these hubs from now on
    #[arg(long = "hub", value_name = "HOST:PORT", value_parser = parse_hub)]
    hubs: Vec<Host>,
    /// Publish this address from now on
    #[arg(long, value_name = "HOST:PORT")]
    address: Option<Address>,
    /// The SSH server, which must stay in the foreground. It is restarted when its key changes
    #[arg(last = true, value_name = "INGRESS COMMAND")]
    ingress: Vec<OsString>,
}

/// Replace a key without failing a login, and print its fingerprint
#[derive(Args)]
struct Rotate {
    /// Which
    #[arg(long)]
    key: Key,
    /// The longest wait for peers to acknowledge the new key
    #[arg(long, value_name = "TIME", default_value = "30s", value_parser = parse_duration)]
    deadline: Duration,
    /// How long the old key stays good after the switch
    #[arg(long, value_name = "TIME", default_value = "3s", value_parser = parse_duration)]
    grace: Duration,
}

#[derive(Clone, Copy, ValueEnum)]
enum Key {
    HostToHost,
    Ingress,
}

impl Command {
    pub(crate) fn run(self) -> Result<Status, Failure> {
        let folder = Folder::new(&state_folder(self.state, "host")?)?;
        let mut output = Output::new();

        match self.action {
            Action::Join(command) => output.line(command.run(&folder)?),
            Action::Run(command) => command.run(&folder)?,
            Action::Rotate(command) => output.line(command.run(&folder)?.fingerprint()),
            Action::AuthorizedKeys(command) => {
                let lines = command.run(&folder).map_err(explain)?;
                output.bytes(lines.as_bytes());
            }
            Action::KnownHosts(command) => {
                let lines = command.run(&folder).map_err(explain)?;
                output.bytes(lines.as_bytes());
            }
            Action::Dial(command) => command.run(&folder).map_err(explain)?,
            Action::Status { json } => {
                let report = host::status(&folder).map_err(explain)?;
                if json {
                    output.json(&status::to_json(&folder, &report));
                } else {
                    status::print(&folder, &report, &mut output);
                }
            }
        }

        output.finish()?;
        Ok(Status::YES)
    }
}

impl Join {
    fn run(self, folder: &Folder) -> Result<HostId, Failure> {
        let token = read_token()?;

        let _progress = Progress::start("joining");
        block_on(async {
            host::join(folder, &self.hubs, self.address, &token)
                .await
                .map_err(explain)
        })
    }
}

impl Run {
    fn run(self, folder: &Folder) -> Result<(), Failure> {
        console::log_to_stderr(Verbosity::Normal);
        let config = self.into_config(folder)?;

        block_on(async {
            host::run(folder, &config, NO_CALLBACK, stop_signal()?)
                .await
                .map_err(explain)
        })
    }

    fn into_config(self, folder: &Folder) -> Result<Config, Failure> {
        let upstream_user = match self.upstream_user {
            Some(name) => name,
            None => Account::current("/").name,
        };

        let mut settings = Settings::new(folder, std::env::current_exe()?, upstream_user);
        settings.max_stale = self.max_stale;
        settings.ssh_user = self.ssh_user;
        settings.upstream = self.upstream;
        if let Some(secrets) = self.secrets {
            // The settings are stored, and `rotate` may read them in another working directory.
            settings.secrets = std::path::absolute(secrets)?;
        }

        let mut config = Config::new(settings);
        config.ingress = self.ingress;
        config.hubs = self.hubs;
        config.address = self.address;
        Ok(config)
    }
}

impl Rotate {
    fn run(self, folder: &Folder) -> Result<PublicKey, Failure> {
        console::log_to_stderr(Verbosity::Normal);

        let purpose = match self.key {
            Key::HostToHost => Purpose::HostToHost,
            Key::Ingress => Purpose::Ingress,
        };
        let mut timeouts = RotationTimeouts::default();
        timeouts.deadline = self.deadline;
        timeouts.grace = self.grace;

        let _progress = Progress::start("rotating");
        block_on(async {
            host::rotate(folder, purpose, timeouts, NO_CALLBACK)
                .await
                .map_err(explain)
        })
    }
}

/// Parses a hub's address, which must have a port because hubs have no usual one.
fn parse_hub(text: &str) -> Result<Host, String> {
    let hub = Host::parse(text, 1).map_err(|error| error.to_string())?;

    // If another default port gives another result, the text has no port of its own.
    if Host::parse(text, 2).as_ref() != Ok(&hub) {
        return Err("expected HOST:PORT".to_owned());
    }
    Ok(hub)
}

/// Reads the token from stdin. As an argument, other users could see it in the list of processes.
fn read_token() -> Result<Token, Failure> {
    let bytes = if console::should_ask() {
        console::ask_secret("Token: ")?
    } else {
        // Read the descriptor itself, because the buffer of `Stdin` is never wiped.
        let stdin = io::stdin().as_fd().try_clone_to_owned()?;
        Input::new(stdin.into(), Path::new("stdin"), Limit::KEY_FILE)?.read_secret_text()?
    };

    // Bytes that are not text get the same error as any other input that is not a token.
    let text = str::from_utf8(&bytes).unwrap_or_default();
    text.parse().map_err(|error| {
        Failure::new(error).hint("give the output of `qsh-auth hub token` on stdin")
    })
}
