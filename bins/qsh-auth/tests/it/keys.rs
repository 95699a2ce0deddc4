//! The `key` commands.

use testkit::{Home, Key, PASSPHRASE, Run, Terminal, assert_has, data, data_text};

use crate::{PROGRAM, fingerprint, qsh};

#[test]
fn generate_writes_a_pair_once() {
    let home = Home::new();
    let printed = qsh(
        &home,
        "key generate new/id --type ecdsa --bits 384 --comment mine",
    )
    .run()
    .ok();
    assert!(printed.starts_with("384 SHA256:") && printed.ends_with(" mine (ECDSA)\n"));
    assert_eq!((home.mode("new"), home.mode("new/id")), (0o700, 0o600));

    qsh(&home, "key generate new/id")
        .run()
        .fails(2, "already exists");
    assert_eq!(
        qsh(&home, "key public new/id").run().ok(),
        home.read("new/id.pub")
    );
    assert_eq!(
        qsh(&home, "key fingerprint new/id new/id.pub").run().ok(),
        printed.repeat(2)
    );

    for bad in [
        "--type rsa --bits 1024",
        "--type ecdsa --bits 512",
        "--bits 4096",
        "--type dsa",
        "--passphrase-file /dev/null",
    ] {
        qsh(&home, &format!("key generate other {bad}"))
            .run()
            .exits(2);
    }
    assert!(!home.join("other").exists());
}

#[test]
fn a_new_passphrase_is_typed_twice() {
    let home = Home::new();
    for (again, status) in [("other", 2), ("secret", 0)] {
        let mut terminal = Terminal::start(&qsh(&home, "key generate id --ask-passphrase"));
        terminal
            .expect("passphrase")
            .type_keys("secret\r")
            .expect("again")
            .type_keys(&format!("{again}\r"));
        assert_eq!(terminal.wait(), status);
    }

    qsh(&home, "key public id")
        .run()
        .fails(2, "--passphrase-file");
    home.write("secret", "secret\r\n");
    assert_eq!(
        qsh(&home, "key public id --passphrase-file secret")
            .run()
            .ok(),
        home.read("id.pub")
    );
}

#[test]
fn convert_keeps_the_passphrase_and_overwrites_nothing() {
    let home = Home::new();
    let expected = data_text("keys/rsa.pub");
    home.copy("in", data("keys/rsa.ppk2-locked"));
    home.write("secret", PASSPHRASE);

    qsh(&home, "key convert in locked --passphrase-file secret")
        .run()
        .ok();
    qsh(
        &home,
        "key convert in open --passphrase-file secret --no-passphrase",
    )
    .run()
    .ok();
    qsh(&home, "key convert open in")
        .run()
        .fails(2, "already exists");

    qsh(&home, "key public locked")
        .run()
        .fails(2, "needs a passphrase");
    assert_eq!(
        qsh(&home, "key public locked --passphrase-file secret")
            .run()
            .ok(),
        expected
    );
    assert_eq!(
        (qsh(&home, "key public open").run().ok(), home.mode("open")),
        (expected.clone(), 0o600)
    );

    qsh(&home, "key convert")
        .arg(data("keys/rsa.rfc4716"))
        .arg("out.pub")
        .run()
        .ok();
    assert_eq!(home.read("out.pub"), expected);
}

#[test]
fn fingerprint_goes_on_past_bad_lines_and_files() {
    let home = Home::new();
    home.write(
        "keys",
        format!(
            "{}{} \x1b[2J\nhost {}",
            data_text("keys/refused.dsa.pub"),
            Key::new(1),
            Key::new(2)
        ),
    );
    let expected = format!(
        "256 {} \\033[2J (ED25519)\n256 {} host (ED25519)\n",
        fingerprint(1),
        fingerprint(2)
    );
    assert_eq!(
        qsh(&home, "key fingerprint keys")
            .run()
            .fails(0, "keys:1: DSA")
            .stdout,
        expected
    );
    assert_eq!(
        qsh(&home, "key fingerprint missing keys")
            .run()
            .fails(2, "cannot read missing")
            .stdout,
        expected
    );
    assert_eq!(
        qsh(&home, "key fingerprint - --json")
            .feed(Key::new(1).private_file())
            .json()[0]["fingerprint"],
        fingerprint(1)
    );
    qsh(&home, "key fingerprint /dev/null")
        .run()
        .fails(2, "holds no key");
}

