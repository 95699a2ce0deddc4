//! The commands that need only the daemon. None decrypts anything unless asked to unlock.

use std::collections::HashMap;
use std::os::unix::ffi::OsStringExt;
use std::path::PathBuf;

use serde::Serialize;

use crate::daemon::Held;
use crate::repo::Declared;
use crate::store::Direct;
use crate::{
    Attempt, Env, Error, Grant, Mech, Name, NamedRecipient, OrgChoice, Owner, Rack, Timestamp,
};
use crate::{Secret, Selector, Slug, Vault};

/// How keys are read.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct GetOptions {
    /// Hand out values that look like long-lived tokens.
    pub allow_dangerous: bool,
    /// Unlock what is locked.
    pub unlock: bool,
    /// Let neither env `all` nor a variable stand in for a key that is stored, but locked.
    pub exact: bool,
}

/// The keys for a shell or a command.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Variables {
    /// Those that were granted.
    pub granted: Vec<(Name, Secret)>,
    /// Those that are required, and were not.
    pub missing: Vec<Attempt>,
}

/// What the daemon holds.
#[derive(Clone, Debug, Serialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct Status {
    /// The unlocked keys, oldest first.
    pub keys: Vec<Held>,
    /// The store's recipients. Empty if finding out would take a passphrase.
    pub recipients: Vec<NamedRecipient>,
    /// Whose daemon it is.
    pub owner: Owner,
    /// Where it listens.
    pub socket_path: PathBuf,
}

impl Rack {
    /// Asks for one key, or for all that the repository declares for an env.
    ///
    /// The daemon's exact slug comes first, then the same name in env `all`, then the variable.
    pub fn get(&mut self, selector: &Selector, reading: GetOptions) -> Result<Vec<Attempt>, Error> {
        Ok(self
            .attempts(selector, reading)?
            .into_iter()
            .map(|(_, _, attempt)| attempt)
            .collect())
    }

    /// The same as variables. An absent key is not missed if its `is-optional-if-has` variable is set.
    pub fn variables(
        &mut self,
        selectors: &[Selector],
        reading: GetOptions,
    ) -> Result<Variables, Error> {
        let (mut variables, mut sources) = (Variables::default(), HashMap::new());
        for selector in selectors {
            for (slug, declared, attempt) in self.attempts(selector, reading)? {
                match sources.insert(slug.name.clone(), slug.clone()) {
                    Some(other) if other == slug => continue,
                    Some(other) => {
                        return Err(Error::request(format_args!(
                            "{other} and {slug} would be one variable"
                        )));
                    }
                    None => {}
                }
                let excuse = declared.and_then(|declared| declared.optional_if_has);
                match attempt {
                    Attempt::Granted { grant } => variables
                        .granted
                        .extend(grant.secret().map(|value| (slug.name, value))),
                    Attempt::Absent { .. }
                        if excuse.is_some_and(|name| self.variable(&name).is_some()) => {}
                    missing => variables.missing.push(missing),
                }
            }
        }
        Ok(variables)
    }

    /// What is unlocked, or `None` without a daemon. It never prompts.
    pub fn status(&mut self, env: Option<Env>) -> Result<Option<Status>, Error> {
        let Some(mut keys) = self.socket.status()? else {
            return Ok(None);
        };
        keys.retain(|key| env.is_none_or(|env| key.env == env.name()));
        let recipients = self.holders_unattended().ok().flatten().unwrap_or_default();
        let (owner, socket_path) = (self.context.owner.clone(), self.socket.path());
        Ok(Some(Status {
            keys,
            recipients,
            owner,
            socket_path,
        }))
    }

    /// Locks a key, an env, or everything. Returns the slugs locked, sorted.
    ///
    /// A bare name is locked in every env and org, unless `selector` narrows that.
    pub fn relock(&self, selector: &Selector) -> Result<Vec<String>, Error> {
        let slugs = match selector.key.as_deref() {
            None if selector.org.is_none() => None,
            Some(slug) if selector.is_full_slug() => Some(vec![slug.to_owned()]),
            name => {
                let is_meant = |slug: Slug| {
                    let is_org = match &selector.org {
                        Some(OrgChoice::Named(org)) => *org == slug.org,
                        _ => name.is_some() || !slug.org.is_all(),
                    };
                    // `get --env E` falls back on env `all`, so a named key must go there too.
                    let is_env = |env| env == slug.env || (name.is_some() && slug.env == Env::All);
                    is_org
                        && name.is_none_or(|name| slug.name.as_str() == name)
                        && selector.env.is_none_or(is_env)
                };
                let held = self
                    .socket
                    .status()?
                    .unwrap_or_default()
                    .into_iter()
                    .map(|key| key.slug);
                Some(
                    held.filter(|slug| {
                        Slug::recognise(slug).is_some_and(|slug| slug.is_ok_and(is_meant))
                    })
                    .collect(),
                )
            }
        };
        let mut relocked = self.socket.relock(slugs, selector.env)?;
        relocked.sort();
        Ok(relocked)
    }

