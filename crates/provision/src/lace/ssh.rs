//! Reaching a project's container: the ssh command, and snippets for the user to paste.

use std::fmt::Write;
use std::path::{Path, PathBuf};
use std::process::Command;

use keymat::{KeyLine, PublicKey};
use knownhosts::{Host, Subject};

use super::{Record, registry};
use crate::{Context, Error};

/// A project, and what it takes to log in to it.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Endpoint {
    /// The project's folder.
    pub workspace: PathBuf,
    /// Its port, user and key.
    pub record: Record,
    /// The file in which its host key is pinned.
    pub known_hosts: PathBuf,
}

impl Endpoint {
    /// The project in `folder`, or the nearest around it.
    pub fn find(context: &Context, folder: &Path) -> Result<Self, Error> {
        registry::find(context, folder)
            .map(|(workspace, record)| Self::new(context, &workspace, record))
    }

    pub(super) fn new(context: &Context, workspace: &Path, record: Record) -> Self {
        Self {
            workspace: workspace.to_owned(),
            record,
            known_hosts: registry::known_hosts(context),
        }
    }

    /// `ssh` with `flags`, ready for a remote command. The user's own ssh config plays no part.
    pub fn command(&self, flags: &[&str]) -> Result<Command, Error> {
        if self.pinned()?.is_empty() {
            return Err(Error::new("the container's host key is not pinned yet")
                .remedied_by("run: lace-ssh up"));
        }
        let mut command = Command::new("ssh");
        command.args(["-F", "/dev/null"]).args(flags);
        for (name, value) in self.settings()? {
            command.arg("-o").arg(format!("{name}={value}"));
        }
        command.args(["--", "127.0.0.1"]);
        Ok(command)
    }

    /// A `Host` block for `~/.ssh/config`.
    pub fn ssh_config(&self) -> Result<String, Error> {
        let lines: String = self
            .settings()?
            .iter()
            .map(|(name, value)| format!("    {name} {value}\n"))
            .collect();
        Ok(format!(
            "Host {}\n    HostName 127.0.0.1\n{lines}",
            self.alias()
        ))
    }

    /// An SSH domain for `wezterm.lua`.
    pub fn wezterm(&self) -> String {
        let Record {
            port,
            user,
            identity_file,
            ..
        } = &self.record;
        let path = |path: &Path| lua(path.as_os_str().as_encoded_bytes());
        let identity = identity_file
            .as_deref()
            .map(|file| format!("    identityfile = {},\n", path(file)))
            .unwrap_or_default();
        format!(
            "config.ssh_domains = config.ssh_domains or {{}}\ntable.insert(config.ssh_domains, {{\n  name = {},\n  \
             remote_address = \"127.0.0.1:{port}\",\n  username = {},\n  ssh_option = {{\n{identity}    \
             userknownhostsfile = {},\n  }},\n}})\n",
            lua(self.alias().as_bytes()),
            lua(user.as_bytes()),
            path(&self.known_hosts),
        )
    }

    /// Replaces whatever was pinned for the port.
    pub(super) fn pin(&self, keys: &[PublicKey]) -> Result<(), Error> {
        let hosts = ["127.0.0.1", "localhost"].map(|name| Host::new(name, self.record.port));
        let pinned = knownhosts::edit(&self.known_hosts, |document| {
            for host in hosts.iter().flatten() {
                document.remove(host);
                for key in keys {
                    document.add(
                        Subject::Plain(host),
                        &KeyLine::new(key.clone(), &*self.alias()),
                    )?;
                }
            }
            Ok(())
        });
        pinned.map_err(Error::new)
    }

    pub(super) fn pinned(&self) -> Result<Vec<PublicKey>, Error> {
        let matches = knownhosts::lookup(
            [&self.known_hosts],
            &Host::new("127.0.0.1", self.record.port).map_err(Error::new)?,
        )?;
        Ok(matches
            .entries()
            .iter()
            .filter_map(|entry| Some(entry.key()?.credential.key().clone()))
            .collect())
    }

    fn settings(&self) -> Result<Vec<(&'static str, String)>, Error> {
        let mut settings = vec![
            ("Port", self.record.port.to_string()),
            ("User", self.record.user.clone()),
        ];
        if let Some(file) = &self.record.identity_file {
            settings.extend([
                ("IdentityFile", quote(file)?),
                ("IdentitiesOnly", "yes".into()),
            ]);
        }
        settings.push(("UserKnownHostsFile", quote(&self.known_hosts)?));
        let fixed = [
            ("GlobalKnownHostsFile", "/dev/null"),
            ("StrictHostKeyChecking", "yes"),
            ("UpdateHostKeys", "no"),
        ];
        settings.extend(fixed.map(|(name, value)| (name, value.into())));
        Ok(settings)
    }

    fn alias(&self) -> String {
        let name = self
            .workspace
            .file_name()
            .unwrap_or_default()
            .to_string_lossy()
            .to_lowercase();
        let words = name
            .split(|c: char| !c.is_ascii_alphanumeric())
            .filter(|word| !word.is_empty());
        std::iter::once("lace")
            .chain(words)
            .collect::<Vec<_>>()
            .join("-")
    }
}

fn quote(path: &Path) -> Result<String, Error> {
    let text = path
        .to_str()
        .filter(|text| !text.contains(char::is_control) && !text.contains("${"));
    let text = text.ok_or_else(|| {
        Error::new(format_args!(
            "ssh cannot be given the path {}",
            path.display()
        ))
    })?;
    Ok(format!(
        "\"{}\"",
        text.replace('\\', r"\\")
            .replace('"', "\\\"")
            .replace('%', "%%")
    ))
}

fn lua(bytes: &[u8]) -> String {
    let mut text = String::from('"');
    for &byte in bytes {
        match byte {
            b' '..=b'~' if !b"\"\\".contains(&byte) => text.push(byte.into()),
            _ => _ = write!(text, "\\{byte:03}"),
        }
    }
    text + "\""
}