#[test]
#[cfg(target_os = "linux")]
fn fingerprint_counts_bad_lines_in_little_memory() {
    let home = Home::new();
    home.write("bad", "x\n".repeat(4_000_000));

    for command in ["$0 key fingerprint bad", "cat bad | $0 key fingerprint -"] {
        let script = format!("ulimit -v 200000; {command}");
        let ran = home.command("sh").args(["-c", &script, PROGRAM]).run();

        let said = ran.fails(2, "holds no key").stderr;
        assert_has(&said, ":20: expected a key type");
        assert_has(&said, "and 3999980 more");
    }
}

#[test]
fn a_closed_pipe_is_quiet() {
    let home = Home::new();
    home.write("keys", format!("{}\n", Key::new(1)).repeat(20_000));
    let ran = home
        .command("sh")
        .args(["-c", &format!("{PROGRAM} key fingerprint keys | head -n1")])
        .run();
    assert_has(&ran.stdout, fingerprint(1));
    assert_eq!(ran.stderr, "");
}

#[test]
fn convert_keeps_the_passphrase_in_every_format() {
    let home = Home::new();
    home.copy("in", data("keys/ecdsa.pem-locked"));
    home.write("secret", PASSPHRASE);
    let expected = qsh(&home, "key public in --passphrase-file secret")
        .run()
        .ok();

    for (format, label) in [
        ("openssh", "OPENSSH PRIVATE KEY"),
        ("pkcs8", "ENCRYPTED PRIVATE KEY"),
        ("pem", "EC PRIVATE KEY"),
    ] {
        let convert = format!("key convert in {format} --format {format} --passphrase-file secret");
        qsh(&home, &convert).run().ok();

        assert_has(home.read(format), label);
        assert_eq!(home.mode(format), 0o600);
        let public = format!("key public {format}");
        qsh(&home, &public).run().fails(2, "needs a passphrase");
        let public = format!("{public} --passphrase-file secret");
        assert_eq!(qsh(&home, &public).run().ok(), expected);
    }
}

#[test]
fn convert_takes_a_dash_for_stdin_or_stdout_and_never_for_a_file() {
    let home = Home::new();
    let public = data_text("keys/ed25519.pub");
    home.copy("id", data("keys/ed25519.openssh"));

    qsh(&home, "key convert id -")
        .run()
        .fails(2, "never printed");
    assert_eq!(qsh(&home, "key convert - -").feed(&public).ok(), public);
    assert!(!home.join("-").exists());
}

#[test]
fn convert_gives_the_public_half_only_when_asked() {
    let home = Home::new();
    home.copy("id", data("keys/ed25519.aes256-ctr-locked"));

    qsh(&home, "key convert id").run().fails(2, "never printed");
    qsh(&home, "key convert id out --format rfc4716")
        .run()
        .fails(2, "--public");
    assert!(!home.join("out").exists());

    for format in ["openssh", "pkcs8", "pem", "rfc4716"] {
        let convert = format!("key convert id --public --format {format}");
        let converted = qsh(&home, &convert).run().ok();

        let back = qsh(&home, "key convert /dev/stdin").feed(converted).ok();
        assert!(back.starts_with("ssh-ed25519 AAAA"), "{back}");
        assert_has(data_text("keys/ed25519.pub"), back.trim());
    }
}

#[test]
fn a_weak_key_is_read_but_does_not_log_in() {
    let weak = data_text("keys/refused.rsa1024.pub");
    let pair = crate::Pair::with("", |server| {
        server.write(".ssh/authorized_keys", &weak);
    });
    let home = &pair.client;
    home.copy("weak", data("keys/refused.rsa1024"));

    for format in ["openssh", "pkcs8", "pem"] {
        qsh(
            home,
            &format!("key convert weak {format} --format {format}"),
        )
        .run()
        .ok();

        let printed = qsh(home, &format!("key public {format}")).run().ok();
        assert_eq!(printed.split_whitespace().nth(1), weak.split(' ').nth(1));
        let printed = qsh(home, &format!("key fingerprint {format}")).run().ok();
        assert!(printed.starts_with("1024 SHA256:"), "{printed}");

        pair.run(&format!("--key {format}"), "true")
            .fails(255, "1024 bits");
    }
}
