//! The entries of `ssh.config`, each of which becomes one `Host` block of an ssh config.

use std::collections::HashMap;
use std::fmt::Display;
use std::path::PathBuf;

use schemars::JsonSchema;
use serde::Serialize;
use serde_json::Value;

use super::values::{Aliases, HostName, KeyPath, UserName};
use crate::tree::Field;
use crate::{Error, suggestion};

// These doc comments are also the descriptions in the published JSON Schema.
/// One `Host` block. No value can add a directive, or be read by ssh as a token or an option.
#[derive(Clone, Debug, Eq, Hash, JsonSchema, PartialEq, Serialize)]
#[schemars(deny_unknown_fields)]
#[serde(rename_all = "PascalCase")]
#[non_exhaustive]
pub struct Stanza {
    /// The aliases, separated by spaces.
    #[schemars(length(min = 1))]
    pub host: String,
    /// The name or address to dial.
    #[schemars(length(min = 1))]
    pub hostname: String,
    /// The TCP port.
    #[schemars(range(min = 1, max = 65535))]
    pub port: u16,
    /// The account.
    #[schemars(length(min = 1))]
    pub user: String,
    /// The private key's path on the host: absolute, under `~/`, or from the manifest's folder.
    #[schemars(length(min = 1))]
    pub identity_file: String,
    /// The manifest that it stands in.
    #[serde(skip)]
    pub file: PathBuf,
    /// The line of its `IdentityFile`.
    #[serde(skip)]
    pub line: usize,
}

impl Stanza {
    /// Makes an error that points at this stanza's `IdentityFile`, say for a key that is missing.
    pub fn blame_identity(&self, message: impl Display) -> Error {
        Error::new(&self.file, self.line, "IdentityFile", message)
    }

    /// Reads the list under `ssh.config`.
    pub(super) fn read_all(list: &Field<'_>) -> Result<Vec<Self>, Error> {
        let mut stanzas = Vec::new();
        let mut destinations = HashMap::new();

        for item in list.items()? {
            let stanza = Self::read(&item)?;

            // An alias may be listed again to give it another key. Any other difference is a
            // mistake, because ssh would use the first value and ignore this one.
            let destination = stanza.destination();
            for alias in stanza.aliases().filter(|alias| !alias.starts_with('!')) {
                let first = destinations
                    .entry(alias.to_lowercase())
                    .or_insert_with(|| destination.clone());
                if *first != destination {
                    let message = format!("the Host {alias} is already listed with other settings");
                    return Err(item.error(message));
                }
            }

            stanzas.push(stanza);
        }
        Ok(stanzas)
    }

    fn read(item: &Field<'_>) -> Result<Self, Error> {
        let directives = Directives::read(item)?;

        let Aliases(host) = directives.require("Host")?.parse()?;
        let HostName(hostname) = directives.require("Hostname")?.parse()?;
        let UserName(user) = directives.require("User")?.parse()?;
        let port = read_port(directives.require("Port")?)?;
        let identity_field = directives.require("IdentityFile")?;
        let KeyPath(identity_file) = identity_field.parse()?;

        Ok(Self {
            host,
            hostname,
            port,
            user,
            identity_file,
            file: identity_field.file().to_owned(),
            line: identity_field.line_number(),
        })
    }

    /// The words of the `Host` line, patterns included.
    pub fn aliases(&self) -> impl Iterator<Item = &str> {
        self.host.split(' ')
    }

    /// Renders the `Host` block, given the path that its key has inside the sandbox.
    pub(super) fn render(&self, staged_key: &str) -> String {
        format!(
            concat!(
                "Host {}\n",
                "    Hostname {}\n",
                "    Port {}\n",
                "    User {}\n",
                "    IdentityFile {}\n",
                "    IdentitiesOnly yes\n",
                "    StrictHostKeyChecking yes\n",
            ),
            self.host, self.hostname, self.port, self.user, staged_key
        )
    }

    fn destination(&self) -> Destination {
        Destination {
            hostname: self.hostname.clone(),
            port: self.port,
            user: self.user.clone(),
        }
    }
}

/// Where an alias leads.
#[derive(Clone, PartialEq)]
struct Destination {
    hostname: String,
    port: u16,
    user: String,
}

/// The fields of one stanza, under their spelling in [`ALLOWED_DIRECTIVES`].
struct Directives<'a> {
    stanza: Field<'a>,
    fields: HashMap<&'static str, Field<'a>>,
}

impl<'a> Directives<'a> {
    fn read(stanza: &Field<'a>) -> Result<Self, Error> {
        let mut fields = HashMap::new();
        for (key, field) in stanza.fields()? {
            // ssh ignores the case of its keywords, and `HostName` is a common spelling.
            let Some(directive) = ALLOWED_DIRECTIVES
                .into_iter()
                .find(|directive| directive.eq_ignore_ascii_case(key))
            else {
                return Err(unknown_directive(key, &field));
            };

            if fields.contains_key(directive) {
                return Err(field.error("this field appears twice"));
            }
            fields.insert(directive, field);
        }

        Ok(Self {
            stanza: stanza.clone(),
            fields,
        })
    }

    fn require(&self, directive: &str) -> Result<&Field<'a>, Error> {
        self.fields
            .get(directive)
            .ok_or_else(|| self.stanza.missing(directive))
    }
}

fn unknown_directive(key: &str, field: &Field<'_>) -> Error {
    let hint = suggestion(key, ALLOWED_DIRECTIVES);
    if !hint.is_empty() {
        return field.error(format_args!("unknown field{hint}"));
    }

    field.error(format_args!(
        "this directive is not allowed; a stanza has only {}",
        ALLOWED_DIRECTIVES.join(", ")
    ))
}

fn read_port(field: &Field<'_>) -> Result<u16, Error> {
    let number = field.scalar().and_then(Value::as_u64);
    match number.map(u16::try_from) {
        Some(Ok(port @ 1..)) => Ok(port),
        _ => Err(field.error("expected an integer from 1 to 65535")),
    }
}

/// The rest are refused, since some of them, such as `ProxyCommand`, make ssh run a program.
const ALLOWED_DIRECTIVES: [&str; 5] = ["Host", "Hostname", "Port", "User", "IdentityFile"];
