//! Whole set-ups and edits, as the real ssh sees them.

use std::collections::BTreeMap;

use fastrand::Rng;
use testkit::{Home, Key, Run, Sshd};

use super::generate::SetUp;
use super::{SYSTEM_FILES, USER_FILES, home, with_system_files};

/// A home with a server in it. sshd runs as ssh's ProxyCommand, so any name and port reach it.
struct World {
    home: Home,
    sshd: String,
}

impl World {
    fn new() -> Self {
        let home = home();
        home.write("host", Key::new(1).private_file());
        let settings = format!("HostCertificate {}", home.name("host-cert.pub"));
        let sshd = Sshd::command(&home, "host", &settings);
        Self { home, sshd }
    }

    /// The verdict of ssh on the server's certificate, or else on its plain key.
    fn ask_ssh(&self, set_up: &SetUp, is_certified: bool, list: Option<&str>) -> &'static str {
        let home = &self.home;
        let suffix = if is_certified {
            "-cert-v01@openssh.com"
        } else {
            ""
        };
        let [user, system] = [USER_FILES, SYSTEM_FILES].map(|files| files.map(|f| home.name(f)));

        // These come before testkit's options, since ssh takes the first value of each.
        let mut ssh = home.command("ssh");
        ssh.arg(format!("-oUserKnownHostsFile={}", user.join(" ")))
            .arg(format!("-oGlobalKnownHostsFile={}", system.join(" ")))
            .arg(format!("-oProxyCommand={} -i", self.sshd))
            .arg(format!("-oHostKeyAlgorithms=ssh-ed25519{suffix}"));
        if let Some(list) = list {
            ssh.arg(format!("-oRevokedHostKeys={}", home.name(list)));
        }
        ssh.args(testkit::ssh_options(home, "none"))
            .arg(format!("-p{}", set_up.port))
            .arg(set_up.name);

        let stderr = ssh.run().stderr;
        for (sign, verdict) in [
            ("Permission denied", "known"),
            ("Error checking host key", "error"),
            ("revoked by file", "revoked"),
            ("REVOKED", "revoked"),
            ("HAS CHANGED", "changed"),
            ("host key is known", "unknown"),
        ] {
            if stderr.contains(sign) {
                return verdict;
            }
        }
        panic!("{stderr}");
    }

    fn known_hosts(&self, words: &str) -> testkit::Ran {
        with_system_files(&self.home, &format!("known-hosts {words}")).run()
    }

    /// Sometimes writes a revocation list, and returns its name.
    fn revocation_list(&self, random: &mut Rng) -> Option<&'static str> {
        let script = match random.u8(..24) {
            0 => "cp 1.pub list",
            1 => "cp 9.pub list",
            2 => "cp 2.pub list",
            3 => "ssh-keygen -qkf list 1.pub",
            4 => "ssh-keygen -qkf list 2.pub",
            5 => "echo 'serial: 7' > spec; ssh-keygen -qkf list -s 9.pub spec",
            6 => "echo 'serial: 8' > spec; ssh-keygen -qkf list -s 9.pub spec",
            7 => "echo damaged > list",
            8 => "",
            _ => return None,
        };
        self.home.sh(&format!("rm -f list; {script}"));
        Some("list")
    }

    /// The files, for the message of a failed test.
    fn describe(&self, set_up: &SetUp) -> String {
        let mut text = format!("for {}:\n", set_up.host());
        for file in USER_FILES.into_iter().chain(SYSTEM_FILES) {
            let bytes = std::fs::read(self.home.join(file)).unwrap();
            text += &format!("{file}: {}\n", bytes.escape_ascii());
        }
        text
    }
}

/// What a verdict allows: nothing, saving the key if the user agrees, or logging in.
fn rights(verdict: &str) -> u8 {
    match verdict {
        "known" => 2,
        "unknown" => 1,
        _ => 0,
    }
}

#[test]
#[ignore = "needs ssh, sshd, ssh-keygen, unshare and user namespaces"]
fn no_set_up_grants_more_than_ssh() {
    let world = World::new();
    let random = &mut Rng::with_seed(testkit::seed(3));
    let mut counts = BTreeMap::<_, usize>::new();

    let cases = testkit::cases(100);
    for _ in 0..cases {
        let set_up = SetUp::write(&world.home, random);
        let list = world.revocation_list(random);
        let is_certified = random.bool();

        let key = if is_certified {
            "host-cert.pub"
        } else {
            "1.pub"
        };
        let mut words = format!("check {} --key {key}", set_up.host());
        if let Some(list) = list {
            words += &format!(" --revoked-host-keys {list}");
        }
        let ran = world.known_hosts(&words);
        let ours = ran.stdout.split_whitespace().next().unwrap_or("error");
        let theirs = world.ask_ssh(&set_up, is_certified, list);

        // ssh accepts a certificate by a line without the port, even beside a changed key.
        let is_certificate_departure = is_certified && set_up.port != 22 && ours == "changed";
        let is_acceptable = if rights(ours) > rights(theirs) {
            set_up.has_kept_reading && ours == "known" && ran.stderr.contains("byte-order mark")
        } else {
            ours == theirs
                || set_up.has_kept_reading
                || set_up.has_departure
                || is_certificate_departure
                || (set_up.port == 22 && ran.stderr.contains("ignores this line on port 22"))
        };
        assert!(
            is_acceptable && !(ours == "known" && theirs == "revoked"),
            "{words}: {ours}, but ssh says {theirs}, {}{}",
            world.describe(&set_up),
            ran.stderr
        );
        *counts.entry(theirs).or_default() += 1;
    }

    println!("{counts:?}");
    assert!(cases < 100 || counts.len() == 5, "{counts:?}");
}

