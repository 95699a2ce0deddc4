//! Everyday mistakes, none of which may lose a secret, show one, or hand out the wrong one.

use testkit::{Key, Run, assert_has};

use crate::{STORE, User, each};

fn with_second_key() -> User {
    let user = User::new();
    user.home.write("second", Key::new(2).private_file());
    user.run("recipient set --pubkey second --label second")
        .ok();
    user
}

#[test]
fn no_error_quotes_a_key_or_a_value() {
    let user = User::new();
    let key = Key::new(2).private_file();
    let secrets = [key.lines().nth(1).unwrap(), "AGE-SECRET-KEY-1X", "hunter2"];

    for (words, last) in [
        ("list --prikey", &*key),
        ("list", &format!("--prikey={key}")),
        ("list --prikey", secrets[1]),
        ("recipient set --label z --pubkey", &key),
        ("get --key A", "--value=hunter2"),
        ("set --key A", "hunter2"),
        ("set --key A --env", "hunter2"),
        ("", "hunter2"),
    ] {
        let stderr = user.command(words).arg(last).run().exits(1).stderr;
        assert!(
            secrets.iter().all(|secret| !stderr.contains(secret)),
            "{stderr}"
        );
    }
    user.run("list --jsno").fails(1, "--jsno");
}

#[test]
fn a_new_value_never_goes_to_a_removed_key() {
    let user = with_second_key();
    user.set("A --env prod --vault-recipient second", "old");
    user.command("set --key A --env prod")
        .feed("kept")
        .fails(0, "keeps its --vault-recipient");

    user.run("recipient del --label second --force").ok();
    user.command("set --key A --env prod")
        .feed("new")
        .fails(2, "removed recipient");

    user.set("A --env prod --vault-recipient .ssh/id_ed25519", "new");
    assert_eq!(user.stored("A --env prod"), "new");
}

#[test]
fn a_key_goes_in_all_its_forms_even_without_the_sidecar() {
    let user = with_second_key();
    user.run("recipient set --pubkey second --label again --stanza ssh")
        .ok();
    user.run("recipient set --pubkey second --label agent --via agent")
        .ok();
    user.home.sh(&format!("rm -r {STORE}/meta"));
    assert_has(
        user.run("doctor").stdout,
        "the salt of this enrolment is lost",
    );

    user.run("recipient del --label second").ok();
    assert_eq!(each(&user.json("recipient get"), "label"), ["default"]);
}

#[test]
fn only_the_command_that_was_cut_off_may_be_repeated() {
    let user = with_second_key();
    let crash = |purpose: &str| {
        let plan = format!(r#"{{"version": 1, "steps": [], "purpose": "{purpose}"}}"#);
        user.home
            .write(&format!("{STORE}/meta/owner=default/commit.json"), plan);
    };
    crash("remove other");
    user.run("recipient del --label secnod")
        .fails(1, "no recipient");

    crash("remove other");
    user.run("recipient set --label second --pubkey .ssh/id_ed25519")
        .fails(1, "already");

    crash("remove other");
    user.run("recipient del --label other").ok();
}

#[test]
fn an_early_file_that_may_be_another_owner_s_stays() {
    let user = User::new();
    user.run("init --owner robot").ok();
    user.set("A --env prod --owner robot", "robot's");
    user.home.sh(&format!(
        "cd {STORE}/vault/os.secure; mv owner=robot/*.age ."
    ));
    user.command("set --key A --env prod")
        .feed("mine")
        .fails(0, "older copy");
    assert_eq!(
        user.run("get --owner robot --key A --env prod --unlock --value")
            .ok(),
        "robot's"
    );
}

#[test]
fn nothing_stands_in_for_a_stored_key_in_run() {
    let user = User::new();

    for env in ["all", "prod", "sudo"] {
        user.set(&format!("TOKEN --env {env}"), env);
    }

    let run = |flags: &str| {
        user.command(&format!("run {flags} --key TOKEN -- printenv TOKEN"))
            .env("TOKEN", "shell")
            .run()
    };
    run("--env prod").fails(2, "is locked");

    user.run("unlock --env all --key TOKEN").ok();
    run("--env prod").fails(2, "is locked");
    assert_eq!(run("--env test").ok(), "all\n");
    assert_eq!(run("--env prod --unlock").ok(), "prod\n");
    assert_eq!(run("--env sudo --unlock").ok(), "sudo\n");
    user.run("source --env prod --org @all")
        .fails(1, "name each with --key");

    assert_eq!(
        user.json("relock --org @all")["relocked"],
        serde_json::json!([])
    );
    user.run("relock --env prod").fails(0, "stay unlocked (2)");
}

#[test]
fn import_takes_no_blank_and_no_piece_of_a_value() {
    let user = User::new();
    user.set("A --env prod", "good");
    let import = |text: &str| user.command("import - --env prod").feed(text);
    import("A=\nspring.test.url=x\n").fails(0, "keeps its value");
    assert_eq!(user.stored("A --env prod"), "good");
    assert_eq!(user.stored("acme.prod.spring.test.url"), "x");
    import("B=c2VjcmV0\nU0VDUkVUZg==\n").fails(1, "spans lines");
    import("B=c2VjcmV0\nU0VDUkVUZmk=\n").fails(1, "spans lines");
    user.command("import - --env prod")
        .feed(b"# caf\xe9\nC=caf\xe9\n")
        .fails(1, ":2: the value is not UTF-8");
    assert!(!user.home.read(".agent/keyrack.yml").contains("U0VD"));
}

#[test]
fn doctor_finds_a_value_without_an_entry() {
    let user = User::new();
    user.set("A --env prod", "value");
    user.home.sh(&format!("rm {STORE}/keyrack.host.age"));
    user.run("init").ok();
    assert_has(user.run("doctor").stdout, "no entry for this value");
}
