//! `recipient set` and `recipient del`: changing whom the store is encrypted to.

use statefile::short_hash;
use vault::Recipient;

use crate::choice::{self, ChosenKey};
use crate::log::Action;
use crate::store::{Changes, IfUnreadable, LockedStore, Manifest, check_label, usable_recipients};
use crate::{Entry, Error, ErrorKind, KeyChoice, NamedRecipient, Rack, Via};

pub(crate) fn add(
    rack: &mut Rack,
    choice: &KeyChoice,
    label: &str,
    force: bool,
) -> Result<NamedRecipient, Error> {
    check_label(label)?;

    // The journal stores this text, by which a second run recognises an interrupted first one.
    let purpose = format!("add {label} {}", short_hash(format!("{choice:?}"), 16));

    let mut locked = rack.store.open()?;
    if let Some(existing) = locked.manifest.recipient_labelled(label) {
        // This same command was interrupted, and opening the store has finished its work.
        if locked.has_recovered(&purpose) {
            return Ok(existing.clone());
        }
        return Err(Error::new(
            ErrorKind::DuplicateRecipient,
            format_args!("there is already a recipient {existing}"),
        ));
    }

    let current = usable_recipients(&locked.manifest.recipients);
    let key = choice::choose(rack, choice, &current)?;
    let added = if choice.via == Some(Via::Agent) {
        enrol(rack, &mut locked, &key, &current, label)?
    } else {
        NamedRecipient::new(&key.recipient, label)
    };
    locked.manifest.recipients.push(added.clone());

    let mut changes = Changes::for_purpose(purpose);
    key.save_plugin_identities(&rack.store.layout, &mut changes)?;
    reseal(rack, &mut locked, changes, force)?;
    rack.context.record(Action::AddRecipient, &[label.into()]);
    Ok(added)
}

/// Enrols `key`, and returns the recipient through which ssh-agent will open the store.
fn enrol(
    rack: &mut Rack,
    locked: &mut LockedStore,
    key: &ChosenKey,
    current: &[Recipient],
    label: &str,
) -> Result<NamedRecipient, Error> {
    let enrolment = key.enrol(rack)?;

    // An enrolment is useless without the sidecar, so the key must be an ordinary recipient too.
    if !shares_key_with_any(&key.recipient, current) {
        let label = unused_label(&locked.manifest, label);
        let ordinary = NamedRecipient::new(&key.recipient, &label);
        locked.manifest.recipients.push(ordinary);
    }

    let recipient = NamedRecipient::for_enrolment(&enrolment, label);
    locked.sidecar.enrolments.push(enrolment);
    Ok(recipient)
}

/// The first of `BASE-key1`, `BASE-key2` and so on that no recipient has.
fn unused_label(manifest: &Manifest, base: &str) -> String {
    let mut number = 1;
    loop {
        let label = format!("{base}-key{number}");
        if manifest.recipient_labelled(&label).is_none() {
            return label;
        }
        number += 1;
    }
}

pub(crate) fn remove(rack: &mut Rack, label: &str, force: bool) -> Result<Vec<String>, Error> {
    let purpose = format!("remove {label}");

    let mut locked = rack.store.open()?;
    let mut removed = take_recipients(&mut locked.manifest, |named| named.label() == label);
    if removed.is_empty() {
        // This same command was interrupted, and opening the store has finished its work.
        if locked.has_recovered(&purpose) {
            return Ok(vec![label.into()]);
        }
        return Err(Error::new(
            ErrorKind::UnknownRecipient,
            format_args!("there is no recipient with the label {label}"),
        ));
    }

    // The same key under another label, or enrolled, would still open everything.
    let removed_keys = usable_recipients(&removed);
    removed.extend(take_other_forms(&mut locked.manifest, &removed_keys));
    let staying = ordinary_recipients(&locked);
    removed.extend(take_orphaned_enrolments(&mut locked, &staying));

    if staying.is_empty() {
        let message = format!("{label} is the last recipient, and without it nothing would open");
        return Err(Error::new(ErrorKind::LastRecipient, message)
            .with_remedy("add another first, with: keyrack recipient set"));
    }

    let stranded = entries_only_for(&locked.manifest, &removed_keys);
    if !force {
        check_store_opens_here(rack, &locked.manifest)?;
        check_none_stranded(&stranded)?;
    }
    for mut entry in stranded {
        entry.mark_recipient_removed();
        locked.manifest.insert(entry);
    }

    reseal(rack, &mut locked, Changes::for_purpose(purpose), force)?;
    let labels: Vec<_> = removed
        .iter()
        .map(|named| named.label().to_owned())
        .collect();
    rack.context.record(Action::RemoveRecipient, &labels);
    Ok(labels)
}