/// One of the ways in which the help lets a user name the host.
fn spell_host(set_up: &SetUp, random: &mut Rng) -> String {
    let SetUp { name, port, .. } = set_up;
    let name = name.replace("2001:db8::", "2001:0DB8:0::").to_uppercase();

    match random.u8(..3) {
        0 => format!("{name} --port {port}"),
        1 if !name.contains(':') => format!("{name}:{port}"),
        _ => format!("[{name}]:{port}"),
    }
}

/// A list of patterns that covers the host.
fn spell_patterns(set_up: &SetUp, random: &mut Rng) -> String {
    let SetUp { name, port, .. } = set_up;
    let wild = format!("{}*", &name[..name.len() - 1]).to_uppercase();

    match random.u8(..7) {
        0 => spell_host(set_up, random),
        1 => format!("[{wild}]:{port}"),
        2 if !name.contains(':') => format!("{wild}:{port}"),
        3 => format!("other,{wild},!old --port {port}"),
        4 if *port != 22 => format!("[{name}]:*"),
        4 if !name.contains(':') => format!("{name}:*"),
        5 => "*,!other".into(),
        _ => wild,
    }
}

#[test]
#[ignore = "needs ssh, sshd, ssh-keygen, unshare and user namespaces"]
fn an_edit_that_succeeds_has_its_effect_on_ssh() {
    let world = World::new();
    let random = &mut Rng::with_seed(testkit::seed(4));
    let mut successes = 0;

    let cases = testkit::cases(100);
    for _ in 0..cases {
        let set_up = SetUp::write(&world.home, random);
        let host = spell_host(&set_up, random);
        let patterns = spell_patterns(&set_up, random);

        let (words, is_certified, expected): (_, _, &[&str]) = match random.u8(..6) {
            0 => (format!("add {host} --key 1.pub"), false, &["known"]),
            1 => (format!("add {host} --key 1.pub --plain"), false, &["known"]),
            2 => (
                format!("add {patterns} --key 1.pub --revoked"),
                random.bool(),
                &["revoked"],
            ),
            3 => {
                let certificate = testkit::Cert::host(set_up.name).sign(&Key::new(1), &Key::new(9));
                world.home.write("host-cert.pub", certificate);

                // The CA is trusted, but the server's own key may be revoked.
                let words = format!("add {patterns} --key 9.pub --cert-authority");
                (words, true, &["known", "revoked"])
            }
            4 => (format!("remove {host}"), false, &["unknown", "revoked"]),
            _ => (
                "remove --key 1.pub".into(),
                false,
                &["unknown", "changed", "revoked"],
            ),
        };

        let before = world.describe(&set_up);
        let ran = world.known_hosts(&words);
        let context = format!("{words}: {}{before}", ran.stderr);

        if ran.code == 0 {
            successes += 1;
            let theirs = world.ask_ssh(&set_up, is_certified, None);
            assert!(expected.contains(&theirs), "{theirs} after {context}");
        } else {
            let names_a_line = ["known_hosts:", "known_hosts2:", "no line names"]
                .iter()
                .any(|text| ran.stderr.contains(text));
            assert!(ran.code == 1 && names_a_line, "{context}");
        }
    }

    println!("{successes} of {cases} edits succeeded");
    assert!(cases < 100 || (cases / 3..cases).contains(&successes));
}

#[test]
#[ignore = "needs ssh, sshd, ssh-keygen, unshare and user namespaces"]
fn hashing_takes_no_host_away_from_ssh() {
    let world = World::new();
    let random = &mut Rng::with_seed(testkit::seed(5));

    for _ in 0..testkit::cases(20) {
        let set_up = SetUp::write(&world.home, random);
        let before = world.ask_ssh(&set_up, false, None);
        let files = world.describe(&set_up);

        assert_eq!(world.known_hosts("hash").code, 0, "{files}");
        let after = world.ask_ssh(&set_up, false, None);

        // A hashed first line loses its byte-order mark, and ssh then sees it as we always did.
        assert!(
            before == after || set_up.has_kept_reading,
            "{before}, then {after}, {files}"
        );
    }
}
