//! ssh's default files, and the roles that files can have.

use knownhosts::{DefaultFiles, Host, Marker, Obstacle, Sources, Subject};
use testkit::{Home, Key, assert_has};

use crate::judge;
use crate::lookup::expand;

const NAMES: [&str; 4] = [
    ".ssh/known_hosts",
    ".ssh/known_hosts2",
    "etc/ssh_known_hosts",
    "etc/ssh_known_hosts2",
];

fn defaults(home: &Home) -> DefaultFiles {
    DefaultFiles::with_system_folder(home.path(), home.join("etc"))
}

fn host() -> Host {
    "h".parse().unwrap()
}

fn verdict(sources: &Sources) -> String {
    judge(&sources.lookup(&host()).unwrap(), Key::new(1))
}

#[test]
fn each_default_file_can_vouch_and_revoke() {
    for name in NAMES {
        let home = Home::new();
        let sources = Sources::from(&defaults(&home));
        home.write(name, expand("h K1"));
        assert_eq!(verdict(&sources), "Known 1", "{name}");

        home.write(NAMES[0], expand("h K1"));
        home.write(name, expand("h K1\n@revoked * K1"));
        assert_eq!(verdict(&sources), "Revoked 2", "{name}");
    }
}

#[test]
fn the_system_s_files_are_where_ssh_has_them() {
    let expected = if cfg!(windows) {
        r"ProgramData\ssh\ssh_known_hosts"
    } else {
        "/etc/ssh/ssh_known_hosts"
    };
    assert_has(DefaultFiles::new("home").system()[0].display(), expected);
}

#[test]
fn a_deny_only_file_never_vouches() {
    let home = Home::new();
    let sources = Sources::new()
        .user_files([home.join("pinned")])
        .deny_only_system_files([home.join("system")]);

    for (pinned, system, expected) in [
        ("", "h K1", "Unknown"),
        ("", "h K2", "Changed 1"),
        ("h K1", "h K2", "Known 1"),
        ("\nh K2", "h K1", "Changed 2"),
        ("h K1", "@revoked * K1", "Revoked 1"),
    ] {
        home.write("pinned", expand(pinned));
        home.write("system", expand(system));
        assert_eq!(verdict(&sources), expected, "{pinned} and {system}");
    }
}

#[test]
#[cfg(unix)]
fn only_a_system_file_that_ssh_cannot_open_is_skipped() {
    let home = Home::new();
    let sources = Sources::from(&defaults(&home));
    home.sh("mkdir -p etc/ssh_known_hosts; ln -s nowhere etc/ssh_known_hosts2");
    assert_eq!(sources.lookup(&host()).unwrap().warnings().len(), 2);

    // ssh would read on past the odd first line, and might find a revocation.
    home.sh("rm etc/ssh_known_hosts2; printf '\\0\\0\\0\\n' > etc/ssh_known_hosts2");
    assert!(sources.lookup(&host()).is_err());

    home.sh("rm etc/ssh_known_hosts2; mkdir .ssh/known_hosts2");
    assert!(sources.lookup(&host()).is_err());
}

#[test]
fn an_obstacle_is_named_by_its_line() {
    let home = Home::new();
    let sources = Sources::from(&defaults(&home));
    let key = Key::new(1).to_string().parse().unwrap();
    let obstacle = |text: &str, subject: Subject<'_>| {
        home.write(NAMES[1], expand(text));
        sources.obstacle(subject, &key).unwrap()
    };

    let host = host();
    let plain = Subject::Plain(&host);
    assert_eq!(obstacle("h K1", plain), None);
    assert_eq!(obstacle("[h]:22 K1", plain), Some(Obstacle::Missing));
    assert_has(
        obstacle("\u{feff}h K1", plain).unwrap(),
        "known_hosts2:1 has the key, but OpenSSH cannot",
    );

    let patterns = "a,*.x".parse().unwrap();
    let authority = Subject::Marked(Marker::CertAuthority, &patterns);
    assert_eq!(obstacle("@cert-authority * K1", authority), None);
    assert_has(
        obstacle("\n@revoked *.x K1", authority).unwrap(),
        "revoked for this host at",
    );
}
