//! What several commands share: option types, the runtime, and the wording of keys and lines.

use std::path::{Path, PathBuf};

use clap::ValueEnum;
use console::Failure;
use keymat::{Fingerprint, PublicKey};
use safefs::Printable;
use tokio::signal::unix::{SignalKind, signal};

#[derive(Clone, Copy, ValueEnum)]
pub(crate) enum Policy {
    /// Plain keys only: lines with options admit nobody, and CAs are skipped
    Strict,
    /// Options and certificates count, as in OpenSSH
    Openssh,
}

impl From<Policy> for qsh::Policy {
    fn from(policy: Policy) -> Self {
        match policy {
            Policy::Strict => Self::Strict,
            Policy::Openssh => Self::OpenSsh,
        }
    }
}

#[derive(Clone, Copy, ValueEnum)]
pub(crate) enum KeyKind {
    Ed25519,
    Ecdsa,
    Rsa,
}

/// Runs `work` on this thread, then leaves without waiting for a prompt or a name lookup.
pub(crate) fn block_on<T>(work: impl Future<Output = Result<T, Failure>>) -> Result<T, Failure> {
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()?;
    let outcome = runtime.block_on(work);
    runtime.shutdown_background();
    outcome
}

/// Completes when one of `kinds` arrives. They no longer end the process from this call on.
pub(crate) fn any_signal(
    kinds: &[SignalKind],
) -> Result<impl Future<Output = ()> + use<>, Failure> {
    let mut signals = kinds
        .iter()
        .map(|&kind| signal(kind))
        .collect::<Result<Vec<_>, _>>()?;
    Ok(std::future::poll_fn(move |context| {
        match signals
            .iter_mut()
            .any(|signal| signal.poll_recv(context).is_ready())
        {
            true => std::task::Poll::Ready(()),
            false => std::task::Poll::Pending,
        }
    }))
}

/// Completes when a server should stop.
///
/// Under nohup, SIGHUP is caught but not obeyed. Left ignored, it would be ignored
/// by every command too, and hanging up on a lost client's session would do nothing.
pub(crate) fn stop_signal() -> Result<impl Future<Output = ()>, Failure> {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let ignored = status
        .lines()
        .find_map(|line| u64::from_str_radix(line.strip_prefix("SigIgn:")?.trim(), 16).ok());
    let mut kinds = vec![
        SignalKind::terminate(),
        SignalKind::interrupt(),
        SignalKind::quit(),
    ];
    if ignored.is_some_and(|mask| mask & 1 != 0) {
        drop(signal(SignalKind::hangup())?);
    } else {
        kinds.push(SignalKind::hangup());
    }
    any_signal(&kinds)
}

/// The files that were named, which must exist, or else the defaults that do.
pub(crate) fn existing(
    named: &[PathBuf],
    defaults: impl FnOnce(&Path) -> [PathBuf; 2],
) -> Result<Vec<PathBuf>, Failure> {
    if let Some(missing) = named.iter().find(|path| !safefs::exists(path)) {
        return Err(Failure::new(format_args!(
            "cannot read {}: no such file",
            Printable::path(missing)
        )));
    }
    if named.is_empty() {
        let defaults = defaults(&console::home()?).into_iter();
        return Ok(defaults.filter(|path| safefs::exists(path)).collect());
    }
    Ok(named.to_vec())
}

/// The file that was named, or else the first default that exists, or else the one in `~/.ssh`.
pub(crate) fn one_file(
    named: Option<&Path>,
    defaults: impl FnOnce(&Path) -> [PathBuf; 2],
) -> Result<PathBuf, Failure> {
    if let Some(path) = named {
        return Ok(path.to_owned());
    }
    let [own, ssh] = defaults(&console::home()?);
    Ok(if safefs::exists(&own) { own } else { ssh })
}

/// An argument that may be a file or a fingerprint, if it is the latter.
pub(crate) fn as_fingerprint(text: &Path) -> Option<Fingerprint> {
    text.to_str()?.parse().ok()
}

/// `ED25519 key SHA256:…`.
pub(crate) fn describe(key: &PublicKey) -> String {
    format!("{} key {}", key.algorithm().short_name(), key.fingerprint())
}

/// `line 3` or `lines 3, 8`.
pub(crate) fn line_list(numbers: &[usize]) -> String {
    let list: Vec<_> = numbers.iter().map(usize::to_string).collect();
    format!(
        "line{} {}",
        if numbers.len() == 1 { "" } else { "s" },
        list.join(", ")
    )
}

/// Warns of the first few of `warnings`, and counts the rest.
pub(crate) fn warn_of(warnings: impl IntoIterator<Item = impl std::fmt::Display>) {
    let mut warnings = warnings.into_iter();
    warnings.by_ref().take(20).for_each(console::warn);
    if let more @ 1.. = warnings.count() {
        console::warn(format_args!("and {more} more"));
    }
}

/// The answer of a `check`: its first word, why, and the line that decided it.
pub(crate) struct Answer<'a> {
    pub(crate) word: &'static str,
    pub(crate) reason: String,
    pub(crate) file: Option<&'a Path>,
    pub(crate) line: Option<usize>,
}

impl Answer<'_> {
    pub(crate) fn to_json(&self, key: &PublicKey) -> serde_json::Value {
        serde_json::json!({
            "verdict": self.word,
            "reason": self.reason,
            "file": self.file.map(Path::to_string_lossy),
            "line": self.line,
            "fingerprint": key.fingerprint().to_string(),
        })
    }
}

impl std::fmt::Display for Answer<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{} ", self.word)?;
        match (self.file.map(Printable::path), self.line) {
            (Some(file), Some(line)) => write!(f, "{file}:{line}: ")?,
            (Some(file), None) => write!(f, "{file}: ")?,
            (None, _) => {}
        }
        f.write_str(&self.reason)
    }
}