    pub(crate) fn variable(&self, name: &str) -> Option<Secret> {
        (self.context.variable)(name)
            .filter(|value| !value.is_empty())
            .map(|value| value.into_vec().into())
    }

    fn attempts(
        &mut self,
        selector: &Selector,
        reading: GetOptions,
    ) -> Result<Vec<(Slug, Option<Declared>, Attempt)>, Error> {
        let wanted = selector.declared(self.repo_for(selector)?.as_ref())?;
        let slugs: Vec<_> = wanted.iter().map(|(slug, _)| slug.clone()).collect();
        let mut direct = None;
        let exact = reading.exact || reading.unlock;
        let may_fall_back: Vec<_> = slugs
            .iter()
            .map(|slug| !(exact && self.is_stocked(slug, &mut direct)))
            .collect();
        let mut held = self.held(&slugs, &may_fall_back)?;
        if reading.unlock && held.iter().any(Option::is_none) && self.require_store().is_ok() {
            let locked = slugs.iter().zip(&held).filter(|(_, grant)| grant.is_none());
            self.unlock_slugs(locked.map(|(slug, _)| slug.clone()).collect())?;
            held = self.held(&slugs, &may_fall_back)?;
        }
        let attempts = wanted
            .into_iter()
            .zip(held)
            .map(|((slug, declared), grant)| {
                let attempt = match grant {
                    Some(grant) => vet(&slug, grant, reading),
                    None => {
                        match (
                            self.explain_miss(&slug, &mut direct),
                            self.variable(slug.name.as_str()),
                        ) {
                            (locked @ Attempt::Locked { .. }, _) if reading.exact => locked,
                            (_, Some(value)) => vet(
                                &slug,
                                Grant::new(&slug, value, Vault::Variable, Mech::Replica, None),
                                reading,
                            ),
                            (miss, None) => miss,
                        }
                    }
                };
                (slug, declared, attempt)
            });
        Ok(attempts.collect())
    }

    /// Fallbacks are asked for only where they are needed, so that the log shows what was used.
    fn held(&self, slugs: &[Slug], may_fall_back: &[bool]) -> Result<Vec<Option<Grant>>, Error> {
        let mut held = vec![None; slugs.len()];
        for round in 0..2 {
            let wanted = |((slug, found), &may): ((&Slug, &Option<Grant>), &bool)| {
                slug.with_fallback()
                    .nth(round)
                    .filter(|_| found.is_none() && (may || round == 0))
                    .map(|slug| slug.to_string())
            };
            let names: Vec<_> = slugs
                .iter()
                .zip(&held)
                .zip(may_fall_back)
                .map(wanted)
                .collect();
            let grants = self.socket.get(names.iter().flatten().cloned().collect())?;
            let grants: HashMap<_, _> = grants
                .into_iter()
                .map(|grant| (grant.slug.clone(), grant))
                .collect();
            for (found, name) in held
                .iter_mut()
                .zip(names)
                .filter(|(_, name)| name.is_some())
            {
                *found = name.and_then(|name| grants.get(&name).cloned());
            }
        }
        Ok(held)
    }

    fn is_stocked(&self, slug: &Slug, direct: &mut Option<Direct>) -> bool {
        let slug = slug.to_string();
        safefs::exists(&self.layout.marker(&slug))
            || self.layout.secure_existing(&slug).is_some()
            || {
                let direct =
                    direct.get_or_insert_with(|| Direct::read(&self.layout).unwrap_or_default());
                direct.get(&slug, Timestamp::now()).is_some()
            }
    }

    fn explain_miss(&self, slug: &Slug, direct: &mut Option<Direct>) -> Attempt {
        let stocked = slug
            .with_fallback()
            .any(|slug| self.is_stocked(&slug, direct));
        let (flags, slug) = (slug.flags() + &self.context.owner.flag(), slug.clone());
        if stocked {
            Attempt::Locked {
                message: format!("{slug} is locked"),
                fix: format!("keyrack unlock {flags}"),
                slug,
            }
        } else {
            Attempt::Absent {
                message: format!("{slug} is absent"),
                fix: format!("keyrack set {flags}"),
                slug,
            }
        }
    }
}

fn vet(slug: &Slug, mut grant: Grant, reading: GetOptions) -> Attempt {
    match grant
        .secret()
        .and_then(|secret| secret.danger())
        .filter(|_| !reading.allow_dangerous)
    {
        Some(reason) => {
            let fix = "store a short-lived credential, or pass --allow-dangerous".into();
            Attempt::Blocked {
                slug: slug.clone(),
                reasons: vec![reason],
                fix,
            }
        }
        None => {
            grant.expires_at = None;
            Attempt::Granted {
                grant: Box::new(grant),
            }
        }
    }
}
