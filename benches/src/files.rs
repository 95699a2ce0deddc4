//! The trust-file commands beside `ssh-keygen`, and the library beside russh.

use std::fmt::Write;
use std::process::Command;
use std::time::SystemTime;

use knownhosts::{Credential, Document, KnownHosts, Verdict};
use testkit::{Home, Key, Run};

use crate::measure::{compare, medians, memory_row, peak_memory, program, quietly, row};

const LINES: u32 = 100_000;
/// On the last line of the 100,000.
const HOST: &str = "host99999.example.org";

pub(crate) fn run() {
    let home = Home::new();
    let keys: Vec<_> = (0..LINES).map(|n| Key::new(n).to_string()).collect();
    for (suffix, count) in [("", LINES), ("-million", 10 * LINES)] {
        let mut text = String::new();
        for (n, key) in (0..count).zip(keys.iter().cycle()) {
            writeln!(text, "host{n}.example.org {key}").unwrap();
        }
        home.write(&format!("plain{suffix}"), &text);
        let mut document = Document::parse(text).unwrap();
        document.hash().unwrap();
        home.write(&format!("hashed{suffix}"), document.to_bytes());
    }
    home.write(
        "keys",
        keys.iter()
            .map(|key| format!("{key} user@example.org\n"))
            .collect::<String>(),
    );

    let command = |program: &std::path::Path, words: &str| -> Command {
        let mut command = home.command(program);
        command.args(words.split(' '));
        command
    };
    let ours = |words: &str| command(&program("qsh-auth"), words);
    let keygen = |words: &str| command("ssh-keygen".as_ref(), words);
    for file in ["hashed", "plain"] {
        let find = |suffix| ours(&format!("known-hosts find {HOST} --file {file}{suffix}"));
        let theirs = || keygen(&format!("-q -F {HOST} -f {file}"));
        assert_eq!(find("").run().ok(), theirs().run().ok());
        compare(
            &format!("`find` in 100,000 {file} lines"),
            31,
            &mut find(""),
            "`ssh-keygen -F`",
            &mut theirs(),
        );
        let times = medians(
            11,
            [&mut || quietly(&mut find("")), &mut || {
                quietly(&mut find("-million"))
            }],
        );
        let growth = times[1].div_duration_f64(times[0]);
        println!(
            "| The same in a million | {:.1?}, {growth:.1} times as long | | |",
            times[1]
        );
        memory_row("Its peak memory", peak_memory(&home, &find("-million")));
    }
    let listings = || [ours("key fingerprint keys"), keygen("-l -f keys")];
    let [mine, theirs] = listings().map(|mut command| command.run().ok());
    assert!(mine == theirs);
    let [mut mine, mut theirs] = listings();
    compare(
        "`key fingerprint` of 100,000 keys",
        11,
        &mut mine,
        "`ssh-keygen -l`",
        &mut theirs,
    );
    for file in ["hashed", "plain"] {
        beside_russh(&home, file, &keys[keys.len() - 1]);
    }
}

fn beside_russh(home: &Home, file: &str, key: &str) {
    let (path, host, now) = (home.join(file), HOST.parse().unwrap(), SystemTime::now());
    let (presented, their_key): (Credential, _) = (key.parse().unwrap(), key.parse().unwrap());
    let known = |matches: knownhosts::Matches| {
        assert!(matches!(
            matches.verdict(&presented, now),
            Verdict::Known(_)
        ))
    };
    let index = KnownHosts::load([&path]).unwrap();
    let [once, indexed, russh] = medians(
        11,
        [
            &mut || known(knownhosts::lookup([&path], &host).unwrap()),
            &mut || known(index.lookup(&host)),
            &mut || {
                assert!(russh::keys::check_known_hosts_path(HOST, 22, &their_key, &path).unwrap())
            },
        ],
    );
    row(
        &format!("`knownhosts::lookup` in 100,000 {file} lines"),
        "russh",
        [once, russh],
    );
    println!("| The same from a loaded `KnownHosts` | {indexed:.1?} | | |");
}
