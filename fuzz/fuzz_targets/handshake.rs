//! A message reads back as it is written, and none gets past either side without a key.
#![no_main]

use std::sync::LazyLock;

use challenge::server::{self, Attempt};
use challenge::{Binding, Identity, Message, client};
use keymat::{KeySpec, Presence, PrivateKey};

static HOST: LazyLock<[Identity; 1]> = LazyLock::new(|| {
    [Identity::new(
        PrivateKey::generate(KeySpec::Ed25519).unwrap(),
    )]
});

libfuzzer_sys::fuzz_target!(|body: &[u8]| {
    let Ok(message) = Message::from_body(body) else {
        return;
    };
    assert_eq!(
        Message::from_body(&message.to_frame().unwrap()[4..]).as_ref(),
        Ok(&message)
    );

    // No seed is signed for this binding.
    let binding = Binding([0xb1; 32]);
    let (opened, open) = client::open(binding, &[]);
    assert!(opened.receive(message.clone()).is_err());
    let (challenged, _) = server::challenge(binding, &*HOST, open).unwrap();
    let attempt = challenged.receive(message, |_| Ok::<_, ()>(((), Presence::NONE)));
    assert!(!matches!(attempt, Ok(Attempt::Accepted { .. })));
});
