//! Gives `-Y` and ssh-keygen the same command lines, and compares their stdout and exit status.

use fastrand::Rng;
use testkit::{Cert, Home, Key, Run};

use super::{MESSAGE, signer_home};
use crate::PROGRAM;

#[test]
#[ignore = "needs OpenSSH"]
fn generated_files_get_the_answers_of_ssh_keygen() {
    let home = home_with_signatures();
    let mut rng = Rng::with_seed(testkit::seed(12));
    let cases = testkit::cases(200);
    let mut accepted = 0;

    for _ in 0..cases {
        let text: String = (0..rng.usize(1..6)).map(|_| line(&mut rng)).collect();
        home.write("signers", &text);

        let zone = pick(&mut rng, &["UTC", "JST-9", "<-03>3"]);
        let signature = pick(&mut rng, &SIGNATURES);
        let principal = pick(&mut rng, &["alice", "alice", "bob@example.org", "Alice"]);
        let time = pick(&mut rng, &TIMES);
        let revoked = pick(&mut rng, &["", "", "", "-r list", "-r krl"]);

        let about_signature = format!("-f signers -s {signature} -Overify-time={time}");
        let verify = format!("-Y verify -n git -I {principal} {about_signature} {revoked}");
        accepted += u32::from(assert_same(&home, zone, &verify) == 0);

        assert_same(
            &home,
            zone,
            &format!("-Y find-principals {about_signature}"),
        );
        assert_same(
            &home,
            zone,
            &format!("-Y match-principals -f signers -I {principal}"),
        );
    }

    // Agreeing on refusals alone would prove little.
    assert!(accepted > cases / 20, "only {accepted} were accepted");
}

#[test]
#[ignore = "needs OpenSSH"]
fn flags_and_mistakes_get_the_answers_of_ssh_keygen() {
    let home = home_with_signatures();
    let verify = "-Y verify -f signers -I alice -n git -s plain";

    for extra in [
        "",
        "-q",
        "-vv",
        "-E md5",
        "-Oprint-pubkey",
        "-q -O Print-Pubkey",
        "-Ohashalg=sha256",
        "-Overify-time=x",
        "-Overify-time=19700101",
        "-r missing",
        "-r /dev/null",
        "-r id.pub",
        "-q -n file",
        "-I bob",
        "-f missing",
        "-s missing",
        "-s message",
        "-j",
    ] {
        assert_same(&home, "UTC", &format!("{verify} {extra}"));
    }

    for words in [
        "-Y",
        "-Y unknown",
        "-Y verify -f signers -n git -s plain",
        "-Y verify -I alice -n git -s plain",
        "-Y check-novalidate -n git -s cert -Oprint-pubkey -r id.pub",
        "-Y check-novalidate -n git -s device",
        "-Y check-novalidate -n file -s plain",
        "-Y check-novalidate -s plain",
        "-Y find-principals -f signers",
        "-Y find-principals -f missing -s plain",
        "-Y find-principals -f signers -s plain -Oprint-pubkey",
        "-Y match-principals -f signers",
        "-Y match-principals -f missing -I alice",
        "-Y match-principals -f signers -I alice -Ounknown",
        "-n git -f id -Y sign",
        "-Ysign -ngit -fid.pub -Ohashalg=sha256 -",
        "-Y sign -n git -f id-cert.pub",
        "-Y sign -n git -f id -Ohashalg=md5",
        "-Y sign -n git -f id -U",
        "-Y sign -n git -f id message -",
        "-Y sign -n git -f id missing",
        "-Y sign -n git -f missing",
        "-Y sign -n git",
        "-Y sign -f id",
    ] {
        assert_same(&home, "UTC", words);
    }
}

/// ssh-keygen 9.2 reads local times in summer an hour late, and later releases do not.
#[test]
#[ignore = "needs OpenSSH and the time zone database"]
fn in_summer_a_signature_counts_only_if_it_does_by_both_readings() {
    let home = home_with_signatures();

    for (option, time, status) in [
        ("valid-before=\"202007011200\"", "202007011200", 0),
        ("valid-before=\"202007011200\"", "202007011000Z", 0),
        ("valid-before=\"202007011200\"", "202007011030Z", 255),
        ("valid-after=\"202007011200\"", "202007011200", 0),
        ("valid-after=\"202007011200\"", "202007011030Z", 255),
        ("valid-after=\"202007011200\"", "202007011100Z", 0),
    ] {
        home.write("signers", format!("alice {option} {}\n", Key::new(1)));
        let words = format!("-Y verify -f signers -I alice -n git -s plain -Overify-time={time}");

        let (ours, _) = answer(&home, PROGRAM, "Europe/Berlin", &words);
        let (theirs, _) = answer(&home, "ssh-keygen", "Europe/Berlin", &words);
        assert_eq!(ours, status, "{option} at {time}");
        assert!(ours != 0 || theirs == 0, "{option} at {time}");
    }
}

/// Returns the exit status on which both programs agree.
#[track_caller]
fn assert_same(home: &Home, zone: &str, words: &str) -> i32 {
    let ours = answer(home, PROGRAM, zone, words);
    let theirs = answer(home, "ssh-keygen", zone, words);

    assert_eq!(ours, theirs, "TZ={zone} {words}\n{}", home.read("signers"));
    ours.0
}

