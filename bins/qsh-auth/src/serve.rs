use std::net::{IpAddr, SocketAddr};
use std::path::PathBuf;

use clap::Args;
use console::{Failure, PassphrasePrompt, Status};
use qsh::server::{Account, Config, HostKeyError, HostKeyKind, HostKeySearch, Server};
use qsh::transport::{Limits, Listener};
use safefs::Printable;

use crate::common::{KeyKind, Policy, block_on, describe, stop_signal};

/// Admit the keys in authorized_keys, and run their commands as this user
#[derive(Args)]
#[command(after_help = "\
Examples:
  qsh-auth key generate ~/.config/qsh/qsh_host_ed25519_key
  qsh-auth serve --port 4433 --bind 0.0.0.0
  qsh-auth serve --port 4433 --policy openssh --revoked-keys /etc/ssh/revoked.krl")]
pub(crate) struct Serve {
    /// The UDP port; 0 picks a free one
    #[arg(long, value_name = "N")]
    port: u16,
    /// The address to listen on
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1", value_parser = parse_address)]
    bind: IpAddr,
    /// A host key [default: ~/.config/qsh/qsh_host_*_key, then /etc/ssh/ssh_host_*_key]
    #[arg(long, value_name = "PATH")]
    host_key: Vec<PathBuf>,
    /// Offer only this kind of host key
    #[arg(long, value_name = "TYPE", ignore_case = true)]
    host_key_type: Option<KeyKind>,
    /// Who gets in [default: ~/.config/qsh/authorized_keys, or else ~/.ssh/authorized_keys]
    #[arg(long, value_name = "PATH")]
    authorized_keys: Option<PathBuf>,
    /// A KRL or a list of keys that never get in
    #[arg(long, value_name = "FILE")]
    revoked_keys: Option<PathBuf>,
    /// How authorized_keys is read
    #[arg(long, default_value = "strict")]
    policy: Policy,
    /// Changes nothing: the server is always standalone
    #[arg(long)]
    standalone: bool,
}

impl Serve {
    pub(crate) fn run(self) -> Result<Status, Failure> {
        let home = console::home()?;
        let mut search = HostKeySearch::new(&home);
        search.explicit = self.host_key;
        search.policy = self.policy.into();
        search.kind = self.host_key_type.map(|kind| match kind {
            KeyKind::Ed25519 => HostKeyKind::Ed25519,
            KeyKind::Ecdsa => HostKeyKind::Ecdsa,
            KeyKind::Rsa => HostKeyKind::Rsa,
        });
        let host_keys = search
            .load(&PassphrasePrompt, &|text| console::warn(text))
            .map_err(explain)?;
        let plain = host_keys
            .iter()
            .filter(|key| key.credential().certificate().is_none());
        let names: Vec<_> = plain.map(|key| describe(key.credential().key())).collect();

        let mut config = Config::new(Account::current(home).inheriting(std::env::vars_os()));
        config.authorized_keys = self.authorized_keys;
        config.revoked_keys = self.revoked_keys;
        config.policy = self.policy.into();
        config.zone = authkeys::Zone::system();
        let server = Server::new(config, |event| console::say(event));

        block_on(async {
            let stop = stop_signal()?;
            let address = SocketAddr::new(self.bind, self.port);
            let listener = Listener::bind(address, qsh::PROTOCOL, host_keys, Limits::default())
                .map_err(|error| {
                    Failure::new(format_args!("cannot listen on {address}: {error}"))
                })?;
            console::say(format_args!("listening on {}", listener.address()));
            names
                .iter()
                .for_each(|name| console::say(format_args!("host {name}")));
            server.check_files();
            listener.run(server, stop).await;
            Ok(Status::YES)
        })
    }
}

fn explain(error: HostKeyError) -> Failure {
    let failure = Failure::new(&error);
    let HostKeyError::None(kind, path) = error else {
        return failure;
    };
    let (path, kind) = (Printable::path(&path).shell_word(), kind.name());
    failure.hint(format_args!(
        "make one with: qsh-auth key generate {path} --type {kind}"
    ))
}

pub(crate) fn parse_address(text: &str) -> Result<IpAddr, &'static str> {
    let bare = text
        .strip_prefix('[')
        .and_then(|rest| rest.strip_suffix(']'))
        .unwrap_or(text);
    let bare = if bare == "localhost" {
        "127.0.0.1"
    } else {
        bare
    };
    bare.parse()
        .map_err(|_| "expected an IP address with no port, such as 127.0.0.1 or ::1")
}
