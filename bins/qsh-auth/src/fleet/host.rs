use std::ffi::OsString;
use std::io::IsTerminal;
use std::path::{Path, PathBuf};
use std::time::Duration;

use clap::{Args, Subcommand, ValueEnum};
use console::{Failure, Output, Progress, Status};
use fleet::host::{self, Config, Folder, Pace, Settings};
use fleet::{Address, Purpose, Token};
use knownhosts::Host;
use qsh::server::Account;
use safefs::{Input, Limit, Printable};
use serde_json::json;

use super::{TELL, describe_keys, explain, lookup, parse_duration, stamp, state_folder};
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
    /// Join with the token on stdin, and print this host's id
    Join {
        /// A hub; repeat it for each
        #[arg(long = "hub", value_name = "HOST:PORT", required = true, value_parser = parse_hub)]
        hubs: Vec<Host>,
        /// Where peers reach this host's SSH server
        #[arg(long, value_name = "HOST:PORT")]
        address: Option<Address>,
    },
    Run(Run),
    /// Replace a key without failing a login, and print its fingerprint
    Rotate {
        /// Which
        #[arg(long)]
        key: Key,
        /// The longest wait for peers to acknowledge the new key
        #[arg(long, value_name = "TIME", default_value = "30s", value_parser = parse_duration)]
        deadline: Duration,
        /// How long the old key stays good after the switch
        #[arg(long, value_name = "TIME", default_value = "3s", value_parser = parse_duration)]
        grace: Duration,
    },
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

#[derive(Clone, Copy, ValueEnum)]
enum Key {
    HostToHost,
    Ingress,
}

impl Command {
    pub(crate) fn run(self) -> Result<Status, Failure> {
        let (folder, mut output) = (
            Folder::new(&state_folder(self.state, "host")?)?,
            Output::new(),
        );
        match self.action {
            Action::Join { hubs, address } => {
                let (token, _progress) = (read_token()?, Progress::start("joining"));
                output.line(block_on(async {
                    host::join(&folder, &hubs, address, &token)
                        .await
                        .map_err(explain)
                })?);
            }
            Action::Run(command) => command.run(&folder)?,
            Action::Rotate {
                key,
                deadline,
                grace,
            } => {
                let (mut pace, _progress) = (Pace::default(), Progress::start("rotating"));
                (pace.deadline, pace.grace) = (deadline, grace);
                let purpose = match key {
                    Key::HostToHost => Purpose::HostToHost,
                    Key::Ingress => Purpose::Ingress,
                };
                let key = block_on(async {
                    host::rotate(&folder, purpose, pace, TELL)
                        .await
                        .map_err(explain)
                })?;
                output.line(key.fingerprint());
            }
            Action::AuthorizedKeys(command) => {
                output.bytes(command.run(&folder).map_err(explain)?.as_bytes())
            }
            Action::KnownHosts(command) => {
                output.bytes(command.run(&folder).map_err(explain)?.as_bytes())
            }
            Action::Dial(command) => command.run(&folder).map_err(explain)?,
            Action::Status { json } => show(
                &folder,
                &host::status(&folder).map_err(explain)?,
                json,
                &mut output,
            ),
        }
        output.finish().map(|()| Status::YES)
    }
}

impl Run {
    fn run(self, folder: &Folder) -> Result<(), Failure> {
        let user = self
            .upstream_user
            .unwrap_or_else(|| Account::current("/").name);
        let mut settings = Settings::new(folder, std::env::current_exe()?, user);
        settings.secrets = self
            .secrets
            .map_or(Ok(settings.secrets), std::path::absolute)?;
        (settings.max_stale, settings.ssh_user, settings.upstream) =
            (self.max_stale, self.ssh_user, self.upstream);
        let mut config = Config::new(settings);
        (config.ingress, config.hubs, config.address) = (self.ingress, self.hubs, self.address);
        block_on(async {
            host::run(folder, &config, TELL, stop_signal()?)
                .await
                .map_err(explain)
        })
    }
}

fn parse_hub(text: &str) -> Result<Host, String> {
    let hub = Host::parse(text, 1).map_err(|error| error.to_string())?;
    Some(hub)
        .filter(|hub| Host::parse(text, 2).as_ref() == Ok(hub))
        .ok_or_else(|| "expected HOST:PORT".into())
}

fn read_token() -> Result<Token, Failure> {
    let text = if std::io::stdin().is_terminal() {
        console::ask_secret("Token: ")?
    } else {
        let stdin = std::os::fd::AsFd::as_fd(&std::io::stdin()).try_clone_to_owned()?;
        Input::new(stdin.into(), Path::new("stdin"), Limit::KEY_FILE)?.read_secret_text()?
    };
    let token = str::from_utf8(&text).unwrap_or_default().parse();
    token.map_err(|error| {
        Failure::new(error).hint("give the output of `qsh-auth hub token` on stdin")
    })
}

fn show(folder: &Folder, status: &host::Status, json: bool, output: &mut Output) {
    let host::Status {
        membership,
        keys,
        hosts,
        revision,
        ..
    } = status;
    let hubs: Vec<_> = membership.hubs.iter().map(ToString::to_string).collect();
    let (confirmed, ingress_key) = (
        status.confirmed.map(stamp),
        status.settings.as_ref().map(Settings::ingress_key),
    );
    if json {
        return output.json(&json!({
            "id": membership.id,
            "address": membership.address,
            "hubs": hubs,
            "running": status.running,
            "revoked": status.revoked,
            "keys": describe_keys(keys),
            "rotating": status.rotating.iter().map(|purpose| purpose.name()).collect::<Vec<_>>(),
            "hosts": hosts,
            "revision": revision,
            "confirmed": confirmed,
            "stale": status.stale,
            "ssh_config": folder.ssh_config().to_string_lossy(),
            "identity_file": folder.identity_file().to_string_lossy(),
            "ingress_key": ingress_key.as_deref().map(Path::to_string_lossy),
        }));
    }
    let mut row =
        |name: &str, value: &dyn std::fmt::Display| output.line(format_args!("{name:14}{value}"));
    let state = if status.running {
        "running"
    } else {
        "not running"
    };
    row(
        "id",
        &format_args!(
            "{} ({})",
            membership.id,
            if status.revoked { "revoked" } else { state }
        ),
    );
    membership
        .address
        .iter()
        .for_each(|address| row("address", address));
    row("hubs", &hubs.join(", "));
    for purpose in Purpose::ALL {
        let note = if status.rotating.contains(&purpose) {
            " (rotating)"
        } else {
            ""
        };
        keys.of(purpose)
            .iter()
            .for_each(|key| row(purpose.name(), &format_args!("{}{note}", key.fingerprint())));
    }
    let (confirmed, stale) = (
        confirmed.unwrap_or("never".into()),
        if status.stale { " (stale)" } else { "" },
    );
    row(
        "hosts",
        &format_args!("{hosts} at revision {revision}, confirmed {confirmed}{stale}"),
    );
    if let Some(ingress_key) = ingress_key {
        row("ssh config", &Printable::path(&folder.ssh_config()));
        row("ingress key", &Printable::path(&ingress_key));
    }
}
