//! Signing and verifying beside `ssh-keygen -Y`.

use std::fs::File;
use std::io::{self, Read};
use std::process::{Command, Stdio};
use std::time::SystemTime;

use allowedsigners::{AllowedSigners, Decision, Request, SshSig, Zone};
use keymat::KeyFile;
use testkit::{Home, Key};

use crate::measure::{command, medians, peak_memory, program};
use crate::table;

pub(crate) fn run() {
    let home = Home::new();
    home.write("id", Key::new(SIGNERS).private_file());
    write_signers(&home);
    write_signatures(&home);

    verify_as_a_process(&home);
    verify_in_the_library(&home);
    sign_a_large_file(&home);
}

/// Lists a team whose last member has the key `id`.
fn write_signers(home: &Home) {
    let lines: Vec<_> = (1..=SIGNERS)
        .map(|n| format!("user{n}@example.org {}\n", Key::new(n)))
        .collect();
    home.write("signers", lines.concat());
}

/// Writes the files `0`, `1` and so on, each of a commit's size, and their signatures.
fn write_signatures(home: &Home) {
    let file = KeyFile::open(&home.join("id")).unwrap();
    let key = file.unlock(None).unwrap();

    for n in 0..SIGNATURES {
        let message = format!("{n:0300}");
        let signature = SshSig::sign(&key, "git", message.as_bytes()).unwrap();
        home.write(&n.to_string(), message);
        home.write(&format!("{n}.sig"), signature.to_string());
    }
}

fn verify_as_a_process(home: &Home) {
    let mut our_command = command(home, program("qsh-auth"), &verify_arguments(0));
    let mut their_command = command(home, "ssh-keygen", &verify_arguments(0));

    let mut ours = || run_on(home, &mut our_command, "0");
    let mut theirs = || run_on(home, &mut their_command, "0");
    let times = medians(201, [&mut ours, &mut theirs]);
    table::comparison("`-Y verify` of one Ed25519 signature", "ssh-keygen", times);
}

/// Both sides read every message and signature from its file.
fn verify_in_the_library(home: &Home) {
    let mut ours = || {
        let signers = AllowedSigners::load(home.join("signers"), Zone::UTC).unwrap();
        let principal = principal();

        for n in 0..SIGNATURES {
            let message = home.read(&n.to_string());
            let signature: SshSig = home.read(&format!("{n}.sig")).parse().unwrap();

            let signed_by = signature.identify("git", message.as_bytes()).unwrap();
            let request = Request::new(signed_by, SystemTime::now()).principal(&principal);
            assert!(matches!(signers.decide(&request), Decision::Allowed(_)));
        }
    };
    let mut theirs = || {
        for n in 0..SIGNATURES {
            let mut verify = command(home, "ssh-keygen", &verify_arguments(n));
            run_on(home, &mut verify, &n.to_string());
        }
    };

    let times = medians(3, [&mut ours, &mut theirs]);
    let task = "The library, on 1,000 signatures";
    table::comparison(task, "1,000 runs of ssh-keygen", times);
}

fn sign_a_large_file(home: &Home) {
    const SIGN: &str = "-Y sign -q -f id -n file large";

    let mut file = File::create(home.join("large")).unwrap();
    io::copy(&mut io::repeat(b'x').take(1_000_000_000), &mut file).unwrap();
    file.sync_all().unwrap();

    // Ed25519 is deterministic, so both programs must write the same signature.
    let sign_with = |mut sign: Command| {
        assert!(sign.status().unwrap().success());
        let signature = home.read("large.sig");
        std::fs::remove_file(home.join("large.sig")).unwrap();
        signature
    };
    let our_command = || command(home, program("qsh-auth"), SIGN);
    let their_command = || command(home, "ssh-keygen", SIGN);
    let expected = sign_with(their_command());

    let mut ours = || assert_eq!(sign_with(our_command()), expected);
    let mut theirs = || assert_eq!(sign_with(their_command()), expected);
    let times = medians(5, [&mut ours, &mut theirs]);

    table::comparison("`-Y sign` of a 1 GB file", "ssh-keygen", times);
    table::size("Its peak memory", peak_memory(home, &our_command()));
}

/// The arguments with which git verifies a commit.
fn verify_arguments(n: u32) -> String {
    let principal = principal();
    format!("-Y verify -n git -f signers -I {principal} -s {n}.sig -Overify-time=20250101120000")
}

fn principal() -> String {
    format!("user{SIGNERS}@example.org")
}

/// Runs a command, which must succeed, with the file `input` as its stdin.
fn run_on(home: &Home, command: &mut Command, input: &str) {
    let status = command
        .stdin(File::open(home.join(input)).unwrap())
        .stdout(Stdio::null())
        .status()
        .unwrap();
    assert!(status.success(), "{command:?} gave {status}");
}

const SIGNERS: u32 = 20;
const SIGNATURES: u32 = 1000;
