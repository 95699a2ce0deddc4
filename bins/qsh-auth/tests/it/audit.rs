//! Following the audit's remedies clears its findings, and harms nothing else.

use std::path::Path;

use serde_json::Value;
use testkit::{Cert, Home, Key, Run, assert_has, data_text, savings};

use crate::{PROGRAM, qsh};

/// The findings for a folder. Its path is relative, which leaves this machine's own files out.
fn audit(home: &Home, folder: &str) -> Vec<Value> {
    let findings = qsh(home, &format!("audit {folder} --json")).run().json();
    findings.as_array().unwrap().clone()
}

/// Runs every command that the audit prints, in its order, and expects no finding to be left.
#[track_caller]
fn follow_remedies(home: &Home, folder: &str) {
    let findings = audit(home, folder);
    assert!(!findings.is_empty());

    let programs = Path::new(PROGRAM).parent().unwrap().display();
    for finding in &findings {
        if let Some(command) = finding["command"].as_str() {
            assert!(finding["remedy"].as_str().unwrap().ends_with(command));
            home.sh(&format!("PATH='{programs}':$PATH; {command}"));
        }
    }
    assert_eq!(audit(home, folder), [Value::Null; 0], "after {findings:#?}");
}

#[test]
fn every_objectionable_line_can_be_removed_and_the_others_stay() {
    let [a, b, c, d] = [1, 2, 3, 4].map(Key::new);
    let weak = data_text("keys/refused.rsa1024.pub");
    let dsa = data_text("keys/refused.dsa.pub");

    let home = Home::new();
    home.write(
        ".ssh/authorized_keys",
        format!(
            "bad\n{a}\n{weak}{dsa}{a} again\n# note\nexpiry-time=\"20200101\" {b}\n\
             {b} me{c}\n@cert-authority {c}\nfuture {c}\n{d}\n@revoked {d}\n"
        ),
    );
    home.write(
        ".ssh/known_hosts",
        format!("bad\na {a}\nw {weak}w {dsa}a {a}\n[b]:22 {b}\nb {b}c {c}\nd {d}\nc {c}\n"),
    );
    home.write(".ssh/known_hosts2", format!("@revoked * {d}\n"));

    follow_remedies(&home, ".ssh");
    assert_eq!(
        home.read(".ssh/authorized_keys"),
        format!("{a}\n# note\n# revoked: {d}\n@revoked {d}\n")
    );
    assert_eq!(home.read(".ssh/known_hosts"), format!("a {a}\nc {c}\n"));
}

#[test]
fn lines_that_an_encoding_hides_can_be_removed() {
    let [a, b] = [1, 2].map(Key::new);

    for (name, host) in [(".ssh/authorized_keys", ""), (".ssh/known_hosts", "h ")] {
        for (saving, head) in savings(&format!("{host}{a}\n")) {
            if !saving.contains("BOM") && !saving.contains("UTF-16") {
                continue;
            }

            let home = Home::new();
            home.write(name, [head, format!("\n{host}{b}\n").into()].concat());
            follow_remedies(&home, ".ssh");
            assert_eq!(home.read(name).trim(), format!("{host}{b}"), "{saving}");
        }
    }
}

#[test]
fn key_files_are_mended_and_no_link_is_written_through() {
    let [a, b, c] = [1, 2, 3].map(Key::new);
    let home = Home::new();
    home.write(".ssh/it's mine", a.private_file().replace('\n', " "));
    home.write(".ssh/id_ed25519", b.private_file());
    home.write(".ssh/server.ppk", data_text("keys/ed25519.ppk3"));
    home.write(".ssh/id_ecdsa", data_text("keys/ecdsa.ppk3"));
    home.write(".ssh/other.pub", data_text("keys/rsa.rfc4716"));
    home.write("victim", c.to_string());
    home.sh("ln -s ../victim .ssh/id_ed25519.pub; chmod 644 .ssh/id_ed25519; chmod 777 .ssh");

    follow_remedies(&home, ".ssh");
    assert_eq!(home.read("victim"), c.to_string());
    assert_has(home.read(".ssh/id_ed25519.pub"), b.to_string());
    assert_has(home.read(".ssh/server.ppk"), "PuTTY");
}

#[test]
fn a_file_of_bad_lines_costs_little_memory() {
    let home = Home::new();
    for name in [".ssh/authorized_keys", ".ssh/known_hosts"] {
        home.write(name, "x\n".repeat(500_000));
    }

    // A finding for each line would take several times this much.
    let script = format!("ulimit -d 50000; '{PROGRAM}' audit .ssh || echo status $?");
    let output = home.sh(&script);
    assert_has(&output, "499950 more");
    assert_has(&output, "status 1");
}

