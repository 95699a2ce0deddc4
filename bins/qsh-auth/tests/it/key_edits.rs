//! `key passphrase` and `key comment`, and what a kill or a full disk does to them.

use std::fs;

use keymat::KeyFile;
use testkit::{Home, PASSPHRASE, Run, Terminal, assert_has, data, data_text};

use crate::{PROGRAM, qsh};

const CHANGE: &str = "key passphrase keys/id --passphrase-file old --new-passphrase-file new";
const COMMENT: &str = "key comment keys/id mine --passphrase-file old";

/// A home with the key `keys/id`, its passphrase in the file `old`, and another in `new`.
fn home_with(sample: &str) -> Home {
    let home = Home::new();
    home.copy("keys/id", data(&format!("keys/{sample}")));
    home.write("old", PASSPHRASE);
    home.write("new", "new secret");
    home
}

/// The names of the files in `keys` that `passphrase` opens.
fn opened_by(home: &Home, passphrase: &str) -> Vec<String> {
    let mut names = Vec::new();

    for entry in fs::read_dir(home.join("keys")).unwrap() {
        let entry = entry.unwrap();
        let opened = KeyFile::parse(&fs::read(entry.path()).unwrap(), "key")
            .and_then(|file| file.unlock(Some(&passphrase.into())));
        if opened.is_ok() {
            names.push(entry.file_name().into_string().unwrap());
        }
    }

    names.sort();
    names
}

#[test]
fn a_passphrase_is_typed_twice_and_an_empty_one_removes_it() {
    let home = home_with("ed25519.aes256-ctr-locked");

    for (old, new, again, said) in [
        (PASSPHRASE, "one", "two", "the passphrases differ"),
        (PASSPHRASE, "one", "one", "changed the passphrase"),
        ("one", "", "", "removed the passphrase"),
    ] {
        let mut terminal = Terminal::start(&qsh(&home, "key passphrase keys/id"));
        terminal
            .expect("passphrase for")
            .type_keys(&format!("{old}\r"));
        terminal
            .expect("new passphrase")
            .type_keys(&format!("{new}\r"));
        terminal.expect("again").type_keys(&format!("{again}\r"));
        terminal.expect(said).wait();
    }

    let printed = qsh(&home, "key public keys/id").run().ok();
    assert_eq!(printed, data_text("keys/ed25519.pub"));
}

#[test]
fn no_slip_removes_a_passphrase() {
    let home = home_with("ecdsa.pem-locked");
    let before = home.read("keys/id");
    let start = "key passphrase keys/id --passphrase-file old";

    qsh(&home, start).run().fails(2, "--new-passphrase-file");
    let from_nothing = format!("{start} --new-passphrase-file /dev/null");
    qsh(&home, &from_nothing).run().fails(2, "--no-passphrase");

    assert_eq!(home.read("keys/id"), before);
}

#[test]
fn a_file_that_cannot_be_changed_says_why() {
    for (sample, cause) in [
        ("rsa.ppk3", "key convert"),
        ("rsa.pub", "this is a public key"),
        ("refused.dsa", "DSA"),
    ] {
        let home = home_with(sample);
        for words in [CHANGE, COMMENT] {
            qsh(&home, words).run().fails(2, cause);
        }
    }
}

#[test]
#[ignore = "needs ssh-keygen"]
fn ssh_keygen_sees_the_changes_and_its_rounds_are_kept() {
    let home = home_with("refused.rsa1024");
    home.sh("ssh-keygen -p -a 33 -N throwaway -f keys/id; chmod 400 keys/id");

    qsh(&home, COMMENT).run().ok();
    qsh(&home, CHANGE).run().ok();

    let printed = home.sh("ssh-keygen -y -P 'new secret' -f keys/id");
    assert!(printed.ends_with(" mine\n"));
    assert_eq!(printed, home.read("keys/id.pub"));
    assert_eq!(home.mode("keys/id"), 0o400);

    let rounds = home.sh("sed '1d;$d' keys/id | base64 -d | od -An -j66 -N1 -tu1");
    assert_eq!(rounds.trim(), "33");
}

#[test]
fn no_link_keeps_the_old_passphrase() {
    let home = home_with("ecdsa.pkcs8-locked");
    home.sh("cd keys; mv id real; ln -s real id; ln real hard");

    qsh(&home, CHANGE).run().ok();

    assert!(home.join("keys/id").is_symlink());
    assert_eq!(opened_by(&home, "new secret"), ["hard", "id", "real"]);
    assert_eq!(home.sh("ls -A keys"), "hard\nid\nreal\n");
}

