//! The commands of `known-hosts`.

use testkit::{Cert, Key, Run, assert_has, data_text};

use super::{SYSTEM_FILES, USER_FILES, expand, home, run, utf16, with_system_files};
use crate::{PROGRAM, fingerprint, qsh};

const FILE: &str = USER_FILES[0];

#[test]
fn known_hosts2_is_read_and_edited() {
    let home = home();
    home.write(USER_FILES[1], expand("h K1\ng K1\n@revoked * K2\n"));

    assert_has(run(&home, "find -n h").ok(), "known_hosts2:1: h ");
    assert_has(run(&home, "check h --key 1.pub").ok(), "known_hosts2:1");
    run(&home, "add h --key 2.pub").fails(1, "known_hosts2:3 has revoked");
    run(&home, "add h --key 2.pub -f .ssh/known_hosts").fails(1, "known_hosts2:3");
    run(&home, "add *.x --key 2.pub --cert-authority").fails(1, "known_hosts2:3");
    assert!(!home.join(FILE).exists());

    run(&home, "remove h").ok();
    run(&home, "hash").fails(0, "names hashed: 1");
    assert!(home.read(USER_FILES[1]).starts_with("|1|"));
    run(&home, "check h --key 1.pub").exits(1);
}

#[test]
#[ignore = "needs unshare and user namespaces"]
fn a_system_file_counts_and_is_changed_only_when_named() {
    for name in SYSTEM_FILES {
        let home = home();
        let run = |words: &str| with_system_files(&home, &format!("known-hosts {words}")).run();
        let path = name.replace("etc", "/etc/ssh");
        let text = expand("h K1\n@revoked * K2\n");
        home.write(name, &text);
        home.write(FILE, expand("h K1\n"));

        run("remove h").fails(1, format!("{path}:1 still vouches"));
        run("remove --key 1.pub").fails(1, format!("{path}:1 still has"));
        run("hash").fails(0, format!("{path}:1 is in a system-wide file"));
        run("add g --key 2.pub").fails(1, format!("{path}:2 has revoked"));
        assert_has(run("check h --key 1.pub").ok(), &path);
        assert_eq!(home.read(name), text);
        assert_eq!(home.read(FILE), "");

        run(&format!("remove h --file {path}")).ok();
    }
}

#[test]
#[ignore = "needs unshare and user namespaces"]
fn a_new_system_file_can_be_read_by_everyone() {
    let home = home();
    let add = "known-hosts add * --revoked --key 1.pub --file /etc/ssh/ssh_known_hosts";
    with_system_files(&home, add).run().ok();
    assert_eq!(home.mode(SYSTEM_FILES[0]), 0o644);
}

#[test]
fn remove_fails_while_a_line_still_vouches() {
    for (text, arguments, message) in [
        (
            "h K1\nh* K1",
            "h",
            "known_hosts:1 still vouches for h, by a",
        ),
        ("[h]:7 K1\nh K1", "h:7", "without the port"),
        // Only ssh trusts these two.
        ("[h]:7 K1\n*,!h K1", "h:7", "known_hosts:1 still"),
        ("h K1\n* K1\n@revoked\t* K1", "h", "known_hosts:1 still"),
        ("h K1", "h -f .ssh/known_hosts2", "known_hosts:1 still"),
        ("h K1\n* K2\n* K1", "h --key 1.pub", "known_hosts:2 still"),
    ] {
        let home = home();
        home.write(FILE, expand(text));
        home.write(USER_FILES[1], "");
        run(&home, &format!("remove {arguments}")).fails(1, message);
    }
}

#[test]
fn remove_takes_any_key_but_keeps_revocations_unless_asked() {
    let unknown_type = testkit::line(&[testkit::string("ssh-future"), vec![7; 32]].concat());

    for key in [
        data_text("keys/refused.rsa1024.pub").trim(),
        data_text("keys/refused.dsa.pub").trim(),
        &unknown_type,
    ] {
        let home = home();
        let kept = expand(&format!("@revoked * {key}\nh K2\n"));
        home.write("old.pub", key);
        home.write(FILE, format!("a,b {key}\n@cert-authority * {key}\n{kept}"));

        run(&home, "remove --key old.pub").fails(0, "known_hosts:1 revokes the key, and stays");
        assert_eq!(home.read(FILE), kept);

        let unrevoke = "known-hosts remove --revoked --key -";
        qsh(&home, unrevoke).feed(key).ok();
        run(&home, &format!("remove --key {}", fingerprint(2))).ok();
        assert_eq!(home.read(FILE), "");
    }
}

#[test]
fn remove_takes_a_line_whatever_it_holds() {
    let home = home();
    let text = expand("broken\nh K1\n@revoked * K2\n");
    home.write("file", &text);

    run(&home, "remove --line 1").fails(2, "--file");
    run(&home, "remove --line 1,4 --file file").fails(1, "no line 4");
    run(&home, "remove --line 0 --file file").fails(1, "no line 0");
    assert_eq!(home.read("file"), text);

    run(&home, "remove --line 1 --line 3 --file file").fails(0, "file:3 was a revocation");
    assert_eq!(home.read("file"), expand("h K1\n"));
    assert_eq!(home.read("file.old"), text);
}

