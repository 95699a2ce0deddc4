use std::net::{IpAddr, SocketAddr};
use std::path::PathBuf;
use std::time::Duration;

use clap::{Args, Subcommand};
use console::{Failure, Output, Progress, Status};
use fleet::hub::{Database, Entry, Hub, Listed, Store};
use fleet::{HostId, Trust};
use safefs::Printable;
use serde_json::json;

use super::{TELL, describe_keys, explain, parse_duration, stamp, state_folder};
use crate::common::{block_on, describe, stop_signal};
use crate::serve::parse_address;

/// Distribute a fleet's host keys
#[derive(Args)]
#[command(after_help = "\
Examples:
  qsh-auth hub serve --port 4434 --bind 0.0.0.0
  qsh-auth hub token --ttl 10m | ssh new-host qsh-auth host join --hub hub.example.org:4434
  qsh-auth hub list")]
pub(crate) struct Command {
    /// The folder of the SQLite database [default: ~/.local/state/qsh/hub]
    #[arg(long, global = true, value_name = "DIR")]
    state: Option<PathBuf>,
    /// A postgres:// URL, to use in place of SQLite. Give one with a password in the variable
    #[arg(
        long,
        global = true,
        value_name = "URL",
        env = "QSH_HUB_DATABASE",
        hide_env_values = true
    )]
    database: Option<String>,
    #[command(subcommand)]
    action: Action,
}

#[derive(Subcommand)]
enum Action {
    /// Serve the hosts
    Serve {
        /// The UDP port; 0 picks a free one
        #[arg(long, value_name = "N")]
        port: u16,
        /// The address to listen on
        #[arg(long, value_name = "ADDR", default_value = "127.0.0.1", value_parser = parse_address)]
        bind: IpAddr,
    },
    /// Print a token with which one host can join
    Token {
        /// The host's id [default: a new one]. A host that has this id is replaced
        #[arg(long, value_name = "UUID")]
        host_id: Option<HostId>,
        /// How long the token lasts
        #[arg(long, value_name = "TIME", default_value = "1h", value_parser = parse_duration)]
        ttl: Duration,
        /// Peers pin this host, but never admit it
        #[arg(long)]
        untrusted: bool,
        /// Peers admit it, even if the host that it replaces is untrusted
        #[arg(long, conflicts_with = "untrusted")]
        trusted: bool,
    },
    /// Show every host
    List {
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Withdraw a host's keys from every peer, at once and for good
    Revoke {
        /// Its id
        host_id: HostId,
    },
    /// Show every join, rotation and revocation
    Log {
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
}

impl Command {
    pub(crate) fn run(self) -> Result<Status, Failure> {
        // Parsed here, since clap would quote a faulty URL, and with it the password.
        let database = match self.database.filter(|url| !url.is_empty()) {
            Some(url) => url.parse()?,
            None => Database::sqlite(&state_folder(self.state, "hub")?),
        };
        let mut output = Output::new();
        let _progress = (!matches!(self.action, Action::Serve { .. }))
            .then(|| Progress::start("waiting for the database"));
        match self.action {
            Action::Serve { port, bind } => {
                block_on(serve(&database, SocketAddr::new(bind, port)))?
            }
            Action::Token {
                host_id,
                ttl,
                untrusted,
                trusted,
            } => {
                let trust = untrusted
                    .then_some(Trust::Untrusted)
                    .or(trusted.then_some(Trust::Trusted));
                let id = host_id.unwrap_or_else(HostId::random);
                output.line(
                    &*Store::create(&database)?
                        .invite(id, trust, ttl)
                        .map_err(explain)?
                        .expose(),
                );
                console::say(format_args!(
                    "for the host {id}; revoking that id cancels it"
                ));
            }
            Action::List { json: true } => output.json(
                &Store::open(&database)?
                    .list()?
                    .iter()
                    .map(host_json)
                    .collect(),
            ),
            Action::List { .. } => Store::open(&database)?
                .list()?
                .iter()
                .for_each(|host| output.line(host_line(host))),
            Action::Revoke { host_id } => {
                Store::open(&database)?.revoke(host_id).map_err(explain)?;
                console::say(format_args!("revoked {host_id}; its open sessions go on"));
            }
            Action::Log { json: true } => output.json(
                &Store::open(&database)?
                    .log()?
                    .iter()
                    .map(entry_json)
                    .collect(),
            ),
            Action::Log { .. } => {
                for Entry {
                    time,
                    event,
                    host,
                    detail,
                    ..
                } in Store::open(&database)?.log()?
                {
                    output.line(format_args!(
                        "{} {:6} {host} {}",
                        stamp(time),
                        event.name(),
                        Printable(detail.as_bytes())
                    ));
                }
            }
        }
        output.finish().map(|()| Status::YES)
    }
}

async fn serve(database: &Database, address: SocketAddr) -> Result<(), Failure> {
    let stop = stop_signal()?;
    let hub = Hub::bind(database, address, TELL).await?;
    console::say(format_args!("listening on {}", hub.address()));
    console::say(format_args!("hub {}", describe(hub.key())));
    hub.run(stop).await;
    Ok(())
}

fn host_line(Listed { record, seen, .. }: &Listed) -> String {
    let standing = match record.trust {
        _ if record.revoked.is_some() => "revoked",
        Trust::Trusted => "trusted",
        Trust::Untrusted => "untrusted",
    };
    let address = record
        .address
        .as_ref()
        .map_or("-".into(), ToString::to_string);
    format!(
        "{} {standing:9} {:20} {address}",
        record.id,
        seen.map_or("never seen".into(), stamp)
    )
}

fn host_json(
    Listed {
        record,
        seen,
        acknowledged,
        ..
    }: &Listed,
) -> serde_json::Value {
    json!({
        "id": record.id,
        "trusted": record.trust == Trust::Trusted,
        "revoked": record.revoked.is_some(),
        "address": record.address,
        "keys": describe_keys(&record.keys),
        "seen": seen.map(stamp),
        "acknowledged": acknowledged,
    })
}

fn entry_json(
    Entry {
        revision,
        time,
        host,
        event,
        detail,
        ..
    }: &Entry,
) -> serde_json::Value {
    json!({ "revision": revision, "time": stamp(*time), "host": host, "event": event.name(), "detail": detail })
}
