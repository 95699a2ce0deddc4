//! Keys as people get them.

use keymat::{
    Input, KeyError, Keys, Limit, ListedKey, Marker, PublicFileError, list_keys_bounded, parse_keys,
};
#[cfg(unix)]
use testkit::Sshd;
use testkit::{Home, Key, assert_has, data_text, savings};

use crate::public;

fn parse(text: impl AsRef<[u8]>) -> Result<Vec<ListedKey>, PublicFileError> {
    parse_keys(text.as_ref(), "list")
}

#[test]
fn what_stands_before_each_key_is_kept() {
    let key = Key::new(1);
    let expected = [
        (None, ""),
        (None, "[a.example]:2222,192.0.2.1"),
        (None, "|1|c2FsdA==|aGFzaA=="),
        (None, r#"command="echo \"a b\"",restrict"#),
        (Some(Marker::CertAuthority), "*.example"),
        (Some(Marker::Revoked), ""),
    ];

    let mut text = String::from("# a.example:22 SSH-2.0-OpenSSH_9.2\n");
    for (marker, prefix) in expected {
        let marker = marker.map(|marker| marker.to_string()).unwrap_or_default();
        text += &format!("{marker} {prefix} {key} a comment\n");
    }
    text += &data_text("keys/rsa.rfc4716");

    for (saving, bytes) in savings(&text) {
        let mut keys = parse(bytes).unwrap();
        let block = keys.pop().unwrap();
        assert!(
            block
                .key
                .credential
                .is_key(&public(data_text("keys/rsa.pub")))
        );

        assert_eq!(keys.len(), expected.len(), "{saving}");
        for (listed, (marker, prefix)) in keys.iter().zip(expected) {
            assert_eq!(listed.marker, marker, "{saving}");
            assert_eq!(listed.prefix, prefix.as_bytes(), "{saving}");
            assert_eq!(listed.key.to_string(), format!("{key} a comment"));
        }
    }
}

#[test]
fn a_byte_order_mark_from_a_joined_file_hides_no_marker() {
    let keys = parse(format!(
        "{}\n\u{feff}@revoked {}\n",
        Key::new(1),
        Key::new(2)
    ))
    .unwrap();
    assert_eq!(keys[1].marker, Some(Marker::Revoked));
}

#[test]
fn one_bad_line_fails_the_list() {
    let key = Key::new(2).to_string();
    for (line, expected) in [
        (key[..key.len() - 1].to_owned(), KeyError::Base64),
        (format!("@Revoked host {key}"), KeyError::UnknownMarker),
        (format!("@revoked @revoked {key}"), KeyError::UnknownMarker),
        (format!("{key} me@laptop{key}"), KeyError::RunTogether),
        (format!("command=\"x {key}"), KeyError::OpenQuote),
        (data_text("keys/refused.dsa.pub"), KeyError::Dsa),
        ("<html>".to_owned(), KeyError::Incomplete),
    ] {
        let Err(PublicFileError::Key { location, error }) =
            parse(format!("{}\n{line}\n", Key::new(1)))
        else {
            panic!("{line} was not refused");
        };
        assert_eq!(location.line(), 2);
        assert_eq!(error, expected);
    }
}

#[test]
fn an_input_without_a_public_key_is_refused() {
    assert_has(parse("# only a banner\n").unwrap_err(), "list holds no key");
    assert_has(
        parse(Key::new(1).private_file()).unwrap_err(),
        "is a private key",
    );
}

#[test]
fn a_bounded_listing_keeps_every_key_and_the_first_errors() {
    let home = Home::new();

    // The larger file is read on several cores.
    for pairs in [10, 30_000] {
        let path = home.write("keys", format!("{}\nx\n", Key::new(1)).repeat(pairs));
        let input = Input::open(&path, Limit::TRUST_FILE).unwrap();

        let found = list_keys_bounded(&input, 3, drop).unwrap();
        let Keys::Public(listing) = found.keys else {
            panic!("the file passed for a private key");
        };
        let bad_lines: Vec<_> = listing
            .iter()
            .filter_map(|(line, result)| result.is_err().then_some(*line))
            .collect();

        assert_eq!(bad_lines, [2, 4, 6]);
        assert_eq!(listing.len(), pairs + 3);
        assert_eq!(found.omitted_errors, pairs - 3);
    }
}

#[cfg(unix)]
#[test]
#[ignore = "needs sshd and ssh-keyscan"]
fn the_output_of_ssh_keyscan_is_read() {
    let home = Home::new();
    let expected = public(home.keygen("host", "-t ed25519"));
    let sshd = Sshd::start(&home, "host", "");

    for (option, prefix) in [("", "[127.0.0.1]:"), ("-H", "|1|")] {
        let port = sshd.port;
        let scan = home.sh(&format!(
            "ssh-keyscan {option} -T 60 -t ed25519 -p {port} 127.0.0.1 2>&1"
        ));

        let keys = parse(scan).unwrap();
        assert_eq!(keys.len(), 1);
        assert!(keys[0].key.credential.is_key(&expected));
        assert!(keys[0].prefix.starts_with(prefix.as_bytes()));
    }
}
