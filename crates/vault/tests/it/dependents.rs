//! What a program that depends on this crate alone expects to write.

use std::collections::{BTreeSet, HashSet};
use std::error::Error;
use std::io;
use std::sync::Arc;

use testkit::{Home, Key};
use vault::{Keyring, PublicKey, Recipient, Sealer, Search, Silent, Ui};
use zeroize::ZeroizeOnDrop;

fn recipient(number: u32) -> Recipient {
    let key: PublicKey = Key::new(number).to_string().parse().unwrap();
    Recipient::try_from(&key).unwrap()
}

#[test]
fn a_set_holds_each_recipient_once() {
    let commented = format!("{} laptop", Key::new(1)).parse().unwrap();
    let recipients = [recipient(1), recipient(2), commented];

    assert_eq!(HashSet::from(recipients.clone()).len(), 2);
    assert_eq!(BTreeSet::from(recipients).len(), 2);
}

#[test]
fn a_named_file_is_used_or_gives_the_system_s_error() {
    let home = Home::new();
    let ui: Arc<dyn Ui> = Arc::new(Silent);
    let sealed = Sealer::new(&[recipient(1)], &ui)
        .unwrap()
        .seal(b"x")
        .unwrap();
    let mut keyring = Keyring::new(Search::in_home(home.name("")), ui).unwrap();

    let error = keyring.add_file(home.name("key")).unwrap_err();
    let cause: &io::Error = error.source().unwrap().downcast_ref().unwrap();
    assert_eq!(cause.kind(), io::ErrorKind::NotFound);

    keyring
        .add_file(home.write("key", Key::new(1).private_file()))
        .unwrap();
    assert_eq!(*keyring.open(&sealed).unwrap(), b"x");
}

// What an enrolled identity is derived from is wiped. This does not compile otherwise.
const _: () = {
    const fn is_wiped<T: ZeroizeOnDrop>() {}
    is_wiped::<keymat::Signature>();
    is_wiped::<sha2::Sha256>();
};

#[cfg(feature = "serde")]
#[test]
fn serde_reads_and_writes_the_text() {
    let key = vault::PrivateKey::generate(keymat::KeySpec::Ed25519).unwrap();
    let enrolment = vault::Enrolment::new(&key).unwrap();

    let json = serde_json::json!([recipient(1), enrolment]);
    assert_eq!(json[0], recipient(1).as_str());

    let read: (Recipient, vault::Enrolment) = serde_json::from_value(json).unwrap();
    assert_eq!(read, (recipient(1), enrolment));
    assert!(serde_json::from_str::<Recipient>(r#""age1x""#).is_err());
}
