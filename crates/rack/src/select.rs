//! From `--key`, `--env` and `--org` to slugs.

use crate::repo::{Declared, Repo};
use crate::{Env, Error, Name, Org, OrgChoice, Rack, Slug};

/// The keys that a command is about.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Selector {
    /// A name or a full slug. Without it, the repository's keys for `env` are meant.
    pub key: Option<String>,
    /// The env. Without it, that of a name is inferred from `keyrack.yml`.
    pub env: Option<Env>,
    /// The org. The default is the repository's.
    pub org: Option<OrgChoice>,
}

impl Rack {
    /// The one key that `selector` names.
    pub fn slug(&self, selector: &Selector) -> Result<Slug, Error> {
        selector.slug(self.repo_for(selector)?.as_ref())
    }

    /// The repository's manifest, or as much of it as concerns the key named.
    pub(crate) fn repo_for(&self, selector: &Selector) -> Result<Option<Repo>, Error> {
        let name = selector
            .key
            .as_deref()
            .map(|key| match Slug::recognise(key) {
                Some(slug) => slug.map(|slug| slug.name),
                None => key.parse(),
            });
        Repo::find(&self.context.folder, name.transpose()?.as_ref())
    }
}

impl Selector {
    /// The key of this name or slug in `env`, if that is given.
    pub fn new(key: Option<String>, env: Option<Env>, org: Option<OrgChoice>) -> Self {
        Self { key, env, org }
    }

    pub(crate) fn slug(&self, repo: Option<&Repo>) -> Result<Slug, Error> {
        let key = self
            .key
            .as_deref()
            .ok_or_else(|| Error::request("--key is required"))?;
        let Some(slug) = Slug::recognise(key).transpose()? else {
            let name: Name = key.parse()?;
            let env = self.env.map_or_else(|| infer(repo, &name), Ok)?;
            return Ok(Slug {
                org: self.org(repo)?,
                env,
                name,
            });
        };
        if self.env.is_some_and(|env| env != slug.env) {
            return Err(Error::request(format_args!(
                "{slug} is not in the env given with --env"
            )));
        }
        let foreign = match &self.org {
            Some(OrgChoice::Named(org)) if *org != slug.org => true,
            _ => !slug.org.is_all() && repo.is_some_and(|repo| repo.org != slug.org),
        };
        if foreign {
            return Err(Error::request(format_args!(
                "{slug} is not of the org in --org or keyrack.yml"
            )));
        }
        Ok(slug)
    }

    pub(crate) fn is_full_slug(&self) -> bool {
        self.key.as_deref().and_then(Slug::recognise).is_some()
    }

    pub(crate) fn org(&self, repo: Option<&Repo>) -> Result<Org, Error> {
        match (&self.org, repo) {
            (Some(OrgChoice::Named(org)), _) if org.is_all() => Ok(org.clone()),
            (_, None) => Err(Repo::absent()),
            (Some(OrgChoice::Named(org)), Some(repo)) if *org != repo.org => {
                Err(Error::request(format_args!(
                    "--org must be @this, @all or this repository's own {}",
                    repo.org
                )))
            }
            (_, Some(repo)) => Ok(repo.org.clone()),
        }
    }

    /// The env for a command on many keys, which must be given once the repository has any.
    pub(crate) fn required_env(&self, repo: Option<&Repo>) -> Result<Env, Error> {
        match (self.env, repo.filter(|repo| !repo.envs.is_empty())) {
            (Some(Env::Sudo), _) if self.key.is_none() => Err(Error::request(
                "a sudo key is used only by name; add --key NAME",
            )),
            (Some(env), _) => Ok(env),
            (None, None) => Ok(Env::All),
            (None, Some(repo)) => Err(ambiguous("keyrack.yml has", repo.envs.iter().copied())),
        }
    }

    /// The one key named, or else all that the repository declares for the env.
    pub(crate) fn declared(
        &self,
        repo: Option<&Repo>,
    ) -> Result<Vec<(Slug, Option<Declared>)>, Error> {
        if self.key.is_some() {
            let slug = self.slug(repo)?;
            let declared = repo.and_then(|repo| {
                repo.keys(slug.env)
                    .into_iter()
                    .find(|(own, _)| *own == slug)
            });
            return Ok(vec![(slug, declared.map(|(_, declared)| declared.clone()))]);
        }
        if matches!(&self.org, Some(OrgChoice::Named(org)) if org.is_all()) {
            return Err(Error::request(
                "keys of @all are in no keyrack.yml; name each with --key",
            ));
        }
        self.org(repo)?;
        let (env, repo) = (self.required_env(repo)?, repo.ok_or_else(Repo::absent)?);
        Ok(repo
            .keys(env)
            .into_iter()
            .map(|(slug, declared)| (slug, Some(declared.clone())))
            .collect())
    }
}

fn infer(repo: Option<&Repo>, name: &Name) -> Result<Env, Error> {
    let envs = repo.map(|repo| repo.envs_of(name)).unwrap_or_default();
    match envs[..] {
        [] | [Env::All, ..] => Ok(Env::All),
        [only] => Ok(only),
        _ => Err(ambiguous(
            &format!("{name} is declared in"),
            envs.into_iter(),
        )),
    }
}

fn ambiguous(subject: &str, envs: impl Iterator<Item = Env>) -> Error {
    let names: Vec<_> = envs.map(Env::name).collect();
    Error::request(format_args!(
        "--env is required: {subject} {}",
        names.join(", ")
    ))
}
