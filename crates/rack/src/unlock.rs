//! Reading values out of their vaults, and into the daemon.

use std::collections::HashSet;

use serde::Serialize;

use crate::store::{Direct, Store, read_sealed};
use crate::{
    Entry, Env, Error, Grant, Org, Rack, Secret, Selector, Slug, Timestamp, Ttl, Vault, onepassword,
};

/// What [`Rack::unlock`] did. It holds no value.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct UnlockReport {
    /// What the daemon now holds.
    pub unlocked: Vec<Grant>,
    /// What it does not.
    pub omitted: Vec<Omission>,
}

/// A key that was not unlocked.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Omission {
    /// The key.
    pub slug: Slug,
    /// Why not.
    pub reason: Reason,
    /// The details, safe to print.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cause: Option<String>,
}

/// Why a key was not unlocked.
#[derive(Clone, Copy, Debug, Eq, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Reason {
    /// It was never set.
    Absent,
    /// It is in the manifest, but its vault no longer has it.
    Lost,
    /// Its vault or mech is not supported. The original has no word of its own for that.
    #[serde(rename = "errored")]
    Unsupported,
    /// Its vault failed, or no key opens it.
    Errored,
}

/// A value with its own expiry, or why there is none.
pub(crate) type Fetched = Result<(Secret, Option<Timestamp>), (Reason, Option<String>)>;

impl Rack {
    /// Hands the selected keys to the daemon, for `duration` or the env's default.
    pub fn unlock(
        &mut self,
        selector: &Selector,
        duration: Option<Ttl>,
    ) -> Result<UnlockReport, Error> {
        let repo = self.repo_for(selector)?;
        let mut wanted = Vec::new();
        let mut crossing = None;
        if selector.is_full_slug() {
            wanted.push(selector.slug(repo.as_ref())?);
        } else {
            let env = selector.required_env(repo.as_ref())?;
            let mut own = selector.clone();
            own.env = Some(env);
            // Outside a repository, only keys of no org can be meant.
            own.org = own
                .org
                .or_else(|| repo.is_none().then(|| crate::OrgChoice::Named(Org::all())));
            if own.key.is_some() || !own.org(repo.as_ref())?.is_all() {
                wanted.extend(
                    own.declared(repo.as_ref())?
                        .into_iter()
                        .map(|(slug, _)| slug),
                );
            }
            crossing = Some(env);
        }
        let store = self.open()?;
        let is_crossing = |slug: &Slug| {
            slug.org.is_all()
                && Some(slug.env) == crossing
                && selector
                    .key
                    .as_ref()
                    .is_none_or(|key| key == slug.name.as_str())
        };
        let extra: Vec<_> = store.manifest.slugs().filter(is_crossing).collect();
        if selector.key.is_some() && !extra.is_empty() {
            wanted.retain(|slug| stored_as(&store, slug).is_some());
        }
        wanted.extend(extra);
        self.unlock_from(&store, wanted, duration)
    }

    pub(crate) fn unlock_slugs(&mut self, slugs: Vec<Slug>) -> Result<(), Error> {
        let store = self.open()?;
        for Omission { slug, cause, .. } in self.unlock_from(&store, slugs, None)?.omitted {
            cause.inspect(|cause| self.context.warn(format_args!("{slug}: {cause}")));
        }
        Ok(())
    }

    /// When a key unlocked now would expire, with a warning if its cap cuts that short.
    pub(crate) fn expiry(
        &self,
        slug: &Slug,
        entry: &Entry,
        asked: Option<Ttl>,
    ) -> Result<Timestamp, Error> {
        let mut span = asked.unwrap_or(Ttl::default_for(slug.env == Env::Sudo));
        if let Some(cap) = entry.max_duration()?.filter(|&cap| cap < span) {
            self.context
                .warn(format_args!("{slug} is capped at {cap} by its maxDuration"));
            span = cap;
        }
        Ok(Timestamp::now().after(span))
    }

