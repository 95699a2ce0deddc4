use std::sync::Arc;

use serde_json::{Value, json};
use testkit::{Key, Run, assert_has};
use vault::{Form, Keyring, Recipient, Sealer, Search, Silent, Ui};

use crate::{STORE, User, each};

const DIRECT: &str = ".rhachet/keyrack/vault/os.direct/owner=default/keyrack.direct.json";

/// Changes the manifest as another tool would, and returns it.
fn manifest(user: &User, change: impl FnOnce(&mut Value)) -> Value {
    let (name, ui): (_, Arc<dyn Ui>) = (format!("{STORE}/keyrack.host.age"), Arc::new(Silent));
    let plain = Keyring::new(Search::new(user.0.path()), ui.clone())
        .unwrap()
        .open(user.0.read(&name).as_bytes());
    let mut value = serde_json::from_slice(&plain.unwrap()).unwrap();
    change(&mut value);
    let own = Recipient::from_ssh(&Key::new(1).to_string().parse().unwrap(), Form::Age).unwrap();
    user.0.write(
        &name,
        Sealer::new(&[own], &ui)
            .unwrap()
            .seal(value.to_string().as_bytes())
            .unwrap(),
    );
    value
}

#[test]
fn moving_a_key_to_another_vault_leaves_no_copy() {
    let user = User::new();
    user.set("A --env prod --vault os.direct", "plain");
    assert_eq!(
        (user.stored("A"), user.0.mode(DIRECT)),
        ("plain".into(), 0o600)
    );
    user.set("A --env prod", "sealed");
    assert_eq!(
        (user.stored("A"), user.0.read(DIRECT)),
        ("sealed".into(), "{}".into())
    );
    user.set("A --env prod --vault os.daemon", "brief");
    assert_eq!(
        user.0
            .sh("find .rhachet -name '*.stocked' -o -path '*secure*.age'"),
        ""
    );
    let grant = &user.json("get --key A")["grant"];
    assert_eq!(
        (&grant["key"]["secret"], &grant["source"]["mech"]),
        (&json!("brief"), &json!("EPHEMERAL_VIA_SESSION"))
    );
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
    user.0.write(".env", "DEAD=x\nLIVE=x");
    user.run("import .env --env prod --vault os.direct").ok();
    let soon = rack::Timestamp::now().after(std::time::Duration::from_secs(100));
    let item = |end| json!({ "value": "x", "expiresAt": end });
    user.0.write(DIRECT, json!({ "acme.prod.DEAD": item("2020-01-01T00:00:00Z".into()), "acme.prod.LIVE": item(soon.to_string()) }).to_string());
    let done = user.json("unlock --env prod");
    assert_eq!(
        (
            each(&done["unlocked"], "expiresAt"),
            each(&done["omitted"], "reason")
        ),
        (vec![soon.to_string()], vec!["lost".into()])
    );
}

#[test]
fn one_password_goes_through_op_with_no_value_in_its_arguments() {
    let user = User::new();
    user.0.write("op/npm", " token ");
    user.0.write(
        "op/account",
        r#"{"url": "work.1password.com", "email": "me@example.org"}"#,
    );
    let refer = |exid| {
        user.run(&format!(
            "set --key A --env prod --vault 1password --exid op://{exid}/credential"
        ))
    };
    refer("keyrack/npm").fails(2, "account must have");
    user.0
        .write("op/account", r#"{"url": "keyrack.1password.com"}"#);
    refer("private/npm").fails(2, "vault named keyrack");
    refer("keyrack/missing").fails(1, "op read failed");
    refer("keyrack/npm").ok();
    user.set("B --env prod --vault 1password", "hunter2");
    assert_eq!([user.stored("A"), user.stored("B")], ["token", "hunter2"]);
    assert!(!user.0.read("op/calls").contains("hunter2"));
    user.0.sh("rm op/npm");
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
    let foreign = json!({ "slug": "acme.prod.AWS", "vault": "aws.config", "mech": "EPHEMERAL_VIA_AWS_SSO", "meta": { "awsSsoUsername": "u" }, "future": [1] });
    manifest(&user, |value| {
        value["future"] = json!(true);
        value["recipients"][0]["future"] = json!(2);
        value["hosts"]["acme.prod.AWS"] = foreign.clone();
        value["hosts"]["acme.prod.A"]["future"] = json!(3);
        value["hosts"]["acme.prod.A"]["mech"] = json!("REPLICA");
    });
    user.0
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
    assert_eq!(
        [
            &after["future"],
            &after["recipients"][0]["future"],
            &after["hosts"]["acme.prod.A"]["future"]
        ],
        [&json!(true), &json!(2), &json!(3)]
    );
    assert_eq!(
        (&after["hosts"]["acme.prod.AWS"], &after["uri"]),
        (&foreign, &json!("~/.rhachet/keyrack/keyrack.host.age"))
    );
}

#[test]
fn a_vault_recipient_alone_opens_its_secret() {
    let user = User::new();
    user.0.write("other", Key::new(2).private_file());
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
    user.0.sh(&format!("cp -R {secrets} before"));
    user.command("recipient set --label other --pubkey")
        .arg(Key::new(2).to_string())
        .run()
        .ok();
    user.0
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

    user.0.sh(&format!(
        "for file in {secrets}/*; do echo junk >$file; done"
    ));
    assert_has(user.run("doctor").exits(2).stdout, "damaged");
    user.run("recipient del --label other")
        .fails(1, "cannot re-encrypt acme.prod.A");
    user.command("fill --env prod --repair").feed("mended").ok();
    assert_eq!(user.stored("A"), "mended");
}
