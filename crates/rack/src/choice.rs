//! From what the user said, or did not say, to a recipient.

use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use keymat::agent::AgentKey;
use keymat::private::{FormatError, LoadError};
use keymat::{Algorithm, KeyFile, PublicKey, Signer};
use safefs::{Input, Limit, Printable};
use vault::{Enrolment, Form, Identity, Kind, Recipient};

use crate::{Error, Rack};

/// Which key a store should be encrypted to.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct KeyChoice {
    /// A recipient, or the path of either half of a key. Without it, one is looked for.
    pub key: Option<String>,
    /// How the key is reached, if not as a file.
    pub via: Option<Via>,
    /// The stanza for an Ed25519 key. By default it is `ssh` only if the key has a passphrase.
    pub form: Option<Form>,
}

/// A way to a key other than its file.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub enum Via {
    /// ssh-agent, through an enrolment.
    Agent,
    /// `age-plugin-yubikey`.
    Yubikey,
}

pub(crate) struct Chosen {
    pub(crate) recipient: Recipient,
    pub(crate) ssh: Option<PublicKey>,
    file: Option<KeyFile>,
    /// Whether using the key would take a passphrase, or only the agent has it.
    pub(crate) guarded: bool,
    /// What a plugin needs in order to find its key again.
    pub(crate) stub: Option<String>,
}

enum Found {
    Ssh(PublicKey, Option<KeyFile>),
    Other(Recipient),
}

impl Rack {
    /// `prefer` picks among the agent's keys when the user named none.
    pub(crate) fn choose(
        &self,
        choice: &KeyChoice,
        prefer: impl Fn(&PublicKey) -> bool,
    ) -> Result<Chosen, Error> {
        if choice.via == Some(Via::Yubikey) {
            let (recipient, stub) = yubikey(choice.key.as_deref())?;
            return Ok(Chosen {
                recipient,
                ssh: None,
                file: None,
                guarded: false,
                stub: Some(stub),
            });
        }
        let found = match &choice.key {
            Some(text) => self.interpret(text)?,
            None => self.discover(choice.via == Some(Via::Agent), prefer)?,
        };
        let (key, file) = match found {
            Found::Other(recipient) => {
                return Ok(Chosen {
                    recipient,
                    ssh: None,
                    file: None,
                    guarded: false,
                    stub: None,
                });
            }
            Found::Ssh(key, file) => {
                let file = file.or_else(|| {
                    self.default_files()
                        .find(|file| public_half(file).as_ref() == Some(&key))
                });
                (key, file)
            }
        };
        let guarded = file
            .as_ref()
            .map_or_else(|| self.in_agent(&key).is_some(), KeyFile::is_encrypted);
        let form = choice
            .form
            .unwrap_or(if guarded { Form::Ssh } else { Form::Age });
        let recipient = Recipient::from_ssh(&key, form).map_err(Error::request)?;
        Ok(Chosen {
            recipient,
            ssh: Some(key),
            file,
            guarded,
            stub: None,
        })
    }

    /// Has the agent sign, or else the key's file, which gives the same signature.
    pub(crate) fn enrol(&mut self, chosen: &Chosen) -> Result<Enrolment, Error> {
        let key = chosen
            .ssh
            .as_ref()
            .ok_or_else(|| Error::request("only an SSH key can be used through ssh-agent"))?;
        let enrolled = match (self.in_agent(key), &chosen.file) {
            _ if key.algorithm() != Algorithm::Ed25519 => {
                Err(vault::EnrolError::Algorithm(key.algorithm()))
            }
            (Some(held), _) => Enrolment::new(&held),
            (None, Some(file)) => {
                Enrolment::new(self.keyring()?.unlock(file).map_err(Error::precondition)?)
            }
            (None, None) => {
                let error = Error::precondition(format_args!(
                    "ssh-agent does not hold {}",
                    key.fingerprint()
                ));
                return Err(error.remedied_by("load it with ssh-add"));
            }
        };
        enrolled.map_err(Error::precondition)
    }

    /// A recipient given as such, or through a file, for `--vault-recipient`.
    pub fn recipient(&self, text: &str) -> Result<Recipient, Error> {
        let choice = KeyChoice {
            key: Some(text.into()),
            ..KeyChoice::default()
        };
        Ok(self.choose(&choice, |_| true)?.recipient)
    }

