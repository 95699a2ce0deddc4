//! One healthy folder, and each way of spoiling it.
#![cfg(test)]

mod loading;

use audit::{Audit, Finding, Owner, Zone};
use testkit::{Cert, Home, Key, data, data_text};

fn healthy() -> Home {
    let home = Home::new();
    let [a, b, c] = [1, 2, 3].map(Key::new);

    home.write(".ssh/id_ed25519", a.private_file());
    home.write(".ssh/id_ed25519.pub", format!("{a} me\n"));
    home.write(".ssh/id_ed25519-cert.pub", Cert::user("git").sign(&a, &c));
    home.copy(".ssh/id_rsa", data("keys/rsa.pem-locked"));
    home.copy(".ssh/work", data("keys/ecdsa.openssh"));
    home.copy(".ssh/work.ppk", data("keys/ecdsa.ppk3"));

    home.write(".ssh/config", "Host *\n");
    home.write(".ssh/known_hosts.old", "anything");
    home.write(
        ".ssh/known_hosts",
        format!("a {a}\nb {a}\n@revoked c {a}\n@cert-authority * {c}\n"),
    );
    let text = format!(
        "# mine\nfrom=\"10.*\" {a}\nno-pty {a}\ncert-authority {c}\n# revoked: {b}\n@revoked {b}\n"
    );
    home.write(".ssh/authorized_keys", text);

    home.sh("chmod 644 .ssh/*.pub .ssh/config .ssh/known_hosts; mkdir .ssh/sockets; ln -s work .ssh/alias");
    home
}

/// Audits `.ssh`, with `etc` as the system's folder.
fn audit(home: &Home) -> Vec<Finding> {
    let defaults = knownhosts::DefaultFiles::with_system_folder(home.path(), home.join("etc"));
    let now = testkit::at(1_704_067_200);

    Audit::new(Owner::current(home.path()), now, Zone::UTC)
        .with_system_known_hosts(defaults.system())
        .folder(&home.join(".ssh"))
        .unwrap()
}

/// Each finding as `file:line kind`.
fn findings(home: &Home) -> Vec<String> {
    let findings = audit(home);

    assert!(findings.iter().all(|finding| !finding.remedy.is_empty()));
    findings.iter().map(summarise).collect()
}

fn summarise(finding: &Finding) -> String {
    let name = finding.path.file_name().unwrap().to_str().unwrap();
    let line = finding.line.unwrap_or(0);
    format!("{name}:{line} {}", finding.kind.name())
}

#[track_caller]
fn check(name: &str, text: impl AsRef<[u8]>, expected: &[&str]) {
    let home = healthy();
    home.write(&format!(".ssh/{name}"), text);

    let expected: Vec<_> = expected
        .iter()
        .map(|tail| format!("{name}:{tail}"))
        .collect();
    assert_eq!(findings(&home), expected);
}

#[test]
fn a_healthy_folder_gives_no_findings() {
    assert_eq!(findings(&healthy()), [""; 0]);
}

#[test]
fn unsafe_modes_are_found_once_each() {
    let home = healthy();
    home.sh(
        "chmod 777 .ssh; chmod 644 .ssh/id_ed25519; chmod 664 .ssh/authorized_keys .ssh/config",
    );
    assert_eq!(
        findings(&home),
        [
            ".ssh:0 mode",
            "authorized_keys:0 mode",
            "config:0 mode",
            "id_ed25519:0 mode"
        ]
    );
}

#[test]
fn a_foreign_owner_is_found() {
    let home = healthy();
    // Only root can do this. For anyone else, the file has a foreign owner as it is.
    let _ = std::os::unix::fs::chown(home.join(".ssh/config"), Some(54_321), None);

    let audit = Audit::new(Owner::new(54_322, home.path()), testkit::at(0), Zone::UTC);
    let findings = audit.folder(&home.join(".ssh")).unwrap();
    assert!(
        findings
            .iter()
            .any(|f| f.path.ends_with("config") && f.kind == audit::Kind::Owner)
    );
}

#[test]
fn problems_in_authorized_keys() {
    let [a, b] = [1, 2].map(Key::new);
    let name = "authorized_keys";

    check(
        name,
        format!("future {a}\ngarbage\n@cert-authority {b}\nprincipals=\"x\" {a}"),
        &["1 ignored", "2 ignored", "3 ignored", "4 ignored"],
    );
    check(name, format!("\u{feff}{a}"), &["1 ignored"]);
    check(
        name,
        data_text("keys/refused.rsa1024.pub") + &data_text("keys/refused.dsa.pub"),
        &["1 weak", "2 weak"],
    );
    check(
        name,
        format!("{a} one\nrestrict {a} two\nfrom=\"a\" {b}\nfrom=\"a\" {b}"),
        &["2 duplicate", "4 duplicate"],
    );
    check(
        name,
        format!("expiry-time=\"20200101\" {a}\nexpiry-time=\"20300101\" {b}"),
        &["1 expired"],
    );
    check(name, format!("{a}\n@revoked {a}"), &["1 conflict"]);
}

