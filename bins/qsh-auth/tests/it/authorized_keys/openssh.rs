//! Edits generated files with our commands, and asks the real sshd whether that took effect.

use std::collections::BTreeMap;

use fastrand::Rng;
use testkit::{Home, Key, Ran, Run, Sshd, assert_has};

use super::{FIRST, SECOND, expand, home, run, utf16};
use crate::{fingerprint, qsh};

#[test]
#[ignore = "needs ssh and sshd"]
fn an_edit_takes_effect_or_names_the_line_in_its_way() {
    let (home, sshd) = serve();
    let seed = testkit::seed(1);
    let random = &mut Rng::with_seed(seed);
    let cases = testkit::cases(80);

    let mut counts = BTreeMap::<_, u32>::new();
    for case in 0..cases {
        let files = [FIRST, SECOND].map(|name| {
            let bytes = file(random);
            home.write(name, &bytes);
            bytes.escape_ascii().to_string()
        });
        let other_before = log_in(&home, &sshd, 2);

        let edit = pick(random, &[Edit::Add, Edit::Remove, Edit::Revoke]);
        let ran = edit.run(&home, random);
        let outcome = log_in(&home, &sshd, 1);
        let context = format!("seed {seed}, case {case}: {edit:?}, {ran:?}, {files:#?}");

        let is_absent = ran.stderr.starts_with("no line ");
        if ran.code == 0 || is_absent {
            assert_eq!(outcome.as_deref(), edit.aim(), "{context}");
        } else {
            assert!(ran.code == 1 && names_a_line(&ran.stderr), "{context}");
        }
        assert_eq!(log_in(&home, &sshd, 2), other_before, "{context}");

        *counts.entry((edit, ran.code)).or_default() += 1;
    }

    println!("{counts:?}");
    for edit in [Edit::Add, Edit::Remove, Edit::Revoke] {
        assert!(cases < 80 || counts[&(edit, 0)] >= 5);
    }
}

#[test]
#[ignore = "needs ssh and sshd"]
fn sshd_expires_a_line_by_the_same_local_time() {
    let (home, sshd) = serve_in("JST-9");

    // In UTC both of these times would be still to come.
    for (hours, expected) in [(8, 1), (10, 0)] {
        let seconds = std::time::UNIX_EPOCH.elapsed().unwrap().as_secs() + hours * 3600;
        let time = home.sh(&format!("date -u -d @{seconds} +%Y%m%d%H%M"));
        home.write(
            FIRST,
            expand(&format!("expiry-time=\"{}\" K1", time.trim())),
        );

        let mut check = qsh(&home, "authorized-keys check --key 1.pub");
        check.env("TZ", "JST-9").run().exits(expected);
        assert_eq!(log_in(&home, &sshd, 1).is_some(), expected == 0);
    }
}

/// An edit about key 1.
#[derive(Clone, Copy, Debug, Eq, Ord, PartialEq, PartialOrd)]
enum Edit {
    Add,
    Remove,
    Revoke,
}

impl Edit {
    fn run(self, home: &Home, random: &mut Rng) -> Ran {
        let file = match random.u8(..6) {
            0 => format!("--file {FIRST}"),
            1 => format!("--file {SECOND}"),
            _ => String::new(),
        };
        let key = match random.bool() {
            true => fingerprint(1),
            false => "1.pub".into(),
        };

        match self {
            Self::Add => qsh(home, &format!("authorized-keys add --key 1.pub {file}"))
                .args(["--options", "command=\"echo added\""])
                .run(),
            Self::Remove => run(home, &format!("remove --key {key} {file}")),
            Self::Revoke => run(home, &format!("revoke --key {key} {file}")),
        }
    }

    /// What a login with the key should print afterwards.
    fn aim(self) -> Option<&'static str> {
        (self == Self::Add).then_some("added")
    }
}

fn file(random: &mut Rng) -> Vec<u8> {
    let first = line(random);
    let rest: String = (0..random.u8(..3)).map(|_| line(random)).collect();
    let text = format!("{first}{rest}");

    match random.u8(..10) {
        0 => format!("\u{feff}{text}").into(),
        1 => utf16(&text),
        2 => [utf16(&first), format!("\n{rest}").into()].concat(),
        3 => [first.into(), utf16(&rest)].concat(),
        4 => text.replace('\n', "\r\n").into(),
        5 => text.trim_end().into(),
        _ => text.into(),
    }
}

fn line(random: &mut Rng) -> String {
    let usual = Key::new(pick(random, &[1, 2, 2])).to_string();
    let key = match random.u8(..4) {
        0 => format!("{}\x0c{}", &usual[..30], &usual[30..]),
        _ => usual,
    };
    format!("{} {key} a comment\n", pick(random, PREFIXES))
}

fn pick<T: Copy>(random: &mut Rng, choices: &[T]) -> T {
    choices[random.usize(..choices.len())]
}

fn names_a_line(message: &str) -> bool {
    ["authorized_keys:", "authorized_keys2:"]
        .iter()
        .any(|name| {
            let mut tails = message.split(name).skip(1);
            tails.any(|tail| tail.starts_with(|first: char| first.is_ascii_digit()))
        })
}

fn serve() -> (Home, Sshd) {
    serve_in("UTC")
}

fn serve_in(zone: &str) -> (Home, Sshd) {
    let home = home();
    home.write("host", Key::new(5).private_file());
    home.write(".ssh/known_hosts", format!("* {}", Key::new(5)));
    for number in [1, 2] {
        home.write(&format!("id{number}"), Key::new(number).private_file());
    }

    let port = testkit::free_port();
    let settings = format!(
        "ListenAddress 127.0.0.1:{port}\nAuthorizedKeysFile {} {}",
        home.name(FIRST),
        home.name(SECOND)
    );
    let script = format!("exec {} -D -e", Sshd::command(&home, "host", &settings));
    let daemon = home
        .command("sh")
        .args(["-c", &script])
        .env("TZ", zone)
        .daemon();
    daemon.expect("Server listening on");

    (home, Sshd { port, daemon })
}

/// What is printed when the key asks for `echo asked`, or `None` if it is refused.
fn log_in(home: &Home, sshd: &Sshd, key: u32) -> Option<String> {
    let ran = home
        .command("ssh")
        .args(testkit::ssh_options(home, &format!("id{key}")))
        .arg(format!("-p{}", sshd.port))
        .args(["127.0.0.1", "echo asked"])
        .run();

    if ran.code != 0 {
        assert_has(ran.stderr, "Permission denied");
        return None;
    }
    Some(ran.stdout.trim().into())
}

const PREFIXES: &[&str] = &[
    "",
    "",
    "#",
    "future",
    "@revoked",
    "cert-authority",
    r#"command="echo old""#,
    r#"command="echo added""#,
    r#"from="10.*""#,
    r#"from="127.1,10.0.0.0/255.0.0.0""#,
    r#"expiry-time="20010101""#,
    r#"permitopen="db:ssh""#,
];
