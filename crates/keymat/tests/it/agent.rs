//! The ssh-agent client.

use std::num::NonZeroU32;
use std::sync::mpsc;

use keymat::Signer;
use keymat::agent::{AddOptions, Agent, AgentError};
use testkit::{Key, MockAgent, assert_has, data, data_text, string};

use crate::{assert_signs, load, public};

#[test]
fn keys_are_listed_in_order_around_unknown_types() {
    let blobs = [Key::new(2).blob(), string("ssh-future"), Key::new(1).blob()];
    let agent = MockAgent::listing(blobs.map(|blob| (blob, None)).into());
    let keys = Agent::new(agent.socket()).keys().unwrap();
    assert!(
        keys.iter()
            .map(|key| key.public_key().clone())
            .eq([2, 1].map(|n| public(Key::new(n))))
    );
    assert_eq!(keys[0].comment().as_bytes(), b"caf\xe9");
    assert_has(keys[0].sign(b"").unwrap_err(), "refused");
}

#[test]
fn the_agent_signs_the_bare_message_also_for_a_security_key() {
    let held = [Key::new(1), Key::new(2).on_device(1)];
    let agent = MockAgent::holding(&held);
    for (key, expected) in Agent::new(agent.socket()).keys().unwrap().iter().zip(&held) {
        assert_signs(key, &public(expected));
    }

    assert_eq!(
        agent.requests()[1],
        [
            vec![13],
            string(held[0].blob()),
            string("message"),
            vec![0; 4]
        ]
        .concat()
    );
    assert_eq!(agent.signings(), 2);
}

#[test]
fn rsa_asks_for_sha512_and_refuses_sha1() {
    let blob = public(data_text("keys/rsa.pub")).as_bytes().to_vec();
    let agent = MockAgent::answering(move |request| match request {
        [11] => [vec![12, 0, 0, 0, 1], string(&blob), string("")].concat(),
        _ => [
            vec![14],
            string([string("ssh-rsa"), string([1; 256])].concat()),
        ]
        .concat(),
    });
    assert_has(
        Agent::new(agent.socket()).keys().unwrap()[0]
            .sign(b"")
            .unwrap_err(),
        "SHA-1",
    );
    assert!(agent.requests()[1].ends_with(&[0, 0, 0, 4]));
}

#[test]
fn the_reported_list_with_a_certificate_is_read_whole() {
    let [case] = &testkit::reports("agent_identities_reply")[..] else {
        panic!("expected one case")
    };
    let frame = std::fs::read(data("reports").join(case["file"].as_str().unwrap())).unwrap();
    let agent = MockAgent::answering(move |_| frame[4..].to_vec());
    let keys = Agent::new(agent.socket()).keys().unwrap();
    let types = keys.iter().map(|key| key.credential().key_type().name());
    assert!(
        case["expect"]
            .as_array()
            .unwrap()
            .iter()
            .map(|name| name.as_str().unwrap())
            .eq(types)
    );
}

#[test]
fn a_broken_or_absent_agent_is_an_error() {
    for reply in [
        vec![],
        vec![12, 0xff, 0xff, 0xff, 0xff],
        vec![12, 0, 0, 0, 1],
        vec![12; 300 << 10],
    ] {
        let agent = MockAgent::answering(move |_| reply.clone());
        assert!(matches!(
            Agent::new(agent.socket()).keys(),
            Err(AgentError::Malformed)
        ));
    }

    assert_has(
        Agent::new(testkit::Home::new().join("none"))
            .keys()
            .unwrap_err(),
        "cannot talk to ssh-agent",
    );
}

#[test]
fn a_listing_gives_up_on_a_silent_agent() {
    let (release, released) = mpsc::channel::<()>();
    let agent = MockAgent::answering(move |_| {
        // This ends when the sender is dropped.
        released.recv().unwrap_err();
        Vec::new()
    });

    let result = Agent::new(agent.socket()).keys();
    drop(release);
    assert_has(result.unwrap_err(), "timed out");
}

#[test]
fn without_a_variable_only_windows_has_an_agent() {
    let named = Agent::locate(Some("socket".into()));
    assert_eq!(named, Some(Agent::new("socket")));

    let default = cfg!(windows).then(|| Agent::new(r"\\.\pipe\openssh-ssh-agent"));
    assert_eq!(Agent::locate(None), default);
    assert_eq!(Agent::locate(Some("".into())), default);
}

#[test]
fn the_terms_of_a_key_follow_its_comment() {
    let mock = MockAgent::answering(|_| vec![6]);
    let agent = Agent::new(mock.socket());
    let key = load(Key::new(1).private_file(), "").unwrap();
    let key = key.with_comment("mine");

    let mut options = AddOptions::default();
    agent.add(&key, &options).unwrap();
    options.lifetime_seconds = NonZeroU32::new(60);
    options.confirm = true;
    agent.add(&key, &options).unwrap();

    let [plain, constrained] = &mock.requests()[..] else {
        panic!("expected two requests")
    };
    assert!(plain[0] == 17 && plain.ends_with(&string("mine")));
    let terms = [1, 0, 0, 0, 60, 2];
    assert_eq!(*constrained, [&[25], &plain[1..], &terms].concat());
}
