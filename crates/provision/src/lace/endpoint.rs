//! Reaching a project's container: its pinned host keys, the ssh command, and snippets to paste.

use std::path::{Path, PathBuf};
use std::process::Command;

use keymat::{KeyLine, PublicKey};
use knownhosts::{Host, Subject};

use super::workspace::{alphanumeric_words, folder_name};
use super::{Record, registry};
use crate::{Context, Error, ErrorKind};

/// A project, and what it takes to log in to its container.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Endpoint {
    /// The project's folder.
    pub workspace: PathBuf,
    /// Its port, user and key.
    pub record: Record,
    /// The known_hosts file in which its host keys are pinned.
    pub known_hosts: PathBuf,
}

impl Endpoint {
    /// Finds the project in `folder`, or the nearest one above it.
    pub fn find(context: &Context, folder: &Path) -> Result<Self, Error> {
        let (workspace, record) = registry::find(context, folder)?;
        Ok(Self::new(context, workspace, record))
    }

    pub(super) fn new(context: &Context, workspace: PathBuf, record: Record) -> Self {
        Self {
            workspace,
            record,
            known_hosts: context.state_folder().join("known_hosts"),
        }
    }

    /// The `ssh` command that logs in, with `flags` added. Append a remote command, or none.
    ///
    /// The user's own ssh config plays no part. Fails if no host key has been pinned yet.
    pub fn command(&self, flags: &[&str]) -> Result<Command, Error> {
        if self.pinned_keys()?.is_empty() {
            let message = "the container's host key is not pinned yet";
            return Err(Error::new(ErrorKind::NotStarted, message).with_remedy("run: lace-ssh up"));
        }

        let mut command = Command::new("ssh");
        command.args(["-F", "/dev/null"]).args(flags);
        for (keyword, value) in self.ssh_options()? {
            command.arg("-o").arg(format!("{keyword}={value}"));
        }
        command.args(["--", "127.0.0.1"]);
        Ok(command)
    }

    /// A `Host` block for `~/.ssh/config`.
    pub fn ssh_config(&self) -> Result<String, Error> {
        let mut block = format!("Host {}\n    HostName 127.0.0.1\n", self.alias());
        for (keyword, value) in self.ssh_options()? {
            block.push_str(&format!("    {keyword} {value}\n"));
        }
        Ok(block)
    }

    /// Lua code for `wezterm.lua` that adds the container as an SSH domain.
    pub fn wezterm(&self) -> String {
        let name = lua_string(self.alias().as_bytes());
        let address = self.record.address();
        let user = lua_string(self.record.user.as_bytes());
        let known_hosts = lua_path(&self.known_hosts);
        let identity_line = match &self.record.identity_file {
            Some(path) => format!("    identityfile = {},\n", lua_path(path)),
            None => String::new(),
        };

        format!(
            r#"config.ssh_domains = config.ssh_domains or {{}}
table.insert(config.ssh_domains, {{
  name = {name},
  remote_address = "{address}",
  username = {user},
  ssh_option = {{
{identity_line}    userknownhostsfile = {known_hosts},
  }},
}})
"#
        )
    }

    /// Pins `keys` for the project's port, in place of whatever was pinned for it.
    pub(super) fn pin(&self, keys: &[PublicKey]) -> Result<(), Error> {
        let hosts = [self.host("127.0.0.1")?, self.host("localhost")?];
        let comment = self.alias();

        let edited = knownhosts::edit(&self.known_hosts, |document| {
            for host in &hosts {
                document.remove(host);
                for key in keys {
                    let line = KeyLine::new(key.clone(), comment.as_str());
                    document.add(Subject::Plain(host), &line)?;
                }
            }
            Ok(())
        });
        edited.map_err(|error| Error::wrap(ErrorKind::Io, error))
    }

    pub(super) fn pinned_keys(&self) -> Result<Vec<PublicKey>, Error> {
        let matches = knownhosts::lookup([&self.known_hosts], &self.host("127.0.0.1")?)?;

        let mut keys = Vec::new();
        for entry in matches.entries() {
            if let Some(line) = entry.key() {
                keys.push(line.credential.key().clone());
            }
        }
        Ok(keys)
    }

    /// `name` with the project's port. This fails only for port 0, which no sound record has.
    fn host(&self, name: &str) -> Result<Host, Error> {
        Host::new(name, self.record.port)
            .map_err(|error| Error::wrap(ErrorKind::DamagedState, error))
    }

    /// The keywords and values of ssh_config(5) that make up a login.
    fn ssh_options(&self) -> Result<Vec<(&'static str, String)>, Error> {
        let mut options = vec![
            ("Port", self.record.port.to_string()),
            ("User", self.record.user.clone()),
        ];

        if let Some(path) = &self.record.identity_file {
            options.push(("IdentityFile", quote_for_ssh(path)?));
            options.push(("IdentitiesOnly", "yes".into()));
        }

        // Trust the pinned keys, and nothing that another file or the server itself offers.
        options.extend([
            ("UserKnownHostsFile", quote_for_ssh(&self.known_hosts)?),
            ("GlobalKnownHostsFile", "/dev/null".into()),
            ("StrictHostKeyChecking", "yes".into()),
            ("UpdateHostKeys", "no".into()),
        ]);
        Ok(options)
    }

    /// The project's name in snippets, such as `lace-my-app`.
    fn alias(&self) -> String {
        let name = folder_name(&self.workspace).to_lowercase();
        let mut words = vec!["lace"];
        words.extend(alphanumeric_words(&name));
        words.join("-")
    }
}

/// A path as the value of an ssh option.
///
/// ssh expands `%` tokens and `${NAME}` in paths. `%` can be escaped, but `${` cannot.
fn quote_for_ssh(path: &Path) -> Result<String, Error> {
    if let Some(text) = path.to_str()
        && !text.contains(char::is_control)
        && !text.contains("${")
    {
        let escaped = text
            .replace('\\', r"\\")
            .replace('"', "\\\"")
            .replace('%', "%%");
        return Ok(format!("\"{escaped}\""));
    }

    let message = format!("ssh cannot be given the path {}", path.display());
    Err(Error::new(ErrorKind::Unsupported, message))
}

fn lua_path(path: &Path) -> String {
    lua_string(path.as_os_str().as_encoded_bytes())
}

/// A Lua string literal. Whatever is not plain ASCII becomes a decimal escape.
fn lua_string(bytes: &[u8]) -> String {
    let mut literal = String::from('"');
    for &byte in bytes {
        let is_plain = matches!(byte, b' '..=b'~') && byte != b'"' && byte != b'\\';
        if is_plain {
            literal.push(char::from(byte));
        } else {
            literal.push_str(&format!("\\{byte:03}"));
        }
    }
    literal.push('"');
    literal
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_path_stays_text_in_ssh_config_and_in_lua() {
        let path = Path::new(r#"/a "b"\%c"#);
        assert_eq!(quote_for_ssh(path).unwrap(), r#""/a \"b\"\\%%c""#);
        assert_eq!(lua_path(path), r#""/a \034b\034\092%c""#);
        assert!(quote_for_ssh(Path::new("/${HOME}")).is_err());
    }
}
