//! What several commands share: option types, the runtime, and the wording of keys and lines.

use std::fmt::{self, Display};
use std::io;
use std::os::fd::AsFd;
use std::path::{Path, PathBuf};
use std::task::Poll;

use clap::ValueEnum;
use console::Failure;
use keymat::{Fingerprint, Input, KeyLine, Limit, ListedKey, PublicKey, RevocationList};
use safefs::{Printable, Warnings};
use tokio::signal::unix::{SignalKind, signal};

// The values of `--policy`. clap shows the doc comments of these types in `--help`.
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

/// Runs `work` to its end on this thread.
pub(crate) fn block_on<T>(work: impl Future<Output = Result<T, Failure>>) -> Result<T, Failure> {
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()?;
    let result = runtime.block_on(work);

    // Dropping the runtime would wait for a prompt or a name lookup that is still blocking.
    runtime.shutdown_background();
    result
}

/// Returns a future that completes when one of `kinds` arrives.
///
/// From this call on, those signals do not end the process.
pub(crate) fn any_signal(
    kinds: &[SignalKind],
) -> Result<impl Future<Output = ()> + use<>, Failure> {
    let mut signals = Vec::new();
    for &kind in kinds {
        signals.push(signal(kind)?);
    }

    Ok(std::future::poll_fn(move |context| {
        for signal in &mut signals {
            if signal.poll_recv(context).is_ready() {
                return Poll::Ready(());
            }
        }
        Poll::Pending
    }))
}

/// Returns a future that completes when a server should stop.
pub(crate) fn stop_signal() -> Result<impl Future<Output = ()>, Failure> {
    let mut kinds = vec![
        SignalKind::terminate(),
        SignalKind::interrupt(),
        SignalKind::quit(),
    ];

    if is_sighup_ignored() {
        // Under nohup the server must outlive SIGHUP, but its commands must not: they would inherit
        // an ignored signal, and hanging up on them would do nothing. A handler is not inherited,
        // so install one and never listen to it.
        drop(signal(SignalKind::hangup())?);
    } else {
        kinds.push(SignalKind::hangup());
    }
    any_signal(&kinds)
}

fn is_sighup_ignored() -> bool {
    /// In the mask of ignored signals, the lowest bit is signal 1.
    const SIGHUP_BIT: u64 = 1;

    // Only Linux has this file. Elsewhere SIGHUP is assumed to have its default action.
    let Ok(status) = std::fs::read_to_string("/proc/self/status") else {
        return false;
    };
    let Some(mask) = status.lines().find_map(|line| line.strip_prefix("SigIgn:")) else {
        return false;
    };
    u64::from_str_radix(mask.trim(), 16).is_ok_and(|mask| mask & SIGHUP_BIT != 0)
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

/// Reads the one or more keys in the file that `--key` names.
///
/// The caller must honour or refuse each key's marker, and the hosts or options before it.
pub(crate) fn read_keys(path: &Path) -> Result<Vec<ListedKey>, Failure> {
    Ok(keymat::read_keys(&open_input(path, Limit::KEY_FILE)?)?)
}

/// Reads a file that holds one public key or certificate, in any format that `key convert` writes.
pub(crate) fn read_one_key(path: &Path) -> Result<KeyLine, Failure> {
    // The file is read as a secret, because people often name the private key by mistake.
    let text = open_input(path, Limit::KEY_FILE)?.read_secret_text()?;
    Ok(keymat::convert::parse_public(&text, path)?)
}

/// Loads a revocation list, and warns if OpenSSH could not.
pub(crate) fn load_revocations(path: &Path) -> Result<RevocationList, Failure> {
    let list = RevocationList::load(path)?;
    warn_of(list.warning(path));
    Ok(list)
}

/// Opens a file, or stdin if it is named `-`.
pub(crate) fn open_input(path: &Path, limit: Limit) -> Result<Input, Failure> {
    if path != "-" {
        return Input::open(path, limit).map_err(explain_unopened);
    }

    // Opening /dev/stdin would fail for a socket, and for a pipe that another user made.
    let stdin = io::stdin().as_fd().try_clone_to_owned()?;
    Ok(Input::new(stdin.into(), Path::new("/dev/stdin"), limit)?)
}

fn explain_unopened(error: safefs::Error) -> Failure {
    let name = error.path().as_os_str().as_encoded_bytes();
    if error.is_not_found()
        && name.starts_with(b"SHA256:")
        && as_fingerprint(error.path()).is_none()
    {
        return Failure::new(error)
            .hint("a fingerprint has 43 letters, digits, + or / after SHA256:");
    }
    error.into()
}

/// Reads an argument that is either a fingerprint or a file's name. Returns `None` for the latter.
pub(crate) fn as_fingerprint(text: &Path) -> Option<Fingerprint> {
    text.to_str()?.parse().ok()
}

/// Names a key for the user, as in `ED25519 key SHA256:…`.
pub(crate) fn describe(key: &PublicKey) -> String {
    format!("{} key {}", key.algorithm().short_name(), key.fingerprint())
}

/// Names lines for the user, as in `line 3` or `lines 3, 8`.
pub(crate) fn line_list(numbers: &[usize]) -> String {
    let noun = if numbers.len() == 1 { "line" } else { "lines" };
    let numbers: Vec<_> = numbers.iter().map(usize::to_string).collect();
    format!("{noun} {}", numbers.join(", "))
}

/// Prints the first few of `warnings`, and counts the rest.
pub(crate) fn warn_of(warnings: impl IntoIterator<Item = impl Display>) {
    let mut warnings = warnings.into_iter();
    for warning in warnings.by_ref().take(MAX_WARNINGS) {
        console::warn(warning);
    }

    warn_of_omitted(warnings.count());
}

/// Says how many warnings were left out, if any were.
pub(crate) fn warn_of_omitted(count: usize) {
    if count > 0 {
        console::warn(format_args!("and {count} more"));
    }
}

/// The answer of a `check` command.
pub(crate) struct Answer<'a> {
    /// The verdict in one word, which starts the line so that scripts can read it.
    pub(crate) word: &'static str,
    pub(crate) reason: String,
    /// The file that decided, if one did.
    pub(crate) file: Option<&'a Path>,
    /// The line of that file, if one line decided.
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

impl Display for Answer<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} ", self.word)?;

        if let Some(file) = self.file {
            let file = Printable::path(file);
            match self.line {
                Some(line) => write!(f, "{file}:{line}: ")?,
                None => write!(f, "{file}: ")?,
            }
        }
        f.write_str(&self.reason)
    }
}

/// How many warnings a command shows about one input.
pub(crate) const MAX_WARNINGS: usize = Warnings::DEFAULT_LIMIT;