#[test]
fn a_scan_gives_a_host_its_own_keys_only() {
    let home = home();
    let rsa = data_text("keys/rsa.pub");
    let scan = expand(&format!("# h:22 SSH-2.0-OpenSSH\nh K1\nh {rsa}other K2\n"));
    let feed = |words: &str| qsh(&home, &format!("known-hosts {words} --key -")).feed(&scan);

    assert!(!feed("add h").exits(0).stderr.contains("warning"));
    assert_eq!(home.read(FILE).lines().count(), 2);
    assert_eq!(feed("check h").ok().lines().count(), 2);
    assert_eq!(feed("check h --json").json()[1]["verdict"], "known");
    run(&home, "check h --key 2.pub").exits(1);

    feed("add third").fails(2, "none is for third");
    run(&home, "remove --key 1.pub").ok();
    assert_has(feed("check h").exits(1).stdout, "changed");
}

#[test]
fn a_key_that_comes_marked_is_not_added_as_a_host_s() {
    let home = home();
    for marker in ["@revoked", "@cert-authority"] {
        home.write("marked", expand(&format!("{marker} h K1")));
        run(&home, "add h --key marked").fails(2, format!("marked {marker}"));
    }
    assert!(!home.join(FILE).exists());
}

#[test]
fn check_says_when_a_key_is_too_weak() {
    let home = home();
    home.write("weak.pub", data_text("keys/refused.rsa1024.pub"));
    run(&home, "add h --key weak.pub").fails(0, "too weak");

    assert_has(run(&home, "check h --key weak.pub").stdout, "has 1024 bits");
    assert_eq!(
        run(&home, "check h --key weak.pub --json").json()["weak"],
        true
    );
    assert_eq!(
        run(&home, "check h --key 1.pub --json").json()["weak"],
        false
    );
}

#[test]
fn a_revocation_list_outranks_the_files_and_must_be_readable() {
    let home = home();
    home.write(FILE, expand("h K1\n@cert-authority h CA"));
    home.write("cert", Cert::host("h").sign(&Key::new(1), &Key::new(9)));
    home.write("damaged", "SSHKRL\n\0");
    let check = |words: &str| run(&home, &format!("check h {words}"));

    check("--key 1.pub --revoked-host-keys 2.pub").ok();
    let revoked = check("--key 1.pub --revoked-host-keys 1.pub").exits(1);
    assert_has(revoked.stdout, "revoked 1.pub:1: ");
    check("--key cert --policy strict --revoked-host-keys 9.pub").exits(1);
    check("--key 1.pub --revoked-host-keys missing").fails(2, "missing");
    check("--key 1.pub --revoked-host-keys damaged").fails(2, "damaged");

    home.write("marked", format!("\u{feff}{}\n", Key::new(2)));
    check("--key 1.pub --revoked-host-keys marked").fails(0, "OpenSSH cannot read this list");
}

#[test]
#[ignore = "needs ssh, sshd, and an ssh-keygen that makes DSA keys"]
fn a_revoked_certificate_of_a_dsa_ca_revokes_its_key() {
    let home = home();
    let key = home.keygen("host", "-t ed25519");
    home.keygen("ca", "-t dsa");
    home.keygen("user", "-t ed25519");
    home.sh("ssh-keygen -q -s ca -I old -h -n h host.pub");
    let certificate = home.read("host-cert.pub");
    std::fs::remove_file(home.join("host-cert.pub")).unwrap();
    home.write(FILE, format!("* {key}\n@revoked * {certificate}"));

    let sshd = testkit::Sshd::start(&home, "host", "");
    home.command("ssh")
        .args(testkit::ssh_options(&home, "user"))
        .args(["-p", &sshd.port.to_string(), "127.0.0.1", "true"])
        .run()
        .fails(255, "REVOKED HOST KEY");

    let checked = run(&home, "check h --key host.pub").exits(1);
    assert!(checked.stdout.starts_with("revoked "), "{}", checked.stdout);
}

#[test]
#[ignore = "needs ssh and sshd of a release that reads DSA keys"]
fn a_key_that_only_ssh_reads_shows_a_change_to_both() {
    let home = home();
    home.keygen("host", "-t ed25519");
    home.keygen("dsa", "-t dsa");
    home.sh("ssh-keygen -q -s dsa -I old -h 2.pub; ssh-keygen -q -s host -I old -h dsa.pub");
    let sshd = testkit::Sshd::start(&home, "host", "");

    for name in ["dsa.pub", "dsa-cert.pub", "2-cert.pub"] {
        home.write(FILE, format!("* {}", home.read(name)));
        home.command("ssh")
            .arg("-oStrictHostKeyChecking=accept-new")
            .args(testkit::ssh_options(&home, "none"))
            .args(["-p", &sshd.port.to_string(), "127.0.0.1", "true"])
            .run()
            .fails(255, "HAS CHANGED");

        let checked = run(&home, "check h --key host.pub").exits(1);
        assert!(checked.stdout.starts_with("changed "), "{}", checked.stdout);
    }
}

