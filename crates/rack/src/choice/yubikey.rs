//! Asks `age-plugin-yubikey` which keys are connected.

use std::process::{Command, Stdio};

use super::ChosenKey;
use crate::{Error, ErrorKind};

/// The connected key whose recipient is `wanted`, or else the first.
pub(super) fn find(wanted: Option<&str>) -> Result<ChosenKey, Error> {
    let recipients = words_in_output("--list", "age1")?;
    let identities = words_in_output("--identity", "AGE-PLUGIN-")?;

    let recipient = recipients
        .iter()
        .find(|recipient| wanted.is_none_or(|wanted| wanted == *recipient));
    if let Some(recipient) = recipient
        && !identities.is_empty()
    {
        let mut key = ChosenKey::other(recipient.parse().map_err(Error::invalid_key)?);
        key.plugin_identities = Some(identities.join("\n"));
        return Ok(key);
    }

    let message = "no connected YubiKey has that key";
    let remedy = "connect it, or set one up with: age-plugin-yubikey --generate";
    Err(Error::new(ErrorKind::KeyUnavailable, message).with_remedy(remedy))
}

/// Runs the plugin with `flag`, and returns the words that it prints that start with `prefix`.
fn words_in_output(flag: &str, prefix: &str) -> Result<Vec<String>, Error> {
    let output = Command::new("age-plugin-yubikey")
        .arg(flag)
        .stdin(Stdio::null())
        .output()
        .map_err(|error| {
            let message = format!("cannot run age-plugin-yubikey: {error}");
            Error::new(ErrorKind::ProgramUnavailable, message).with_source(error)
        })?;

    Ok(String::from_utf8_lossy(&output.stdout)
        .split_whitespace()
        .filter(|word| word.starts_with(prefix))
        .map(str::to_owned)
        .collect())
}
