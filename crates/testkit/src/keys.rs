//! Ed25519 keys, security keys and certificates for tests.
//!
//! They are encoded by hand from the specifications, so that a mistake in the crates under test
//! cannot be repeated here.

use std::fmt;
use std::ops::Range;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use ed25519_dalek::{Signer, SigningKey};
use sha2::{Digest, Sha256};

/// An Ed25519 key that is derived from a number. `Display` writes its public key line.
#[derive(Clone, Debug)]
pub struct Key {
    secret: SigningKey,
    /// The flags in its signatures, if it acts as a FIDO security key.
    device_flags: Option<u8>,
}

impl Key {
    /// The key for `number`. The same number always gives the same key.
    pub fn new(number: u32) -> Self {
        let seed = Sha256::digest(number.to_be_bytes());
        Self {
            secret: SigningKey::from_bytes(&seed.into()),
            device_flags: None,
        }
    }

    /// The same key as a security key that signs with `flags`.
    ///
    /// Flag 1 says that the user touched the device, and flag 4 that the device verified the user.
    #[must_use]
    pub fn on_device(&self, flags: u8) -> Self {
        Self {
            secret: self.secret.clone(),
            device_flags: Some(flags),
        }
    }

    /// The public key in SSH's wire format.
    pub fn blob(&self) -> Vec<u8> {
        [string(self.key_type()), self.public_fields()].concat()
    }

    /// Signs `message`, and returns the signature in SSH's wire format.
    pub fn sign(&self, message: &[u8]) -> Vec<u8> {
        let Some(flags) = self.device_flags else {
            return self.sign_bytes(message);
        };

        // A security key also signs its flags and a counter, and appends them (PROTOCOL.u2f).
        let mut flags_and_counter = vec![flags];
        flags_and_counter.extend(SIGNATURE_COUNTER.to_be_bytes());

        let mut signed = Sha256::digest(APPLICATION).to_vec();
        signed.extend(&flags_and_counter);
        signed.extend(Sha256::digest(message));

        [self.sign_bytes(&signed), flags_and_counter].concat()
    }

    /// The text of an unencrypted OpenSSH private key file (PROTOCOL.key).
    pub fn private_file(&self) -> String {
        let mut body = b"openssh-key-v1\0".to_vec();
        body.extend(string("none")); // The cipher.
        body.extend(string("none")); // The key derivation function.
        body.extend(string("")); // Its options.
        body.extend(1_u32.to_be_bytes()); // The number of keys.
        body.extend(string(self.blob()));
        body.extend(string(self.private_section()));

        let label = "OPENSSH PRIVATE KEY";
        let base64 = STANDARD.encode(body);
        format!("-----BEGIN {label}-----\n{base64}\n-----END {label}-----\n")
    }

    fn private_section(&self) -> Vec<u8> {
        let mut section = vec![7; 8]; // Two check numbers, which must be equal.
        section.extend(self.blob());
        section.extend(string(self.secret.to_keypair_bytes()));
        section.extend(string("")); // The comment.

        // The bytes 1, 2, 3 and so on pad it to a multiple of the block size.
        let padding = section.len().next_multiple_of(8) - section.len();
        section.extend((1..8).take(padding));
        section
    }

    /// The key type, and an Ed25519 signature over exactly `bytes`.
    fn sign_bytes(&self, bytes: &[u8]) -> Vec<u8> {
        let signature = self.secret.sign(bytes).to_bytes();
        [string(self.key_type()), string(signature)].concat()
    }

    fn key_type(&self) -> &'static str {
        match self.device_flags {
            Some(_) => "sk-ssh-ed25519@openssh.com",
            None => "ssh-ed25519",
        }
    }

    fn certificate_type(&self) -> &'static str {
        match self.device_flags {
            Some(_) => "sk-ssh-ed25519-cert-v01@openssh.com",
            None => "ssh-ed25519-cert-v01@openssh.com",
        }
    }

    /// The part of the blob that follows the key type.
    fn public_fields(&self) -> Vec<u8> {
        let mut fields = string(self.secret.verifying_key().as_bytes());
        if self.device_flags.is_some() {
            fields.extend(string(APPLICATION));
        }
        fields
    }
}

