//! Fuzzes the messages of the login handshake.
//!
//! A message reads back as it is written, and neither side accepts one from a peer without a key.

#![no_main]

use std::sync::LazyLock;

use challenge::server::{self, Attempt};
use challenge::{Binding, Identity, Message, client};
use keymat::{KeySpec, Presence, PrivateKey};

libfuzzer_sys::fuzz_target!(|body: &[u8]| {
    let Ok(message) = Message::from_body(body) else {
        return;
    };

    // A frame is a four-byte length and then the body.
    let frame = message.to_frame().unwrap();
    assert_eq!(Message::from_body(&frame[4..]).as_ref(), Ok(&message));

    // Nothing in the corpus is signed for this binding.
    let binding = Binding([0xb1; 32]);
    let (opened, open) = client::open(binding, &[]);
    assert!(opened.receive(message.clone()).is_err());

    let (challenged, _) = server::challenge(binding, &*HOST, open).unwrap();
    // The server allows every key, so only the signature stands in the way.
    let attempt = challenged.receive(message, |_| Ok::<_, ()>(((), Presence::NONE)));
    assert!(!matches!(attempt, Ok(Attempt::Accepted { .. })));
});

static HOST: LazyLock<[Identity; 1]> = LazyLock::new(|| {
    let key = PrivateKey::generate(KeySpec::Ed25519).unwrap();
    [Identity::new(key)]
});
