//! Lists of patterns are written so that OpenSSH matches what was meant.

use knownhosts::{Document, EditError, HostError, KeyLine, Marker, Patterns, Subject};
use testkit::{Key, assert_has};

#[test]
fn every_spelling_becomes_the_one_that_ssh_looks_for() {
    for (typed, written) in [
        ("*.x:2222", "[*.x]:2222"),
        ("[*.X]:22", "*.x"),
        ("[*.x]", "*.x"),
        ("A:22,b:02222", "a,[b]:2222"),
        ("2001:0DB8:0::1,[::1]:22", "2001:db8::1,::1"),
        ("[2001:0DB8::*]:2222", "[2001:db8::*]:2222"),
        ("FE80:0::1%eth0", "fe80::1%eth0"),
        ("fe80:*", "fe80:*"),
        ("db:*", "db,[db]:*"),
        ("[db]:*", "[db]:*"),
        ("db:22??", "[db]:22??"),
        ("*.x,!old.x", "*.x,!old.x"),
        ("*,!old.x", "*,!old.x,![old.x]:*"),
        ("*.x:2222,!old.x", "[*.x]:2222,!old.x,![old.x]:*"),
    ] {
        let patterns: Patterns = typed.parse().unwrap();
        assert_eq!(patterns.to_string(), written);
        assert_eq!(written.parse(), Ok(patterns));
    }
}

#[test]
fn the_default_port_goes_to_each_pattern_that_has_none() {
    let on_one_port = Patterns::parse("*.x,a:22,b:7", 2222).unwrap();
    assert_eq!(on_one_port.to_string(), "[*.x]:2222,a,[b]:7");

    for (typed, written) in [
        ("*", "*"),
        ("h", "h,[h]:*"),
        ("[h]:*", "h,[h]:*"),
        ("h:22", "h"),
    ] {
        let patterns = Patterns::parse_for_every_port(typed).unwrap();
        assert_eq!(patterns.to_string(), written);
    }
}

#[test]
fn what_could_never_match_is_refused() {
    for bad in [
        "",
        "a,",
        "!",
        "a!b",
        "!!a",
        "[a",
        "a]:22",
        "*:0",
        "*:x",
        "*:0*",
        "*:65536",
        "*:7????",
        "127.1,a",
        "10.0.0.0/8",
        "a b",
        "|1|x",
    ] {
        assert!(bad.parse::<Patterns>().is_err(), "{bad:?}");
    }
    assert!(Patterns::parse("*", 0).is_err());
}

#[test]
fn the_limit_is_the_one_that_its_message_states() {
    let longest = format!("*{}", "a".repeat(254));
    assert!(format!("a,![{longest}]:2222").parse::<Patterns>().is_ok());

    let error = format!("{longest}a").parse::<Patterns>().unwrap_err();
    assert_eq!(error, HostError::Length);
    assert_has(error, "1 to 255 bytes");
}

#[test]
fn a_line_that_would_not_do_what_it_says_is_not_added() {
    let key = KeyLine::parse(Key::new(9).to_string().as_bytes()).unwrap();
    let add = |patterns: &str| {
        let patterns = patterns.parse().unwrap();
        Document::new().add(Subject::Marked(Marker::CertAuthority, &patterns), &key)
    };

    assert!(matches!(add("!a"), Err(EditError::MatchesNoHost)));
    assert!(matches!(add("a.x,!*.x"), Err(EditError::MatchesNoHost)));
    assert!(matches!(
        add("*.x,!a.x:2222"),
        Err(EditError::FutileExclusion(_))
    ));
    assert!(add("*.x:2222,!a.x:2222").unwrap());
    assert!(add("*,!a.x").unwrap());
}
