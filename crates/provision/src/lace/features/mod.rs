//! Finds out which mounts and ports a project's features declare.
//!
//! A feature is a package that the devcontainer CLI installs into the image. Its metadata comes
//! from its folder, from what is built in here, from lace's cache, or from its registry by way of
//! the CLI. Anyone can publish a feature, so none of its metadata is trusted.

mod cache;

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use jiff::Timestamp;
use manifest::lace::{Feature, Label, Reference, Use};
use serde_json::Value;

use self::cache::CacheEntry;
use super::workspace::Workspace;
use super::{Options, devcontainer, mounts};
use crate::{Context, Error, ErrorKind, files};

/// A feature that a project uses, with what it declares.
pub(super) struct UsedFeature {
    /// How the project or `user.json` asks for it.
    pub(super) usage: Use,
    pub(super) metadata: Feature,
}

impl UsedFeature {
    /// Its short name, which is the namespace of its labels.
    pub(super) fn id(&self) -> &str {
        self.usage.reference.short_id()
    }
}

/// Loads the project's features, and then those of `user.json` that the project does not have.
pub(super) fn load(
    context: &Context,
    workspace: &Workspace,
    options: Options,
) -> Result<Vec<UsedFeature>, Error> {
    let of_project = &workspace.project.features;
    let project_ids: HashSet<&str> = of_project
        .iter()
        .map(|usage| usage.reference.short_id())
        .collect();
    let added_by_user = workspace
        .user_config
        .features
        .iter()
        .filter(|usage| !project_ids.contains(usage.reference.short_id()));

    let loader = Loader {
        context,
        workspace,
        options,
    };
    let mut features = Vec::new();
    for usage in of_project.iter().chain(added_by_user) {
        features.push(UsedFeature {
            usage: usage.clone(),
            metadata: loader.load_with_dependencies(&usage.reference)?,
        });
    }
    Ok(features)
}

struct Loader<'a> {
    context: &'a Context,
    workspace: &'a Workspace,
    options: Options,
}

impl Loader<'_> {
    /// Loads a feature, and adds to its own mounts those of everything that it depends on.
    ///
    /// The CLI makes those mounts, so they must be checked. What a dependency declares under
    /// `customizations.lace` is left out, as lace leaves it out.
    fn load_with_dependencies(&self, reference: &Reference) -> Result<Feature, Error> {
        let mut feature = self.load(reference)?;
        let mut seen = HashSet::from([reference.clone()]);

        while let Some(next) = feature.depends_on.pop() {
            if seen.len() > MAX_DEPENDENCIES {
                let message = format!("{reference} depends on over {MAX_DEPENDENCIES} features");
                return Err(Error::new(ErrorKind::Metadata, message));
            }
            if !seen.insert(next.clone()) {
                continue;
            }

            let dependency = self.load(&next)?;
            feature.own_mounts.extend(dependency.own_mounts);
            feature.depends_on.extend(dependency.depends_on);
        }
        Ok(feature)
    }

    fn load(&self, reference: &Reference) -> Result<Feature, Error> {
        let feature = match self.find(reference) {
            Ok(feature) => feature,
            Err(error) => self.go_on_without(reference, error)?,
        };

        for warning in &feature.warnings {
            self.context.warn(warning);
        }
        Ok(feature)
    }

    /// Stands an empty feature in for one that cannot be had, if the options allow that.
    fn go_on_without(&self, reference: &Reference, error: Error) -> Result<Feature, Error> {
        if !self.options.skip_metadata_validation {
            if error.remedy().is_some() {
                return Err(error);
            }
            return Err(error.with_remedy(
                "to go on without the mounts that it declares, pass --skip-metadata-validation",
            ));
        }

        // The CLI may act on metadata that we cannot parse, and would make its mounts unchecked.
        if error.is_invalid_manifest() {
            return Err(error);
        }

        self.context.warn(format_args!(
            "the mounts of {reference} are neither made nor checked: {error}"
        ));
        Ok(Feature::default())
    }

    fn find(&self, reference: &Reference) -> Result<Feature, Error> {
        if reference.is_local() {
            return self.read_local(reference);
        }
        if is_built_in(reference) {
            return built_in(reference);
        }

        let (name, _version) = reference.split_version();
        let cached = cache::read(self.context, reference);
        match Lookup::decide(name, cached, self.options, Timestamp::now()) {
            Lookup::Cached(metadata) => self.parse_published(reference, &metadata),
            Lookup::DeclaresNothing => Ok(Feature::default()),
            Lookup::Unavailable => {
                self.context.warn(format_args!(
                    "the metadata of {reference} is not at hand, \
                     so its mounts are neither made nor checked"
                ));
                Ok(Feature::default())
            }
            Lookup::Fetch => self.parse_published(reference, &self.fetch(reference)?),
        }
    }

    fn read_local(&self, reference: &Reference) -> Result<Feature, Error> {
        let config_path = &self.workspace.config_path;
        let folder = config_path.with_file_name(reference.as_str());
        // Going through the components drops the `./` that the reference starts with.
        let path: PathBuf = folder.join(METADATA_FILE).components().collect();

        let Some(bytes) = files::read_if_present(&path)? else {
            let message = format!("the feature {reference} has no {}", path.display());
            return Err(Error::new(ErrorKind::Metadata, message));
        };
        self.parse(reference, &bytes, &path)
    }

    /// Fetches a feature's metadata, and caches it. It is null if the feature publishes none.
    fn fetch(&self, reference: &Reference) -> Result<Value, Error> {
        self.context
            .info(format_args!("fetching the metadata of {reference}"));

        let Some(metadata) = devcontainer::fetch_metadata(reference)? else {
            self.context.warn(format_args!(
                "{reference} publishes no metadata, so its mounts are neither made nor checked"
            ));
            return Ok(Value::Null);
        };

        if metadata.is_object() {
            cache::store(self.context, reference, &metadata)?;
        }
        Ok(metadata)
    }

    /// Parses metadata from a registry. It has no file, so errors name the reference.
    fn parse_published(&self, reference: &Reference, metadata: &Value) -> Result<Feature, Error> {
        let text = format!("{metadata:#}");
        self.parse(reference, text.as_bytes(), Path::new(reference.as_str()))
    }

    fn parse(&self, reference: &Reference, bytes: &[u8], path: &Path) -> Result<Feature, Error> {
        match Feature::parse(bytes, path, reference.short_id()) {
            Ok(feature) => Ok(feature),
            Err(error) if self.options.skip_metadata_validation => {
                self.context.warn(format_args!(
                    "going on without what {reference} declares: {error}"
                ));
                Ok(Feature::parse_standard(bytes, path)?)
            }
            Err(error) => Err(error.into()),
        }
    }
}

