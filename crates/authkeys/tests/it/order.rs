//! The line at which sshd stops decides, and a laxer line after it is never consulted.

use authkeys::{AuthorizedKeys, Policy, Request, Zone};
use testkit::{Cert, Key, assert_has, at, data_text};

use crate::{NOW, decide, expand, parse};

#[track_caller]
fn check(text: &str, policy: Policy, expected: &str) {
    assert_has(decide(&parse(text), policy, Key::new(1)), expected);
}

#[track_caller]
fn check_certificate(text: &str, principal: &str, expected: &str) {
    let certificate = Cert::user(principal).sign(&Key::new(1), &Key::new(9));
    assert_has(decide(&parse(text), Policy::OpenSsh, certificate), expected);
}

#[test]
fn the_strict_policy_stops_where_sshd_would_confine_the_key() {
    for options in [r#"restrict,command="a""#, r#"from="192.0.2.*""#, ","] {
        check(
            &format!("{options} K1\nK1"),
            Policy::Strict,
            "denied keys:1",
        );
    }
}

#[test]
fn both_policies_go_on_where_sshd_does() {
    for options in [
        r#"from="10.*""#,
        r#"from="192.0.2.1,""#,
        r#"expiry-time="20010101""#,
        "cert-authority",
        "future",
    ] {
        for policy in [Policy::Strict, Policy::OpenSsh] {
            check(&format!("{options} K1\nK1"), policy, "allowed keys:2");
        }
    }
}

#[test]
fn a_line_that_sshd_may_obey_and_we_cannot_read_denies() {
    let many = vec![r#"permitlisten="80""#; 5000].join(",");
    let relabelled = expand("K1").replace("ssh-ed25519 ", "ssh-future ");

    for line in [
        r#"permitopen="db:no-such-service" K1"#,
        r#"from="192.0.2.1,10.0.0.0/200" K1"#,
        &format!("{many} K1"),
        &format!("no-pty {relabelled}"),
    ] {
        for policy in [Policy::Strict, Policy::OpenSsh] {
            check(&format!("{line}\nK1"), policy, "denied keys:1");
        }
    }
}

#[test]
fn a_line_that_sshd_may_obey_is_not_called_dead() {
    let dsa = data_text("keys/refused.dsa.pub");
    let keys = parse(&format!(
        "permitopen=\"db:no-such-service\" K1\nfuture K1\n{dsa}"
    ));

    let asides: Vec<_> = keys
        .warnings(Policy::OpenSsh)
        .map(|warning| warning.text().contains("sshd may still obey it"))
        .collect();
    assert_eq!(asides, [true, false, true]);
}

#[test]
fn a_mistyped_item_of_from_leaves_the_others_in_force() {
    let text = r#"from="192.0.2.1,10.0.0.0/255.0.0.0" K1"#;
    check(text, Policy::OpenSsh, "allowed keys:1");
    assert_eq!(parse(text).warnings(Policy::OpenSsh).count(), 0);
}

#[test]
fn a_condition_that_the_request_cannot_answer_denies() {
    let key = expand("K1").parse().unwrap();
    let request = Request::new(&key, Policy::OpenSsh, at(NOW));
    let keys = parse("from=\"10.*\",command=\"a\" K1\nK1");
    assert_has(keys.decide(&request), "denied keys:1");

    let certificate = Cert::user("git").sign(&Key::new(1), &Key::new(9));
    let certificate = certificate.parse().unwrap();
    let request = Request::new(&certificate, Policy::OpenSsh, at(NOW));
    let keys = parse("cert-authority,no-pty CA\ncert-authority,principals=\"git\" CA");
    assert_has(keys.decide(&request), "denied keys:1");
}

#[test]
fn principals_that_versions_of_sshd_match_differently_deny() {
    let later = "cert-authority,principals=\"ops,a,b\" CA";
    check_certificate(
        &format!("cert-authority,no-pty,principals=\"a\" CA\n{later}"),
        "a,b",
        "denied keys:1",
    );
}

#[test]
fn a_line_that_sshd_cannot_see_narrows_but_never_widens() {
    for (text, expected) in [
        ("\u{feff} K1", "allowed keys:1"),
        ("\u{feff} K1\ncommand=\"a\" K1", "allowed keys:2"),
        ("\u{feff}command=\"a\" K1\nK1", "allowed keys:1"),
    ] {
        check(text, Policy::OpenSsh, expected);
    }
    check("\u{feff} K1\nno-pty K1", Policy::Strict, "denied keys:2");

    check_certificate(
        "@cert-authority CA\ncert-authority,command=\"a\" CA",
        "git",
        "allowed keys:2",
    );
}

#[test]
fn expiry_is_in_the_system_s_zone_unless_another_is_given() {
    let keys: AuthorizedKeys = expand("expiry-time=\"20240101\" K1").parse().unwrap();
    let options = keys.entries().next().unwrap().1.unwrap().options().unwrap();
    let last = options.expiry(&Zone::system()).unwrap().0;

    let key = expand("K1").parse().unwrap();
    let decide_at = |now| keys.decide(&Request::new(&key, Policy::OpenSsh, at(now)));
    assert_has(decide_at(last), "allowed");
    assert_has(decide_at(last + 1), "expired");
}
