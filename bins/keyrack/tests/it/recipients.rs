//! Making a store, and changing the keys that it is encrypted to.

use testkit::{Key, MockAgent, PASSPHRASE, Run, SshAgent, Terminal, assert_has, data, data_text};

use crate::{STORE, User, each, keyring};

fn labels(user: &User) -> Vec<String> {
    each(&user.json("recipient get"), "label")
}

#[test]
fn init_takes_a_key_in_any_form_and_only_once() {
    let user = User::bare();
    user.run("init").fails(2, "ssh-keygen -t ed25519");
    user.run("list").fails(2, "keyrack init");

    user.home.write("key", Key::new(1).private_file());
    user.home.write("public", Key::new(1).to_string());
    user.home.copy("rsa", data("keys/rsa.openssh"));
    let forms = [
        ("--pubkey", &*Key::new(1).to_string(), "age"),
        ("--pubkey", "public", "age"),
        ("--pubkey", "key", "age"),
        ("--prikey", "rsa", "ssh"),
    ];

    for (owner, (flag, value, mech)) in forms.iter().enumerate() {
        let made = user
            .command(&format!("init --json --owner o{owner} {flag}"))
            .arg(value)
            .run()
            .exits(0)
            .json();
        assert_eq!(made["host"]["effect"].as_str(), Some("created"));
        assert_eq!(made["host"]["recipient"]["mech"].as_str(), Some(*mech));
        assert_eq!(
            user.json(&format!("init --owner o{owner}"))["host"]["recipient"],
            made["host"]["recipient"]
        );
    }
    assert_eq!(
        user.json("init --pubkey key --stanza ssh")["host"]["recipient"]["mech"],
        "ssh"
    );
    user.command("init --owner x --pubkey")
        .arg(data_text("keys/ecdsa.pub"))
        .run()
        .fails(1, "Ed25519 or RSA");
    user.run("init --owner x --pubkey ./missing")
        .fails(1, "no such file");
}

#[test]
fn a_new_recipient_alone_opens_everything_and_a_removed_one_nothing() {
    let user = User::new();
    user.set("A --env prod", "a");
    user.set("ROOT --env sudo", "root");
    user.home.sh(&format!(
        "cd {STORE}/vault/os.secure/owner=default; cp $(ls | head -n1) 0000000000000000.age"
    ));
    user.home.write("backup", Key::new(2).private_file());
    user.run("recipient del --label default")
        .fails(1, "last recipient");

    user.run("recipient set --pubkey backup --label backup")
        .ok();
    user.run("recipient set --pubkey backup --label backup")
        .fails(1, "already");

    let backup = user.elsewhere(2);
    assert_eq!(backup.stored("A"), "a");
    assert_eq!(backup.stored("ROOT --env sudo"), "root");

    user.run("recipient del --label default")
        .fails(2, "--force");
    user.run("recipient del --label nobody").exits(1);

    user.run("recipient del --label default --prikey backup")
        .ok();
    let mut old = keyring(&user);
    let files = user.home.sh("find .rhachet -name '*.age'");
    assert_eq!(files.lines().count(), 4);

    for name in files.lines() {
        assert!(old.open(user.home.read(name).as_bytes()).is_err());
    }
    assert_eq!(user.elsewhere(2).stored("A"), "a");
}

#[test]
fn adding_a_passphrase_locks_nobody_out_and_asks_once() {
    let user = User::bare();
    user.home
        .copy(".ssh/id_ed25519", data("keys/ed25519.openssh"));
    user.run("init --org acme").ok();
    user.home.write(".env", "A=a\nB=b");
    user.run("import .env --env prod").ok();
    user.home
        .copy(".ssh/id_ed25519", data("keys/ed25519.aes256-ctr-locked"));
    user.run("unlock --env prod")
        .fails(1, "there is no terminal");

    for command in ["unlock --env prod", "recipient set --via agent"] {
        let mut terminal = Terminal::start(&user.command(command));
        assert_eq!(
            terminal
                .expect("passphrase")
                .type_keys(&format!("{PASSPHRASE}\r"))
                .wait(),
            0
        );
        assert_eq!(terminal.screen().matches("passphrase").count(), 1);
    }
    assert_eq!(
        each(&user.json("status")["recipients"], "label"),
        ["default", "agent"]
    );
}

