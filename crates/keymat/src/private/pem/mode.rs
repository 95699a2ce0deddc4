//! Decrypts with a block cipher in one of the modes of NIST SP 800-38A.

use aes::cipher::block_padding::{Padding, Pkcs7};
use aes::cipher::consts::U16;
use aes::cipher::{Block, BlockCipherDecrypt, BlockCipherEncrypt, BlockModeDecrypt};
use aes::cipher::{KeyInit, KeyIvInit, StreamCipherCore};
use ctr::flavors::Ctr128BE;
use zeroize::Zeroize;

use crate::wire::Malformed;

#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub(super) enum Mode {
    Ecb,
    Cbc,
    /// Cipher feedback of a whole block at a time.
    Cfb,
    /// Cipher feedback of one bit at a time.
    Cfb1,
    /// Cipher feedback of one byte at a time.
    Cfb8,
    Ofb,
    Ctr,
}

impl Mode {
    /// Decrypts `text` in place with a cipher that has blocks of 128 bits, and removes any padding.
    pub(super) fn decrypt_128<C>(
        self,
        key: &[u8],
        iv: &[u8],
        text: &mut Vec<u8>,
    ) -> Result<(), Malformed>
    where
        C: KeyInit + BlockCipherEncrypt<BlockSize = U16> + BlockCipherDecrypt,
    {
        match self {
            Self::Ctr => apply_keystream::<ctr::CtrCore<C, Ctr128BE>>(key, iv, text),
            _ => self.decrypt::<C>(key, iv, text),
        }
    }

    /// Like [`Self::decrypt_128`], for any size of block and any mode but [`Self::Ctr`].
    pub(super) fn decrypt<C>(
        self,
        key: &[u8],
        iv: &[u8],
        text: &mut Vec<u8>,
    ) -> Result<(), Malformed>
    where
        C: KeyInit + BlockCipherEncrypt + BlockCipherDecrypt,
    {
        match self {
            Self::Ecb => {
                let cipher = C::new_from_slice(key).map_err(|_| Malformed)?;
                cipher.decrypt_blocks(blocks::<C>(text)?);
                remove_padding::<C>(text)?;
            }
            Self::Cbc => {
                start::<cbc::Decryptor<C>>(key, iv)?.decrypt_blocks(blocks::<C>(text)?);
                remove_padding::<C>(text)?;
            }
            Self::Cfb => start::<cfb_mode::Decryptor<C>>(key, iv)?.decrypt(text),
            Self::Cfb1 => decrypt_cfb1::<C>(key, iv, text)?,
            Self::Cfb8 => start::<cfb8::Decryptor<C>>(key, iv)?.decrypt(text),
            Self::Ofb => apply_keystream::<ofb::OfbCore<C>>(key, iv, text)?,
            Self::Ctr => return Err(Malformed),
        }
        Ok(())
    }
}

fn start<M: KeyIvInit>(key: &[u8], iv: &[u8]) -> Result<M, Malformed> {
    M::new_from_slices(key, iv).map_err(|_| Malformed)
}

fn apply_keystream<M>(key: &[u8], iv: &[u8], text: &mut [u8]) -> Result<(), Malformed>
where
    M: KeyIvInit + StreamCipherCore,
{
    let cipher = start::<M>(key, iv)?;
    cipher
        .try_apply_keystream_partial(text.into())
        .map_err(|_| Malformed)
}

fn blocks<C: BlockCipherDecrypt>(text: &mut [u8]) -> Result<&mut [Block<C>], Malformed> {
    match Block::<C>::slice_as_chunks_mut(text) {
        (blocks, []) => Ok(blocks),
        _ => Err(Malformed),
    }
}

fn remove_padding<C: BlockCipherDecrypt>(text: &mut Vec<u8>) -> Result<(), Malformed> {
    let unpadded = Pkcs7::unpad_blocks(blocks::<C>(text)?).map_err(|_| Malformed)?;
    let length = unpadded.len();
    text.truncate(length);
    Ok(())
}

/// RustCrypto has no crate for this mode (section 6.3), in which each bit takes a block.
fn decrypt_cfb1<C>(key: &[u8], iv: &[u8], text: &mut [u8]) -> Result<(), Malformed>
where
    C: KeyInit + BlockCipherEncrypt,
{
    let cipher = C::new_from_slice(key).map_err(|_| Malformed)?;
    let mut register = Block::<C>::try_from(iv).map_err(|_| Malformed)?;
    let mut keystream = Block::<C>::default();

    for byte in text {
        for position in (0..8).rev() {
            let mut carry = (*byte >> position) & 1;
            cipher.encrypt_block_b2b(&register, &mut keystream);
            *byte ^= (keystream[0] >> 7) << position;

            // The bit of ciphertext is shifted into the register from the right.
            for cell in register.iter_mut().rev() {
                let top_bit = *cell >> 7;
                *cell = (*cell << 1) | carry;
                carry = top_bit;
            }
        }
    }

    keystream.as_mut_slice().zeroize();
    Ok(())
}
