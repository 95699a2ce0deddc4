//! A russh client against a real sshd.

use std::sync::Arc;

use knownhosts::russh::{Error, HostCheck};
use knownhosts::{Refusal, RevocationList};
use russh::client::Config;
use russh::keys::Algorithm;
use testkit::{Home, Key, Sshd, data_text};

use crate::matches;

fn check(known_hosts: &str) -> HostCheck {
    HostCheck::new(matches(known_hosts, "h"))
}

async fn connect(sshd: &Sshd, check: HostCheck) -> Result<(), Error> {
    let mut config = Config::default();
    check.prefer_known_keys(&mut config.preferred);

    russh::client::connect(Arc::new(config), ("127.0.0.1", sshd.port), check).await?;
    Ok(())
}

async fn refusal(sshd: &Sshd, known_hosts: &str) -> Refusal {
    match connect(sshd, check(known_hosts)).await {
        Err(Error::Refused { reason, .. }) => reason,
        other => panic!("{other:?}"),
    }
}

#[test]
fn the_types_on_file_come_first_and_sha_1_never() {
    let mut preferred = Config::default().preferred;
    check(&format!("h {}", data_text("keys/rsa.pub"))).prefer_known_keys(&mut preferred);

    let names: Vec<_> = preferred.key.iter().map(Algorithm::as_str).collect();
    assert_eq!(names[..3], ["rsa-sha2-512", "rsa-sha2-256", "ssh-ed25519"]);
    assert!(!names.contains(&"ssh-rsa"));
    assert!(preferred.host_key_certificates.is_empty());
}

#[tokio::test]
#[ignore = "needs sshd and ssh-keygen"]
async fn each_of_a_server_s_three_keys_is_enough_alone() {
    let home = Home::new();
    let keys = ["ed25519", "ecdsa", "rsa"].map(|kind| home.keygen(kind, &format!("-t {kind}")));
    let settings = format!(
        "HostKey {}\nHostKey {}",
        home.name("ecdsa"),
        home.name("rsa")
    );
    let sshd = Sshd::start(&home, "ed25519", &settings);

    for key in &keys {
        connect(&sshd, check(&format!("h {key}"))).await.unwrap();

        let list = RevocationList::parse(key.as_bytes()).unwrap();
        let listed = check(&format!("h {key}")).revoked_host_keys(list);
        assert!(matches!(
            connect(&sshd, listed).await,
            Err(Error::Listed(_))
        ));
    }

    let revoked = format!("h {0}\n@revoked * {0}", keys[0]);
    let changed = format!("h {}", Key::new(2));
    assert_eq!(refusal(&sshd, "").await, Refusal::Unknown);
    assert!(matches!(
        refusal(&sshd, &revoked).await,
        Refusal::Revoked(_)
    ));
    assert!(matches!(
        refusal(&sshd, &changed).await,
        Refusal::Changed(_)
    ));
}

#[tokio::test]
#[ignore = "needs sshd and ssh-keygen"]
async fn a_certificate_is_asked_for_when_its_ca_is_on_file() {
    for kind in ["ed25519", "rsa"] {
        let home = Home::new();
        let authority = home.keygen("ca", "-t ed25519");
        home.keygen("host", &format!("-t {kind}"));
        home.sh("ssh-keygen -q -s ca -h -I id -n h host.pub");
        let settings = format!("HostCertificate {}", home.name("host-cert.pub"));
        let sshd = Sshd::start(&home, "host", &settings);

        let known_hosts = format!("@cert-authority * {authority}");
        connect(&sshd, check(&known_hosts)).await.unwrap();
    }
}

#[tokio::test]
#[ignore = "needs sshd and ssh-keygen"]
async fn neither_sha_1_nor_a_weak_key_gets_through() {
    let home = Home::new();
    let strong = home.keygen("strong", "-t rsa -b 2048");
    let sshd = Sshd::start(&home, "strong", "HostKeyAlgorithms ssh-rsa");
    assert!(matches!(
        connect(&sshd, check(&format!("h {strong}"))).await,
        Err(Error::Russh(russh::Error::NoCommonAlgo { .. }))
    ));

    let home = Home::new();
    let weak = home.keygen("weak", "-t rsa -b 1024");
    let sshd = Sshd::start(&home, "weak", "");
    assert!(connect(&sshd, check(&format!("h {weak}"))).await.is_err());
}
