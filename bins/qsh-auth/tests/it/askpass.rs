//! Every prompt can be answered through `SSH_ASKPASS`.

use testkit::{Askpass, Home, PASSPHRASE, Run, Terminal, assert_has, data, data_text};

use crate::{Pair, qsh};

const LOCKED: &str = "keys/ed25519.aes256-ctr-locked";

#[test]
#[ignore = "needs ssh-keygen"]
fn the_program_is_used_exactly_when_ssh_keygen_uses_it() {
    let home = Home::new();
    home.copy("id", data(LOCKED));

    for has_terminal in [false, true] {
        for display in ["", ":0"] {
            for requirement in ["", "never", "prefer", "force"] {
                let mut ssh_keygen = home.command("ssh-keygen");
                ssh_keygen.args(["-y", "-f", "id"]);

                let [ours, theirs] =
                    [qsh(&home, "key public id"), ssh_keygen].map(|mut command| {
                        let askpass = Askpass::answering(&[PASSPHRASE]);
                        command.envs(askpass.offered()).env("DISPLAY", display);
                        command.env("SSH_ASKPASS_REQUIRE", requirement);

                        if has_terminal {
                            answer_on_terminal(&mut Terminal::start(&command), &askpass);
                        } else {
                            command.run();
                        }
                        askpass.questions().len()
                    });
                assert_eq!(ours, theirs, "{has_terminal} {display:?} {requirement:?}");
            }
        }
    }
}

/// Types the passphrase, unless the question goes to `askpass`.
fn answer_on_terminal(terminal: &mut Terminal, askpass: &Askpass) {
    let is_on_terminal = testkit::wait_for("a question", || {
        let is_on_terminal = terminal.screen().contains("Enter passphrase");
        (is_on_terminal || !askpass.questions().is_empty()).then_some(is_on_terminal)
    });

    if is_on_terminal {
        terminal.type_keys(&format!("{PASSPHRASE}\r"));
    }
    assert_eq!(terminal.wait(), 0);
}

#[test]
fn the_key_commands_ask_through_it() {
    let home = Home::new();

    for (words, answers) in [
        ("generate id --ask-passphrase", &["one", "one"][..]),
        ("passphrase id", &["wrong", "one", "two", "two"]),
        ("comment id mine", &["two"]),
        ("convert id copy", &["two"]),
        ("public copy", &["two"]),
    ] {
        let askpass = Askpass::answering(answers);
        qsh(&home, &format!("key {words}"))
            .envs(askpass.forced())
            .run()
            .ok();
        assert_eq!(askpass.questions().len(), answers.len(), "{words}");
    }

    let cancelled = Askpass::answering(&[]);
    let ran = qsh(&home, "key public id").envs(cancelled.forced()).run();
    ran.fails(2, "gave no answer");
}

#[test]
fn connect_asks_through_it_and_keeps_stdin_for_the_command() {
    let pair = Pair::with("", |server| {
        server.write(".ssh/authorized_keys", data_text("keys/ed25519.pub"));
    });
    pair.client.copy(".ssh/id_ed25519", data(LOCKED));
    let askpass = Askpass::answering(&[PASSPHRASE]);

    let mut batch = pair.connect("-o BatchMode=yes", "cat");
    batch.envs(askpass.forced()).run().exits(255);
    assert!(askpass.questions().is_empty());

    let ran = pair.connect("", "cat").envs(askpass.forced()).feed("input");
    assert_eq!(ran.ok(), "input");
}

#[test]
fn serve_asks_through_it() {
    let home = Home::new();
    home.copy("host", data(LOCKED));
    home.write(".ssh/authorized_keys", "");
    let askpass = Askpass::answering(&[PASSPHRASE]);

    let server = qsh(&home, "serve --port 0 --host-key host")
        .envs(askpass.forced())
        .daemon();

    server.expect("listening on ");
    assert_has(askpass.questions().concat(), "passphrase for host");
}

#[test]
#[cfg(feature = "fleet")]
fn a_host_asks_through_it_for_its_token() {
    let home = Home::new();
    let askpass = Askpass::answering(&["not a token"]);
    let script = format!("{} host join --hub 127.0.0.1:1 </dev/null", crate::PROGRAM);

    let ran = home
        .command("sh")
        .args(["-c", &script])
        .envs(askpass.forced())
        .run();

    ran.fails(2, "hub token");
    assert_eq!(askpass.questions(), ["Token: "]);
}