/// The exit status, and the lines of stdout.
fn answer(home: &Home, program: &str, zone: &str, words: &str) -> (i32, Vec<String>) {
    let mut command = home.command(program);
    let ran = command
        .env("TZ", zone)
        .args(words.split_whitespace())
        .feed(MESSAGE);

    // ssh-keygen lists a certificate's principal again for each pattern that matches it.
    let is_set = words.contains("find-principals");
    let mut lines = Vec::new();
    for line in ran.stdout.lines().map(str::to_owned) {
        if !(is_set && lines.contains(&line)) {
            lines.push(line);
        }
    }
    (ran.code, lines)
}

/// A home with each of [`SIGNATURES`], and the revocation lists `list` and `krl`.
fn home_with_signatures() -> Home {
    let home = signer_home();
    let sign = |key: &str, name: &str| {
        home.sh(&format!(
            "ssh-keygen -Y sign -n git -f {key} <message >{name}"
        ));
    };
    sign("id", "plain");

    let cert = Cert {
        principals: vec!["bob@example.org".into(), "alice".into()],
        ..Cert::user("")
    };
    // From noon on 1 July 2020 in UTC, for a day.
    let short = Cert {
        validity: 1_593_604_800..1_593_691_200,
        serial: 7,
        ..cert.clone()
    };
    for (name, cert) in [
        ("short", short),
        ("host", Cert::host("alice")),
        ("cert", cert),
    ] {
        home.write("id-cert.pub", cert.sign(&Key::new(1), &Key::new(9)));
        sign("id-cert.pub", name);
    }

    // A security key that was not touched.
    let device = Key::new(1).on_device(0);
    let agent = testkit::MockAgent::holding(std::slice::from_ref(&device));
    home.write("device.pub", device.to_string());
    let mut sign_on_device = crate::qsh(&home, "-Y sign -n git -f device.pub");
    sign_on_device.env("SSH_AUTH_SOCK", agent.socket());
    home.write("device", sign_on_device.feed(MESSAGE).ok());

    home.write("ca.pub", Key::new(9).to_string());
    home.write("list", format!("{}\n{device}\n", Key::new(9)));
    home.sh("echo 'serial: 7' >spec; ssh-keygen -k -f krl -s ca.pub spec");
    home
}

fn line(rng: &mut Rng) -> String {
    let ending = pick(rng, &["\n", "\n", "\r\n", " a comment\n", "\t\n"]);
    if rng.u8(..10) == 0 {
        let odd = pick(
            rng,
            &["", "# alice", "alice", "bob ssh-ed25519 AAAA", "\"alice x"],
        );
        return format!("{odd}{ending}");
    }

    let mut principals = list(rng, &PATTERNS, 1..4);
    if rng.u8(..8) == 0 {
        principals = format!("\"{principals}\"");
    }

    let mut options: Vec<String> = (0..rng.usize(..3)).map(|_| option(rng)).collect();
    let (key, is_authority) = match rng.u8(..12) {
        0..4 => (Key::new(1), false),
        4..8 => (Key::new(9), true),
        8 => (Key::new(1).on_device(0), false),
        9 => (Key::new(1), true),
        10 => (Key::new(9), false),
        _ => (Key::new(2), rng.bool()),
    };
    if is_authority {
        options.push(pick(rng, &["cert-authority", "Cert-Authority"]).into());
    }
    rng.shuffle(&mut options);

    let indent = pick(rng, &["", "", " \t"]);
    let space = pick(rng, &[" ", " ", "\t", "  "]);
    format!(
        "{indent}{principals}{space}{}{space}{key}{ending}",
        options.join(",")
    )
}

fn option(rng: &mut Rng) -> String {
    match rng.u8(..10) {
        0..3 => {
            let namespaces = ["git", "git", "file", "*", "g?t", "!git", "GIT", "a b", ""];
            format!("namespaces=\"{}\"", list(rng, &namespaces, 0..3))
        }
        3..6 => format!("valid-after=\"{}\"", pick(rng, &TIMES)),
        6..9 => format!("Valid-Before=\"{}\"", pick(rng, &TIMES)),
        _ => pick(rng, &ODD_OPTIONS).into(),
    }
}

fn list(rng: &mut Rng, items: &[&'static str], count: std::ops::Range<usize>) -> String {
    let picked: Vec<_> = (0..rng.usize(count)).map(|_| pick(rng, items)).collect();
    picked.join(",")
}

fn pick(rng: &mut Rng, choices: &[&'static str]) -> &'static str {
    choices[rng.usize(..choices.len())]
}

const SIGNATURES: [&str; 7] = ["plain", "plain", "cert", "cert", "short", "host", "device"];

const PATTERNS: [&str; 10] = [
    "alice",
    "alice",
    "*",
    "a*",
    "?lice",
    "*@example.org",
    "!alice",
    "!b*",
    "carol,",
    "ALICE",
];

const TIMES: [&str; 9] = [
    "20200101",
    "20200631",
    "20200701115959Z",
    "202007011200",
    "202007011200Z",
    "20200701210000",
    "20200702115959utc",
    "202007021200z",
    "20300101",
];

const ODD_OPTIONS: [&str; 9] = [
    "",
    "restrict",
    "cert-authorityx",
    "namespaces",
    "namespaces=git",
    "namespaces=\"git",
    "namespaces=\"a\\\"b,git\"",
    "valid-after=\"2020\"",
    "valid-after=\"19700101Z\"",
];