/// Where to get the metadata of a published feature.
#[derive(Debug, Eq, PartialEq)]
enum Lookup {
    /// The cache has it.
    Cached(Value),
    /// It is not needed: the specification's own features declare nothing for lace.
    DeclaresNothing,
    /// It is not cached, and cannot be fetched.
    Unavailable,
    /// Ask the feature's registry.
    Fetch,
}

impl Lookup {
    /// `name` is the feature's reference without its version.
    fn decide(name: &str, cached: Option<CacheEntry>, options: Options, now: Timestamp) -> Self {
        let is_standard = name.starts_with(STANDARD_PUBLISHER);
        // A feature that is named by a URL is an archive, and has no registry to ask.
        let is_url = name.contains("://");

        match cached {
            Some(entry) if options.offline || is_standard || entry.is_fresh(now) => {
                Self::Cached(entry.metadata)
            }
            Some(_stale) => Self::Fetch,
            None if is_standard => Self::DeclaresNothing,
            None if options.offline || is_url => Self::Unavailable,
            None => Self::Fetch,
        }
    }
}

/// Whether this is one of lace's own SSH features, whose key mount we know without asking.
///
/// The whole name is compared, because anyone can publish a feature with the same short name.
fn is_built_in(reference: &Reference) -> bool {
    let (name, version) = reference.split_version();
    match name.strip_prefix(LACE_PUBLISHER) {
        Some(WEZTERM_SERVER) => true,
        // Only version 1 of lace-fundamentals sets up SSH.
        Some(LACE_FUNDAMENTALS) => version.is_some_and(|tag| tag == "1" || tag.starts_with("1.")),
        _ => false,
    }
}

fn built_in(reference: &Reference) -> Result<Feature, Error> {
    let mut feature = Feature::default();
    feature.mounts = vec![mounts::declare_managed_key(reference.short_id())?];
    Ok(feature)
}

/// Whether a port's label is the one by which a feature of lace's names the SSH port.
pub(super) fn is_ssh_port(label: &Label) -> bool {
    SSH_PORT_LABELS.contains(&label.as_ref())
}

pub(super) const WEZTERM_SERVER: &str = "wezterm-server";
pub(super) const LACE_FUNDAMENTALS: &str = "lace-fundamentals";
pub(super) const SSH_PORT_LABELS: [&str; 2] =
    ["wezterm-server/hostSshPort", "lace-fundamentals/sshPort"];

const LACE_PUBLISHER: &str = "ghcr.io/weftwiseink/devcontainer-features/";
const STANDARD_PUBLISHER: &str = "ghcr.io/devcontainers/features/";
const METADATA_FILE: &str = "devcontainer-feature.json";
const MAX_DEPENDENCIES: usize = 64;

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    const TOOL: &str = "registry.example/team/tool";
    const GIT: &str = "ghcr.io/devcontainers/features/git";
    const ONLINE: Options = Options {
        offline: false,
        skip_validation: false,
        skip_metadata_validation: false,
    };
    const OFFLINE: Options = Options {
        offline: true,
        ..ONLINE
    };

    /// Decides with an entry that was cached `age_ms` ago, and is good for one second.
    fn decide_cached(name: &str, age_ms: i64, options: Options) -> Lookup {
        let entry = CacheEntry {
            metadata: json!({}),
            fetched_at: Some(Timestamp::UNIX_EPOCH),
            lifetime_ms: Some(1000),
        };
        let now = Timestamp::from_millisecond(age_ms).unwrap();
        Lookup::decide(name, Some(entry), options, now)
    }

    #[test]
    fn a_stale_entry_is_fetched_again_where_that_can_help() {
        let cached = Lookup::Cached(json!({}));
        assert_eq!(decide_cached(TOOL, 999, ONLINE), cached);
        assert_eq!(decide_cached(TOOL, 1000, ONLINE), Lookup::Fetch);
        assert_eq!(decide_cached(TOOL, 1000, OFFLINE), cached);
        assert_eq!(decide_cached(GIT, 1000, ONLINE), cached);
    }

    #[test]
    fn without_an_entry_only_a_registry_is_asked() {
        for (name, options, expected) in [
            (TOOL, ONLINE, Lookup::Fetch),
            (TOOL, OFFLINE, Lookup::Unavailable),
            ("https://example.org/tool.tgz", ONLINE, Lookup::Unavailable),
            (GIT, ONLINE, Lookup::DeclaresNothing),
        ] {
            let lookup = Lookup::decide(name, None, options, Timestamp::UNIX_EPOCH);
            assert_eq!(lookup, expected);
        }
    }
}
