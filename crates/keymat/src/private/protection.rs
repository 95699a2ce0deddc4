//! How costly a key's file made it to guess the passphrase.

use ssh_key::Cipher;

/// A key remembers this, so that saving it again in the same format never protects it less.
#[derive(Clone, Copy, Default)]
pub(super) enum Protection {
    /// The key is new, or its file had nothing worth keeping.
    #[default]
    Default,
    Bcrypt {
        cipher: Cipher,
        rounds: u32,
    },
    /// This many iterations.
    #[cfg(feature = "import")]
    Pbkdf2(u32),
    #[cfg(feature = "import")]
    Scrypt(scrypt::Params),
}

impl Protection {
    pub(super) fn openssh_cipher(self) -> Cipher {
        match self {
            Self::Bcrypt { cipher, .. } if cipher.has_tag() => cipher,
            _ => Cipher::Aes256Ctr,
        }
    }

    pub(super) fn bcrypt_rounds(self) -> u32 {
        match self {
            Self::Bcrypt { rounds, .. } => rounds.max(BCRYPT_ROUNDS),
            _ => BCRYPT_ROUNDS,
        }
    }

    #[cfg(feature = "import")]
    pub(super) fn pbkdf2_iterations(self) -> u32 {
        match self {
            Self::Pbkdf2(iterations) => iterations.max(PBKDF2_ITERATIONS),
            _ => PBKDF2_ITERATIONS,
        }
    }
}

/// ssh-keygen's default.
const BCRYPT_ROUNDS: u32 = 24;
/// About as much time as those rounds of bcrypt take. OpenSSL's default is only 2048.
#[cfg(feature = "import")]
const PBKDF2_ITERATIONS: u32 = 600_000;
