//! The key that a user names for signing: a private key file, or a public one whose key is in
//! ssh-agent.

use std::fmt;
use std::path::{Path, PathBuf};

use safefs::{Input, Limit, Printable};

use crate::agent::{Agent, AgentError, AgentKey};
use crate::private::{LoadError, Prompt};
use crate::public_file::is_private_key;
use crate::{Credential, KeyFile, PublicFileError, PublicKey, SignError, Signature, Signer};

/// A key that is ready to sign, found as `ssh-keygen -Y sign -f FILE` finds it.
pub struct SigningKey {
    credential: Credential,
    signer: Box<dyn Signer>,
}

impl SigningKey {
    /// Finds the key that `path` names, which is a private key, a public key or a certificate.
    ///
    /// If `agent` holds the key, it signs, and nothing is asked. Otherwise the private key file
    /// does. For `KEY.pub` and `KEY-cert.pub`, that file is `KEY`.
    pub fn open(
        path: impl AsRef<Path>,
        agent: Option<&Agent>,
        prompt: &dyn Prompt,
    ) -> Result<Self, SigningKeyError> {
        let path = path.as_ref();

        match NamedKey::read(path)? {
            NamedKey::Public(credential) => Self::open_public(path, credential, agent, prompt),
            NamedKey::Private { file, input } => Self::open_private(&file, &input, agent, prompt),
        }
    }

    /// Like [`Self::open`], but only `agent` may sign, as with ssh-keygen's `-U`.
    pub fn in_agent(
        path: impl AsRef<Path>,
        agent: Option<&Agent>,
    ) -> Result<Self, SigningKeyError> {
        let path = path.as_ref();
        let credential = match NamedKey::read(path)? {
            NamedKey::Public(credential) => credential,
            NamedKey::Private { file, .. } => file.public_line()?.credential,
        };

        let held = find_in_agent(path, &credential, agent)?;
        Ok(Self::new(credential, held))
    }

    /// The key, or the certificate if the file that was named holds one.
    pub fn credential(&self) -> &Credential {
        &self.credential
    }

    fn open_public(
        path: &Path,
        credential: Credential,
        agent: Option<&Agent>,
        prompt: &dyn Prompt,
    ) -> Result<Self, SigningKeyError> {
        let agent_error = match find_in_agent(path, &credential, agent) {
            Ok(held) => return Ok(Self::new(credential, held)),
            Err(error) => error,
        };
        let Some(private_path) = private_path_beside(path) else {
            return Err(agent_error);
        };

        let signer = unlock(&KeyFile::open(&private_path)?, prompt)?;
        if signer.public_key() != credential.key() {
            return Err(SigningKeyError::Mismatch {
                public: path.to_owned(),
                private: private_path,
            });
        }
        Ok(Self::new(credential, signer))
    }

    fn open_private(
        file: &KeyFile,
        input: &Input,
        agent: Option<&Agent>,
        prompt: &dyn Prompt,
    ) -> Result<Self, SigningKeyError> {
        // The agent only saves a prompt here. Whatever keeps it from signing, the file still can.
        if agent.is_some()
            && let Ok(line) = file.public_line()
            && let Ok(held) = find_in_agent(file.path(), &line.credential, agent)
        {
            return Ok(Self::new(line.credential.key().clone().into(), held));
        }

        safefs::check_private(input)?;
        let signer = unlock(file, prompt)?;
        Ok(Self::new(signer.public_key().clone().into(), signer))
    }

    fn new(credential: Credential, signer: impl Signer + 'static) -> Self {
        Self {
            credential,
            signer: Box::new(signer),
        }
    }
}

impl Signer for SigningKey {
    fn public_key(&self) -> &PublicKey {
        self.credential.key()
    }

    fn sign(&self, message: &[u8]) -> Result<Signature, SignError> {
        self.signer.sign(message)
    }
}

impl fmt::Debug for SigningKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SigningKey")
            .field("credential", &self.credential)
            .finish_non_exhaustive()
    }
}

