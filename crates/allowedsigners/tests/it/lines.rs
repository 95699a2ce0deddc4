//! Lines for plain keys: their principals, their options, and how they are saved.

use std::path::Path;

use allowedsigners::{AllowedSigners, Decision, LineError, Reason, Request, RevocationList};
use allowedsigners::{Warnings, WrittenTime, Zone};
use keymat::cert::Timestamp;
use testkit::{Key, assert_has};

use crate::{MESSAGE, NOW, expand, names, request, signed_by, signers};

#[test]
fn principals_are_patterns_in_which_an_exclusion_wins() {
    for field in [
        "alice",
        "bob,alice",
        "a?i*",
        "*,!bob",
        "\"Bob Smith,alice\"",
    ] {
        assert_eq!(for_alice(&format!("{field} KEY")).unwrap(), "alice");
    }

    let too_long = format!("alice,{}", "x".repeat(1023));
    for field in [
        "Alice",
        "alice@example.org",
        "*,!alice",
        "!a*,alice",
        "!bob",
        &too_long,
    ] {
        let reason = for_alice(&format!("{field} KEY")).unwrap_err();
        assert_eq!(reason, Reason::WrongPrincipal("alice".into()), "{field}");
    }
}

#[test]
fn another_key_is_not_listed() {
    assert_eq!(for_alice("alice OTHER"), Err(Reason::NotListed));
    assert_eq!(for_alice("# alice KEY"), Err(Reason::NotListed));
    assert_eq!(for_alice("alice\0 KEY"), Err(Reason::NotListed));
}

#[test]
fn without_a_principal_the_line_says_who_signed() {
    let signature = signed_by(Key::new(1));
    let who = |text| names(signers(text).decide(&request(&signature)));

    assert_eq!(who("alice,*@x,bob,!bob KEY").unwrap(), "alice,*@x");
    assert_eq!(who("!bob KEY"), Err(Reason::NoPrincipal));
}

#[test]
fn each_option_is_enforced_with_both_ends_included() {
    for (options, expected) in [
        (r#"NAMESPACES="file,g*""#, None),
        (r#"valid-after="202007011200""#, None),
        (r#"valid-before="20200701120000Z""#, None),
        (
            r#"namespaces="*,!git""#,
            Some(Reason::WrongNamespace("git".into())),
        ),
        (
            r#"valid-after="20200701120001""#,
            Some(Reason::NotYetValid(Timestamp(NOW + 1))),
        ),
        (
            r#"valid-before="20200701115959""#,
            Some(Reason::Expired(Timestamp(NOW - 1))),
        ),
        ("cert-authority", Some(Reason::OnlyAuthority)),
    ] {
        let reason = for_alice(&format!("alice {options} KEY")).err();
        assert_eq!(reason, expected, "{options}");
    }
}

#[test]
fn local_times_are_read_in_the_given_zone() {
    let text = expand(r#"alice valid-before="202007011300" KEY"#);
    let signature = signed_by(Key::new(1));
    let in_zone = |hours: i32| {
        let zone = Zone::fixed(hours * 3600).unwrap();
        AllowedSigners::parse(text.clone(), "signers", zone).unwrap()
    };

    assert!(names(in_zone(1).decide(&request(&signature))).is_ok());
    assert!(names(in_zone(2).decide(&request(&signature))).is_err());

    let local = WrittenTime::parse(b"202007011300").unwrap();
    let request = Request::new(signature.identify("git", MESSAGE).unwrap(), local);
    assert!(names(in_zone(2).decide(&request)).is_ok());
}

#[test]
fn a_bad_option_voids_its_line_and_is_named() {
    for (options, cause) in [
        ("restrict", "\"restrict\" is not cert-authority"),
        ("namespaces=git", "must be in double quotes"),
        (r#"namespaces="git",namespaces="git""#, "given twice"),
        (r#"namespaces="git","#, "end in a comma"),
        (r#"valid-after="2020-01-01""#, "YYYYMMDD"),
        (r#"valid-after="19700101""#, "after 1970"),
        (
            r#"valid-after="202007011200",valid-before="202007011200""#,
            "valid-before must be later than valid-after",
        ),
    ] {
        let text = format!("alice {options} KEY");
        assert_has(for_alice(&text).unwrap_err(), cause);
        assert_has(signers(&text).warnings(), cause);
        assert!(for_alice(&format!("{text}\nalice KEY")).is_ok());
    }
}

#[test]
fn a_pasted_public_key_is_told_to_get_a_name() {
    let warnings = signers("KEY alice@laptop").warnings();
    assert_has(warnings, LineError::NoPrincipals.to_string());
}

#[test]
fn a_denial_points_to_the_first_line_with_the_key() {
    let text = "bob OTHER\nalice namespaces=\"file\" KEY\nalice cert-authority KEY";
    let signature = signed_by(Key::new(1));

    let Decision::Denied(denial) = signers(text).decide(&request(&signature)) else {
        panic!("not denied");
    };
    assert_eq!(
        denial.to_string(),
        "signers:2: the line does not allow the namespace \"git\""
    );
}

#[test]
fn a_revocation_outranks_the_line() {
    let list: RevocationList = expand("OTHER\nKEY\n").parse().unwrap();
    let signature = signed_by(Key::new(1));
    let request = request(&signature).revocations(&list, Path::new("revoked"));

    let Decision::Revoked(revoked) = signers("alice KEY").decide(&request) else {
        panic!("not revoked");
    };
    assert_eq!(revoked.to_string(), "revoked:2: the key is revoked");
}

#[test]
fn the_file_is_read_however_it_was_saved() {
    let signature = signed_by(Key::new(1));

    for (name, bytes) in testkit::savings(&expand("alice KEY\nbob OTHER\n")) {
        let signers = AllowedSigners::parse(bytes, "signers", Zone::UTC).unwrap();
        let Decision::Allowed(grant) = signers.decide(&request(&signature).principal("alice"))
        else {
            panic!("{name} is not allowed");
        };

        let ssh_keygen_misreads = name.contains("BOM") || name.contains("UTF-16");
        assert_eq!(grant.warning.is_some(), ssh_keygen_misreads, "{name}");
        assert_eq!(
            !signers.warnings().is_empty(),
            ssh_keygen_misreads,
            "{name}"
        );
    }
}

#[test]
fn warnings_are_bounded() {
    let warnings = signers(&"bad line\n".repeat(1000)).warnings();
    assert_eq!(warnings.omitted(), 1000 - Warnings::DEFAULT_LIMIT);
}

#[test]
fn principals_are_found_and_matched_as_written() {
    let signers = signers("bob OTHER\nal*,!alf namespaces=\"file\" KEY\nalice KEY\ncarol broken");

    let found = signers.find_principals(&signed_by(Key::new(1)), testkit::at(NOW));
    assert_eq!(found.unwrap().join(&b' '), b"al* !alf");

    let matching = signers.match_principals("alice").unwrap();
    assert_eq!(matching.join(&b' '), b"al*,!alf alice");
    assert_has(signers.match_principals("carol").unwrap_err(), "signers:4");
}

fn for_alice(text: &str) -> Result<String, Reason> {
    let signature = signed_by(Key::new(1));
    names(signers(text).decide(&request(&signature).principal("alice")))
}
