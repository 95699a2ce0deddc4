//! The files by which `serve` admits users.

use testkit::{Cert, Home, Key, assert_has};

use super::{FIRST, NO_FILES, OWN, SECOND, certificate, expand};
use crate::Pair;

#[test]
fn a_confined_key_is_not_freed_by_a_later_line() {
    let prepare = |home: &Home| {
        home.write(FIRST, expand("restrict,command=\"echo confined\" K2\nK2\n"));
    };

    Pair::with("", prepare).is_refused("", "authorized_keys:1: a line with options");

    let pair = Pair::with("--policy openssh", prepare);
    assert_eq!(pair.run("", "echo free").ok(), "confined\n");
}

#[test]
fn one_file_admits_and_every_default_file_revokes() {
    let pair = Pair::start();
    pair.server.write(FIRST, "");
    pair.server.write(SECOND, expand("K2"));
    pair.is_refused("", "this server admits nobody from that file");

    pair.server.write(OWN, expand("K2"));
    pair.gets_in("");

    pair.server.write(SECOND, expand("@revoked K2"));
    pair.is_refused("", "authorized_keys2:1: the key is revoked");
}

#[test]
fn a_default_file_revokes_even_if_another_is_named() {
    let pair = Pair::with("--authorized-keys named", |home| {
        home.write("named", expand("K2"));
    });
    pair.gets_in("");

    pair.server.write(FIRST, expand("@revoked K2"));
    pair.is_refused("", "authorized_keys:1: the key is revoked");
}

#[test]
fn a_trusted_ca_admits_the_login_name() {
    let pair = serve_with_ca("");
    std::fs::remove_file(pair.server.join(FIRST)).unwrap();

    pair.client.write(CERTIFICATE, certificate(2, "ops"));
    pair.is_refused(OPENSSH, "ca:1: the certificate does not list");
    pair.client
        .write(CERTIFICATE, certificate(2, &testkit::user()));
    pair.gets_in(OPENSSH);

    // sshd would stop at this line, and never come to the trusted CA.
    pair.server
        .write(SECOND, expand("cert-authority,command=\"true\" K9"));
    pair.is_refused(OPENSSH, "authorized_keys2:1: sshd would use this line");
}

#[test]
fn our_own_file_does_not_free_a_certificate_that_sshd_confines() {
    let pair = serve_with_ca("");
    pair.server.write(OWN, "");
    pair.client
        .write(CERTIFICATE, certificate(2, &testkit::user()));
    pair.gets_in(OPENSSH);

    pair.server
        .write(FIRST, expand("cert-authority,command=\"true\" K9"));
    pair.is_refused(OPENSSH, "authorized_keys:1: sshd would use this line");
}

#[test]
fn a_second_file_that_can_hold_no_line_locks_nobody_out() {
    let pair = Pair::start();

    for make in NO_FILES {
        pair.server.sh(&format!("rm -rf {SECOND}; {make} {SECOND}"));
        pair.gets_in("");
    }
}

#[test]
fn a_file_of_principals_replaces_the_login_name_and_confines() {
    let pair = serve_with_ca("--authorized-principals names");
    let mut cert = Cert::user(&testkit::user());
    cert.principals.push("ops".into());
    pair.client
        .write(CERTIFICATE, cert.sign(&Key::new(2), &Key::new(9)));
    pair.is_refused(OPENSSH, "cannot read names");

    pair.server.write("names", "dev\n");
    pair.is_refused(OPENSSH, "lists none of the certificate's principals");

    pair.server
        .write("names", "command=\"echo confined\" ops\n");
    assert_eq!(pair.run(OPENSSH, "echo free").ok(), "confined\n");

    pair.server.chmod("names", 0o666);
    pair.is_refused(OPENSSH, "chmod go-w");
}

#[test]
fn the_remedy_for_a_file_in_a_shared_folder_leaves_the_folder_alone() {
    let pair = Pair::with("--authorized-keys shared/keys", |home| {
        home.write("shared/keys", expand("K2"));
        home.chmod("shared", 0o1777);
    });

    pair.is_refused("", "nobody is admitted");
    let log = pair.daemon.log();
    assert_has(&log, "shared");
    assert!(!log.contains("chmod go-w"), "{log}");
}

fn serve_with_ca(flags: &str) -> Pair {
    let flags = format!("{OPENSSH} --trusted-user-ca-keys ca {flags}");
    Pair::with(&flags, |home| {
        home.write(FIRST, "");
        home.write("ca", expand("K9\n"));
    })
}

const OPENSSH: &str = "--policy openssh";
const CERTIFICATE: &str = ".ssh/id_ed25519-cert.pub";