#[test]
#[ignore = "needs root"]
fn root_audits_a_users_folder_for_that_user() {
    let home = Home::new();
    home.write("deploy/.ssh/id_ed25519", Key::new(1).private_file());
    home.sh("chown -R 54321:54321 deploy; chmod 640 deploy/.ssh/id_ed25519");
    home.write("deploy/.ssh/authorized_keys", Key::new(2).to_string());

    follow_remedies(&home, "deploy/.ssh");
    assert_eq!(
        home.sh("cd deploy; stat -c '%u %a' .ssh/*"),
        "54321 600\n54321 600\n"
    );
}

#[test]
#[ignore = "needs root"]
fn a_key_that_root_mends_outside_ssh_stays_its_owners() {
    let home = Home::new();
    let pasted = Key::new(1).private_file().replace('\n', "\r\n");
    home.write("deploy/dotfiles/key", pasted);
    home.write("deploy/keys/server.ppk", data_text("keys/ed25519.ppk3"));
    home.sh("cd deploy; mkdir -m 700 .ssh; ln -s ../dotfiles/key .ssh/id_ed25519");
    home.sh("chown -hR 54321:54321 deploy");

    follow_remedies(&home, "deploy/.ssh");
    assert_eq!(
        home.sh("stat -c '%u %a' deploy/dotfiles/key"),
        "54321 600\n"
    );

    home.sh("cd deploy; rm -r .ssh; ln -s keys .ssh");
    follow_remedies(&home, "deploy/.ssh");
    assert_eq!(home.sh("stat -c '%u %a' deploy/keys/server"), "54321 600\n");
}

#[test]
fn a_host_key_is_not_deleted_as_a_copy_of_its_certificate() {
    let [key, ca] = [1, 2].map(Key::new);
    let certificate = Cert::host("h").sign(&key, &ca);
    let home = Home::new();
    home.write(".ssh/known_hosts", format!("h {certificate}\nh {key}\n"));

    follow_remedies(&home, ".ssh");
    assert_eq!(home.read(".ssh/known_hosts"), format!("h {key}\n"));
}

#[test]
#[ignore = "needs root"]
fn a_user_can_read_the_authorized_keys_that_root_creates() {
    let home = Home::new();
    home.write("key.pub", Key::new(1).to_string());
    home.sh("chmod 755 .; mkdir -m 755 deploy; chown 54321:54321 deploy");

    let add = "authorized-keys add -f deploy/.ssh/authorized_keys --key key.pub";
    qsh(&home, add).run().ok();

    let read = "setpriv --reuid 54321 --regid 54321 --clear-groups cat deploy/.ssh/authorized_keys";
    assert_has(home.sh(read), Key::new(1).to_string());
}

#[test]
fn serve_does_not_advise_locking_a_shared_folder() {
    let home = Home::new();
    home.write("host", Key::new(1).private_file());
    home.write("shared/keys", Key::new(2).to_string());
    home.chmod("shared", 0o1777);

    let words = "serve --port 0 --host-key host --authorized-keys shared/keys";
    let daemon = qsh(&home, words).daemon();
    let remedy = daemon.expect("(mode 1777)");
    assert_has(&remedy, "keep the file in a folder");
    assert!(!remedy.contains("chmod"), "{remedy}");
}

#[test]
fn a_faulty_revocation_is_to_be_mended_and_not_deleted() {
    let home = Home::new();
    home.write(".ssh/known_hosts", format!("@revoked\t* {}\n", Key::new(1)));

    let findings = audit(&home, ".ssh");
    assert_eq!(findings[0]["remedy"], "use a space");
    assert_eq!(findings[0]["command"], Value::Null);
}

#[test]
#[ignore = "needs root"]
fn no_command_touches_a_file_of_roots_that_a_user_has_linked() {
    let home = Home::new();
    home.write("secret", Key::new(1).private_file().replace('\n', "\r\n"));
    home.sh("mkdir -p -m 700 deploy/.ssh; chmod 700 deploy; chown -R 54321 deploy");
    home.sh("ln -s ../../secret deploy/.ssh/id_ed25519; ln secret deploy/.ssh/id_rsa");

    let findings = audit(&home, "deploy/.ssh");
    assert!(!findings.is_empty());
    for finding in findings {
        assert_eq!(finding["command"], Value::Null, "{finding}");
    }
}
