//! `init`: making a store.

use std::path::PathBuf;

use vault::Enrolment;

use crate::choice::{self, ChosenKey};
use crate::store::{Changes, check_label};
use crate::{Error, KeyChoice, NamedRecipient, Rack, Via};

/// The store that [`Rack::init`] made or found.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct InitReport {
    /// Whether the store is new.
    pub created: bool,
    /// The path of its manifest.
    pub path: PathBuf,
    /// Its recipients. There is at least one.
    pub holders: Vec<NamedRecipient>,
}

pub(crate) fn init(rack: &mut Rack, choice: &KeyChoice, label: &str) -> Result<InitReport, Error> {
    check_label(label)?;
    let path = rack.store.layout.manifest.clone();

    // `check_exists` also finishes an interrupted `init`. It fails for a manifest that cannot be
    // read too, which must not be taken for a missing one. That error is reported below.
    let exists = rack.store.check_exists().is_ok() || safefs::exists(&path);
    if !exists && let Some(recipients) = create_store(rack, choice, label)? {
        return Ok(InitReport {
            created: true,
            path,
            holders: recipients,
        });
    }

    let recipients = match rack.store.recipients_without_prompt()? {
        Some(recipients) => recipients,
        None => rack.store.read_manifest()?.recipients,
    };
    Ok(InitReport {
        created: false,
        path,
        holders: recipients,
    })
}

/// Returns the new store's recipients, or `None` if another command made a store first.
fn create_store(
    rack: &mut Rack,
    choice: &KeyChoice,
    label: &str,
) -> Result<Option<Vec<NamedRecipient>>, Error> {
    let key = choice::choose(rack, choice, &[])?;
    let enrolment = if choice.via == Some(Via::Agent) {
        Some(key.enrol(rack)?)
    } else if key.needs_agent_or_passphrase {
        try_to_enrol(rack, &key)
    } else {
        None
    };

    let mut recipients = vec![NamedRecipient::new(&key.recipient, label)];
    if let Some(enrolment) = &enrolment {
        let label = format!("{label}-agent");
        recipients.push(NamedRecipient::for_enrolment(enrolment, &label));
    }

    let Some(mut locked) = rack.store.create(recipients.clone())? else {
        return Ok(None);
    };
    if let Some(enrolment) = enrolment {
        locked.sidecar.enrolments.push(enrolment);
    }

    let mut changes = Changes::default();
    key.save_plugin_identities(&rack.store.layout, &mut changes)?;
    rack.store.commit(&mut locked, changes)?;
    Ok(Some(recipients))
}

/// Enrols `key` if it can. The user did not ask for that, so a failure is only a warning.
fn try_to_enrol(rack: &mut Rack, key: &ChosenKey) -> Option<Enrolment> {
    let error = match key.enrol(rack) {
        Ok(enrolment) => return Some(enrolment),
        Err(error) => error,
    };

    let context = &rack.context;
    context.warn(format_args!(
        "ssh-agent cannot unlock this store yet: {error}"
    ));
    context.hint(format_args!(
        "with an Ed25519 key in the agent, run: keyrack recipient set --via agent{}",
        context.owner.flag()
    ));
    None
}
