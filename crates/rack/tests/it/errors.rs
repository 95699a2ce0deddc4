//! What a caller can learn from an error, and what it can do with one.

use std::error::Error as _;
use std::panic::{RefUnwindSafe, UnwindSafe};

use rack::{Context, Error, ErrorKind, Fault, KeyChoice, Rack, dotenv};
use testkit::{Home, Key};

#[test]
fn an_error_can_be_compared_and_sent_anywhere() {
    fn check<T: Clone + Eq + Send + Sync + Unpin + UnwindSafe + RefUnwindSafe>() {}
    check::<Error>();
}

#[test]
fn each_cause_has_a_kind_of_its_own() {
    let home = Home::new();
    let mut rack = Rack::new(Context::new(home.path(), home.path()));

    let error = rack.list().unwrap_err();
    assert_eq!(error.kind(), ErrorKind::NoStore);
    assert_eq!(error.fault(), Fault::Precondition);

    let error = rack.init(&KeyChoice::default(), "laptop").unwrap_err();
    assert_eq!(error.kind(), ErrorKind::KeyUnavailable);

    home.write(".ssh/id_ed25519", Key::new(1).private_file());
    rack.init(&KeyChoice::default(), "laptop").unwrap();
    for (label, kind) in [
        ("desktop", ErrorKind::UnknownRecipient),
        ("laptop", ErrorKind::LastRecipient),
    ] {
        let error = rack.remove_recipient(label, false).unwrap_err();
        assert_eq!(error.kind(), kind);
        assert_eq!(error.fault(), Fault::Request);
    }
}

#[test]
fn a_failure_to_read_has_the_file_error_as_its_source() {
    let home = Home::new();
    let path = home.join("missing.env");

    let error = dotenv::read(&path).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Io);
    assert_eq!(error, dotenv::read(&path).unwrap_err());

    let source: &safefs::Error = error.source().unwrap().downcast_ref().unwrap();
    assert!(source.is_not_found());
    assert_eq!(error.to_string(), source.to_string());
}
