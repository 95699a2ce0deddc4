//! The `os.secure` vault, which keeps each value in an age file of its own.

use vault::{Header, Recipient, Sealer};

use super::{Backend, Batch, NewValue, ReadResult, Retention, SetRequest, StoredValue};
use crate::store::{Layout, read_sealed_value};
use crate::{Entry, Error, ErrorKind, Mech, Rack};

pub(super) struct Secure;

impl Backend for Secure {
    fn mechs(&self) -> &'static [Mech] {
        &[Mech::Replica]
    }

    fn is_encrypted(&self) -> bool {
        true
    }

    fn retention(&self) -> Retention {
        Retention::Durable
    }

    fn read(&self, rack: &mut Rack, entries: &[&Entry]) -> Result<Vec<ReadResult>, Error> {
        let mut results = Vec::new();
        let mut positions = Vec::new();
        let mut ciphertexts = Vec::new();
        for (position, entry) in entries.iter().enumerate() {
            match read_ciphertext(&rack.store.layout, entry) {
                Ok(Some(ciphertext)) => {
                    positions.push(position);
                    ciphertexts.push(ciphertext);
                    // The plaintext takes this place below.
                    results.push(Ok(None));
                }
                Ok(None) => results.push(Ok(None)),
                Err(error) => results.push(Err(error)),
            }
        }

        // The files are opened in one call, which spreads them over the cores.
        let ciphertexts: Vec<_> = ciphertexts.iter().map(Vec::as_slice).collect();
        let plaintexts = rack.store.keyring()?.open_all(&ciphertexts);

        for (position, plaintext) in positions.into_iter().zip(plaintexts) {
            results[position] = match plaintext {
                Ok(plaintext) => Ok(Some(StoredValue::without_expiry(plaintext.into()))),
                Err(error) => {
                    let path = rack.store.layout.secure_value(entries[position].slug());
                    Err(Error::wrap(ErrorKind::Decryption, error).in_file(&path))
                }
            };
        }
        Ok(results)
    }

    fn prepare(&self, rack: &Rack, request: &SetRequest<'_>) -> Result<Option<String>, Error> {
        if request.options.vault_recipient.is_none()
            && let Some(old) = request.old_entry
        {
            check_inherited_recipient(rack, old)?;
        }
        Ok(None)
    }

    fn put(&self, rack: &Rack, new: NewValue<'_>, batch: &mut Batch) -> Result<(), Error> {
        let plaintext = new.value.expose();
        let ciphertext = match new.entry.vault_recipient() {
            Some(text) => {
                let recipient = text.parse().map_err(Error::invalid_key)?;
                Sealer::new(&[recipient], &rack.context.ui)?.seal(plaintext)?
            }
            None => new.sealer.seal(plaintext)?,
        };

        let path = rack.store.layout.secure_value(new.entry.slug());
        batch.changes.put(path, ciphertext);
        Ok(())
    }

    fn remove(&self, rack: &Rack, slug: &str, batch: &mut Batch) -> bool {
        batch.changes.delete(rack.store.layout.secure_value(slug))
    }

    fn lacks_recipients(&self, rack: &Rack, entry: &Entry, recipients: &[Recipient]) -> bool {
        if entry.vault_recipient().is_some() {
            return false;
        }

        // A file that is missing or damaged is a different problem, which `read` reports.
        let Ok(Some(ciphertext)) = read_ciphertext(&rack.store.layout, entry) else {
            return false;
        };
        Header::read(&ciphertext).is_ok_and(|header| header.lacks_any(recipients))
    }
}

fn read_ciphertext(layout: &Layout, entry: &Entry) -> Result<Option<Vec<u8>>, Error> {
    match layout.find_secure_value(entry.slug()) {
        Some(path) => read_sealed_value(&path),
        None => Ok(None),
    }
}

/// Warns if a key that is set again keeps its vault recipient, which the user may have forgotten.
///
/// It is an error if that recipient has been removed from the store.
fn check_inherited_recipient(rack: &Rack, old: &Entry) -> Result<(), Error> {
    let slug = old.slug();

    if old.has_removed_recipient() {
        let message = format!("{slug} would be encrypted to a removed recipient alone");
        return Err(Error::new(ErrorKind::UnusableRecipient, message)
            .with_remedy("give another --vault-recipient, or delete the key first"));
    }

    if old.vault_recipient().is_some() {
        rack.context.warn(format_args!(
            "{slug} keeps its --vault-recipient; to drop that, delete the key first"
        ));
    }
    Ok(())
}
