//! The ssh-agent client.

use keymat::Signer;
use keymat::agent::{Agent, AgentError};
use testkit::{Key, MockAgent, assert_has, data, data_text, string};

use crate::{assert_signs, public};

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