#[test]
fn problems_in_known_hosts() {
    let a = Key::new(1);
    let name = "known_hosts";

    check(
        name,
        format!("@revoked\tx {a}\n[h]:22 {a}\n|1|x {a}\n@Revoked y {a}\nh"),
        &[
            "1 ignored",
            "2 ignored",
            "3 ignored",
            "4 ignored",
            "5 ignored",
        ],
    );
    check(name, format!("h {a}\nH {a} again"), &["2 duplicate"]);
    check(
        name,
        format!("h {}", data_text("keys/refused.rsa1024.pub")),
        &["1 weak"],
    );
    check(
        name,
        format!("a.example {a}\nb.other {a}\n@revoked *.example {a}"),
        &["1 conflict"],
    );
}

#[test]
fn problems_with_key_files() {
    let [a, b] = [1, 2].map(Key::new);

    check("id_ed25519.pub", b.to_string(), &["0 mismatch"]);
    check("id_ed25519.pub", "", &["0 mismatch"]);
    check(
        "id_ed25519-cert.pub",
        Cert::user("git").sign(&b, &b),
        &["0 mismatch"],
    );
    check(
        "id_ed25519-cert.pub",
        Cert {
            validity: 0..9,
            ..Cert::user("git")
        }
        .sign(&a, &b),
        &["0 expired"],
    );
    check(
        "id_ed25519",
        a.private_file().replace('\n', "\r\n"),
        &["0 ignored"],
    );
    check("id_ed25519", &a.private_file()[..99], &["0 unreadable"]);
    check("spare", a.private_file(), &["0 duplicate"]);
    check("old", data_text("keys/refused.rsa1024"), &["0 weak"]);
    check("older", data_text("keys/refused.dsa"), &["0 weak"]);
    check("putty", data_text("keys/ed25519.ppk3"), &["0 ignored"]);
}

#[test]
fn a_file_that_is_named_as_a_key_must_hold_one() {
    let public = Key::new(2).to_string();

    for text in ["", "words", &public] {
        check("id_ecdsa", text, &["0 unreadable"]);
        check("notes", text, &[]);
    }
    check("other.pub", format!("\u{feff}{public}"), &["0 ignored"]);
    check("other.pub", data_text("keys/rsa.rfc4716"), &["0 ignored"]);
}

#[test]
fn keys_that_have_run_together_are_found() {
    let [a, b] = [4, 5].map(Key::new);

    for (name, text) in [
        ("authorized_keys", format!("{a} me{b} you")),
        ("authorized_keys", format!("{a}{b}")),
        ("authorized_keys2", format!("@revoked {a} old{b}")),
        ("known_hosts", format!("a {a}b {b}")),
        ("known_hosts2", format!("a {a} note@revoked * {b}")),
        ("other.pub", format!("{a} me{b}")),
    ] {
        let home = healthy();
        home.write(&format!(".ssh/{name}"), &text);

        let findings = audit(&home);
        assert_eq!(findings.len(), 1, "{text}");
        testkit::assert_has(&findings[0], "run together");
    }

    check(
        "authorized_keys",
        format!("command=\"echo {b} >x\" {a}"),
        &[],
    );
}

#[test]
fn the_second_and_the_system_wide_files_are_read_with_the_first() {
    let [a, b] = [1, 2].map(Key::new);
    check(
        "authorized_keys2",
        format!("{a}\n{b}"),
        &["1 duplicate", "2 conflict"],
    );
    check("known_hosts2", format!("c {a}"), &["1 conflict"]);

    let home = healthy();
    home.write("etc/ssh_known_hosts", format!("a {a}\nbad\n"));
    home.write("etc/ssh_known_hosts2", format!("@revoked b {a}\n"));
    home.chmod("etc/ssh_known_hosts2", 0o666);
    assert_eq!(
        findings(&home),
        [
            "known_hosts:2 conflict",
            "ssh_known_hosts:2 ignored",
            "ssh_known_hosts2:0 mode"
        ]
    );
}

#[test]
fn only_the_lines_that_an_encoding_hides_are_ignored() {
    let key = Key::new(1);
    let hidden = format!("\u{feff}{key}\r\n");
    let mut file: Vec<u8> = hidden.encode_utf16().flat_map(u16::to_le_bytes).collect();
    file.extend(format!("\n{key}\n").bytes());

    check("authorized_keys", file, &["1 ignored"]);
}

#[test]
fn bad_lines_are_counted_and_crowd_out_no_conflict() {
    let key = Key::new(1);
    let home = healthy();
    let text = format!("{}{key}\n@revoked {key}\n", "x\n".repeat(1000));
    home.write(".ssh/authorized_keys", text);

    let findings = audit(&home);
    assert_eq!(findings.len(), 52);
    testkit::assert_has(&findings[50], ":51: ignored: 950 more");
    assert_eq!(summarise(&findings[51]), "authorized_keys:1001 conflict");
}

#[test]
fn the_folder_of_a_linked_file_is_checked_but_never_locked_if_shared() {
    let home = healthy();
    home.sh("mkdir -m 1777 tmp; mv .ssh/authorized_keys tmp; ln -s ../tmp/authorized_keys .ssh");

    let findings = audit(&home);
    assert_eq!(
        findings.iter().map(summarise).collect::<Vec<_>>(),
        ["tmp:0 mode"]
    );
    assert_eq!(findings[0].command, None);
}
