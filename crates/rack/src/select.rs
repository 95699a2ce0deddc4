//! Works out which keys `--key`, `--env` and `--org` mean in a given repository.

use std::path::Path;

use crate::repo::{Declared, Repo};
use crate::{Env, Error, ErrorKind, Name, Org, OrgChoice, Slug};

/// The keys that a command is about.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Selector {
    /// A name or a full slug. Without it, the repository's keys for `env` are meant.
    pub key: Option<String>,
    /// The env. Without it, a name's env is inferred from `keyrack.yml`.
    pub env: Option<Env>,
    /// The org. The default is the repository's.
    pub org: Option<OrgChoice>,
}

/// One of the keys that a [`Selector`] means.
pub(crate) struct SelectedKey {
    pub(crate) slug: Slug,
    /// Its line in `keyrack.yml`, if it has one.
    pub(crate) declared: Option<Declared>,
}

impl Selector {
    /// A selector with these fields.
    pub fn new(key: Option<String>, env: Option<Env>, org: Option<OrgChoice>) -> Self {
        Self { key, env, org }
    }

    /// Reads the `keyrack.yml` around `folder`, or as much of it as concerns the key named.
    pub(crate) fn find_repo(&self, folder: &Path) -> Result<Option<Repo>, Error> {
        let Some(key) = &self.key else {
            return Repo::find(folder);
        };

        let name = match Slug::recognise(key) {
            Some(slug) => slug?.name,
            None => key.parse()?,
        };
        Repo::find_for_key(folder, &name)
    }

    /// The one key named, or else all that the repository declares for the env.
    pub(crate) fn keys(&self, repo: Option<&Repo>) -> Result<Vec<SelectedKey>, Error> {
        if self.key.is_some() {
            let slug = self.slug(repo)?;
            let declared = repo.and_then(|repo| repo.declaration(&slug)).cloned();
            return Ok(vec![SelectedKey { slug, declared }]);
        }

        if self.named_org().is_some_and(Org::is_all) {
            return Err(Error::invalid_argument(
                "keys of @all are in no keyrack.yml; name each with --key",
            ));
        }
        let repo = repo.ok_or_else(Repo::missing_error)?;
        self.check_org(repo)?;
        let env = self.required_env(Some(repo))?;

        let keys = repo.keys(env).map(|(slug, declared)| SelectedKey {
            slug,
            declared: Some(declared.clone()),
        });
        Ok(keys.collect())
    }

    /// The slug of the one key named.
    pub(crate) fn slug(&self, repo: Option<&Repo>) -> Result<Slug, Error> {
        let Some(key) = &self.key else {
            return Err(Error::invalid_argument("--key is required"));
        };

        if let Some(slug) = Slug::recognise(key) {
            let slug = slug?;
            self.check_full_slug(&slug, repo)?;
            return Ok(slug);
        }

        let name = key.parse()?;
        let env = match self.env {
            Some(env) => env,
            None => infer_env(repo, &name)?,
        };
        let org = self.org(repo)?;
        Ok(Slug { org, env, name })
    }

    /// The org that is meant: `@all`, or the repository's own.
    pub(crate) fn org(&self, repo: Option<&Repo>) -> Result<Org, Error> {
        if self.named_org().is_some_and(Org::is_all) {
            return Ok(Org::all());
        }

        let repo = repo.ok_or_else(Repo::missing_error)?;
        self.check_org(repo)?;
        Ok(repo.org.clone())
    }

    /// The env for a command that may cover many keys. It must be given if the repository has any.
    pub(crate) fn required_env(&self, repo: Option<&Repo>) -> Result<Env, Error> {
        if self.env == Some(Env::Sudo) && self.key.is_none() {
            return Err(Error::invalid_argument(
                "a sudo key is used only by name; add --key NAME",
            ));
        }
        if let Some(env) = self.env {
            return Ok(env);
        }

        match repo {
            Some(repo) if !repo.envs.is_empty() => {
                Err(ambiguous_env("keyrack.yml has", &repo.envs))
            }
            _ => Ok(Env::All),
        }
    }

    pub(crate) fn is_full_slug(&self) -> bool {
        self.key.as_deref().and_then(Slug::recognise).is_some()
    }

    /// The org given with `--org`, unless that is `@this`.
    pub(crate) fn named_org(&self) -> Option<&Org> {
        match &self.org {
            Some(OrgChoice::Named(org)) => Some(org),
            Some(OrgChoice::This) | None => None,
        }
    }

    fn check_org(&self, repo: &Repo) -> Result<(), Error> {
        if self.named_org().is_some_and(|org| *org != repo.org) {
            return Err(Error::invalid_argument(format_args!(
                "--org must be @this, @all or this repository's own {}",
                repo.org
            )));
        }
        Ok(())
    }

    /// A full slug has an env and an org of its own, which nothing else may contradict.
    fn check_full_slug(&self, slug: &Slug, repo: Option<&Repo>) -> Result<(), Error> {
        if self.env.is_some_and(|env| env != slug.env) {
            return Err(Error::invalid_argument(format_args!(
                "{slug} is not in the env given with --env"
            )));
        }

        let contradicts_flag = self.named_org().is_some_and(|org| *org != slug.org);
        let contradicts_repo = !slug.org.is_all() && repo.is_some_and(|repo| repo.org != slug.org);
        if contradicts_flag || contradicts_repo {
            return Err(Error::invalid_argument(format_args!(
                "{slug} is not of the org in --org or keyrack.yml"
            )));
        }
        Ok(())
    }
}

/// The env of a name that was given without one.
fn infer_env(repo: Option<&Repo>, name: &Name) -> Result<Env, Error> {
    let Some(repo) = repo else {
        return Ok(Env::All);
    };

    let sections = repo.sections_naming(name);
    match sections[..] {
        [] | [Env::All, ..] => Ok(Env::All),
        [only] => Ok(only),
        _ => Err(ambiguous_env(&format!("{name} is declared in"), &sections)),
    }
}

fn ambiguous_env<'a>(preamble: &str, envs: impl IntoIterator<Item = &'a Env>) -> Error {
    let names: Vec<_> = envs.into_iter().map(|env| env.name()).collect();
    Error::new(
        ErrorKind::AmbiguousEnv,
        format_args!("--env is required: {preamble} {}", names.join(", ")),
    )
}
