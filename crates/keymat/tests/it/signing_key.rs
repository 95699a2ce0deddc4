//! Finding the key to sign with, in a file or in an agent.

use std::io;

use keymat::agent::Agent;
use keymat::private::Question;
use keymat::{Passphrase, SigningKey, SigningKeyError};
use testkit::{Cert, Home, Key, MockAgent, assert_has};

use crate::{assert_signs, public};

#[test]
fn without_an_agent_each_name_leads_to_the_private_file() {
    let home = home_with_key();

    for name in ["id", "id.pub", "id-cert.pub"] {
        let key = open(&home, name, None).unwrap();
        assert_signs(&key, &public(Key::new(1)));
        assert_eq!(
            key.credential().certificate().is_some(),
            name == "id-cert.pub"
        );
    }
}

#[test]
fn the_agent_signs_for_each_name_even_without_the_private_file() {
    let home = home_with_key();
    std::fs::remove_file(home.join("id")).unwrap();
    let mock = MockAgent::holding(&[Key::new(2), Key::new(1)]);
    let agent = Agent::new(mock.socket());

    for name in ["id", "id.pub", "id-cert.pub"] {
        let key = open(&home, name, Some(&agent)).unwrap();
        assert_signs(&key, &public(Key::new(1)));
    }
    assert_eq!(mock.signings(), 3);
}

#[test]
fn the_agent_comes_before_the_file_and_a_dead_one_is_passed_over() {
    let home = home_with_key();
    let mock = MockAgent::holding(&[Key::new(1)]);

    for socket in [mock.socket(), &home.join("no-agent")] {
        let key = open(&home, "id", Some(&Agent::new(socket))).unwrap();
        assert_signs(&key, &public(Key::new(1)));
        assert_eq!(mock.signings(), 1);
    }
}

#[test]
fn in_agent_never_falls_back_to_the_file() {
    let home = home_with_key();
    let mock = MockAgent::holding(&[Key::new(2)]);
    let agent = Agent::new(mock.socket());

    let error = SigningKey::in_agent(home.join("id"), Some(&agent)).unwrap_err();
    assert_has(error, "ssh-agent does not hold the key");
    let error = SigningKey::in_agent(home.join("id.pub"), None).unwrap_err();
    assert_has(error, "SSH_AUTH_SOCK is not set");
}

#[cfg(unix)]
#[test]
fn a_key_that_others_can_read_is_refused() {
    let home = home_with_key();
    home.write("open", Key::new(1).private_file());
    home.chmod("open", 0o644);

    assert_has(open(&home, "open", None).unwrap_err(), "chmod");
}

#[test]
fn each_fault_is_named() {
    let home = home_with_key();
    home.write("id.pub", Key::new(2).to_string());
    home.write("two.pub", format!("{}\n{}\n", Key::new(1), Key::new(2)));
    home.copy("weak", testkit::data("keys/refused.rsa1024"));
    home.copy("locked", testkit::data("keys/ed25519.aes256-ctr-locked"));

    for (name, cause) in [
        ("id.pub", "is not the public half of"),
        ("two.pub", "holds 2 keys"),
        ("weak", "1024 bits"),
        ("locked", "needs a passphrase"),
        ("missing", "missing"),
    ] {
        assert_has(open(&home, name, None).unwrap_err(), cause);
    }
}

fn home_with_key() -> Home {
    let home = Home::new();
    home.write("id", Key::new(1).private_file());
    home.write("id.pub", Key::new(1).to_string());
    home.write(
        "id-cert.pub",
        Cert::user("alice").sign(&Key::new(1), &Key::new(9)),
    );
    home
}

fn open(home: &Home, name: &str, agent: Option<&Agent>) -> Result<SigningKey, SigningKeyError> {
    SigningKey::open(home.join(name), agent, &no_terminal)
}

fn no_terminal(_: Question<'_>) -> io::Result<Passphrase> {
    Err(io::Error::other("nobody to ask"))
}
