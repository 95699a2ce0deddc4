//! Decisions by several files, trusted CAs and principals.

use authkeys::{
    AuthorizedKeys, AuthorizedPrincipals, DefaultFiles, Owner, Policy, RevocationList, TrustFiles,
    UserCaKeys,
};
use testkit::{Cert, Home, Key, assert_has, data_text};

use crate::{expand, request};

fn files(texts: &[&str]) -> TrustFiles {
    let mut files = TrustFiles::new();
    for (text, name) in texts.iter().zip(["first", "second"]) {
        files.add_keys(AuthorizedKeys::parse(expand(text), name).unwrap());
    }
    files
}

fn with_authorities(mut files: TrustFiles, keys: &str, principals: Option<&str>) -> TrustFiles {
    files.set_user_ca_keys(
        UserCaKeys::parse(expand(keys), "ca").unwrap(),
        principals.map(|text| AuthorizedPrincipals::parse(text, "principals").unwrap()),
    );
    files
}

fn certificate(principal: &str) -> String {
    Cert::user(principal).sign(&Key::new(1), &Key::new(9))
}

#[track_caller]
fn check(files: &TrustFiles, presented: &str, expected: &str) {
    let presented = expand(presented).parse().unwrap();
    assert_has(
        files.decide(&request(&presented, Policy::OpenSsh)),
        expected,
    );
}

#[test]
fn files_are_consulted_in_order_and_any_of_them_revokes() {
    check(&files(&["no-pty K1", "K1"]), "K1", "allowed first:1");
    check(
        &files(&["from=\"10.*\" K1", "K1"]),
        "K1",
        "allowed second:1",
    );
    check(&files(&["K1", "@revoked K1"]), "K1", "revoked second:1");
    check(&files(&[]), "K1", "no line lists");
}

#[test]
fn the_default_files_are_those_of_this_platform_s_sshd() {
    let home = Home::new();
    let load = || TrustFiles::load_default(&Owner::current(home.path())).unwrap();
    check(&load(), "K1", "denied");

    home.write(".ssh/authorized_keys", expand("K1"));
    home.write(".ssh/authorized_keys2", expand("K2"));
    check(&load(), "K1", "allowed");
    check(
        &load(),
        "K2",
        if cfg!(windows) { "denied" } else { "allowed" },
    );

    assert_eq!(load().has_unchecked_files(), cfg!(windows));

    let paths = Vec::from_iter(DefaultFiles::for_windows_administrator("data"));
    assert_eq!(paths.len(), 1);
    assert!(paths[0].ends_with("data/ssh/administrators_authorized_keys"));
}

#[test]
#[cfg(unix)]
fn a_file_that_others_can_write_admits_nobody_and_still_revokes() {
    let home = Home::new();
    home.write(".ssh/authorized_keys", expand("no-pty K1\n@revoked K2"));
    home.write(".ssh/authorized_keys2", expand("K1\nK2\nCA"));
    home.chmod(".ssh/authorized_keys", 0o666);

    let files = TrustFiles::load_default(&Owner::current(home.path())).unwrap();
    check(&files, "K1", "denied");
    check(&files, "K2", "revoked");
    check(&files, "CA", "allowed");
    assert_has(files.warnings(Policy::OpenSsh), "admits nobody");
}

#[test]
fn a_file_that_only_refuses_admits_nobody() {
    let home = Home::new();
    let path = home.write("keys", expand("K1\n@revoked K2\ncert-authority,no-pty CA"));

    let mut revoking = with_authorities(files(&["K2"]), "CA", None);
    let mut denying = revoking.clone();
    revoking.load_revocations(&path).unwrap();
    denying.load_denials(&path).unwrap();

    for files in [&revoking, &denying] {
        check(files, "K1", "denied");
        check(files, "K2", "revoked");
    }
    check(&revoking, &certificate("git"), "allowed ca:1");
    check(
        &denying,
        &certificate("git"),
        "keys:3: sshd would use this line",
    );
}

#[test]
fn a_trusted_ca_vouches_for_the_login_name_after_the_files() {
    let trusted = with_authorities(files(&[]), "# note\nK2\nCA", None);
    check(&trusted, &certificate("git"), "allowed ca:3");
    check(&trusted, &certificate("ops"), "denied ca:3");
    check(&trusted, "CA", "no line lists");

    let other = with_authorities(files(&[]), "K2", None);
    check(&other, &certificate("git"), "denied");

    let both = with_authorities(files(&["cert-authority,no-pty CA"]), "CA", None);
    check(&both, &certificate("git"), "allowed first:1");

    let presented = certificate("git").parse().unwrap();
    let strictly = trusted.decide(&request(&presented, Policy::Strict));
    assert_has(strictly, "strict policy");
}

#[test]
fn a_revocation_outranks_a_trusted_ca() {
    let by_line = with_authorities(files(&["@revoked CA"]), "CA", None);
    check(&by_line, &certificate("git"), "revoked first:1");

    let mut by_list = with_authorities(files(&[]), "CA", None);
    let list = RevocationList::parse(expand("K1").as_bytes()).unwrap();
    by_list.set_revocation_list(list, "list");
    check(&by_list, &certificate("git"), "revoked list:1");
}

#[test]
fn a_bad_line_hides_the_cas_after_it() {
    for text in ["cert-authority CA", "garbage\nCA", "\r\nCA"] {
        let files = with_authorities(files(&[]), text, None);
        check(&files, &certificate("git"), "denied ca:1");
        assert_has(files.warnings(Policy::OpenSsh), "ca:1");
    }
}

#[test]
fn a_trusted_ca_cannot_vouch_for_a_weak_key() {
    let weak = data_text("keys/refused.rsa1024.pub");
    let certified = Cert::user("git").sign_rsa(&weak, &Key::new(9));
    check(
        &with_authorities(files(&[]), "CA", None),
        &certified,
        "1024 bits",
    );
}

#[test]
fn the_first_line_that_names_a_principal_decides() {
    for (text, principal, expected) in [
        ("dev\n  ops # note", "ops", "allowed principals:2"),
        ("ops", "git", "lists none"),
        ("", "git", "lists none"),
        ("op*", "ops", "lists none"),
        ("ops\r\n", "ops", "lists none"),
        ("future ops\nops", "ops", "allowed principals:2"),
        ("from=\"10.*\" ops\nops", "ops", "denied principals:1"),
        ("from=\"*,\" ops\nops", "ops", "denied principals:1"),
        ("cert-authority ops\nops", "ops", "denied principals:1"),
        ("principals=\"ops\" ops\nops", "ops", "denied principals:1"),
    ] {
        let files = with_authorities(files(&[]), "CA", Some(text));
        check(&files, &certificate(principal), expected);
    }
}

#[test]
fn sshd_s_blindness_to_a_ca_marker_is_warned_of() {
    let files = files(&["K1\n@cert-authority CA"]);
    let warnings = Vec::from_iter(files.warnings(Policy::OpenSsh));

    assert_eq!(warnings.len(), 1);
    assert_has(&warnings[0], "first:2: sshd ignores");
}
