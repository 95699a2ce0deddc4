//! Every prompt can be answered through `SSH_ASKPASS`.

use testkit::{Askpass, PASSPHRASE, Run, assert_has, data};

use crate::{PROGRAM, User};

#[test]
fn the_passphrase_of_a_key_is_asked_through_it() {
    let user = User::bare();
    let key = ".ssh/id_ed25519";
    user.home.copy(key, data("keys/ed25519.openssh"));
    user.run("init --org acme").ok();
    user.set("A --env prod", "value");
    user.run("relock").ok();
    user.home.copy(key, data("keys/ed25519.aes256-ctr-locked"));

    let askpass = Askpass::answering(&[PASSPHRASE]);
    let mut get = user.command("get --unlock --value --key A");

    assert_eq!(get.envs(askpass.forced()).run().ok(), "value");
    assert_has(askpass.questions().concat(), "id_ed25519");
}

#[test]
fn a_value_is_asked_through_it_unless_one_is_piped_in() {
    let user = User::new();
    let manifest = "org: acme\nenv.prod: [FILLED]\n";
    user.home.write(".agent/keyrack.yml", manifest);
    let askpass = Askpass::answering(&["one", "two"]);

    for words in ["fill --env prod", "set --key SET --env prod"] {
        let script = format!("{PROGRAM} {words} </dev/null");
        let mut shell = user.program("sh");
        shell
            .args(["-c", &script])
            .envs(askpass.forced())
            .run()
            .ok();
    }
    let mut piped = user.command("set --key PIPED --env prod");
    piped.envs(askpass.forced()).feed("three").ok();

    let values = ["FILLED", "SET", "PIPED"].map(|name| user.stored(name));
    assert_eq!(values, ["one", "two", "three"]);
}
