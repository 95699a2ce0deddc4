//! The trust-file commands beside `ssh-keygen`, and the library beside russh.

use std::fmt::Write;
use std::process::Command;
use std::time::SystemTime;

use knownhosts::{Credential, Document, KnownHosts, Matches, Verdict};
use testkit::{Home, Key, Run};

use crate::measure::{command, command_medians, medians, peak_memory, program, run_quietly};
use crate::table;

pub(crate) fn run() {
    let home = Home::new();
    let keys: Vec<_> = (0..LINES).map(|n| Key::new(n).to_string()).collect();
    write_known_hosts(&home, "", LINES, &keys);
    write_known_hosts(&home, "-million", 10 * LINES, &keys);
    write_key_list(&home, &keys);

    for file in ["hashed", "plain"] {
        find_beside_ssh_keygen(&home, file);
        find_in_a_million(&home, file);
    }
    fingerprint_beside_ssh_keygen(&home);
    for file in ["hashed", "plain"] {
        lookup_beside_russh(&home, file, keys.last().unwrap());
    }
}

/// Writes the same `lines` hosts twice, as the files `plain{suffix}` and `hashed{suffix}`.
fn write_known_hosts(home: &Home, suffix: &str, lines: u32, keys: &[String]) {
    let mut text = String::new();
    for (n, key) in (0..lines).zip(keys.iter().cycle()) {
        writeln!(text, "host{n}.example.org {key}").unwrap();
    }
    home.write(&format!("plain{suffix}"), &text);

    let mut document = Document::parse(text).unwrap();
    document.hash().unwrap();
    home.write(&format!("hashed{suffix}"), document.to_bytes());
}

fn write_key_list(home: &Home, keys: &[String]) {
    let mut text = String::new();
    for key in keys {
        writeln!(text, "{key} user@example.org").unwrap();
    }
    home.write("keys", text);
}

fn find_beside_ssh_keygen(home: &Home, file: &str) {
    let arguments = format!("-q -F {HOST} -f {file}");
    assert_eq!(
        find(home, file).run().ok(),
        ssh_keygen(home, &arguments).run().ok()
    );

    let mut ours = find(home, file);
    let mut theirs = ssh_keygen(home, &arguments);
    let times = command_medians(31, [&mut ours, &mut theirs]);

    let task = format!("`find` in 100,000 {file} lines");
    table::comparison(&task, "`ssh-keygen -F`", times);
}

fn find_in_a_million(home: &Home, file: &str) {
    let large_file = format!("{file}-million");
    let mut find_in_small = || run_quietly(&mut find(home, file));
    let mut find_in_large = || run_quietly(&mut find(home, &large_file));
    let [small, large] = medians(11, [&mut find_in_small, &mut find_in_large]);

    let growth = large.div_duration_f64(small);
    table::figure(
        "The same in a million",
        format_args!("{large:.1?}, {growth:.1} times as long"),
    );

    let memory = peak_memory(home, &find(home, &large_file));
    table::size("Its peak memory", memory);
}

fn fingerprint_beside_ssh_keygen(home: &Home) {
    const OURS: &str = "key fingerprint keys";
    const THEIRS: &str = "-l -f keys";

    // `assert_eq!` would print 200,000 lines.
    assert!(qsh_auth(home, OURS).run().ok() == ssh_keygen(home, THEIRS).run().ok());

    let mut ours = qsh_auth(home, OURS);
    let mut theirs = ssh_keygen(home, THEIRS);
    let times = command_medians(11, [&mut ours, &mut theirs]);
    table::comparison(
        "`key fingerprint` of 100,000 keys",
        "`ssh-keygen -l`",
        times,
    );
}

/// Looks up [`HOST`] and its `key` within this process.
fn lookup_beside_russh(home: &Home, file: &str, key: &str) {
    let path = home.join(file);
    let host = HOST.parse().unwrap();
    let now = SystemTime::now();
    let our_key: Credential = key.parse().unwrap();
    let russh_key = key.parse().unwrap();
    let index = KnownHosts::load([&path]).unwrap();

    let mut from_file = || assert_known(knownhosts::lookup([&path], &host).unwrap(), &our_key, now);
    let mut from_index = || assert_known(index.lookup(&host), &our_key, now);
    let mut with_russh = || {
        assert!(russh::keys::check_known_hosts_path(HOST, 22, &russh_key, &path).unwrap());
    };
    let [file_time, index_time, russh_time] =
        medians(11, [&mut from_file, &mut from_index, &mut with_russh]);

    let task = format!("`knownhosts::lookup` in 100,000 {file} lines");
    table::comparison(&task, "russh", [file_time, russh_time]);
    table::figure(
        "The same from a loaded `KnownHosts`",
        format_args!("{index_time:.1?}"),
    );
}

fn assert_known(matches: Matches, key: &Credential, now: SystemTime) {
    assert!(matches!(matches.verdict(key, now), Verdict::Known(_)));
}

fn find(home: &Home, file: &str) -> Command {
    qsh_auth(home, &format!("known-hosts find {HOST} --file {file}"))
}

fn qsh_auth(home: &Home, arguments: &str) -> Command {
    command(home, program("qsh-auth"), arguments)
}

fn ssh_keygen(home: &Home, arguments: &str) -> Command {
    command(home, "ssh-keygen", arguments)
}

const LINES: u32 = 100_000;
/// The host on the last of those lines.
const HOST: &str = "host99999.example.org";
