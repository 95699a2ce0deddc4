//! A russh client that trusts by `knownhosts`, and a russh server that admits by `authkeys`.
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

struct Client {
    known_hosts: PathBuf,
    host: Host,
}

impl russh::client::Handler for Client {
    type Error = Error;

    async fn check_server_key(&mut self, key: &PublicKeyOrCertificate) -> Result<bool, Error> {
        // The libraries meet in SSH's wire format, so their versions need not match.
        let presented = Credential::from_bytes(&match key {
            PublicKeyOrCertificate::PublicKey { key, .. } => key.to_bytes()?,
            PublicKeyOrCertificate::Certificate(certificate) => certificate.to_bytes()?,
        })?;
        let matches = knownhosts::lookup([&self.known_hosts], &self.host)?;
        Ok(matches!(
            matches.verdict(&presented, SystemTime::now()),
            Verdict::Known(_)
        ))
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
        let keys =
            AuthorizedKeys::load_trusted(&self.owner.home().join("authorized_keys"), &self.owner)?;
        // This server enforces no `command=` or `no-pty`, so lines with options must admit nobody.
        let request = Request::new(&presented, Policy::Strict, SystemTime::now());
        match keys.decide(&request.user(user).from(self.peer.ip())) {
            Decision::Allowed(_) => Ok(Auth::Accept),
            Decision::Denied(_) | Decision::Revoked(_) => Ok(Auth::reject()),
        }
    }
}

#[tokio::main]
async fn main() -> Result<(), Error> {
    let (home, listener) = (
        tempfile::tempdir()?,
        TcpListener::bind("127.0.0.1:0").await?,
    );
    let (host_key, user_key) = (
        PrivateKey::generate(KeySpec::Ed25519)?,
        PrivateKey::generate(KeySpec::Ed25519)?,
    );
    let (address, known_hosts) = (listener.local_addr()?, home.path().join("known_hosts"));
    let host: Host = address.to_string().parse()?;

    let (keys, auth_rejection_time) = (vec![for_russh(&host_key)?], Duration::from_millis(100));
    let config = Arc::new(russh::server::Config {
        keys,
        auth_rejection_time,
        ..Default::default()
    });
    let owner = Owner::current(home.path());
    tokio::spawn(async move {
        while let Ok((stream, peer)) = listener.accept().await {
            tokio::spawn(russh::server::run_stream(
                config.clone(),
                stream,
                Server {
                    owner: owner.clone(),
                    peer,
                },
            ));
        }
    });

    let log_in = async |key: &PrivateKey| {
        let client = Client {
            known_hosts: known_hosts.clone(),
            host: host.clone(),
        };
        let mut session = russh::client::connect(Arc::default(), address, client).await?;
        let key = PrivateKeyWithHashAlg::new(Arc::new(for_russh(key)?), None);
        Ok::<_, Error>(session.authenticate_publickey("me", key).await?.success())
    };
    let listed = format!("{}\n", user_key.public_key());
    safefs::create(
        &home.path().join("authorized_keys"),
        listed.as_bytes(),
        safefs::PRIVATE,
    )?;
    println!(
        "an unknown host: {}",
        log_in(&user_key).await.err().ok_or("it was trusted")?
    );
    knownhosts::append(&known_hosts, &host, host_key.public_key())?;
    let admitted = [log_in(&host_key).await?, log_in(&user_key).await?];
    println!(
        "an unlisted key gets in: {}\na listed key gets in: {}",
        admitted[0], admitted[1]
    );
    if admitted == [false, true] {
        Ok(())
    } else {
        Err("the wrong key got in".into())
    }
}

fn for_russh(key: &PrivateKey) -> Result<russh::keys::PrivateKey, Error> {
    Ok(russh::keys::PrivateKey::from_openssh(
        key.to_openssh(None)?,
    )?)
}
