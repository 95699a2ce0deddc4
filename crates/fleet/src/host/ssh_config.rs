//! Generates the config with which ssh logs in to a peer. See ssh_config(5).
//!
//! It lists no peer. ssh asks `qsh-auth` for each one's address and host keys, so the file stays
//! small and seldom changes, however large and busy the fleet is.

use std::path::Path;

use super::settings::check_user_name;
use super::{Folder, Settings};
use crate::{ConfigError, HostId};

/// The text of the config, for the host-to-host key in `identity_file`.
pub(super) fn render(
    folder: &Folder,
    id: HostId,
    settings: &Settings,
    identity_file: &Path,
) -> Result<String, ConfigError> {
    let user = match &settings.ssh_user {
        Some(name) => {
            check_user_name(name)?;
            name.clone()
        }
        None => id.user(),
    };
    let identity_file = quote(identity_file)?;
    let program = quote(&settings.program)?;
    let state = quote(folder.path())?;

    Ok(format!(
        "# Written by qsh-auth host run, which undoes any edit.
User {user}
IdentityFile {identity_file}
IdentitiesOnly yes
IdentityAgent none
PreferredAuthentications publickey
BatchMode yes
StrictHostKeyChecking yes
UserKnownHostsFile none
GlobalKnownHostsFile none
UpdateHostKeys no
CheckHostIP no
KnownHostsCommand {program} host known-hosts --state {state} %H
ProxyCommand {program} host dial --state {state} '[%h]:%p'
ProxyUseFdpass yes
"
    ))
}

/// Refuses settings from which no config could be rendered.
pub(super) fn check(folder: &Folder, id: HostId, settings: &Settings) -> Result<(), ConfigError> {
    // The folder stands in for the key's file, whose own name is always safe.
    render(folder, id, settings, folder.path())?;
    Ok(())
}

/// Quotes a path so that both ssh and a shell read it as one word.
///
/// The two have different rules for escaping, so a character that either would interpret between
/// double quotes is refused.
fn quote(path: &Path) -> Result<String, ConfigError> {
    match path.to_str() {
        Some(text) if !text.contains(is_special) => Ok(format!("\"{text}\"")),
        _ => Err(ConfigError::UnquotablePath(path.to_owned())),
    }
}

fn is_special(c: char) -> bool {
    c.is_control() || matches!(c, '"' | '\\' | '$' | '`' | '%' | '!')
}