#[test]
#[ignore = "needs strace"]
fn a_kill_at_any_step_costs_no_key_and_leaves_no_old_copy() {
    for (words, set_up) in [
        (CHANGE, "true"),
        (CHANGE, "ln keys/id keys/link"),
        (COMMENT, "true"),
    ] {
        let new_home = || {
            let home = home_with("ed25519.aes256-ctr-locked");
            home.sh(set_up);
            home
        };

        let steps = calls_that_change_files(&new_home(), words);
        println!("{words}: {steps:?}");
        assert!(steps.len() >= 3);

        for (index, call) in steps.iter().enumerate() {
            let home = new_home();
            let number = steps[..=index].iter().filter(|&step| step == call).count();
            let inject = format!("-einject={call}:signal=KILL:when={number}");
            assert_has(strace(&home, &inject, words), "killed by SIGKILL");

            // If the old passphrase is still in force, the user changes it once more.
            if opened_by(&home, PASSPHRASE).contains(&"id".into()) {
                qsh(&home, CHANGE).run().ok();
            }

            let step = format!("{words}: {set_up}: {call} {number}");
            assert!(
                opened_by(&home, "new secret").contains(&"id".into()),
                "{step}"
            );
            assert_eq!(opened_by(&home, PASSPHRASE), [""; 0], "{step}");
        }
    }
}

/// The names of the system calls with which a command changes files, in order.
fn calls_that_change_files(home: &Home, words: &str) -> Vec<String> {
    let filter = "-etrace=/write|truncate|chmod|chown|xattr|sync|rename|link$|linkat$";
    let log = strace(home, filter, words);

    let calls = log.lines().filter_map(|line| line.split_once('('));
    calls
        .map(|(name, _)| name.to_owned())
        .filter(|name| {
            !["read", "get", "list"]
                .iter()
                .any(|verb| name.contains(verb))
        })
        .collect()
}

/// Runs a command under strace with one more `option`, and returns strace's log.
fn strace(home: &Home, option: &str, words: &str) -> String {
    let mut command = home.command("strace");
    command
        .args(["-olog", option, PROGRAM])
        .args(words.split(' '));
    command.run();
    home.read("log")
}

#[test]
#[ignore = "needs root, to mount a small file system"]
fn a_full_disk_changes_nothing() {
    let home = home_with("ed25519.aes256-ctr-locked");

    // A file with two links is written in place, so only one that grows needs any room.
    let grow = COMMENT.replace("mine", &"x".repeat(70_000));

    for (words, set_up) in [
        (CHANGE, "true"),
        (COMMENT, "true"),
        (&grow, "ln keys/id keys/link"),
    ] {
        let script = format!(
            "cp keys/id original
            mount -t tmpfs -o size=128k tmpfs keys
            cp original keys/id
            {set_up}
            cat /dev/zero >keys/filler 2>/dev/null || true
            ls -A keys >before
            if {PROGRAM} {words}; then exit 9; fi
            cmp original keys/id
            ls -A keys | cmp before"
        );

        let ran = home
            .command("unshare")
            .args(["-m", "sh", "-ec", &script])
            .run();
        ran.fails(0, "No space left");
    }
}

#[test]
#[ignore = "needs root, setpriv and setfattr"]
fn an_ordinary_user_changes_a_key_and_nothing_else_about_its_file() {
    const DESCRIBE: &str = "stat -c '%u %g %a' keys/id; getfattr -d keys/id";

    // The user is not in group 0, and so cannot make a copy that has it.
    for set_up in ["chmod 400 keys/id", "chgrp 0 keys/id"] {
        let home = home_with("ed25519.aes256-ctr-locked");
        home.sh(&format!(
            "cp {PROGRAM} program; setfattr -n user.note -v mine keys/id
            chown -R 4321:4321 .; {set_up}"
        ));
        let before = home.sh(DESCRIBE);

        home.sh(&format!(
            "setpriv --reuid 4321 --regid 4321 --clear-groups ./program {CHANGE}"
        ));

        assert_eq!(opened_by(&home, "new secret"), ["id"]);
        assert_eq!(home.sh(DESCRIBE), before);
    }
}

#[test]
#[cfg(target_os = "linux")]
#[ignore = "needs root and setpriv"]
fn a_read_only_public_file_stops_a_new_comment_before_the_key_changes() {
    let home = home_with("ed25519.openssh");
    home.copy("keys/id.pub", data("keys/ed25519.pub"));
    home.chmod("keys/id.pub", 0o444);

    // Without this capability, root obeys a file's mode as any owner does.
    home.command("setpriv")
        .args(["--bounding-set=-dac_override", PROGRAM])
        .args(COMMENT.split(' '))
        .run()
        .fails(2, "cannot write keys/id.pub");

    assert_eq!(home.read("keys/id"), data_text("keys/ed25519.openssh"));
}
