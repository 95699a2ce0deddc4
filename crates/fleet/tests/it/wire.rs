//! The first version of the messages and of the token, which every later release must read.

use fleet::protocol::{Refusal, Reply, Request};
use fleet::{Address, Token, TokenError};

/// A well-formed Ed25519 signature, all zeros, which no key has made.
pub(crate) const SIGNATURE: &str = "AAAAC3NzaC1lZDI1NTE5AAAAQAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA=";

#[test]
fn the_messages_read_and_write_as_recorded() {
    let fixture = testkit::data_text("formats/fleet-1/messages.jsonl");
    for line in fixture.lines() {
        let (direction, json) = line.split_once(' ').unwrap();
        let again = match direction {
            ">" => serde_json::to_string(&serde_json::from_str::<Request>(json).unwrap()),
            _ => serde_json::to_string(&serde_json::from_str::<Reply>(json).unwrap()),
        };
        assert_eq!(again.unwrap(), json);
    }

    // A later release may add reasons and fields.
    let later: Reply =
        serde_json::from_str(r#"{"type":"refused","why":"novel","extra":1}"#).unwrap();
    assert_eq!(
        later,
        Reply::Refused {
            why: Refusal::Invalid
        }
    );
}

#[test]
fn a_token_reads_back_and_never_shows() {
    let text = format!("qsh-join-1.{}", "Q".repeat(86));
    let token: Token = format!(" {text}\r\n").parse().unwrap();
    assert_eq!(*token.expose(), text);
    assert!(!format!("{token:?}").contains("QQQQ") && !format!("{token:?}").contains("65"));

    for (wrong, error) in [
        (&text[..80], TokenError::Damaged),
        ("qsh-join-2.x", TokenError::Newer),
        ("", TokenError::Foreign),
    ] {
        assert_eq!(wrong.parse::<Token>().unwrap_err(), error);
    }
}

#[test]
fn an_address_has_one_spelling_and_is_never_a_pattern_or_an_id() {
    let id = fleet::HostId::random();
    for text in [
        "*",
        "a,b",
        "a\nb",
        "a b",
        "!a",
        "-a",
        "a.",
        "|1|a",
        "@a",
        "a/b",
        "$(a)",
        "127.1",
        "0x7f.0.0.1",
        "a:0",
        &id.to_string(),
        &id.user().to_uppercase(),
    ] {
        assert!(text.parse::<Address>().is_err(), "{text}");
    }

    assert_eq!(
        "[::ffff:192.0.2.1]:22".parse::<Address>(),
        "192.0.2.1".parse()
    );
}
