//! Ed25519 keys, security keys and certificates, encoded by hand from the specifications.

use std::fmt;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use ed25519_dalek::{Signer, SigningKey};
use sha2::{Digest, Sha256};

/// An Ed25519 key that follows from a number. `Display` writes its public line.
#[derive(Clone, Debug)]
pub struct Key {
    secret: SigningKey,
    /// The flags with which it signs, if it plays a security key.
    flags: Option<u8>,
}

/// A certificate to be signed.
#[derive(Clone, Debug)]
pub struct Cert {
    /// 1 for a user, 2 for a host.
    pub role: u32,
    /// The serial number.
    pub serial: u64,
    /// The names.
    pub principals: Vec<String>,
    /// When it is valid.
    pub validity: std::ops::Range<u64>,
    /// Names and values. An empty value makes a flag.
    pub options: Vec<(&'static str, &'static str)>,
    /// The flags that it carries.
    pub extensions: Vec<&'static str>,
}

impl Key {
    /// The key with this number.
    pub fn new(number: u32) -> Self {
        Self {
            secret: SigningKey::from_bytes(&Sha256::digest(number.to_be_bytes()).into()),
            flags: None,
        }
    }

    /// The same key on a security key that signs with `flags`: 1 is touch, 4 is verification.
    #[must_use]
    pub fn on_device(&self, flags: u8) -> Self {
        Self {
            flags: Some(flags),
            ..self.clone()
        }
    }

    /// The public key in SSH's wire form.
    pub fn blob(&self) -> Vec<u8> {
        [string(self.name("")), self.fields()].concat()
    }

    /// A signature blob over `message`.
    pub fn sign(&self, message: &[u8]) -> Vec<u8> {
        let trailer = self
            .flags
            .map_or(Vec::new(), |flags| vec![flags, 0, 0, 0, 9]);
        let signed = match self.flags {
            Some(_) => [
                &Sha256::digest(APPLICATION)[..],
                &trailer,
                &Sha256::digest(message),
            ]
            .concat(),
            None => message.to_vec(),
        };
        [
            string(self.name("")),
            string(self.secret.sign(&signed).to_bytes()),
            trailer,
        ]
        .concat()
    }

    /// The text of an unencrypted OpenSSH private key file.
    pub fn private_file(&self) -> String {
        let mut section = [
            vec![7; 8],
            self.blob(),
            string(self.secret.to_keypair_bytes()),
            string(""),
        ]
        .concat();
        section.extend((1..8).take(section.len().next_multiple_of(8) - section.len()));
        let head = [
            string("none"),
            string("none"),
            string(""),
            1_u32.to_be_bytes().into(),
        ]
        .concat();
        let body = [
            b"openssh-key-v1\0".into(),
            head,
            string(self.blob()),
            string(section),
        ]
        .concat();
        let label = "OPENSSH PRIVATE KEY";
        format!(
            "-----BEGIN {label}-----\n{}\n-----END {label}-----\n",
            STANDARD.encode(body)
        )
    }

    fn name(&self, infix: &str) -> String {
        match (self.flags, infix) {
            (None, "") => "ssh-ed25519".into(),
            (None, _) => format!("ssh-ed25519{infix}@openssh.com"),
            (Some(_), _) => format!("sk-ssh-ed25519{infix}@openssh.com"),
        }
    }

    fn fields(&self) -> Vec<u8> {
        let application = self.flags.map(|_| string(APPLICATION)).unwrap_or_default();
        [string(self.secret.verifying_key().as_bytes()), application].concat()
    }
}

impl fmt::Display for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&line(&self.blob()))
    }
}

impl Cert {
    /// A user certificate that never expires and permits a terminal.
    pub fn user(name: &str) -> Self {
        Self {
            role: 1,
            extensions: vec!["permit-pty"],
            ..Self::host(name)
        }
    }

    /// A host certificate that never expires.
    pub fn host(name: &str) -> Self {
        let (principals, options, extensions) = (vec![name.into()], Vec::new(), Vec::new());
        Self {
            role: 2,
            serial: 1,
            principals,
            validity: 0..u64::MAX,
            options,
            extensions,
        }
    }

    /// The public line of `key` certified by `authority`.
    pub fn sign(&self, key: &Key, authority: &Key) -> String {
        line(&self.blob(key, authority))
    }

    /// The same for the RSA key on the public line `key`.
    pub fn sign_rsa(&self, key: &str, authority: &Key) -> String {
        let blob = STANDARD.decode(key.split(' ').nth(1).unwrap()).unwrap();
        let fields = blob.strip_prefix(&string("ssh-rsa")[..]).unwrap();
        line(&self.certify("ssh-rsa-cert-v01@openssh.com", fields, authority))
    }

    /// What [`Self::sign`] gives, in SSH's wire form.
    pub fn blob(&self, key: &Key, authority: &Key) -> Vec<u8> {
        self.certify(&key.name("-cert-v01"), &key.fields(), authority)
    }

    fn certify(&self, name: &str, fields: &[u8], authority: &Key) -> Vec<u8> {
        let setting = |(name, value): (&str, &str)| {
            [
                string(name),
                string(if value.is_empty() {
                    Vec::new()
                } else {
                    string(value)
                }),
            ]
            .concat()
        };
        let body = [
            string(name),
            string([3; 32]),
            fields.into(),
            self.serial.to_be_bytes().into(),
            self.role.to_be_bytes().into(),
            string("a test"),
            string(self.principals.iter().flat_map(string).collect::<Vec<_>>()),
            self.validity.start.to_be_bytes().into(),
            self.validity.end.to_be_bytes().into(),
            string(
                self.options
                    .iter()
                    .copied()
                    .flat_map(setting)
                    .collect::<Vec<_>>(),
            ),
            string(
                self.extensions
                    .iter()
                    .flat_map(|name| setting((name, "")))
                    .collect::<Vec<_>>(),
            ),
            string(""),
            string(authority.blob()),
        ]
        .concat();
        [body.clone(), string(authority.sign(&body))].concat()
    }
}

/// An SSH string: a 32-bit length, then the bytes.
pub fn string(bytes: impl AsRef<[u8]>) -> Vec<u8> {
    let bytes = bytes.as_ref();
    [&u32::try_from(bytes.len()).unwrap().to_be_bytes(), bytes].concat()
}

/// The `type base64` line of a key or certificate in wire form.
pub fn line(blob: &[u8]) -> String {
    format!(
        "{} {}",
        String::from_utf8_lossy(&blob[4..][..blob[3].into()]),
        STANDARD.encode(blob)
    )
}

const APPLICATION: &str = "ssh:";
