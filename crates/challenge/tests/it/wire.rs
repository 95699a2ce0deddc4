//! The bytes of the transcripts and the messages.

use std::fmt::Write;

use challenge::{Binding, Challenge, Code, Message, MessageError, Nonce, Open, Response};
use challenge::{client_transcript, server_transcript, sign_client, sign_server};
use keymat::{Algorithm, KeyType};
use proptest::prelude::*;
use testkit::{Key, string};

use crate::identity;

const CHALLENGE: Binding = Binding([0x11; 32]);
const SERVER: Nonce = Nonce([0x22; 32]);
const CLIENT: Nonce = Nonce([0x33; 32]);

fn messages() -> [(&'static str, Message); 5] {
    let host = identity(Key::new(1));
    let user = identity(Key::new(2));

    let open = Open {
        version: 1,
        host_key_types: vec![
            KeyType::Plain(Algorithm::Ed25519),
            KeyType::Plain(Algorithm::Rsa),
        ],
    };
    let proof = Challenge {
        credential: host.credential().clone(),
        challenge: CHALLENGE,
        nonce: SERVER,
        signature: sign_server(host.signer(), &CHALLENGE, &SERVER).unwrap(),
    };
    let response = Response {
        credential: user.credential().clone(),
        nonce: CLIENT,
        signature: sign_client(user.signer(), &CHALLENGE, &SERVER, &CLIENT).unwrap(),
    };

    [
        ("Open", Message::Open(open)),
        ("Challenge", Message::Challenge(proof)),
        ("Response", Message::Response(response)),
        ("Failure", Message::Failure(Code::AuthFailed)),
        ("Success", Message::Success),
    ]
}

#[test]
fn the_transcripts_are_as_designed() {
    let server = [
        &b"qsh-standalone-auth-v1server"[..],
        &[0x11; 32],
        &[0x22; 32],
    ]
    .concat();
    let client = [
        &b"qsh-standalone-auth-v1client"[..],
        &[0x11; 32],
        &[0x22; 32],
        &[0x33; 32],
    ]
    .concat();

    assert_eq!((server.len(), client.len()), (92, 124));
    assert_eq!(server_transcript(&CHALLENGE, &SERVER), server);
    assert_eq!(client_transcript(&CHALLENGE, &SERVER, &CLIENT), client);
}

/// The docs are the fixture: a change to the wire format fails here.
#[test]
fn the_vectors_in_the_docs_are_what_is_sent() {
    let mut vectors = vec![
        ("server transcript", server_transcript(&CHALLENGE, &SERVER)),
        (
            "client transcript",
            client_transcript(&CHALLENGE, &SERVER, &CLIENT),
        ),
    ];
    for (name, message) in messages() {
        vectors.push((name, message.to_frame().unwrap()));
    }

    let mut block = String::new();
    for (name, bytes) in vectors {
        writeln!(block, "{name}").unwrap();
        for row in bytes.chunks(40) {
            let hex: String = row.iter().map(|byte| format!("{byte:02x}")).collect();
            writeln!(block, "  {hex}").unwrap();
        }
    }

    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/../../docs/protocol.md");
    let docs = std::fs::read_to_string(path).unwrap();
    assert!(docs.contains(&block), "docs/protocol.md lacks:\n{block}");
}

#[test]
fn a_message_reads_back_but_not_cut_short_or_padded() {
    for (name, message) in messages() {
        let frame = message.to_frame().unwrap();
        let (header, body) = frame.split_first_chunk().unwrap();
        assert_eq!(
            (Message::body_length(*header), Message::from_body(body)),
            (Ok(body.len()), Ok(message))
        );
        assert!(
            (0..body.len()).all(|end| Message::from_body(&body[..end]).is_err()),
            "{name}"
        );
        assert_eq!(
            Message::from_body(&[body, &[0]].concat()),
            Err(MessageError::Malformed)
        );
    }
}

#[test]
fn a_frame_holds_at_most_64_kib() {
    assert_eq!(Message::body_length([0, 1, 0, 0]), Ok(65_536));
    assert_eq!(
        Message::body_length([0, 1, 0, 1]),
        Err(MessageError::TooLarge(65_537))
    );
}

#[test]
fn unknown_key_types_and_codes_are_tolerated() {
    let open =
        Message::from_body(&[vec![1, 0, 0, 0, 1], string("ssh-future,ssh-rsa,ssh-rsa")].concat());
    assert_eq!(
        open,
        Ok(Message::Open(Open {
            version: 1,
            host_key_types: vec![KeyType::Plain(Algorithm::Rsa)]
        }))
    );

    let failure = Message::from_body(&[vec![4, 0, 0, 0, 99], string("\x1b[2J")].concat());
    assert_eq!(failure, Ok(Message::Failure(Code::AuthFailed)));
}

proptest! {
    #![proptest_config(testkit::seeded(500))]

    #[test]
    fn whatever_decodes_survives_a_round_trip(which in 0..5_usize, at: prop::sample::Index, byte: u8) {
        let mut body = messages()[which].1.to_frame().unwrap().split_off(4);
        *at.get_mut(&mut body) = byte;
        if let Ok(message) = Message::from_body(&body) {
            prop_assert_eq!(Message::from_body(&message.to_frame().unwrap()[4..]), Ok(message));
        }
    }
}