/// Why a file did not lead to a key that can sign.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum SigningKeyError {
    /// The file could not be read, or is a private key that is open to other users.
    #[error(transparent)]
    File(#[from] safefs::Error),
    /// The file holds neither a private key nor exactly one public key.
    #[error(transparent)]
    Public(#[from] PublicFileError),
    /// The private key could not be loaded or unlocked.
    #[error(transparent)]
    Private(#[from] LoadError),
    /// Only an agent could sign for this file, and there is none.
    #[error(
        "signing with {} needs ssh-agent, but SSH_AUTH_SOCK is not set",
        Printable::path(.0)
    )]
    NoAgent(PathBuf),
    /// Only the agent could sign for this file, and it does not hold the key.
    #[error("ssh-agent does not hold the key of {}", Printable::path(.0))]
    NotInAgent(PathBuf),
    /// Only the agent could sign, and it did not list its keys.
    #[error(transparent)]
    Agent(#[from] AgentError),
    /// The private key beside a public one is another key.
    #[error(
        "{} is not the public half of {}",
        Printable::path(public),
        Printable::path(private)
    )]
    Mismatch {
        /// The file that was named.
        public: PathBuf,
        /// The private key beside it.
        private: PathBuf,
    },
    /// The private key cannot sign, for its size or its type.
    #[error("{}: {error}", Printable::path(path))]
    Unusable {
        /// The private key.
        path: PathBuf,
        /// Why it cannot sign.
        #[source]
        error: SignError,
    },
}

/// What the file that the user named holds.
enum NamedKey {
    Public(Credential),
    Private {
        file: Box<KeyFile>,
        /// The open file, whose mode matters only if the file itself is to sign.
        input: Box<Input>,
    },
}

impl NamedKey {
    fn read(path: &Path) -> Result<Self, SigningKeyError> {
        // Someone whose key lives only in an agent has `KEY.pub`, and may still name `KEY`.
        let public_path = safefs::with_suffix(path, ".pub");
        let only_public = !safefs::exists(path) && safefs::exists(&public_path);
        let path = if only_public { &public_path } else { path };

        // The file may be a pipe, so it is read only once.
        let input = Input::open(path, Limit::KEY_FILE)?;
        let text = input.read_secret_text()?;
        if is_private_key(&text) {
            return Ok(Self::Private {
                file: Box::new(KeyFile::parse(&text, path)?),
                input: Box::new(input),
            });
        }

        match crate::parse_keys(&text, path)?.as_slice() {
            [listed] => Ok(Self::Public(listed.key.credential.clone())),
            several => Err(SigningKeyError::Public(PublicFileError::Count {
                path: path.to_owned(),
                count: several.len(),
            })),
        }
    }
}

/// Finds an identity with the key of `credential`, which came from `path`.
fn find_in_agent(
    path: &Path,
    credential: &Credential,
    agent: Option<&Agent>,
) -> Result<AgentKey, SigningKeyError> {
    let agent = agent.ok_or_else(|| SigningKeyError::NoAgent(path.to_owned()))?;

    // A key and its certificates all make the same signature. The very identity that was named
    // comes first, because each may have its own constraints.
    agent
        .keys()?
        .into_iter()
        .filter(|held| held.credential().key() == credential.key())
        .min_by_key(|held| held.credential() != credential)
        .ok_or_else(|| SigningKeyError::NotInAgent(path.to_owned()))
}

/// The file `KEY` for `KEY.pub` or `KEY-cert.pub`, if it exists.
fn private_path_beside(public_path: &Path) -> Option<PathBuf> {
    if public_path.extension()? != "pub" {
        return None;
    }

    let without_pub = public_path.with_extension("");
    let without_cert = without_pub
        .to_str()
        .and_then(|name| name.strip_suffix("-cert"))
        .map(PathBuf::from);

    without_cert
        .into_iter()
        .chain([without_pub])
        .find(|candidate| safefs::exists(candidate))
}

fn unlock(file: &KeyFile, prompt: &dyn Prompt) -> Result<crate::PrivateKey, SigningKeyError> {
    let key = file.unlock_with(prompt)?;

    key.check_can_sign()
        .map_err(|error| SigningKeyError::Unusable {
            path: file.path().to_owned(),
            error,
        })?;
    Ok(key)
}
