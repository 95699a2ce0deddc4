//! Scratch homes, made-up keys and real OpenSSH programs, for the tests and benchmarks.
//!
//! Nothing here depends on the crates under test, so a mistake in them cannot hide itself.
//! Whatever runs another program, or needs a Unix account or file mode, is absent on Windows.

#![expect(
    clippy::unwrap_used,
    clippy::expect_used,
    clippy::panic,
    reason = "a failed set-up fails the test"
)]

mod agent;
#[cfg(unix)]
mod askpass;
#[cfg(unix)]
mod capture;
mod home;
mod keys;
#[cfg(unix)]
mod manual;
#[cfg(unix)]
mod openssh;
#[cfg(unix)]
mod podman;
#[cfg(unix)]
mod postgres;
#[cfg(unix)]
mod process;
#[cfg(unix)]
mod terminal;
mod text;

use std::fmt::Display;
use std::net::TcpListener;
use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::time::{Duration, Instant, SystemTime};

pub use agent::MockAgent;
#[cfg(unix)]
pub use askpass::Askpass;
pub use home::Home;
pub use keys::{Cert, Key, line, string};
#[cfg(unix)]
pub use manual::{check_manual, quick_start};
#[cfg(unix)]
use nix::unistd::{Uid, User};
#[cfg(unix)]
pub use openssh::{SshAgent, Sshd, ssh_options};
#[cfg(unix)]
pub use podman::Podman;
#[cfg(unix)]
pub use postgres::Postgres;
#[cfg(unix)]
pub use process::{Daemon, Ran, Run};
use proptest::test_runner::{Config, RngSeed};
#[cfg(unix)]
pub use rustix::process::Signal;
#[cfg(unix)]
pub use terminal::Terminal;
pub use text::savings;

/// The passphrase of every encrypted key in [`data`].
pub const PASSPHRASE: &str = "throwaway";

/// The path of a file in this crate's `data` folder.
pub fn data(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR"))
        .join("data")
        .join(name)
}

/// The contents of a text file in [`data`].
pub fn data_text(name: &str) -> String {
    std::fs::read_to_string(data(name)).unwrap()
}

/// The cases of one `kind` in `data/reports/cases.json`. There must be at least one.
pub fn reports(kind: &str) -> Vec<serde_json::Value> {
    let text = data_text("reports/cases.json");
    let mut cases: Vec<serde_json::Value> = serde_json::from_str(&text).unwrap();

    cases.retain(|case| case["kind"] == kind);
    assert!(!cases.is_empty(), "no cases of kind {kind}");
    cases
}

/// The path of a file or folder among other projects' test data, which is in `KEYMAT_VECTORS`.
pub fn vectors(name: &str) -> PathBuf {
    let folder = std::env::var_os("KEYMAT_VECTORS").expect("KEYMAT_VECTORS is not set");
    let path = Path::new(&folder).join(name);
    assert!(path.exists(), "{} is missing", path.display());
    path
}

/// Settings for a property test that runs the same cases every time.
pub fn seeded(cases: u32) -> Config {
    Config {
        cases,
        rng_seed: RngSeed::Fixed(22),
        failure_persistence: None,
        ..Config::default()
    }
}

/// How many cases a generated test runs: `KEYMAT_CASES` if it is set, or else `default`.
pub fn cases(default: u32) -> u32 {
    number_from_environment("KEYMAT_CASES", default)
}

/// The seed of a generated test: `KEYMAT_SEED` if it is set, or else `default`.
pub fn seed(default: u64) -> u64 {
    number_from_environment("KEYMAT_SEED", default)
}

/// A mistyped value fails the test, so that a short run is never taken for a long one.
fn number_from_environment<T: FromStr>(name: &str, default: T) -> T {
    let Some(value) = std::env::var_os(name) else {
        return default;
    };

    match value.to_string_lossy().parse() {
        Ok(number) => number,
        Err(_) => panic!("{name} must be a whole number, but is {value:?}"),
    }
}

/// The time this many seconds after the start of 1970.
pub fn at(seconds: u64) -> SystemTime {
    SystemTime::UNIX_EPOCH + Duration::from_secs(seconds)
}

/// The name of the account that runs the tests, or its uid if it has no name.
#[cfg(unix)]
pub fn user() -> String {
    let uid = Uid::effective();
    match User::from_uid(uid).unwrap() {
        Some(user) => user.name,
        None => uid.to_string(),
    }
}

/// A TCP port on loopback that was free a moment ago.
pub fn free_port() -> u16 {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    listener.local_addr().unwrap().port()
}

/// Calls `poll` until it returns a value. After a minute, fails the test and names `what`.
#[track_caller]
pub fn wait_for<T>(what: &str, mut poll: impl FnMut() -> Option<T>) -> T {
    let deadline = Instant::now() + Duration::from_secs(60);
    while Instant::now() < deadline {
        if let Some(value) = poll() {
            return value;
        }
        std::thread::sleep(POLL_INTERVAL);
    }
    panic!("timed out waiting for {what}");
}

/// Asserts that the text of `whole` contains `part`.
#[track_caller]
pub fn assert_has(whole: impl Display, part: impl AsRef<str>) {
    let whole = whole.to_string();
    let part = part.as_ref();
    assert!(whole.contains(part), "expected {part:?} in:\n{whole}");
}

const POLL_INTERVAL: Duration = Duration::from_millis(5);