impl fmt::Display for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&line(&self.blob()))
    }
}

/// The contents of an OpenSSH certificate that has yet to be signed.
#[derive(Clone, Debug)]
pub struct Cert {
    /// 1 for a user certificate, 2 for a host certificate.
    pub role: u32,
    /// The serial number.
    pub serial: u64,
    /// The user names or host names that it is valid for.
    pub principals: Vec<String>,
    /// When it is valid, in seconds since 1970.
    pub validity: Range<u64>,
    /// The names and values of its critical options. An empty value makes a flag.
    pub options: Vec<(&'static str, &'static str)>,
    /// The names of its extensions, such as `permit-pty`.
    pub extensions: Vec<&'static str>,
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
        Self {
            role: 2,
            serial: 1,
            principals: vec![name.into()],
            validity: 0..u64::MAX,
            options: Vec::new(),
            extensions: Vec::new(),
        }
    }

    /// Has `authority` certify `key`, and returns the certificate's line.
    pub fn sign(&self, key: &Key, authority: &Key) -> String {
        line(&self.blob(key, authority))
    }

    /// Like [`Self::sign`], for the RSA key on the public key line `key`.
    pub fn sign_rsa(&self, key: &str, authority: &Key) -> String {
        let base64 = key.split(' ').nth(1).unwrap();
        let blob = STANDARD.decode(base64).unwrap();
        let fields = blob.strip_prefix(string("ssh-rsa").as_slice()).unwrap();

        line(&self.certify("ssh-rsa-cert-v01@openssh.com", fields, authority))
    }

    /// Like [`Self::sign`], but returns the certificate in SSH's wire format.
    pub fn blob(&self, key: &Key, authority: &Key) -> Vec<u8> {
        self.certify(key.certificate_type(), &key.public_fields(), authority)
    }

    /// Encodes and signs a certificate (PROTOCOL.certkeys).
    fn certify(&self, certificate_type: &str, key_fields: &[u8], authority: &Key) -> Vec<u8> {
        let principals: Vec<_> = self.principals.iter().flat_map(string).collect();
        let options: Vec<_> = self
            .options
            .iter()
            .flat_map(|(name, value)| encode_option(name, value))
            .collect();
        let extensions: Vec<_> = self
            .extensions
            .iter()
            .flat_map(|name| encode_option(name, ""))
            .collect();

        let mut blob = string(certificate_type);
        blob.extend(string([3; 32])); // The nonce.
        blob.extend(key_fields);
        blob.extend(self.serial.to_be_bytes());
        blob.extend(self.role.to_be_bytes());
        blob.extend(string("a test")); // The key id.
        blob.extend(string(principals));
        blob.extend(self.validity.start.to_be_bytes());
        blob.extend(self.validity.end.to_be_bytes());
        blob.extend(string(options));
        blob.extend(string(extensions));
        blob.extend(string("")); // Reserved.
        blob.extend(string(authority.blob()));

        let signature = authority.sign(&blob);
        blob.extend(string(signature));
        blob
    }
}

/// Encodes a critical option or an extension. A value is a string inside a string.
fn encode_option(name: &str, value: &str) -> Vec<u8> {
    let data = if value.is_empty() {
        Vec::new()
    } else {
        string(value)
    };
    [string(name), string(data)].concat()
}

/// Encodes an SSH `string`: a 32-bit length, and then the bytes (RFC 4251, section 5).
pub fn string(bytes: impl AsRef<[u8]>) -> Vec<u8> {
    let bytes = bytes.as_ref();
    let length = u32::try_from(bytes.len()).unwrap();
    [&length.to_be_bytes(), bytes].concat()
}

/// The `type base64` line for a key or certificate in wire format.
pub fn line(blob: &[u8]) -> String {
    // A blob starts with its type, which is short enough that one byte holds its length.
    let type_length = usize::from(blob[3]);
    let key_type = String::from_utf8_lossy(&blob[4..4 + type_length]);
    format!("{key_type} {}", STANDARD.encode(blob))
}

/// The FIDO application that ssh-keygen uses by default.
const APPLICATION: &str = "ssh:";
const SIGNATURE_COUNTER: u32 = 9;
