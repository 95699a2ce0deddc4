//! Each vault that a value can be stored in, and `doctor`.

use std::sync::Arc;

use serde_json::{Value, json};
use testkit::{Key, Run, assert_has};
use vault::{Form, Recipient, Sealer, Silent, Ui};

use crate::{STORE, User, each, keyring};

const DIRECT: &str = ".rhachet/keyrack/vault/os.direct/owner=default/keyrack.direct.json";

/// Changes the manifest as another tool would, and returns it.
fn manifest(user: &User, change: impl FnOnce(&mut Value)) -> Value {
    let name = format!("{STORE}/keyrack.host.age");
    let plaintext = keyring(user)
        .open(user.home.read(&name).as_bytes())
        .unwrap();
    let mut value = serde_json::from_slice(&plaintext).unwrap();

    change(&mut value);
    let own = Recipient::from_ssh(&Key::new(1).to_string().parse().unwrap(), Form::Age).unwrap();
    let ui: Arc<dyn Ui> = Arc::new(Silent);
    let sealer = Sealer::new(&[own], &ui).unwrap();
    user.home
        .write(&name, sealer.seal(value.to_string().as_bytes()).unwrap());
    value
}

#[test]
fn moving_a_key_to_another_vault_leaves_no_copy() {
    let user = User::new();
    user.set("A --env prod --vault os.direct", "plain");
    assert_eq!(user.stored("A"), "plain");
    assert_eq!(user.home.mode(DIRECT), 0o600);

    user.set("A --env prod", "sealed");
    assert_eq!(user.stored("A"), "sealed");
    assert_eq!(user.home.read(DIRECT), "{}");

    user.set("A --env prod --vault os.daemon", "brief");
    assert_eq!(
        user.home
            .sh("find .rhachet -name '*.stocked' -o -path '*secure*.age'"),
        ""
    );

    let grant = &user.json("get --key A")["grant"];
    assert_eq!(grant["key"]["secret"], json!("brief"));
    assert_eq!(grant["source"]["mech"], json!("EPHEMERAL_VIA_SESSION"));

    user.run("relock").ok();
    assert_eq!(
        user.json("unlock --env prod")["omitted"],
        json!([{ "slug": "acme.prod.A", "reason": "lost" }])
    );

    user.run("set --key A --env prod --vault os.envvar").ok();
    user.command("unlock --env prod")
        .env("A", "from outside")
        .run()
        .ok();
    assert_eq!(user.run("get --key A --value").ok(), "from outside");

    for bad in [
        "--vault aws.params",
        "--mech EPHEMERAL_VIA_GITHUB_APP",
        "--exid op://keyrack/a/b",
    ] {
        user.command(&format!("set --key A --env prod {bad}"))
            .feed("x")
            .exits(1);
    }
}

#[test]
fn a_value_s_own_expiry_outranks_the_session() {
    let user = User::new();
    user.home.write(".env", "DEAD=x\nLIVE=x");
    user.run("import .env --env prod --vault os.direct").ok();
    let soon = rack::Timestamp::now().after(std::time::Duration::from_secs(100));
    let values = json!({
        "acme.prod.DEAD": { "value": "x", "expiresAt": "2020-01-01T00:00:00Z" },
        "acme.prod.LIVE": { "value": "x", "expiresAt": soon.to_string() },
    });
    user.home.write(DIRECT, values.to_string());
    let report = user.json("unlock --env prod");
    assert_eq!(
        each(&report["unlocked"], "expiresAt"),
        vec![soon.to_string()]
    );
    assert_eq!(each(&report["omitted"], "reason"), ["lost"]);
}

