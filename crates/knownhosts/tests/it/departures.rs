//! Where the verdict is not OpenSSH's. It grants more only for a byte-order mark or UTF-16.

use testkit::{Cert, Key, assert_has};

use crate::generate::hashed;
use crate::lookup::{check, expand, judge_certificate};
use crate::{judge, matches};

#[test]
fn an_explicit_port_22_counts_against_a_key_but_never_for_one() {
    check("[h]:22 K1", "h", "Unknown");
    check("[h]:22 K1\n[h]:22 K2", "h", "Unknown");
    check(&format!("{} K1", hashed("[h]:22", 1)), "h", "Unknown");
    check(&format!("{} K2", hashed("[h]:22", 1)), "h", "Changed 1");
    check("[h]:22 K1\nh K2", "h", "Changed 2");
    check("[h]:22 K2\nh K1", "h", "Known 2");
    check("h K1\n@revoked [h]:22 K1", "h", "Revoked 2");

    assert_eq!(
        judge_certificate("@cert-authority [*]:22 CA", "h", Cert::host("h")),
        "Unknown"
    );
    assert_has(
        &matches(expand("[h]:22 K1"), "h").warnings()[0],
        "known_hosts:1: OpenSSH ignores",
    );
}

#[test]
fn a_revocation_holds_on_every_port() {
    check("[h]:2222 K1\n@revoked h K1", "h:2222", "Revoked 2");
    check("[h]:2222 K1\n@revoked *,!h K1", "h:2222", "Revoked 2");
}

#[test]
fn a_negated_name_withholds_trust_on_other_ports_but_hides_no_change() {
    check("*,!h K1", "h:2222", "Unknown");
    check("*,!h K2", "h:2222", "Changed 1");
    check("*,!h K2\nh K1", "h:2222", "Changed 1");
    check("*,!h K1\n[h]:2222 K2", "h:2222", "Changed 2");
    check("*,!h K1\n*,!h K2", "h:2222", "Unknown");
}

#[test]
fn a_tab_after_the_marker_keeps_a_revocation_but_not_a_ca() {
    check("h K1\n@revoked\th K1", "h", "Revoked 2");
    assert_has(
        &matches(expand("@revoked\th K1"), "h").warnings()[0],
        "known_hosts:1: OpenSSH ignores",
    );
    assert_eq!(
        judge_certificate("@cert-authority\th CA", "h", Cert::host("h")),
        "Unknown"
    );
}

#[test]
fn a_name_that_is_too_long_for_openssh_voids_the_trust_of_its_line() {
    let longest = "x".repeat(1022);
    check(&format!("h,{longest} K1"), "h", "Known 1");
    check(&format!("h,{longest}x K1"), "h", "Unknown");
    check(&format!("h,{longest}x K1\nh K2"), "h", "Changed 2");
    check(&format!("h K1\n@revoked h,{longest}x K1"), "h", "Revoked 2");
}

#[test]
fn a_nul_after_the_hosts_hides_no_line() {
    check(&format!("host\0{}", Key::new(2)), "host", "Changed 1");
    check("h K1\n@revoked h\0 K1", "h", "Revoked 2");
}

#[test]
fn a_line_behind_a_byte_order_mark_vouches_only_with_a_warning() {
    let matched = matches(expand("\u{feff}h K1\nh K2"), "h");

    assert_eq!(judge(&matched, Key::new(1)), "Known 1");
    assert_has(&matched.warnings()[0], "byte-order mark");
    assert_eq!(judge(&matched.seen_by_openssh(), Key::new(1)), "Changed 2");
}