/// Takes out the recipients that are one of `keys`, in either its SSH or its age form.
fn take_other_forms(manifest: &mut Manifest, keys: &[Recipient]) -> Vec<NamedRecipient> {
    take_recipients(manifest, |named| {
        named
            .recipient()
            .is_ok_and(|recipient| shares_key_with_any(&recipient, keys))
    })
}

/// Takes out the enrolments whose SSH key is not among the recipients that are `staying`.
fn take_orphaned_enrolments(
    locked: &mut LockedStore,
    staying: &[Recipient],
) -> Vec<NamedRecipient> {
    take_recipients(&mut locked.manifest, |named| {
        match named.enrolled_key(&locked.sidecar) {
            Some(key) => !staying.iter().any(|recipient| recipient.is_key(&key)),
            None => false,
        }
    })
}

fn take_recipients(
    manifest: &mut Manifest,
    should_take: impl Fn(&NamedRecipient) -> bool,
) -> Vec<NamedRecipient> {
    manifest
        .recipients
        .extract_if(.., |named| should_take(named))
        .collect()
}

/// The recipients that are keys in their own right, and not enrolments.
fn ordinary_recipients(locked: &LockedStore) -> Vec<Recipient> {
    let mut ordinary = locked.manifest.recipients.clone();
    ordinary.retain(|named| named.enrolled_key(&locked.sidecar).is_none());
    usable_recipients(&ordinary)
}

/// The entries whose vault recipient is one of `keys`, so that no other key opens their values.
fn entries_only_for(manifest: &Manifest, keys: &[Recipient]) -> Vec<Entry> {
    let mut entries = Vec::new();
    for entry in manifest.entries() {
        // A vault recipient that does not parse is none of these keys.
        if let Some(text) = entry.vault_recipient()
            && let Ok(recipient) = text.parse()
            && shares_key_with_any(&recipient, keys)
        {
            entries.push(entry);
        }
    }
    entries
}

fn check_store_opens_here(rack: &mut Rack, manifest: &Manifest) -> Result<(), Error> {
    let keyring = rack.store.keyring()?;
    for recipient in usable_recipients(&manifest.recipients) {
        if keyring.holds(&recipient) {
            return Ok(());
        }
    }

    let message = "this machine has no key for any recipient that would remain";
    let remedy = "show one with --prikey, or pass --force if the store is meant for elsewhere";
    Err(Error::new(ErrorKind::WouldLockOut, message).with_remedy(remedy))
}

fn check_none_stranded(stranded: &[Entry]) -> Result<(), Error> {
    let Some(entry) = stranded.first() else {
        return Ok(());
    };

    let message = format!("{} is encrypted to that key alone", entry.slug());
    let remedy = "set it again with another --vault-recipient, or pass --force to leave it so";
    Err(Error::new(ErrorKind::WouldLockOut, message).with_remedy(remedy))
}

fn shares_key_with_any(recipient: &Recipient, others: &[Recipient]) -> bool {
    others.iter().any(|other| other.shares_key_with(recipient))
}

fn reseal(
    rack: &mut Rack,
    locked: &mut LockedStore,
    changes: Changes,
    force: bool,
) -> Result<(), Error> {
    let if_unreadable = if force {
        IfUnreadable::Skip
    } else {
        IfUnreadable::Fail
    };
    rack.store.reseal_and_commit(locked, changes, if_unreadable)
}
