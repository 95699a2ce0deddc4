//! `qsh-auth serve`: loads the host keys, and runs the server until a signal stops it.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::path::{Path, PathBuf};

use clap::Args;
use console::{Failure, PassphrasePrompt, Status, Verbosity};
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
  qsh-auth serve --port 4433 --policy openssh --revoked-keys /etc/ssh/revoked.krl
  qsh-auth serve --port 4433 --policy openssh --trusted-user-ca-keys /etc/ssh/ca.pub")]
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
    #[command(flatten)]
    certificates: CertificateSources,
    /// How authorized_keys is read
    #[arg(long, default_value = "strict")]
    policy: Policy,
    /// Changes nothing: the server is always standalone
    #[arg(long)]
    standalone: bool,
}

// The flags that `serve` and `authorized-keys check` share.
#[derive(Args)]
pub(crate) struct CertificateSources {
    /// A list of certificate authorities whose certificates get in; needs the openssh policy
    #[arg(long, value_name = "FILE")]
    pub(crate) trusted_user_ca_keys: Option<PathBuf>,
    /// A list of names, one of which such a certificate must have [default: the login name]
    #[arg(long, value_name = "FILE", requires = "trusted_user_ca_keys")]
    pub(crate) authorized_principals: Option<PathBuf>,
}

impl CertificateSources {
    /// Fails if the policy would leave the flags without effect.
    pub(crate) fn check_policy(&self, policy: Policy) -> Result<(), Failure> {
        if self.trusted_user_ca_keys.is_some() && matches!(policy, Policy::Strict) {
            return Err(Failure::new(
                "--trusted-user-ca-keys needs --policy openssh, \
                 because the strict policy admits no certificates",
            ));
        }
        Ok(())
    }
}

impl Serve {
    pub(crate) fn run(self) -> Result<Status, Failure> {
        self.certificates.check_policy(self.policy)?;
        console::log_to_stderr(Verbosity::Normal);

        let home = console::home()?;
        let host_keys = self
            .host_key_search(&home)
            .load(&PassphrasePrompt, &|_| {})
            .map_err(with_hint)?;
        let server = Server::new(self.config(&home), |_| {});

        block_on(async {
            // Whoever reads "listening on" may signal at once, so the handlers must come first.
            let stop = stop_signal()?;

            let address = SocketAddr::new(self.bind, self.port);
            let listener =
                Listener::bind(address, qsh::PROTOCOL, host_keys.clone(), Limits::default())
                    .map_err(|error| {
                        Failure::new(format_args!("cannot listen on {address}: {error}"))
                    })?;

            console::say(format_args!("listening on {}", listener.address()));
            for host_key in &host_keys {
                // A certificate's key is in the list by itself too.
                let credential = host_key.credential();
                if credential.certificate().is_none() {
                    console::say(format_args!("host {}", describe(credential.key())));
                }
            }
            server.check_files();

            listener.run(server, stop).await;
            Ok(Status::YES)
        })
    }

    fn host_key_search(&self, home: &Path) -> HostKeySearch {
        let mut search = HostKeySearch::new(home);
        search.explicit = self.host_key.clone();
        search.policy = self.policy.into();
        search.kind = self.host_key_type.map(|kind| match kind {
            KeyKind::Ed25519 => HostKeyKind::Ed25519,
            KeyKind::Ecdsa => HostKeyKind::Ecdsa,
            KeyKind::Rsa => HostKeyKind::Rsa,
        });
        search
    }

    fn config(&self, home: &Path) -> Config {
        let account = Account::current(home).inheriting(std::env::vars_os());

        let mut config = Config::new(account);
        config.authorized_keys = self.authorized_keys.clone();
        config.revoked_keys = self.revoked_keys.clone();
        config.trusted_user_ca_keys = self.certificates.trusted_user_ca_keys.clone();
        config.authorized_principals = self.certificates.authorized_principals.clone();
        config.policy = self.policy.into();
        config
    }
}

/// Adds how to make a host key, if the error is that there is none.
fn with_hint(error: HostKeyError) -> Failure {
    let failure = Failure::new(&error);
    let HostKeyError::None(kind, path) = error else {
        return failure;
    };

    failure.hint(format_args!(
        "make one with: qsh-auth key generate {} --type {}",
        Printable::path(&path).shell_word(),
        kind.name()
    ))
}

/// Reads an IP address, which may be in brackets, or `localhost`.
pub(crate) fn parse_address(text: &str) -> Result<IpAddr, &'static str> {
    let address = text
        .strip_prefix('[')
        .and_then(|rest| rest.strip_suffix(']'))
        .unwrap_or(text);
    if address == "localhost" {
        return Ok(Ipv4Addr::LOCALHOST.into());
    }

    address
        .parse()
        .map_err(|_| "expected an IP address with no port, such as 127.0.0.1 or ::1")
}
