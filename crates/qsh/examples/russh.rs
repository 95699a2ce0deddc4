//! A russh client that checks hosts with `knownhosts`, and a russh server that checks users with
//! `authkeys`.
//!
//! It tries three logins on loopback: to an unknown host, with an unlisted key, and a good one.

#![expect(clippy::print_stdout, reason = "an example shows its result")]

use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use authkeys::{AuthorizedKeys, Decision, Owner, Policy, Request};
use keymat::{Credential, KeySpec, PrivateKey};
use knownhosts::{Host, Verdict};
use russh::keys::{PrivateKeyWithHashAlg, PublicKeyOrCertificate};
use russh::server::{Auth, VerifiedPublicKey};
use tokio::net::TcpListener;

type Error = Box<dyn std::error::Error + Send + Sync>;

#[tokio::main]
async fn main() -> Result<(), Error> {
    let home = tempfile::tempdir()?;
    let host_key = PrivateKey::generate(KeySpec::Ed25519)?;
    let user_key = PrivateKey::generate(KeySpec::Ed25519)?;

    let line = format!("{}\n", user_key.public_key());
    let authorized_keys = home.path().join("authorized_keys");
    safefs::create(&authorized_keys, line.as_bytes(), safefs::PRIVATE)?;

    let address = start_server(&host_key, Owner::current(home.path())).await?;
    let client = Client {
        known_hosts: home.path().join("known_hosts"),
        host: address.to_string().parse()?,
    };

    let Err(error) = log_in(&client, address, &user_key).await else {
        return Err("it was trusted".into());
    };
    println!("an unknown host: {error}");

    knownhosts::append(&client.known_hosts, &client.host, host_key.public_key())?;
    let unlisted_gets_in = log_in(&client, address, &host_key).await?;
    let listed_gets_in = log_in(&client, address, &user_key).await?;
    println!("an unlisted key gets in: {unlisted_gets_in}");
    println!("a listed key gets in: {listed_gets_in}");

    if unlisted_gets_in || !listed_gets_in {
        return Err("the wrong key got in".into());
    }
    Ok(())
}

/// Serves on a free loopback port until the program ends, and returns the address.
async fn start_server(host_key: &PrivateKey, owner: Owner) -> Result<SocketAddr, Error> {
    let listener = TcpListener::bind("127.0.0.1:0").await?;
    let address = listener.local_addr()?;
    let config = Arc::new(russh::server::Config {
        keys: vec![for_russh(host_key)?],
        auth_rejection_time: Duration::from_millis(100),
        ..Default::default()
    });

    tokio::spawn(async move {
        while let Ok((stream, peer)) = listener.accept().await {
            let server = Server {
                owner: owner.clone(),
                peer,
            };
            tokio::spawn(russh::server::run_stream(config.clone(), stream, server));
        }
    });
    Ok(address)
}

/// Returns whether the server admits `key`. It is an error if the client does not trust the server.
async fn log_in(client: &Client, address: SocketAddr, key: &PrivateKey) -> Result<bool, Error> {
    let mut session = russh::client::connect(Arc::default(), address, client.clone()).await?;
    let key = PrivateKeyWithHashAlg::new(Arc::new(for_russh(key)?), None);
    Ok(session.authenticate_publickey("me", key).await?.success())
}

#[derive(Clone)]
struct Client {
    known_hosts: PathBuf,
    host: Host,
}

impl russh::client::Handler for Client {
    type Error = Error;

    async fn check_server_key(&mut self, key: &PublicKeyOrCertificate) -> Result<bool, Error> {
        // The libraries meet in SSH's wire format, so their versions need not match.
        let blob = match key {
            PublicKeyOrCertificate::PublicKey { key, .. } => key.to_bytes()?,
            PublicKeyOrCertificate::Certificate(certificate) => certificate.to_bytes()?,
        };
        let presented = Credential::from_bytes(&blob)?;

        let matches = knownhosts::lookup([&self.known_hosts], &self.host)?;
        let verdict = matches.verdict(&presented, SystemTime::now());
        Ok(matches!(verdict, Verdict::Known(_)))
    }
}

struct Server {
    owner: Owner,
    peer: SocketAddr,
}

impl russh::server::Handler for Server {
    type Error = Error;

    async fn auth_publickey(
        &mut self,
        user: &str,
        key: VerifiedPublicKey<'_>,
    ) -> Result<Auth, Error> {
        let presented = Credential::from_bytes(&key.public_key.to_bytes()?)?;
        let path = self.owner.home().join("authorized_keys");
        let keys = AuthorizedKeys::load_trusted(&path, &self.owner)?;

        // This server enforces no `command=` or `no-pty`, so lines with options must admit nobody.
        let request = Request::new(&presented, Policy::Strict, SystemTime::now());
        match keys.decide(&request.user(user).from(self.peer.ip())) {
            Decision::Allowed(_) => Ok(Auth::Accept),
            Decision::Denied(_) | Decision::Revoked(_) => Ok(Auth::reject()),
        }
    }
}

/// Converts through OpenSSH's file format, which both libraries know.
fn for_russh(key: &PrivateKey) -> Result<russh::keys::PrivateKey, Error> {
    let text = key.to_openssh(None)?;
    Ok(russh::keys::PrivateKey::from_openssh(text)?)
}
