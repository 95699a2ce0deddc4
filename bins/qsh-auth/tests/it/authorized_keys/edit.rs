//! `authorized-keys add`, `remove` and `revoke`.

use std::os::unix::fs::{MetadataExt, chown};

use testkit::{Key, Run, assert_has, data, data_text};

use super::{FIRST, OWN, SECOND, certificate, expand, home, run, utf16};
use crate::qsh;

#[test]
fn keys_are_taken_as_people_get_them() {
    for input in [
        "K1\nK2\n",
        "# a.example:22 SSH-2.0-OpenSSH_9.2\na.example K1\n[::1]:2222 K2\n",
        "localhost K1\n|1|AAAA|AAAA K2\n",
    ] {
        let home = home();
        let feed = |command: &str| {
            qsh(&home, &format!("authorized-keys {command} --key -")).feed(expand(input))
        };

        feed("add").ok();
        assert_eq!(home.read(FIRST), expand("K1\nK2\n"));
        feed("remove").ok();
        assert_eq!(home.read(FIRST), "");
    }
}

#[test]
fn the_options_before_a_key_are_never_lost() {
    let home = home();
    for line in ["restirct K1", "no-pty.restrict K1", "@revoked K1"] {
        home.write("new", expand(line));
        run(&home, "add --key new").fails(2, "new:1");
    }

    home.write("new", expand("restrict K1"));
    run(&home, "add --key new --options pty").fails(2, "options of its own");
    assert!(!home.join(FIRST).exists());

    run(&home, "add --key new").ok();
    assert_eq!(home.read(FIRST), expand("restrict K1\n"));
}

#[test]
fn a_line_in_the_way_of_an_addition_is_named() {
    let home = home();
    home.write(FIRST, expand("K1\n"));
    home.write(SECOND, expand("@revoked K2\n"));

    run(
        &home,
        &format!("add --key 1.pub --options no-pty -f {SECOND}"),
    )
    .fails(1, "authorized_keys:1 already admits");
    run(&home, "add --key 2.pub").fails(1, "authorized_keys2:1: the key is revoked");
    run(&home, "add --key 9.pub --options expiry-time=\"20010101\"").fails(1, "expired");

    assert_eq!(home.read(FIRST), expand("K1\n"));
    assert_eq!(home.read(SECOND), expand("@revoked K2\n"));
}

#[test]
fn an_addition_that_sshd_would_not_obey_fails() {
    let home = home();
    run(&home, "add --key 1.pub --options from=\"a.example\"").fails(1, "UseDNS");

    home.chmod(".ssh", 0o777);
    run(&home, "add --key 2.pub").fails(1, "chmod go-w");
}

#[test]
fn a_key_that_the_encoding_hides_is_added_where_sshd_sees_it() {
    let line = expand("K1\n");

    for hidden in [format!("\u{feff}{line}").into(), utf16(&line)] {
        let home = home();
        home.write(FIRST, hidden);
        run(&home, "add --key 1.pub").fails(0, "added");
        run(&home, "add --key 1.pub").fails(0, "already has");

        let bytes = std::fs::read(home.join(FIRST)).unwrap();
        assert_has(
            String::from_utf8_lossy(&bytes),
            format!("\n{}", Key::new(1)),
        );
    }
}

#[test]
#[ignore = "needs root"]
fn root_makes_a_file_that_its_account_can_read() {
    const NOBODY: u32 = 65534;

    let home = home();
    home.write("deploy/.profile", "");
    chown(home.join("deploy"), Some(NOBODY), Some(NOBODY)).unwrap();

    let file = "deploy/.ssh/authorized_keys";
    run(&home, &format!("add --key 1.pub --file {file}")).ok();
    for name in ["deploy/.ssh", file] {
        assert_eq!(home.join(name).metadata().unwrap().uid(), NOBODY);
    }

    chown(home.join(file), Some(0), Some(0)).unwrap();
    run(&home, &format!("add --key 2.pub --file {file}")).fails(1, "cannot read");
}

#[test]
fn removing_and_revoking_reach_every_default_file() {
    for command in ["remove", "revoke"] {
        let home = home();
        for file in [OWN, FIRST, SECOND] {
            home.write(file, expand("K2\nno-pty K1\n"));
        }

        run(&home, &format!("{command} --key 1.pub")).ok();
        for file in [OWN, FIRST, SECOND] {
            let text = home.read(file);
            assert!(text.starts_with(&expand("K2\n")) && !text.contains("\nno-pty"));
        }
    }
}

#[test]
fn a_line_in_the_file_that_was_not_named_is_reported() {
    for command in ["remove", "revoke"] {
        let home = home();
        home.write(FIRST, expand("K1\n"));
        home.write(SECOND, expand("K2\nK1\n"));

        run(&home, &format!("{command} --key 1.pub --file {FIRST}"))
            .fails(1, "authorized_keys2:2 still admits");
        assert_eq!(home.read(SECOND), expand("K2\nK1\n"));
    }
}

#[test]
fn a_file_that_cannot_be_read_does_not_shield_the_others() {
    let home = home();
    home.write(FIRST, [0; 16]);
    home.write(SECOND, expand("K1\n"));

    run(&home, "revoke --key 1.pub").fails(2, "binary");
    assert!(home.read(SECOND).starts_with("# revoked: "));
}

#[test]
fn a_plain_line_after_a_utf_16_one_is_revoked() {
    // Both lengths occur, and only an even one could pass for UTF-16.
    for padding in ["", "\n"] {
        let home = home();
        let tail = expand(&format!("\nK1\n{padding}"));
        home.write(FIRST, [utf16(&expand("K2\n")), tail.into()].concat());

        run(&home, "revoke --key 1.pub").ok();
        let bytes = std::fs::read(home.join(FIRST)).unwrap();
        assert!(!String::from_utf8_lossy(&bytes).contains("\nssh-ed25519"));
    }
}

#[test]
fn a_revocation_fails_if_a_ca_still_admits_the_key_s_certificate() {
    let home = home();
    home.write(FIRST, expand("K1\ncert-authority K9\n"));
    run(&home, "revoke --key 1.pub").fails(0, "authorized_keys:2: if this authority");

    home.write("1-cert.pub", certificate(1, "git"));
    for key in ["1.pub", "1-cert.pub"] {
        run(&home, &format!("revoke --key {key}"))
            .fails(1, "authorized_keys:2: sshd still admits a certificate");
    }
}

#[test]
fn whatever_audit_objects_to_can_be_removed() {
    let home = home();
    let dsa = data_text("keys/refused.dsa.pub");
    let weak = data_text("keys/refused.rsa1024.pub");
    home.write(FIRST, expand(&format!("K1\ngarbage\nK1\n{dsa}{weak}")));
    qsh(&home, "audit").run().exits(1);

    for name in ["refused.dsa.pub", "refused.rsa1024.pub"] {
        home.copy("old.pub", data(&format!("keys/{name}")));
        run(&home, "remove --key old.pub").fails(0, "removed line 4");
    }
    run(&home, &format!("remove -f {FIRST} --line 2 --line 9")).fails(2, "no such line");
    run(&home, &format!("remove -f {FIRST} --line 2 --line 3")).ok();

    assert_eq!(home.read(FIRST), expand("K1\n"));
    qsh(&home, "audit").run().ok();
}