    fn interpret(&self, text: &str) -> Result<Found, Error> {
        let path = match text.strip_prefix("~/") {
            Some(rest) => self.context.home.join(rest),
            None => self.context.folder.join(text),
        };
        if !safefs::exists(&path) || text.len() > 1024 {
            return literal(text, None).map_err(|error| {
                match text.contains('/') && !text.contains([' ', '\n']) {
                    true => Error::request(format_args!(
                        "cannot read {}: no such file",
                        Printable::path(&path)
                    )),
                    false => error,
                }
            });
        }
        let contents = Input::open(&path, Limit::KEY_FILE)?.read_secret_text()?;
        match KeyFile::parse(&contents, &path) {
            Ok(_) => {
                let file = KeyFile::open(&path).map_err(Error::request)?;
                Ok(Found::Ssh(
                    file.public_line()
                        .map_err(Error::request)?
                        .credential
                        .key()
                        .clone(),
                    Some(file),
                ))
            }
            Err(LoadError::Format {
                error: FormatError::PublicKey | FormatError::NotPrivateKey,
                ..
            }) => {
                if let Ok(line) = keymat::read_public_key(&path) {
                    return literal(&line.credential.to_string(), Some(&path));
                }
                let identities =
                    Identity::parse_file(&contents, &self.context.ui).unwrap_or_default();
                if let Some(recipient) = identities.first().and_then(Identity::recipient) {
                    return Ok(Found::Other(recipient.clone()));
                }
                // A recipients file, or a plugin's identity file, which has its recipient in a comment.
                let text = String::from_utf8_lossy(&contents);
                let word = text
                    .split_whitespace()
                    .find(|word| word.starts_with("age1") || word.starts_with("ssh-"));
                literal(word.unwrap_or_default(), None).map_err(|error| Error::data(&path, error))
            }
            Err(error) => Err(Error::request(error)),
        }
    }

    fn discover(
        &self,
        agent_first: bool,
        prefer: impl Fn(&PublicKey) -> bool,
    ) -> Result<Found, Error> {
        let usable = |key: &PublicKey| Recipient::from_ssh(key, Form::Ssh).is_ok();
        let on_disk = self
            .default_files()
            .filter_map(|file| Some((public_half(&file)?, Some(file))));
        let held = self
            .agent_keys()
            .into_iter()
            .map(|key| (key.public_key().clone(), None));
        let mut found: Vec<_> = on_disk.chain(held).filter(|(key, _)| usable(key)).collect();
        if agent_first {
            found.retain(|(key, _)| key.algorithm() == Algorithm::Ed25519);
            found.sort_by_key(|(key, file)| (!prefer(key), file.is_some()));
        }
        if let Some((key, file)) = found.into_iter().next() {
            return Ok(Found::Ssh(key, file));
        }
        // A key that is there but cannot be used deserves its own message.
        let unreadable = self
            .default_paths()
            .filter(|path| safefs::exists(path))
            .find_map(|path| KeyFile::open(&path).err());
        let kinds = if agent_first {
            "Ed25519"
        } else {
            "Ed25519 or RSA"
        };
        Err(unreadable.map(Error::precondition).unwrap_or_else(|| {
            Error::precondition(format_args!(
                "there is no {kinds} key in ~/.ssh or ssh-agent"
            ))
            .remedied_by("make one with: ssh-keygen -t ed25519")
        }))
    }

    fn default_paths(&self) -> impl Iterator<Item = PathBuf> {
        let usual = ["id_ed25519", "id_rsa"].map(|name| self.context.home.join(".ssh").join(name));
        self.context
            .keys
            .iter()
            .chain(&self.layout.owner_key)
            .cloned()
            .chain(usual)
    }

    fn default_files(&self) -> impl Iterator<Item = KeyFile> {
        self.default_paths().flat_map(|path| KeyFile::open(&path))
    }

    fn agent_keys(&self) -> Vec<AgentKey> {
        self.context
            .agent
            .iter()
            .flat_map(|agent| agent.keys())
            .flatten()
            .collect()
    }

    fn in_agent(&self, key: &PublicKey) -> Option<AgentKey> {
        self.agent_keys()
            .into_iter()
            .find(|held| held.credential().is_key(key))
    }
}

fn literal(text: &str, public_file: Option<&Path>) -> Result<Found, Error> {
    let recipient: Recipient = text.parse().map_err(Error::request)?;
    let Kind::Ssh(key) = recipient.kind() else {
        return Ok(Found::Other(recipient));
    };
    let beside = public_file.and_then(|path| KeyFile::open(&path.with_extension("")).ok());
    Ok(Found::Ssh(
        key.clone(),
        beside.filter(|file| public_half(file).as_ref() == Some(key)),
    ))
}

fn public_half(file: &KeyFile) -> Option<PublicKey> {
    file.public_line()
        .ok()
        .map(|line| line.credential.key().clone())
}

/// The recipient of a connected YubiKey, and its identity line, which holds no secret.
fn yubikey(wanted: Option<&str>) -> Result<(Recipient, String), Error> {
    let ask = |flag| {
        let output = Command::new("age-plugin-yubikey")
            .arg(flag)
            .stdin(Stdio::null())
            .output();
        let output = output.map_err(|error| {
            Error::precondition(format_args!("cannot run age-plugin-yubikey: {error}"))
        })?;
        Ok::<_, Error>(String::from_utf8_lossy(&output.stdout).into_owned())
    };
    let (list, identities) = (ask("--list")?, ask("--identity")?);
    let mut recipients = list
        .split_whitespace()
        .filter(|word| word.starts_with("age1"));
    let stubs: Vec<_> = identities
        .split_whitespace()
        .filter(|word| word.starts_with("AGE-PLUGIN-"))
        .collect();
    match recipients.find(|found| wanted.is_none_or(|wanted| wanted == *found)) {
        Some(recipient) if !stubs.is_empty() => {
            Ok((recipient.parse().map_err(Error::request)?, stubs.join("\n")))
        }
        _ => Err(Error::precondition("no connected YubiKey has that key")
            .remedied_by("connect it, or set one up with: age-plugin-yubikey --generate")),
    }
}