#[test]
fn one_password_goes_through_op_with_no_value_in_its_arguments() {
    let user = User::new();
    user.home.write("op/npm", " token ");
    user.home.write(
        "op/account",
        r#"{"url": "work.1password.com", "email": "me@example.org"}"#,
    );
    let refer = |exid| {
        user.run(&format!(
            "set --key A --env prod --vault 1password --exid op://{exid}/credential"
        ))
    };
    refer("keyrack/npm").fails(2, "account must have");

    user.home
        .write("op/account", r#"{"url": "keyrack.1password.com"}"#);
    refer("private/npm").fails(2, "vault named keyrack");
    refer("keyrack/missing").fails(1, "op read failed");

    refer("keyrack/npm").ok();
    user.set("B --env prod --vault 1password", "hunter2");
    assert_eq!(user.stored("A"), "token");
    assert_eq!(user.stored("B"), "hunter2");
    assert!(!user.home.read("op/calls").contains("hunter2"));

    user.home.sh("rm op/npm");
    assert_eq!(
        each(
            &user.run("unlock --env prod --json").exits(1).json()["omitted"],
            "reason"
        ),
        ["errored"]
    );
}

#[test]
fn what_is_not_understood_survives_and_is_reported() {
    let user = User::new();
    user.set("A --env prod", "a");
    user.set("AWS --env prod", "a");
    let foreign = json!({
        "slug": "acme.prod.AWS",
        "vault": "aws.config",
        "mech": "EPHEMERAL_VIA_AWS_SSO",
        "meta": { "awsSsoUsername": "u" },
        "future": [1],
    });
    manifest(&user, |value| {
        value["future"] = json!(true);
        value["recipients"][0]["future"] = json!(2);
        value["hosts"]["acme.prod.AWS"] = foreign.clone();
        value["hosts"]["acme.prod.A"]["future"] = json!(3);
        value["hosts"]["acme.prod.A"]["mech"] = json!("REPLICA");
    });
    user.home
        .sh(&format!("cd {STORE}/vault/os.secure; mv owner=default/* ."));
    assert_eq!(user.stored("A"), "a");
    assert_has(user.run("list").ok(), "unsupported");
    assert_has(
        user.json("unlock --env prod")["omitted"][0]["cause"].clone(),
        "aws.config is unsupported",
    );

    user.set("A --env prod", "b");
    user.command("recipient set --label other --pubkey")
        .arg(Key::new(2).to_string())
        .run()
        .ok();
    let after = manifest(&user, |_| {});
    assert_eq!(after["future"], json!(true));
    assert_eq!(after["recipients"][0]["future"], json!(2));
    assert_eq!(after["hosts"]["acme.prod.A"]["future"], json!(3));
    assert_eq!(after["hosts"]["acme.prod.AWS"], foreign);
    assert_eq!(after["uri"], json!("~/.rhachet/keyrack/keyrack.host.age"));
}

#[test]
fn a_vault_recipient_alone_opens_its_secret() {
    let user = User::new();
    user.home.write("other", Key::new(2).private_file());
    user.set("A --env prod --vault-recipient other", "a");
    user.set("A --env prod", "b");
    user.run("unlock --env prod")
        .fails(1, "no key on this machine");
    assert_eq!(user.stored("A --prikey other"), "b");

    user.run("recipient set --label other --pubkey other").ok();
    user.run("recipient del --label other")
        .fails(2, "encrypted to that key alone");
    assert!(user.json("list")["acme.prod.A"]["meta"]["vaultRecipient"].is_string());
}

#[test]
fn doctor_finds_loose_modes_damage_and_secrets_that_a_recipient_lacks() {
    let user = User::new();
    user.set("A --env prod", "a");
    user.run("doctor").ok();
    let secrets = format!("{STORE}/vault/os.secure/owner=default");
    user.home.sh(&format!("cp -R {secrets} before"));
    user.command("recipient set --label other --pubkey")
        .arg(Key::new(2).to_string())
        .run()
        .ok();
    user.home
        .sh(&format!("cp before/* {secrets}; chmod 755 {secrets}"));
    let problems = each(
        &user.run("doctor --json").exits(2).json()["problems"],
        "problem",
    );
    assert_eq!(
        problems,
        [
            "it is open to other users (mode 0755)",
            "some of the store's recipients cannot open it"
        ]
    );

    user.run("doctor --fix").ok();
    assert_eq!(user.elsewhere(2).stored("A"), "a");

    user.home.sh(&format!(
        "for file in {secrets}/*; do echo junk >$file; done"
    ));
    assert_has(user.run("doctor").exits(2).stdout, "damaged");
    user.run("recipient del --label other")
        .fails(1, "cannot re-encrypt acme.prod.A");

    user.command("fill --env prod --repair").feed("mended").ok();
    assert_eq!(user.stored("A"), "mended");
}
