use std::collections::HashMap;
use std::path::PathBuf;

use schemars::JsonSchema;

use crate::tree::Field;
use crate::{Error, suggestion};

/// One `Host` block. No value can add a directive, or be read by ssh as a token or an option.
#[derive(Clone, Debug, Eq, JsonSchema, PartialEq)]
#[schemars(rename_all = "PascalCase", deny_unknown_fields)]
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
    #[schemars(skip)]
    pub file: PathBuf,
    /// The line of its `IdentityFile`.
    #[schemars(skip)]
    pub line: usize,
}

pub(super) fn read_all(list: &Field<'_>) -> Result<Vec<Stanza>, Error> {
    let (mut stanzas, mut endpoints) = (Vec::new(), HashMap::new());
    for item in list.items()? {
        let stanza = Stanza::read(&item)?;
        // A host may be listed again to give it another key, but ssh would ignore anything else.
        let endpoint = (stanza.hostname.clone(), stanza.port, stanza.user.clone());
        for alias in stanza
            .host
            .split(' ')
            .filter(|alias| !alias.starts_with('!'))
        {
            if *endpoints
                .entry(alias.to_lowercase())
                .or_insert(endpoint.clone())
                != endpoint
            {
                return Err(item.error(format_args!(
                    "the Host {alias} is already listed with other settings"
                )));
            }
        }
        stanzas.push(stanza);
    }
    Ok(stanzas)
}

impl Stanza {
    fn read(item: &Field<'_>) -> Result<Self, Error> {
        let mut found: [Option<Field<'_>>; 5] = Default::default();
        for (key, field) in item.fields()? {
            // ssh reads its keywords in any case, and itself writes `HostName`.
            let index = FIELDS
                .iter()
                .position(|name| name.eq_ignore_ascii_case(key))
                .ok_or_else(|| match suggestion(key, FIELDS) {
                    hint if hint.is_empty() => field.error(format_args!(
                        "this directive is not allowed; a stanza has only {}",
                        FIELDS.join(", ")
                    )),
                    hint => field.error(format_args!("unknown field{hint}")),
                })?;
            if found[index].replace(field.clone()).is_some() {
                return Err(field.error("this field appears twice"));
            }
        }
        let field = |index: usize| {
            found[index]
                .as_ref()
                .ok_or_else(|| item.error(format_args!("{} is missing", FIELDS[index])))
        };
        let word = |index, extra: &str, what: &str| {
            let text = field(index)?.line()?.trim();
            let valid = text.split(' ').all(|word| is_word(word, extra))
                && (index == 0 || !text.contains(' '));
            valid
                .then(|| text.to_owned())
                .ok_or(field(index)?.error(format_args!(
                    "{what} has only letters, digits and {extra}, and no leading -"
                )))
        };
        let (host, hostname, user) = (
            word(0, "._-:*?!", "an alias")?,
            word(1, "._-:", "a host name")?,
            word(3, "._-@+", "a user")?,
        );
        let port = field(2)?
            .scalar()
            .and_then(|value| u16::try_from(value.as_u64()?).ok())
            .filter(|&port| port > 0);
        let port = port.ok_or(field(2)?.error("expected an integer from 1 to 65535"))?;
        let identity = field(4)?;
        if identity.line()?.starts_with('~') && !identity.line()?.starts_with("~/") {
            return Err(identity.error("only ~/ is expanded"));
        }
        let (identity_file, file, line) = (
            identity.line()?.into(),
            item.file.to_owned(),
            identity.node.line,
        );
        Ok(Self {
            host,
            hostname,
            port,
            user,
            identity_file,
            file,
            line,
        })
    }

    /// An error about the key that this names, such as that it is missing.
    pub fn blame_identity(&self, message: impl std::fmt::Display) -> Error {
        Error::new(&self.file, self.line, "IdentityFile", message)
    }

    pub(super) fn render(&self, staged: &str) -> String {
        let Self {
            host,
            hostname,
            port,
            user,
            ..
        } = self;
        format!(
            "Host {host}\n    Hostname {hostname}\n    Port {port}\n    User {user}\n    IdentityFile {staged}\n    \
             IdentitiesOnly yes\n    StrictHostKeyChecking yes\n"
        )
    }
}

pub(super) fn is_word(text: &str, extra: &str) -> bool {
    (1..=255).contains(&text.len())
        && !text.starts_with('-')
        && text
            .chars()
            .all(|c| c.is_ascii_alphanumeric() || extra.contains(c))
}

const FIELDS: [&str; 5] = ["Host", "Hostname", "Port", "User", "IdentityFile"];
