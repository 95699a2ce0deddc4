//! The few `-o` settings of ssh that programs such as git and rsync pass to their ssh command.
//!
//! ssh_config(5) describes each of them.

use std::path::PathBuf;
use std::str::FromStr;

/// What all the `-o` options of one command line come to.
#[derive(Default)]
pub(crate) struct SshSettings {
    pub(crate) port: Option<u16>,
    pub(crate) user: Option<String>,
    pub(crate) identity_files: Vec<PathBuf>,
    pub(crate) known_hosts: Option<Vec<PathBuf>>,
    pub(crate) global_known_hosts: Option<Vec<PathBuf>>,
    pub(crate) revoked_host_keys: Vec<PathBuf>,
    pub(crate) batch_mode: Option<bool>,
    pub(crate) accept_new: Option<bool>,
    pub(crate) send_env: Vec<&'static str>,
}

impl SshSettings {
    /// As in ssh, the first value of a setting counts. Identities and variables add up, and so
    /// do revocation lists, since to leave one out could only trust more.
    pub(crate) fn from_options(options: &[SshOption]) -> Self {
        let mut settings = Self::default();
        for option in options.iter().cloned() {
            match option {
                SshOption::Port(port) => set_once(&mut settings.port, port),
                SshOption::User(user) => set_once(&mut settings.user, user),
                SshOption::IdentityFile(path) => settings.identity_files.push(path),
                SshOption::KnownHosts(paths) => set_once(&mut settings.known_hosts, paths),
                SshOption::GlobalKnownHosts(paths) => {
                    set_once(&mut settings.global_known_hosts, paths);
                }
                SshOption::RevokedHostKeys(path) => settings.revoked_host_keys.push(path),
                SshOption::BatchMode(is_on) => set_once(&mut settings.batch_mode, is_on),
                SshOption::AcceptNew(is_on) => set_once(&mut settings.accept_new, is_on),
                SshOption::SendEnv(name) => settings.send_env.push(name),
                SshOption::NoEffect => {}
            }
        }
        settings
    }
}

fn set_once<T>(setting: &mut Option<T>, value: T) {
    if setting.is_none() {
        *setting = Some(value);
    }
}

/// One `-o` option.
#[derive(Clone)]
pub(crate) enum SshOption {
    Port(u16),
    User(String),
    IdentityFile(PathBuf),
    KnownHosts(Vec<PathBuf>),
    GlobalKnownHosts(Vec<PathBuf>),
    RevokedHostKeys(PathBuf),
    BatchMode(bool),
    /// `StrictHostKeyChecking`: whether it is `accept-new`, as opposed to `yes`.
    AcceptNew(bool),
    SendEnv(&'static str),
    /// A setting that asks for what happens anyway.
    NoEffect,
}

impl FromStr for SshOption {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (name, value) = split_setting(text).ok_or("expected NAME=VALUE")?;

        // Names and keywords match in any case. A user or a path keeps its own.
        let name = name.to_ascii_lowercase();
        let keyword = value.to_ascii_lowercase();

        let option = match (name.as_str(), keyword.as_str()) {
            ("port", _) => Self::Port(value.parse().map_err(|_| "the port is not a number")?),
            ("user", _) => Self::User(value.into()),
            ("identityfile", _) => Self::IdentityFile(parse_path(value)?),
            ("userknownhostsfile", "none") => Self::KnownHosts(Vec::new()),
            ("userknownhostsfile", _) => Self::KnownHosts(parse_paths(value)?),
            ("globalknownhostsfile", "none") => Self::GlobalKnownHosts(Vec::new()),
            ("globalknownhostsfile", _) => Self::GlobalKnownHosts(parse_paths(value)?),
            ("revokedhostkeys", "none") => Self::NoEffect,
            ("revokedhostkeys", _) => Self::RevokedHostKeys(parse_path(value)?),
            ("batchmode", "yes") => Self::BatchMode(true),
            ("batchmode", "no") => Self::BatchMode(false),
            ("stricthostkeychecking", "yes") => Self::AcceptNew(false),
            ("stricthostkeychecking", "accept-new") => Self::AcceptNew(true),
            ("sendenv", "git_protocol") => Self::SendEnv("GIT_PROTOCOL"),
            ("identitiesonly", "yes") => Self::NoEffect,
            ("clearallforwardings", "yes") => Self::NoEffect,
            ("forwardagent", "no") => Self::NoEffect,
            // Ignoring a setting could leave someone less safe than they think.
            _ => return Err("this ssh setting is not supported".into()),
        };
        Ok(option)
    }
}

/// Splits `NAME=VALUE` or `NAME VALUE`. The value must not be empty.
fn split_setting(text: &str) -> Option<(&str, &str)> {
    const SEPARATORS: [char; 2] = ['=', ' '];

    let (name, rest) = text.trim().split_once(SEPARATORS)?;
    let value = rest.trim_start_matches(SEPARATORS);
    if value.is_empty() {
        None
    } else {
        Some((name, value))
    }
}

fn parse_paths(words: &str) -> Result<Vec<PathBuf>, String> {
    words.split_whitespace().map(parse_path).collect()
}

/// Expands `~/`, and refuses the rest of ssh's syntax for paths.
///
/// Taken literally, such a path would name a missing file, and the revocations in the real one
/// would be missed.
fn parse_path(word: &str) -> Result<PathBuf, String> {
    if word.contains(['%', '$', '"', '\'', '\\']) || word.eq_ignore_ascii_case("none") {
        return Err("ssh's tokens, quotes and \"none\" are not supported in a path".into());
    }

    if let Some(relative) = word.strip_prefix("~/") {
        let home = console::home().map_err(|failure| failure.message)?;
        return Ok(home.join(relative));
    }
    if word.starts_with('~') {
        return Err("only ~/ is expanded in a path".into());
    }
    Ok(word.into())
}
