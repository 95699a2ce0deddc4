//! Scratch homes, made-up keys and real OpenSSH programs, for the tests and benchmarks.
//!
//! Nothing here uses the crates under test, so that it can judge them.

#![expect(
    clippy::unwrap_used,
    clippy::expect_used,
    clippy::panic,
    reason = "a failed set-up fails the test"
)]

mod agent;
mod home;
mod keys;
mod manual;
mod openssh;
mod podman;
mod postgres;
mod process;
mod terminal;
mod text;

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant, SystemTime};

pub use agent::MockAgent;
pub use home::Home;
pub use keys::{Cert, Key, line, string};
pub use manual::{check_manual, quick_start};
pub use openssh::{SshAgent, Sshd, ssh_options};
pub use podman::Podman;
pub use postgres::Postgres;
pub use process::{Daemon, Ran, Run};
use proptest::test_runner::{Config, RngSeed};
pub use rustix::process::Signal;
pub use terminal::Terminal;
pub use text::savings;

/// The passphrase of every encrypted key in [`data`].
pub const PASSPHRASE: &str = "throwaway";

/// A file in this crate's `data` folder.
pub fn data(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR"))
        .join("data")
        .join(name)
}

/// The contents of a text file in [`data`].
pub fn data_text(name: &str) -> String {
    std::fs::read_to_string(data(name)).unwrap()
}

/// The cases of one kind in `data/reports/cases.json`.
pub fn reports(kind: &str) -> Vec<serde_json::Value> {
    let all: Vec<serde_json::Value> =
        serde_json::from_str(&data_text("reports/cases.json")).unwrap();
    let cases: Vec<_> = all
        .into_iter()
        .filter(|case| case["kind"] == kind)
        .collect();
    assert!(!cases.is_empty(), "no cases of kind {kind}");
    cases
}

/// A file or folder among other projects' test data, which `KEYMAT_VECTORS` points to.
pub fn vectors(name: &str) -> PathBuf {
    let path = Path::new(&std::env::var_os("KEYMAT_VECTORS").expect("KEYMAT_VECTORS is not set"))
        .join(name);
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

/// The time this many seconds after the start of 1970.
pub fn at(seconds: u64) -> SystemTime {
    SystemTime::UNIX_EPOCH + Duration::from_secs(seconds)
}

/// The name of the account that runs the tests.
pub fn user() -> String {
    let uid = nix::unistd::Uid::effective();
    nix::unistd::User::from_uid(uid)
        .unwrap()
        .map_or(uid.to_string(), |user| user.name)
}

/// A TCP port on loopback that was free a moment ago.
pub fn free_port() -> u16 {
    std::net::TcpListener::bind("127.0.0.1:0")
        .unwrap()
        .local_addr()
        .unwrap()
        .port()
}

/// Polls until `find` gives something, and fails the test after a minute.
#[track_caller]
pub fn wait_for<T>(what: &str, mut find: impl FnMut() -> Option<T>) -> T {
    let deadline = Instant::now() + Duration::from_secs(60);
    while Instant::now() < deadline {
        if let Some(found) = find() {
            return found;
        }
        std::thread::sleep(Duration::from_millis(5));
    }
    panic!("timed out waiting for {what}");
}

/// Asserts that the text of `whole` holds `part`.
#[track_caller]
pub fn assert_has(whole: impl std::fmt::Display, part: impl AsRef<str>) {
    let (whole, part) = (whole.to_string(), part.as_ref());
    assert!(whole.contains(part), "expected {part:?} in:\n{whole}");
}
