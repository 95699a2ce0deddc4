//! The host's own keys as files, and its ssh config. All are copies, which `run` can write again.

use std::fs;
use std::path::{Path, PathBuf};

use keymat::{KeyFile, PrivateKey};
use safefs::PRIVATE;

use super::state::OwnKeys;
use super::{Folder, Settings};
use crate::{Error, HostId, Purpose};

/// Brings the files into line with `keys`.
///
/// ssh reads an identity file twice, and fails if it changes in between. So each key
/// has a file of its own, the config names the current one, and the old one stays
/// until it is retired.
pub(super) fn install(
    folder: &Folder,
    id: HostId,
    settings: &Settings,
    keys: &OwnKeys,
) -> Result<(), Error> {
    write_key(&settings.ingress_key(), &keys.of(Purpose::Ingress).current)?;

    let ring = keys.of(Purpose::HostToHost);
    let path = |key: &PrivateKey| {
        let name = key
            .public_key()
            .fingerprint()
            .to_string()
            .replace("SHA256:", "key-")
            .replace(['/', '+'], "_");
        folder.ssh().join(name)
    };
    let (current, link) = (path(&ring.current), folder.identity_file());
    write_key(&current, &ring.current)?;
    write_text(
        &folder.ssh_config(),
        &ssh_config(folder, id, settings, &current)?,
    )?;
    if fs::read_link(&link).ok().as_ref() != Some(&current) {
        let staged = safefs::with_suffix(&link, ".new");
        _ = fs::remove_file(&staged);
        let linked =
            std::os::unix::fs::symlink(&current, &staged).and_then(|()| fs::rename(&staged, &link));
        linked.map_err(safefs::Error::writing(&link))?;
    }
    let kept: Vec<_> = ring.all().map(path).collect();
    for entry in entries(&folder.ssh(), "key-").filter(|entry| !kept.contains(entry)) {
        remove(&entry)?;
    }
    Ok(())
}

/// Refuses settings that the files could not be written from.
pub(super) fn check(folder: &Folder, id: HostId, settings: &Settings) -> Result<(), Error> {
    user_name(&settings.upstream_user)?;
    ssh_config(folder, id, settings, folder.path()).map(drop)
}

/// It lists no peer, so it stays small and still however large and busy the fleet is.
fn ssh_config(
    folder: &Folder,
    id: HostId,
    settings: &Settings,
    identity: &Path,
) -> Result<String, Error> {
    let call = |verb: &str| {
        Ok::<_, Error>(format!(
            "{} host {verb} --state {}",
            quote(&settings.program)?,
            quote(folder.path())?
        ))
    };
    let user = settings
        .ssh_user
        .as_deref()
        .map_or_else(|| Ok(id.user()), |name| user_name(name).map(String::from))?;
    Ok(format!(
        "# Written by qsh-auth host run, which undoes any edit.
User {user}
IdentityFile {}
IdentitiesOnly yes
IdentityAgent none
PreferredAuthentications publickey
BatchMode yes
StrictHostKeyChecking yes
UserKnownHostsFile none
GlobalKnownHostsFile none
UpdateHostKeys no
CheckHostIP no
KnownHostsCommand {} %H
ProxyCommand {} '[%h]:%p'
ProxyUseFdpass yes
",
        quote(identity)?,
        call("known-hosts")?,
        call("dial")?,
    ))
}

/// A path that both ssh and a shell read as one word.
fn quote(path: &Path) -> Result<String, Error> {
    let text = path
        .to_str()
        .filter(|text| !text.contains(|c: char| c.is_control() || "\"\\$`%!".contains(c)));
    text.map(|text| format!("\"{text}\"")).ok_or_else(|| {
        Error::other(format_args!(
            "ssh cannot be given the path {}; choose one without \"\\$`%!",
            path.display()
        ))
    })
}

pub(super) fn user_name(name: &str) -> Result<&str, Error> {
    let is_plain = name.starts_with(|c: char| c.is_ascii_alphanumeric() || c == '_')
        && name
            .bytes()
            .all(|byte| byte.is_ascii_alphanumeric() || b"._-@".contains(&byte));
    is_plain
        .then_some(name)
        .ok_or_else(|| Error::other("a user's name has only letters, digits and ._-@"))
}

fn write_key(path: &Path, key: &PrivateKey) -> Result<(), Error> {
    if KeyFile::open(path).is_ok_and(|file| file.public_key().as_ref() == Some(key.public_key())) {
        return Ok(());
    }
    write_private(path, &key.to_openssh(None).map_err(Error::other)?)
}

pub(super) fn write_text(path: &Path, text: &str) -> Result<(), Error> {
    if fs::read(path).is_ok_and(|old| old == text.as_bytes()) {
        Ok(())
    } else {
        write_private(path, text.as_bytes())
    }
}

fn write_private(path: &Path, bytes: &[u8]) -> Result<(), Error> {
    path.parent().map(safefs::create_private_dir).transpose()?;
    // A replaced file keeps its mode.
    _ = fs::set_permissions(path, std::os::unix::fs::PermissionsExt::from_mode(PRIVATE));
    Ok(safefs::replace(path, bytes, PRIVATE)?)
}

pub(super) fn entries<'a>(
    folder: &Path,
    prefix: &'a str,
) -> impl Iterator<Item = PathBuf> + use<'a> {
    let all = fs::read_dir(folder).into_iter().flatten().flatten();
    all.filter(|entry| {
        entry
            .file_name()
            .as_encoded_bytes()
            .starts_with(prefix.as_bytes())
    })
    .map(|entry| entry.path())
}

pub(super) fn remove(path: &Path) -> Result<(), Error> {
    match fs::remove_file(path) {
        Err(error) if error.kind() != std::io::ErrorKind::NotFound => {
            Err(safefs::Error::writing(path)(error).into())
        }
        _ => Ok(()),
    }
}
