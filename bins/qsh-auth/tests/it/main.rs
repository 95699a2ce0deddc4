//! The program, run as a user runs it.
#![cfg(test)]

mod agent;
mod askpass;
mod audit;
mod authority;
mod authorized_keys;
#[cfg(feature = "fleet")]
mod fleet;
mod key_edits;
mod keys;
mod known_hosts;
mod login;
mod policy;
mod real;
mod session;
mod signatures;
mod terminal;
mod trust_files;

use std::process::Command;

use testkit::{Daemon, Home, Key, Ran, Run};

const PROGRAM: &str = env!("CARGO_BIN_EXE_qsh-auth");

/// The program in `home`, with `words` split at spaces.
fn qsh(home: &Home, words: &str) -> Command {
    let mut command = home.command(PROGRAM);
    command.args(words.split_whitespace());
    command
}

/// A server with host key 1 that admits key 2, and a client that holds key 2 and trusts key 1.
struct Pair {
    server: Home,
    client: Home,
    daemon: Daemon,
    address: String,
}

impl Pair {
    fn start() -> Self {
        Self::with("", |_| {})
    }

    /// Passes `options` to `serve`, after `prepare` has had the server's home.
    fn with(options: &str, prepare: impl FnOnce(&Home)) -> Self {
        let server = Home::new();
        server.write("host", Key::new(1).private_file());
        server.write(".ssh/authorized_keys", Key::new(2).to_string());
        prepare(&server);

        let daemon = qsh(
            &server,
            &format!("serve --port 0 --host-key host {options}"),
        )
        .env("TOKEN", "secret")
        .daemon();
        let address = daemon.expect("listening on ");

        let client = Home::new();
        client.write(".ssh/id_ed25519", Key::new(2).private_file());
        client.write(".ssh/known_hosts", format!("* {}\n", Key::new(1)));

        Self {
            server,
            client,
            daemon,
            address,
        }
    }

    fn port(&self) -> &str {
        self.address.rsplit(':').next().unwrap()
    }

    fn connect(&self, options: &str, command: &str) -> Command {
        let mut connect = qsh(&self.client, &format!("connect {options} {}", self.address));
        if !command.is_empty() {
            connect.arg(command);
        }
        connect
    }

    fn run(&self, options: &str, command: &str) -> Ran {
        self.connect(options, command).run()
    }

    #[track_caller]
    fn gets_in(&self, options: &str) {
        assert_eq!(self.run(options, "echo in").ok(), "in\n");
    }

    /// The client learns nothing, and the server's log has `reason`.
    #[track_caller]
    fn is_refused(&self, options: &str, reason: &str) {
        assert_eq!(
            self.run(options, "echo in").exits(255).stderr,
            "error: authentication failed\n"
        );
        self.daemon.expect(reason);
    }
}

fn fingerprint(number: u32) -> String {
    Key::new(number)
        .to_string()
        .parse::<keymat::PublicKey>()
        .unwrap()
        .fingerprint()
        .to_string()
}

#[test]
fn it_describes_itself() {
    testkit::check_manual(PROGRAM, "connect");
}

#[test]
#[cfg(feature = "fleet")]
#[ignore = "needs bash, and the UDP ports 4433 and 4434"]
fn the_quick_starts_work_as_written() {
    let home = Home::new();
    qsh(&home, "key generate .ssh/id_ed25519").run().ok();
    testkit::assert_has(
        testkit::quick_start("qsh-auth", PROGRAM, &mut home.command("bash")),
        "hello\n",
    );
    testkit::assert_has(
        testkit::quick_start("A fleet", PROGRAM, &mut home.command("bash")),
        "retired host-to-host",
    );
}

#[test]
fn a_long_wait_shows_on_a_terminal_and_nowhere_else() {
    let home = Home::new();
    let silent = std::net::UdpSocket::bind("127.0.0.1:0").unwrap();
    let connect = format!("connect {} true", silent.local_addr().unwrap());

    let piped = qsh(&home, &connect).daemon();
    let mut terminal = testkit::Terminal::start(&qsh(&home, &connect));
    terminal
        .expect("connecting... 2s")
        .type_keys("\x03")
        .expect("\r\x1b[Kerror: interrupted");
    assert_eq!(piped.log(), "");
}

#[test]
#[cfg(target_os = "linux")]
fn an_endless_file_is_refused_within_the_memory_of_its_limit() {
    let script = format!("ulimit -v 450000; exec {PROGRAM} known-hosts find host --file /dev/zero");
    Home::new()
        .command("sh")
        .args(["-c", &script])
        .run()
        .fails(2, "limit of 256 MiB");
}
