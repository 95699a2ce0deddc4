//! Sessions and passphrase prompts on a real terminal.

use testkit::{PASSPHRASE, Run, Signal, Terminal, data, wait_for};

use crate::{Pair, qsh};

fn with_locked_key() -> Pair {
    let pair = Pair::with("", |home| {
        home.copy(".ssh/authorized_keys", data("keys/ed25519.pub"));
    });
    pair.client
        .copy(".ssh/id_ed25519", data("keys/ed25519.aes256-ctr-locked"));
    pair
}

#[test]
fn a_shell_has_a_terminal_that_follows_the_window() {
    let pair = Pair::start();
    let mut terminal = Terminal::start(&pair.connect("", ""));
    wait_for("raw mode", || (!terminal.is_cooked()).then_some(()));
    terminal
        .type_keys("echo $TERM $(stty size)\r")
        .expect("xterm-256color 30 100");

    terminal.resize(40, 120);
    terminal
        .type_keys("until test \"$(stty size)\" = '40 120'; do sleep 0.05; done; echo re''sized\r")
        .expect("resized");
    terminal
        .type_keys("sh -c 'echo as''leep; exec sleep 300'\r")
        .expect("asleep")
        .type_keys("\x03");
    terminal.type_keys("nohup sleep 3 >/dev/tty &\rexit 7\r");
    assert_eq!((terminal.wait(), terminal.is_cooked()), (7, true));
}

#[test]
fn a_command_has_a_terminal_only_on_request() {
    let pair = Pair::start();
    for (options, status) in [("", 1), ("-t", 0), ("-tt", 0), ("-t -T", 1)] {
        assert_eq!(
            Terminal::start(&pair.connect(options, "test -t 0")).wait(),
            status,
            "{options}"
        );
    }
    assert!(
        pair.connect("-t", "wc -c")
            .feed("abc")
            .ok()
            .ends_with("3\r\n")
    );
    assert_eq!(pair.run("-t", "seq 20000").ok().lines().count(), 20_000);
}

#[test]
fn the_terminal_is_restored_after_a_signal_or_a_lost_server() {
    let pair = Pair::start();
    for signal in [Some(Signal::TERM), Some(Signal::HUP), None] {
        let mut terminal = Terminal::start(&pair.connect("-t", "echo ready; cat"));
        assert!(!terminal.expect("ready").is_cooked());

        match signal {
            Some(signal) => terminal.signal(signal),
            None => pair.daemon.signal(Signal::TERM),
        }
        assert_eq!((terminal.wait(), terminal.is_cooked()), (255, true));
    }
}

#[test]
fn a_passphrase_is_hidden_and_gets_three_tries() {
    let pair = with_locked_key();
    for (last, status) in [(PASSPHRASE, 5), ("third", 255)] {
        let mut terminal = Terminal::start(&pair.connect("", "exit 5"));
        for answer in ["first", "second", last] {
            terminal
                .expect("passphrase for")
                .type_keys(&format!("{answer}\r"));
        }
        assert_eq!((terminal.wait(), terminal.is_cooked()), (status, true));
        assert!(!terminal.screen().contains("first") && !terminal.screen().contains(last));
    }
}

#[test]
fn an_interrupted_prompt_restores_the_echo() {
    let pair = with_locked_key();
    for (command, signal) in [
        (pair.connect("", "true"), None),
        (pair.connect("", "true"), Some(Signal::TERM)),
        (qsh(&pair.client, "key public .ssh/id_ed25519"), None),
    ] {
        let mut terminal = Terminal::start(&command);
        terminal.expect("passphrase for");
        match signal {
            Some(signal) => terminal.signal(signal),
            None => {
                terminal.type_keys("half\x03");
            }
        }
        assert!(terminal.wait() != 0 && terminal.is_cooked());
    }
}

#[test]
fn no_passphrase_is_asked_for_an_untrusted_host() {
    let pair = with_locked_key();
    let mut terminal = Terminal::start(&pair.connect("--known-hosts none", "true"));
    assert_eq!(terminal.expect("unknown host").wait(), 255);
    assert!(!terminal.screen().contains("passphrase"));
}