#[test]
fn add_writes_a_line_that_openssh_can_read() {
    for (saved, arguments, line) in [
        (expand("\u{feff}h K1\n").into_bytes(), "h --plain", "h K1"),
        (utf16(&expand("h K2\r\n")), "* --revoked", "@revoked * K1"),
    ] {
        let home = home();
        home.write(FILE, saved);
        run(&home, &format!("add {arguments} --key 1.pub")).fails(0, "byte-order mark");

        let bytes = std::fs::read(home.join(FILE)).unwrap();
        assert_has(
            String::from_utf8_lossy(&bytes),
            format!("\n{}", expand(line)),
        );
    }
}

#[test]
fn a_utf16_head_hides_no_plain_line() {
    for padding in ["\n", "\n\n"] {
        let home = home();
        let tail = expand(&format!("{padding}h K1\n")).into_bytes();
        home.write(FILE, [utf16(&expand("g K2\r\n")), tail].concat());

        assert_has(run(&home, "check h --key 2.pub").exits(1).stdout, "changed");
        run(&home, "remove h").ok();
        assert_has(run(&home, "check h --key 1.pub").exits(1).stdout, "unknown");
        run(&home, "check g --key 2.pub").fails(0, "UTF-16");
    }
}

#[test]
#[cfg(target_os = "linux")]
fn a_file_of_bad_lines_takes_little_memory() {
    let home = home();
    home.write("bad", "x\n".repeat(1_000_000));
    home.write("some", "x\n".repeat(1000));
    let limited = |words: &str| {
        let script = format!("ulimit -v 200000; exec {PROGRAM} known-hosts {words}");
        home.command("sh").args(["-c", &script]).run()
    };

    limited("find x -f some").fails(1, "and 980 more");
    limited("check h --key 1.pub -f bad").exits(1);
    limited("hash -f bad").fails(0, "left readable: 1000000");
    limited("remove x -f bad").fails(0, "and 999980 more");
}

#[test]
fn an_edit_in_another_home_is_judged_by_that_home_s_files() {
    let home = home();
    home.write("alice/.ssh/known_hosts", expand("h K1\n"));
    home.write("alice/.ssh/known_hosts2", expand("h K1\n@revoked * K2\n"));
    let edit = |words: &str| run(&home, &format!("{words} -f alice/.ssh/known_hosts"));

    edit("remove h").fails(1, "known_hosts2:1 still vouches");
    edit("remove --key 1.pub").fails(1, "known_hosts2:1 still has");
    edit("add g --key 2.pub").fails(1, "known_hosts2:2 has revoked");
    edit("remove h -f alice/.ssh/known_hosts2").ok();
}

#[test]
fn a_revocation_reaches_ssh_s_file_although_our_own_is_broken() {
    let home = home();
    home.sh("mkdir -p .config/qsh/known_hosts");

    run(&home, "add * --revoked --key 1.pub").fails(2, ".config/qsh/known_hosts");
    assert_has(home.read(FILE), expand("@revoked * K1"));
}

#[test]
fn our_own_file_may_be_a_link_to_ssh_s() {
    let home = home();
    home.write(FILE, "");
    home.sh("mkdir -p .config/qsh && ln -s ../../.ssh/known_hosts .config/qsh");

    let ran = run(&home, "add h --plain --key 1.pub");
    assert!(!ran.stderr.contains("ssh does not read"), "{}", ran.stderr);
    assert_has(home.read(FILE), expand("h K1"));
}

#[test]
#[ignore = "needs unshare and user namespaces"]
fn a_read_only_file_that_has_the_key_needs_no_edit() {
    let home = home();
    home.write(FILE, expand("h K1\n"));
    let script = r#"mount --bind -o ro .ssh .ssh && exec "$@""#;
    let add = |host: &str| {
        let mut command = home.command("unshare");
        command.args(["-rm", "sh", "-c", script, "sh", PROGRAM]);
        command.args(["known-hosts", "add", host, "--key", "1.pub"]);
        command.run()
    };

    add("h").fails(0, "already has");
    add("g").fails(2, "cannot write");
}

#[test]
fn a_line_of_very_many_names_costs_little_memory() {
    let home = home();
    let commas = ",".repeat(4_000_000);
    home.write(FILE, format!("h,{commas}g\n"));

    // A list of the names would take more than this.
    home.sh(&format!(
        "ulimit -d 60000; '{PROGRAM}' known-hosts remove h -f {FILE}"
    ));
    assert!(home.read(FILE) == format!("{commas}g\n"));
}
