//! `qsh-auth hub`: the commands that serve and administer a fleet.
//!
//! All but `serve` work on the database directly, so they need no running hub.

use std::net::{IpAddr, SocketAddr};
use std::path::PathBuf;
use std::time::Duration;

use clap::{Args, Subcommand};
use console::{Failure, Output, Progress, Status, Verbosity};
use fleet::hub::{Database, Entry, Hub, Listed, Store};
use fleet::{HostId, Trust};
use safefs::Printable;
use serde_json::{Value, json};

use super::{NO_CALLBACK, explain, format_time, keys_json, parse_duration, state_folder};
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
    Token(MakeToken),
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

/// Print a token with which one host can join
#[derive(Args)]
struct MakeToken {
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
}

impl Command {
    pub(crate) fn run(self) -> Result<Status, Failure> {
        // The URL is parsed here and not by clap, whose error would quote it with its password.
        let database = match self.database {
            Some(url) if !url.is_empty() => url.parse()?,
            _ => Database::sqlite(&state_folder(self.state, "hub")?),
        };

        let mut output = Output::new();
        let _progress = match self.action {
            Action::Serve { .. } => None,
            _ => Some(Progress::start("waiting for the database")),
        };

        match self.action {
            Action::Serve { port, bind } => {
                block_on(serve(&database, SocketAddr::new(bind, port)))?;
            }
            Action::Token(command) => command.run(&database, &mut output)?,
            Action::List { json } => {
                let hosts = Store::open(&database)?.list()?;
                if json {
                    output.json(&hosts.iter().map(host_json).collect());
                } else {
                    for host in &hosts {
                        output.line(host_line(host));
                    }
                }
            }
            Action::Revoke { host_id } => {
                Store::open(&database)?.revoke(host_id).map_err(explain)?;
                console::say(format_args!("revoked {host_id}; its open sessions go on"));
            }
            Action::Log { json } => {
                let entries = Store::open(&database)?.log()?;
                if json {
                    output.json(&entries.iter().map(entry_json).collect());
                } else {
                    for entry in &entries {
                        output.line(entry_line(entry));
                    }
                }
            }
        }

        output.finish()?;
        Ok(Status::YES)
    }
}

impl MakeToken {
    fn run(self, database: &Database, output: &mut Output) -> Result<(), Failure> {
        let id = self.host_id.unwrap_or_else(HostId::random);
        let trust = if self.untrusted {
            Some(Trust::Untrusted)
        } else if self.trusted {
            Some(Trust::Trusted)
        } else {
            None
        };

        let mut store = Store::create(database)?;
        let token = store.invite(id, trust, self.ttl).map_err(explain)?;

        output.line(&*token.expose());
        console::say(format_args!(
            "for the host {id}; revoking that id cancels it"
        ));
        Ok(())
    }
}

async fn serve(database: &Database, address: SocketAddr) -> Result<(), Failure> {
    console::log_to_stderr(Verbosity::Normal);

    // Catch the signals first, because a script may send one as soon as it reads "listening on".
    let stop = stop_signal()?;
    let hub = Hub::bind(database, address, NO_CALLBACK).await?;
    console::say(format_args!("listening on {}", hub.address()));
    console::say(format_args!("hub {}", describe(hub.key())));

    hub.run(stop).await;
    Ok(())
}

fn host_line(host: &Listed) -> String {
    let record = &host.record;
    let standing = if record.revoked.is_some() {
        "revoked"
    } else if record.trust == Trust::Trusted {
        "trusted"
    } else {
        "untrusted"
    };
    let seen = match host.seen {
        Some(time) => format_time(time),
        None => "never seen".to_owned(),
    };
    let address = match &record.address {
        Some(address) => address.to_string(),
        None => "-".to_owned(),
    };

    format!("{} {standing:9} {seen:20} {address}", record.id)
}

fn host_json(host: &Listed) -> Value {
    let record = &host.record;
    json!({
        "id": record.id,
        "trusted": record.trust == Trust::Trusted,
        "revoked": record.revoked.is_some(),
        "address": record.address,
        "keys": keys_json(&record.keys),
        "seen": host.seen.map(format_time),
        "acknowledged": host.acknowledged,
    })
}

fn entry_line(entry: &Entry) -> String {
    format!(
        "{} {:6} {} {}",
        format_time(entry.time),
        entry.event.name(),
        entry.host,
        Printable(entry.detail.as_bytes())
    )
}

fn entry_json(entry: &Entry) -> Value {
    json!({
        "revision": entry.revision,
        "time": format_time(entry.time),
        "host": entry.host,
        "event": entry.event.name(),
        "detail": entry.detail,
    })
}
