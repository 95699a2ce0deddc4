//! Chooses the key to encrypt to, from what the user gave or else from the keys at hand.

mod discover;
mod given;
mod yubikey;

use keymat::{Algorithm, KeyFile, PublicKey};
use safefs::Limit;
use vault::{EnrolError, Enrolment, Form, Recipient};

use self::given::GivenKey;
use crate::store::{Changes, Layout, read_if_present};
use crate::{Error, ErrorKind, Rack};

/// Which key a store should be encrypted to.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct KeyChoice {
    /// A recipient, or the path of a public or private key.
    ///
    /// Without it, the first usable key in `~/.ssh` or in ssh-agent is taken.
    pub key: Option<String>,
    /// How the private key is reached, if it is not read from a file.
    pub via: Option<Via>,
    /// The form in which to encrypt to an Ed25519 key.
    ///
    /// The default is the SSH form for a key that has a passphrase or is only in the agent, and
    /// the age form for any other.
    pub form: Option<Form>,
}

/// A way to reach a private key other than its file.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub enum Via {
    /// Through ssh-agent. The key is enrolled: an age identity is derived from its signature.
    Agent,
    /// Through `age-plugin-yubikey`.
    Yubikey,
}

/// The key that a [`KeyChoice`] came to.
pub(crate) struct ChosenKey {
    pub(crate) recipient: Recipient,
    /// Whether it is an SSH key that has a passphrase, or that only the agent holds.
    pub(crate) needs_agent_or_passphrase: bool,
    ssh: Option<SshKey>,
    /// The lines by which a plugin finds its key again. They hold no secret.
    plugin_identities: Option<String>,
}

struct SshKey {
    public: PublicKey,
    /// The file with the private key, if one is known.
    file: Option<KeyFile>,
}

/// Chooses a key. When it must pick one for the agent, one of the `preferred` comes first.
pub(crate) fn choose(
    rack: &Rack,
    choice: &KeyChoice,
    preferred: &[Recipient],
) -> Result<ChosenKey, Error> {
    let ssh_key = match (choice.via, choice.key.as_deref()) {
        (Some(Via::Yubikey), wanted) => return yubikey::find(wanted),
        (_, Some(text)) => match given::parse(&rack.context, text)? {
            GivenKey::Ssh(key) => *key,
            GivenKey::Other(recipient) => return Ok(ChosenKey::other(*recipient)),
        },
        (Some(Via::Agent), None) => discover::key_to_enrol(rack, preferred)?,
        (None, None) => discover::default_key(rack)?,
    };

    ChosenKey::ssh(rack, ssh_key, choice.form)
}

/// The recipient that `text` is, or whose key file it names.
pub(crate) fn recipient(rack: &Rack, text: &str) -> Result<Recipient, Error> {
    let choice = KeyChoice {
        key: Some(text.into()),
        ..KeyChoice::default()
    };
    Ok(choose(rack, &choice, &[])?.recipient)
}

impl ChosenKey {
    fn ssh(rack: &Rack, mut key: SshKey, form: Option<Form>) -> Result<Self, Error> {
        if key.file.is_none() {
            key.file = discover::find_file(rack, &key.public);
        }

        let needs_agent_or_passphrase = match &key.file {
            Some(file) => file.is_encrypted(),
            None => discover::find_in_agent(&rack.context, &key.public).is_some(),
        };
        let form = match form {
            Some(form) => form,
            None if needs_agent_or_passphrase => Form::Ssh,
            None => Form::Age,
        };

        Ok(Self {
            recipient: Recipient::from_ssh(&key.public, form).map_err(Error::invalid_key)?,
            needs_agent_or_passphrase,
            ssh: Some(key),
            plugin_identities: None,
        })
    }

    fn other(recipient: Recipient) -> Self {
        Self {
            recipient,
            needs_agent_or_passphrase: false,
            ssh: None,
            plugin_identities: None,
        }
    }

    /// Derives the identity through which ssh-agent can open the store.
    pub(crate) fn enrol(&self, rack: &mut Rack) -> Result<Enrolment, Error> {
        let Some(SshKey { public, file }) = &self.ssh else {
            return Err(Error::new(
                ErrorKind::InvalidKey,
                "only an SSH key can be used through ssh-agent",
            ));
        };

        // Refuse the wrong kind of key before asking for its passphrase.
        if public.algorithm() != Algorithm::Ed25519 {
            let error = EnrolError::Algorithm(public.algorithm());
            return Err(Error::wrap(ErrorKind::KeyUnavailable, error));
        }

        // Ed25519 is deterministic (RFC 8032), so the file gives the signature that the agent will.
        let enrolment = if let Some(agent_key) = discover::find_in_agent(&rack.context, public) {
            Enrolment::new(&agent_key)
        } else if let Some(file) = file {
            let unlocked = rack.store.keyring()?.unlock(file);
            Enrolment::new(unlocked.map_err(|error| Error::wrap(ErrorKind::KeyUnavailable, error))?)
        } else {
            let message = format!("ssh-agent does not hold {}", public.fingerprint());
            return Err(
                Error::new(ErrorKind::KeyUnavailable, message).with_remedy("load it with ssh-add")
            );
        };
        enrolment.map_err(|error| Error::wrap(ErrorKind::KeyUnavailable, error))
    }

    /// Adds a plugin's identities to the store's file of them, where later commands will look.
    pub(crate) fn save_plugin_identities(
        &self,
        layout: &Layout,
        changes: &mut Changes,
    ) -> Result<(), Error> {
        let Some(identities) = &self.plugin_identities else {
            return Ok(());
        };

        let path = layout.plugin_identities();
        let old = read_if_present(&path, Limit::KEY_FILE)?.unwrap_or_default();
        changes.put(path, safefs::with_line(&old, identities.as_bytes()));
        Ok(())
    }
}

/// The public key of a key file.
///
/// It is used in searches, which pass over a file that does not reveal one without a passphrase.
fn public_key_of(file: &KeyFile) -> Option<PublicKey> {
    let line = file.public_line().ok()?;
    Some(line.credential.key().clone())
}