#[test]
fn a_key_that_only_the_agent_holds_works_and_goes_with_its_enrolment() {
    let user = User::bare();
    let agent = MockAgent::holding(&[Key::new(1)]);
    let with_agent = |words: &str| {
        user.command(words)
            .env("SSH_AUTH_SOCK", agent.socket())
            .feed("a")
    };
    with_agent("init --org acme").ok();
    with_agent("set --key A --env prod").ok();
    assert_eq!(with_agent("get --key A --unlock --value").ok(), "a");
    user.run("list").fails(1, "ssh-agent does not hold");
    assert_eq!(user.elsewhere(1).stored("A"), "a");
    assert_eq!(labels(&user.elsewhere(1)), ["default", "default-agent"]);

    with_agent("recipient del --label default --force").fails(1, "last recipient");

    user.home.write("next", Key::new(2).private_file());
    with_agent("recipient set --pubkey next --label next").ok();
    with_agent("recipient del --label default").fails(2, "--force");

    with_agent("recipient del --label default --force").ok();
    with_agent("list").exits(1);
    assert_eq!(labels(&user.elsewhere(2)), ["next"]);
}

#[test]
#[ignore = "needs ssh-agent and ssh-add"]
fn a_real_agent_unlocks_with_no_terminal_and_no_key_file() {
    let user = User::bare();
    user.home.keygen(".ssh/id_ed25519", "-t ed25519");
    let agent = SshAgent::start(&user.home, &[".ssh/id_ed25519"]);
    let with_agent = |words: &str| {
        user.command(words)
            .env("SSH_AUTH_SOCK", agent.socket())
            .feed("a")
            .ok()
    };
    with_agent("init --owner enrolled-later");
    with_agent("recipient set --via agent --owner enrolled-later");
    user.home
        .sh("ssh-keygen -q -p -a 1 -N secret -f .ssh/id_ed25519");
    with_agent("init --org acme");
    user.home.sh("rm .ssh/*");

    for owner in ["default", "enrolled-later"] {
        with_agent(&format!("set --key A --env prod --owner {owner}"));
        with_agent(&format!("unlock --env prod --owner {owner}"));
        assert_eq!(
            user.run(&format!("get --key A --value --owner {owner}"))
                .ok(),
            "a"
        );
    }
}

#[test]
fn a_plugin_recipient_works_through_its_process() {
    let user = User::new();
    user.set("A --env prod", "a");
    assert_eq!(user.json("recipient set --via yubikey")["mech"], "yubikey");

    user.run("recipient del --label default").ok();
    assert_has(
        user.run("get --key A --unlock --value").exits(0).stderr,
        "touch",
    );
    user.command("list")
        .env("PATH", "/nonexistent")
        .run()
        .fails(1, "age-plugin-yubikey is not in PATH");

    user.home.write("unplugged", "");
    user.run("list").fails(1, "no key on this machine");
}

#[test]
fn a_store_of_format_one_opens_whole_and_a_newer_one_is_refused() {
    let user = User::bare();
    let agent = MockAgent::holding(&[Key::new(1)]);
    user.home.sh(&format!(
        "cp -R {}/. .",
        data("formats/keyrack-1").display()
    ));

    // It was cut off in the middle of storing LATE.
    let source = user
        .command("source --env prod --unlock")
        .env("SSH_AUTH_SOCK", agent.socket())
        .run()
        .ok();
    assert_eq!(
        source,
        "export SEALED='one'\nexport PLAIN='two'\nexport LATE='three'\n"
    );
    assert_eq!(
        each(&user.json("log"), "subject")[..2],
        ["acme.prod.SEALED", "acme.prod.PLAIN"]
    );

    user.home.write(
        &format!("{STORE}/meta/owner=default/recipients.json"),
        r#"{"version": 2}"#,
    );
    user.run("list").fails(1, "from a newer keyrack");
}
