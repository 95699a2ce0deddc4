//! Homes that are unusual, but in which sshd works.

use std::os::unix::process::CommandExt;

use testkit::{Home, Ran, Run, assert_has};

use super::{FIRST, NO_FILES, SECOND, expand, home, run};
use crate::PROGRAM;

#[test]
fn a_second_file_that_can_hold_no_line_is_passed_over() {
    for make in NO_FILES {
        let home = home();
        home.write(FIRST, "");
        home.sh(&format!("{make} {SECOND}"));

        for command in ["add", "check", "remove", "revoke"] {
            run(&home, &format!("{command} --key 1.pub")).ok();
        }
        assert!(!home.join(".ssh/gone").exists());
    }
}

#[test]
fn a_default_file_is_recognised_under_another_name() {
    for (script, name) in [
        ("ln -s .ssh keys", "keys/authorized_keys"),
        (
            "mv .ssh/authorized_keys keys; ln -s ../keys .ssh/authorized_keys",
            "keys",
        ),
    ] {
        let home = home();
        home.write(FIRST, expand("K1\n"));
        home.write(SECOND, expand("K1\n"));
        home.sh(script);

        run(&home, &format!("revoke --key 1.pub --file {name}"))
            .fails(1, "authorized_keys2:1 still admits");
    }
}

#[test]
fn a_revocation_leaves_a_second_file_without_the_key_alone() {
    let home = home();
    home.write(FIRST, expand("K1\n"));
    home.write(SECOND, expand("K2\n"));

    run(&home, "revoke --key 1.pub").ok();
    assert_eq!(home.read(SECOND), expand("K2\n"));
}

#[test]
#[ignore = "needs root"]
fn a_second_file_of_root_s_does_not_hinder_an_ordinary_user() {
    for (text, mode) in [("K2\n", 0o644), ("", 0)] {
        let home = home();
        home.write(FIRST, "");
        // The folder that the program was built in may be closed to other users.
        home.sh(&format!("cp {PROGRAM} program; chown -R {USER}:{USER} ."));
        home.write(SECOND, expand(text));
        home.chmod(SECOND, mode);

        for command in ["add", "check", "remove", "revoke"] {
            home.command(home.name("program").as_str())
                .args(["authorized-keys", command, "--key", "1.pub"])
                .uid(USER)
                .gid(USER)
                .run()
                .ok();
        }
    }
}

#[test]
#[ignore = "needs root"]
fn a_file_that_its_account_cannot_read_admits_nobody() {
    let home = home();
    home.write(FIRST, expand("K1\n"));
    home.sh(&format!("chown {USER}:{USER} . .ssh; chmod 600 {FIRST}"));

    let denied = run(&home, "check --key 1.pub").exits(1);
    assert_has(denied.stdout, "cannot read");

    home.chmod(FIRST, 0o644);
    run(&home, "check --key 1.pub").ok();
}

#[test]
#[ignore = "needs root and mount namespaces"]
fn a_home_that_root_owns_is_judged_for_the_account_that_lives_there() {
    let home = home();
    home.write(FIRST, "");
    home.chmod(".", 0o755);
    home.chmod(".ssh", 0o700);
    run_with_account(&home, "", "add --key 1.pub").fails(1, "cannot read");

    home.sh(&format!("chown -R {USER} .ssh"));
    run_with_account(&home, "", "add --key 2.pub").ok();
    run_with_account(&home, "", "check --key 2.pub").ok();
}

#[test]
#[ignore = "needs root, mount namespaces and Debian"]
fn a_private_group_may_write_on_debian() {
    let home = home();
    home.write(FIRST, "");
    home.sh(&format!("chown -R {USER}:{USER} .; chmod -R g+w .ssh"));

    for command in ["add --key 1.pub", "check --key 1.pub"] {
        run_with_account(&home, "", command).fails(0, "but serve does not");
        run_with_account(&home, "stranger", command).fails(1, "chmod go-w");
    }
}

/// Runs a command that alone sees an account for this home, with `members` in its group.
fn run_with_account(home: &Home, members: &str, words: &str) -> Ran {
    let folder = home.path().display();
    home.write("passwd", format!("ann:x:{USER}:{USER}::{folder}:/bin/sh\n"));
    home.write("group", format!("ann:x:{USER}:{members}\n"));

    let script = format!(
        "mount --bind passwd /etc/passwd && mount --bind group /etc/group && \
         exec {PROGRAM} authorized-keys {words}"
    );
    home.command("unshare")
        .args(["--mount", "sh", "-c", &script])
        .run()
}

const USER: u32 = 54321;
