//! The commands that need only the daemon. None decrypts anything unless asked to unlock.

use std::collections::HashMap;
use std::os::unix::ffi::OsStringExt;
use std::path::PathBuf;

use serde::Serialize;

use crate::daemon::Held;
use crate::repo::Declared;
use crate::store::Direct;
use crate::{Attempt, Env, Error, Grant, Holder, Mech, Moment, Name, OrgChoice, Owner, Rack};
use crate::{Secret, Selector, Slug, Vault};

/// How keys are read.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Reading {
    /// Hand out values that look like long-lived tokens.
    pub allow_dangerous: bool,
    /// Unlock what is locked.
    pub unlock: bool,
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
    pub recipients: Vec<Holder>,
    /// Whose daemon it is.
    pub owner: Owner,
    /// Where it listens.
    pub socket_path: PathBuf,
}

impl Rack {
    /// Asks for one key, or for all that the repository declares for an env.
    ///
    /// The daemon's exact slug comes first, then the same name in env `all`, then the variable.
    pub fn get(&mut self, selector: &Selector, reading: Reading) -> Result<Vec<Attempt>, Error> {
        Ok(self.attempts(selector, reading)?.into_iter().map(|(_, _, attempt)| attempt).collect())
    }

    /// The same as variables. An absent key is not missed if its `is-optional-if-has` variable is set.
    pub fn variables(
        &mut self,
        selectors: &[Selector],
        reading: Reading,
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
                    Attempt::Granted { grant } => {
                        variables.granted.extend(grant.secret().map(|value| (slug.name, value)))
                    }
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
        let Some(mut keys) = self.socket.status()? else { return Ok(None) };
        keys.retain(|key| env.is_none_or(|env| key.env == env.name()));
        let recipients = self.holders_unattended().ok().flatten().unwrap_or_default();
        let (owner, socket_path) = (self.context.owner.clone(), self.socket.path());
        Ok(Some(Status { keys, recipients, owner, socket_path }))
    }

    /// Locks a key, an env, or everything. Returns the slugs locked, sorted.
    ///
    /// A bare name is locked in every env and org, unless `selector` narrows that.
    pub fn relock(&self, selector: &Selector) -> Result<Vec<String>, Error> {
        let slugs = match selector.key.as_deref() {
            None => None,
            Some(slug) if selector.is_full_slug() => Some(vec![slug.to_owned()]),
            Some(name) => {
                let is_meant = |slug: Slug| {
                    let other_org =
                        matches!(&selector.org, Some(OrgChoice::Named(org)) if *org != slug.org);
                    // `get --env E` falls back on env `all`, so that one must go too.
                    slug.name.as_str() == name
                        && !other_org
                        && selector.env.is_none_or(|env| [env, Env::All].contains(&slug.env))
                };
                let held =
                    self.socket.status()?.unwrap_or_default().into_iter().map(|key| key.slug);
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
        reading: Reading,
    ) -> Result<Vec<(Slug, Option<Declared>, Attempt)>, Error> {
        let wanted = selector.declared(self.repo_for(selector)?.as_ref())?;
        let slugs: Vec<_> = wanted.iter().map(|(slug, _)| slug.clone()).collect();
        let mut held = self.held(&slugs)?;
        if reading.unlock && held.iter().any(Option::is_none) && self.require_store().is_ok() {
            let locked = slugs.iter().zip(&held).filter(|(_, grant)| grant.is_none());
            self.unlock_slugs(locked.map(|(slug, _)| slug.clone()).collect())?;
            held = self.held(&slugs)?;
        }
        let mut direct = None;
        let attempts = wanted.into_iter().zip(held).map(|((slug, declared), grant)| {
            let from_variable = || {
                let value = self.variable(slug.name.as_str())?;
                Some(Grant::new(&slug, value, Vault::Variable, Mech::Replica, None))
            };
            let attempt = match grant.or_else(from_variable) {
                Some(grant) => vet(&slug, grant, reading),
                None => self.explain_miss(&slug, &mut direct),
            };
            (slug, declared, attempt)
        });
        Ok(attempts.collect())
    }

    /// Fallbacks are asked for only where they are needed, so that the log shows what was used.
    fn held(&self, slugs: &[Slug]) -> Result<Vec<Option<Grant>>, Error> {
        let mut held = vec![None; slugs.len()];
        for round in 0..2 {
            let wanted = |(slug, found): (&Slug, &Option<Grant>)| {
                slug.with_fallback()
                    .nth(round)
                    .filter(|_| found.is_none())
                    .map(|slug| slug.to_string())
            };
            let names: Vec<_> = slugs.iter().zip(&held).map(wanted).collect();
            let grants = self.socket.get(names.iter().flatten().cloned().collect())?;
            let grants: HashMap<_, _> =
                grants.into_iter().map(|grant| (grant.slug.clone(), grant)).collect();
            for (found, name) in held.iter_mut().zip(names).filter(|(_, name)| name.is_some()) {
                *found = name.and_then(|name| grants.get(&name).cloned());
            }
        }
        Ok(held)
    }

    fn explain_miss(&self, slug: &Slug, direct: &mut Option<Direct>) -> Attempt {
        let stocked = slug.with_fallback().map(|slug| slug.to_string()).any(|slug| {
            safefs::exists(&self.layout.marker(&slug))
                || self.layout.secure_existing(&slug).is_some()
                || {
                    let direct = direct
                        .get_or_insert_with(|| Direct::read(&self.layout).unwrap_or_default());
                    direct.get(&slug, Moment::now()).is_some()
                }
        });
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

fn vet(slug: &Slug, mut grant: Grant, reading: Reading) -> Attempt {
    match grant.secret().and_then(|secret| secret.danger()).filter(|_| !reading.allow_dangerous) {
        Some(reason) => {
            let fix = "store a short-lived credential, or pass --allow-dangerous".into();
            Attempt::Blocked { slug: slug.clone(), reasons: vec![reason], fix }
        }
        None => {
            grant.expires_at = None;
            Attempt::Granted { grant: Box::new(grant) }
        }
    }
}
