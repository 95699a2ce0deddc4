//! A russh server that decides with `UserCheck`, and the real ssh as its client.

use std::sync::Arc;
use std::time::SystemTime;

use authkeys::russh::{Error, UserCheck};
use authkeys::{Grant, Policy, TrustFiles};
use russh::keys::{Certificate, PrivateKey};
use russh::server::{Auth, Config, Handler, PublicKeyOffer, VerifiedPublicKey};
use testkit::{Cert, Home, Key, Run, assert_has, at, data, data_text};
use tokio::net::TcpListener;
use tokio::runtime::Runtime;

use crate::{NOW, parse};

#[test]
#[ignore = "needs ssh"]
fn a_listed_key_gets_in_only_under_the_account_s_name() {
    let server = Server::start("from=\"127.0.0.1\" K1\nfrom=\"10.*\" K2");

    server.home.write("id", Key::new(1).private_file());
    assert!(server.admits("git", "ssh-ed25519"));
    assert!(!server.admits("root", "ssh-ed25519"));

    for refused in [2, 3] {
        server.home.write("id", Key::new(refused).private_file());
        assert!(!server.admits("git", "ssh-ed25519"));
    }
}

#[test]
#[ignore = "needs ssh"]
fn a_certificate_gets_in_by_its_principal_unless_it_is_revoked() {
    let server = Server::start("cert-authority CA\n@revoked K2");

    for (key, principal, expected) in [(1, "git", true), (1, "ops", false), (2, "git", false)] {
        let certificate = Cert::user(principal).sign(&Key::new(key), &Key::new(9));
        server.home.write("id", Key::new(key).private_file());
        server.home.write("id-cert.pub", certificate);

        let admitted = server.admits("git", "ssh-ed25519-cert-v01@openssh.com");
        assert_eq!(admitted, expected, "key {key} for {principal}");
    }
}

#[test]
#[ignore = "needs ssh"]
fn rsa_gets_in_with_sha_2_only() {
    let server = Server::start(&data_text("keys/rsa.pub"));
    server.home.copy("id", data("keys/rsa.openssh"));

    assert!(server.admits("git", "rsa-sha2-512"));
    assert!(!server.admits("git", "ssh-rsa"));
}

#[test]
fn a_security_key_gets_in_only_if_it_need_attest_nothing() {
    let cert = Cert {
        extensions: vec!["no-touch-required"],
        validity: 0..1 << 40,
        ..Cert::user("git")
    };
    let line = cert.sign(&Key::new(1).on_device(0), &Key::new(9));
    let certificate = Certificate::from_openssh(&line).unwrap();
    let verify = |text| check(text).verify_certificate("git", &certificate, at(NOW));

    assert!(verify("cert-authority,no-touch-required CA").is_ok());
    assert_has(verify("cert-authority CA").unwrap_err(), "touched");
}

fn check(text: &str) -> UserCheck {
    let mut files = TrustFiles::new();
    files.add_keys(parse(text));
    UserCheck::new("git", files, Policy::OpenSsh)
}

/// A server on loopback, which stops when this is dropped.
struct Server {
    home: Home,
    port: u16,
    _runtime: Runtime,
}

impl Server {
    fn start(text: &str) -> Self {
        let home = Home::new();
        home.write(".ssh/known_hosts", format!("* {}", Key::new(5)));

        let host_key = PrivateKey::from_openssh(Key::new(5).private_file()).unwrap();
        let config = Arc::new(Config {
            keys: vec![host_key],
            auth_rejection_time: std::time::Duration::ZERO,
            ..Config::default()
        });

        let runtime = Runtime::new().unwrap();
        let listener = runtime.block_on(TcpListener::bind("127.0.0.1:0")).unwrap();
        let port = listener.local_addr().unwrap().port();

        let check = check(text);
        runtime.spawn(async move {
            while let Ok((stream, peer)) = listener.accept().await {
                let handler = Connection(check.clone().from(peer.ip()));
                tokio::spawn(russh::server::run_stream(config.clone(), stream, handler));
            }
        });

        Self {
            home,
            port,
            _runtime: runtime,
        }
    }

    /// The server opens no session, so only ssh's log tells whether it authenticated.
    fn admits(&self, user: &str, algorithm: &str) -> bool {
        let ran = self
            .home
            .command("ssh")
            .args(testkit::ssh_options(&self.home, "id"))
            .arg(format!("-oPubkeyAcceptedAlgorithms={algorithm}"))
            .arg(format!("-p{}", self.port))
            .args(["-v", "-l", user, "127.0.0.1", "true"])
            .run();

        let is_authenticated = ran.stderr.contains("Authenticated to");
        if !is_authenticated {
            assert_has(ran.stderr, "Permission denied");
        }
        is_authenticated
    }
}

struct Connection(UserCheck);

impl Handler for Connection {
    type Error = russh::Error;

    async fn auth_publickey_offered(
        &mut self,
        _user: &str,
        offer: PublicKeyOffer<'_>,
    ) -> Result<Auth, Self::Error> {
        Ok(UserCheck::screen(offer))
    }

    async fn auth_publickey(
        &mut self,
        user: &str,
        key: VerifiedPublicKey<'_>,
    ) -> Result<Auth, Self::Error> {
        Ok(answer(self.0.verify_key(user, key, SystemTime::now())))
    }

    async fn auth_openssh_certificate(
        &mut self,
        user: &str,
        certificate: &Certificate,
    ) -> Result<Auth, Self::Error> {
        let now = SystemTime::now();
        Ok(answer(self.0.verify_certificate(user, certificate, now)))
    }
}

fn answer(outcome: Result<Box<Grant>, Error>) -> Auth {
    match outcome {
        Ok(_) => Auth::Accept,
        Err(_) => Auth::reject(),
    }
}
