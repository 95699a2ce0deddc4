//! The commands that concern the managed key alone, and start no container.

use std::fs;
use std::path::{Path, PathBuf};

use keymat::PublicKey;
use manifest::lace::Label;

use super::container::{Container, is_running};
use super::key::lists_key;
use super::workspace::CONFIG_PATH;
use super::{Ensured, ManagedKey, Record, registry, settings};
use crate::{Context, Error, files};

/// Generates or repairs the managed key for the project in `folder`.
///
/// Returns `None` if there is no managed key and none is needed, because the user's settings name
/// a key of their own. That key must exist.
pub fn ensure(context: &Context, folder: &Path) -> Result<Option<Ensured>, Error> {
    let overridden = overridden_key_mounts(context)?;

    // The folder need not hold a project, but it must exist.
    fs::metadata(folder).map_err(safefs::Error::reading(folder))?;
    let config = files::read_if_present(&folder.join(CONFIG_PATH))?;
    let config = config.as_deref().map(String::from_utf8_lossy);

    let key = ManagedKey::new(context);
    if uses_own_key(&overridden, config.as_deref()) && !safefs::exists(&key.path()) {
        return Ok(None);
    }
    Ok(Some(key.ensure()?))
}

/// Replaces the managed key. Running containers admit the new one at once.
///
/// Also returns the folders of the running projects that do not see the new key. That happens only
/// if the `.pub` file was deleted or replaced while they ran.
pub fn rotate(context: &Context) -> Result<(Ensured, Vec<PathBuf>), Error> {
    let projects = registry::projects(context)?;
    let managed = ManagedKey::new(context);
    let ensured = managed.rotate()?;

    let mut stale = Vec::new();
    for (folder, record) in projects {
        let uses_managed_key = record.identity_file == Some(managed.path());
        if uses_managed_key && is_running(&record) && is_known_to_lack(&record, &ensured.key) {
            stale.push(folder);
        }
    }
    Ok((ensured, stale))
}

/// The labels of the `authorized-keys` mounts that the user's settings give a source for.
fn overridden_key_mounts(context: &Context) -> Result<Vec<Label>, Error> {
    let mut labels = Vec::new();
    for (label, choice) in settings::read_settings(context)?.mounts {
        if label.name() != "authorized-keys" {
            continue;
        }

        let source = settings::override_source(context, &choice);
        if !source.exists() {
            return Err(settings::missing_override(&label, &source));
        }
        labels.push(label);
    }
    Ok(labels)
}

/// Whether one of the `overridden` mounts applies to the project whose config has this text.
///
/// The text is searched and not parsed, so that no feature's metadata is needed.
fn uses_own_key(overridden: &[Label], config: Option<&str>) -> bool {
    let Some(config) = config else {
        return !overridden.is_empty();
    };

    // A mount that is written by hand has no label, so no override applies to it.
    if config.contains("lace/ssh/id_ed25519") {
        return false;
    }

    overridden
        .iter()
        .map(Label::namespace)
        .any(|namespace| namespace == "lace-ssh" || config.contains(namespace))
}

/// Whether the container's authorized_keys lacks `key`.
///
/// A container that cannot be asked is not reported, since the rotation itself has succeeded.
fn is_known_to_lack(record: &Record, key: &PublicKey) -> bool {
    Container::of(record)
        .and_then(|container| container.probe(&record.user))
        .is_ok_and(|probe| !lists_key(&probe.authorized_keys, key))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_override_counts_only_where_its_label_is_used() {
        let of_feature = ["wezterm-server/authorized-keys".parse().unwrap()];
        assert!(uses_own_key(&of_feature, None));
        assert!(uses_own_key(&of_feature, Some("./wezterm-server")));
        assert!(!uses_own_key(&of_feature, Some("{}")));

        let of_ours = ["lace-ssh/authorized-keys".parse().unwrap()];
        assert!(uses_own_key(&of_ours, Some("{}")));
        assert!(!uses_own_key(&of_ours, Some("lace/ssh/id_ed25519.pub")));
        assert!(!uses_own_key(&[], None));
    }
}