    /// The values of `entries`, in order.
    pub(crate) fn fetch(&mut self, entries: &[Entry]) -> Result<Vec<Fetched>, Error> {
        let failed = |error: Error| (Reason::Errored, Some(error.to_string()));
        let sealed = entries
            .iter()
            .map(|entry| match self.layout.secure_existing(entry.slug()) {
                Some(path) if entry.vault() == Vault::Secure && entry.unsupported().is_none() => {
                    read_sealed(&path)
                }
                _ => Ok(None),
            });
        let sealed: Vec<_> = sealed.collect();
        let files: Vec<_> = sealed
            .iter()
            .flatten()
            .flatten()
            .map(Vec::as_slice)
            .collect();
        let mut opened = self.keyring()?.open_all(&files).into_iter();
        let mut direct = None;

        let fetch = |(entry, sealed): (&Entry, Result<Option<Vec<u8>>, Error>)| {
            if let Some(cause) = entry.unsupported() {
                return Err((Reason::Unsupported, Some(cause)));
            }
            let lasting = |secret| (secret, None);
            let found = match entry.vault() {
                Vault::Secure => {
                    let plain = sealed
                        .map_err(failed)?
                        .and_then(|_| opened.next())
                        .transpose();
                    let path = self.layout.secure(entry.slug());
                    plain
                        .map_err(|error| failed(Error::data(&path, error)))?
                        .map(|plain| lasting(plain.into()))
                }
                Vault::Direct => {
                    let direct = direct.get_or_insert_with(|| Direct::read(&self.layout));
                    direct
                        .as_ref()
                        .map_err(|error| failed(error.clone()))?
                        .get(entry.slug(), Timestamp::now())
                }
                Vault::Daemon => {
                    let held = self
                        .socket
                        .get(vec![entry.slug().into()])
                        .map_err(failed)?
                        .pop();
                    held.and_then(|grant| Some((grant.secret()?, grant.expires_at)))
                }
                Vault::Variable => entry
                    .slug()
                    .splitn(3, '.')
                    .nth(2)
                    .and_then(|name| self.variable(name))
                    .map(lasting),
                _ => Some(lasting(
                    onepassword::read(entry.exid().unwrap_or_default()).map_err(failed)?,
                )),
            };
            found.ok_or((Reason::Lost, None)).and_then(refuse_minting)
        };
        Ok(entries.iter().zip(sealed).map(fetch).collect())
    }

    /// The store stays locked until the daemon has the values, so that none is staler than a `set`.
    fn unlock_from(
        &mut self,
        store: &Store,
        wanted: Vec<Slug>,
        duration: Option<Ttl>,
    ) -> Result<UnlockReport, Error> {
        let (mut outcome, mut seen) = (UnlockReport::default(), HashSet::new());
        let (mut slugs, mut entries) = (Vec::new(), Vec::new());
        for slug in wanted {
            let stored = stored_as(store, &slug);
            if !seen.insert(stored.clone().unwrap_or(slug.clone())) {
                continue;
            }
            match stored {
                Some(slug) => {
                    entries.extend(store.manifest.get(&slug));
                    slugs.push(slug);
                }
                None => outcome.omitted.push(Omission {
                    slug,
                    reason: Reason::Absent,
                    cause: None,
                }),
            }
        }
        let fetched = self.fetch(&entries)?;
        let mut grants = Vec::new();
        for ((slug, entry), fetched) in slugs.into_iter().zip(&entries).zip(fetched) {
            let granted = fetched.and_then(|(secret, own_end)| {
                let end = self.expiry(&slug, entry, duration);
                let end = end.map_err(|error| {
                    (
                        Reason::Errored,
                        Some(format!("its maxDuration is invalid: {error}")),
                    )
                })?;
                Ok(Grant::new(
                    &slug,
                    secret,
                    entry.vault(),
                    entry.mech(),
                    Some(own_end.map_or(end, |own| own.min(end))),
                ))
            });
            match granted {
                Ok(grant) => grants.push(grant),
                Err((reason, cause)) => outcome.omitted.push(Omission {
                    slug,
                    reason,
                    cause,
                }),
            }
        }
        self.socket.unlock(&grants, &self.context)?;
        outcome.unlocked = grants.into_iter().map(Grant::redacted).collect();
        Ok(outcome)
    }
}

/// The slug under which a wanted key is stored. Asking for sudo unlocks nothing else.
pub(crate) fn stored_as(store: &Store, slug: &Slug) -> Option<Slug> {
    let candidates = slug
        .with_fallback()
        .take(if slug.env == Env::Sudo { 1 } else { 2 });
    candidates
        .into_iter()
        .find(|candidate| store.manifest.has(candidate))
}

/// The original mints a token from such a value. Handing out the value would hand out the app's key.
fn refuse_minting(found: (Secret, Option<Timestamp>)) -> Fetched {
    #[derive(serde::Deserialize)]
    struct Marked {
        mech: String,
    }
    match serde_json::from_slice(found.0.expose()) {
        Ok(Marked { mech })
            if mech.ends_with("GITHUB_APP")
                && found.0.expose().trim_ascii_start().starts_with(b"{") =>
        {
            Err((
                Reason::Unsupported,
                Some("the value names the mech GITHUB_APP, which is unsupported".into()),
            ))
        }
        _ => Ok(found),
    }
}
