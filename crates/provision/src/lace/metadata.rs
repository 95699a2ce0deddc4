//! Finding what a feature declares: in its folder, in lace's cache, by heart, or through the CLI.

use std::collections::HashSet;
use std::path::{Path, PathBuf};
use std::process::Command;

use jiff::Timestamp;
use manifest::lace::{Declaration, Feature, Reference};
use serde_json::{Value, json};

use super::Options;
use super::workspace::Workspace;
use crate::context::read_manifest;
use crate::{Context, Error, program};

pub(super) const MANAGED: &str = "~/.config/lace/ssh/id_ed25519.pub";
pub(super) const TARGET: &str = "/home/${_REMOTE_USER}/.ssh/authorized_keys";
/// The first-party features: each one's short id, and the option that is its SSH port.
pub(super) const FIRST_PARTY: [(&str, &str); 2] = [
    ("wezterm-server", "hostSshPort"),
    ("lace-fundamentals", "sshPort"),
];

/// A feature, with the own mounts of all that it depends on. Like lace, it leaves out their declarations.
pub(super) fn load(
    context: &Context,
    workspace: &Workspace,
    reference: &Reference,
    options: &Options,
) -> Result<Feature, Error> {
    let mut feature = load_one(context, workspace, reference, options)?;
    let mut seen = HashSet::from([reference.clone()]);
    while let Some(next) = feature.depends_on.pop() {
        if seen.len() > 64 {
            return Err(Error::new(format_args!(
                "{reference} depends on over 64 features"
            )));
        } else if seen.insert(next.clone()) {
            let dependency = load_one(context, workspace, &next, options)?;
            feature.own_mounts.extend(dependency.own_mounts);
            feature.depends_on.extend(dependency.depends_on);
        }
    }
    Ok(feature)
}

fn load_one(
    context: &Context,
    workspace: &Workspace,
    reference: &Reference,
    options: &Options,
) -> Result<Feature, Error> {
    let feature = match find(context, workspace, reference, options) {
        Err(error) if options.skip_metadata_validation && !error.is_invalid_manifest() => {
            context.warn(format_args!(
                "the mounts of {reference} are neither made nor checked: {error}"
            ));
            Feature::default()
        }
        Err(error) if error.remedy().is_none() && !options.skip_metadata_validation => {
            return Err(error.remedied_by(
                "to go on without the mounts that it declares, pass --skip-metadata-validation",
            ));
        }
        found => found?,
    };
    feature
        .warnings
        .iter()
        .for_each(|warning| context.warn(warning));
    Ok(feature)
}

fn find(
    context: &Context,
    workspace: &Workspace,
    reference: &Reference,
    options: &Options,
) -> Result<Feature, Error> {
    let (id, (name, version)) = (reference.short_id(), reference.split_version());
    let read = |bytes: &[u8], path: &Path| match Feature::parse(bytes, path, id) {
        Err(error) if options.skip_metadata_validation => {
            context.warn(format_args!(
                "going on without what {reference} declares: {error}"
            ));
            Feature::parse_standard(bytes, path)
        }
        outcome => outcome,
    };
    if reference.is_local() {
        let path = workspace
            .config
            .with_file_name(reference.as_str())
            .join("devcontainer-feature.json");
        let path: PathBuf = path.components().collect();
        let bytes = read_manifest(&path)?.ok_or_else(|| {
            Error::new(format_args!(
                "the feature {reference} has no {}",
                path.display()
            ))
        })?;
        return Ok(read(&bytes, &path)?);
    }
    // lace-fundamentals dropped SSH in its version 2.
    let has_ssh =
        id == "wezterm-server" || version.is_some_and(|tag| tag == "1" || tag.starts_with("1."));
    if name == format!("ghcr.io/weftwiseink/devcontainer-features/{id}")
        && has_ssh
        && FIRST_PARTY.iter().any(|known| known.0 == id)
    {
        let mut feature = Feature::default();
        feature.mounts.push((
            format!("{id}/authorized-keys")
                .parse()
                .map_err(Error::new)?,
            Declaration::authorized_keys(TARGET, MANAGED),
        ));
        return Ok(feature);
    }
    let path = cache_path(context, reference);
    let parse = |metadata: &Value| {
        Ok(read(
            format!("{metadata:#}").as_bytes(),
            Path::new(reference.as_str()),
        )?)
    };
    let cached = read_manifest(&path)
        .ok()
        .flatten()
        .and_then(|bytes| serde_json::from_slice::<Value>(&bytes).ok());
    let cached = cached.filter(|entry| entry["metadata"].is_object());
    // The specification's own features declare nothing for lace.
    let is_standard = name.starts_with("ghcr.io/devcontainers/features/");
    match cached {
        Some(entry) if options.offline || is_standard || is_fresh(&entry["_cache"]) => {
            parse(&entry["metadata"])
        }
        None if is_standard => Ok(Feature::default()),
        None if options.offline || name.contains("://") => {
            context.warn(format_args!("the metadata of {reference} is not at hand, so its mounts are neither made nor checked"));
            Ok(Feature::default())
        }
        _ => {
            context.say(format_args!("fetching the metadata of {reference}"));
            let metadata = fetch(reference)?.unwrap_or_else(|| {
                context.warn(format_args!(
                    "{reference} publishes no metadata, so its mounts are neither made nor checked"
                ));
                Value::Null
            });
            if metadata.is_object() {
                store(&path, reference, &metadata)?;
            }
            parse(&metadata)
        }
    }
}

fn fetch(reference: &Reference) -> Result<Option<Value>, Error> {
    let arguments = [
        "features",
        "info",
        "manifest",
        reference.as_str(),
        "--output-format",
        "json",
    ];
    let reply: Value = serde_json::from_slice(&program::stdout(
        Command::new("devcontainer").args(arguments),
    )?)
    .unwrap_or_default();
    if reply.as_object().is_none_or(|fields| fields.is_empty()) {
        return Err(Error::new(format_args!(
            "cannot fetch the metadata of {reference}"
        )));
    }
    let text = [&reply["manifest"], &reply]
        .into_iter()
        .find_map(|at| at["annotations"]["dev.containers.metadata"].as_str());
    text.map(serde_json::from_str).transpose().map_err(|error| {
        Error::new(format_args!(
            "the metadata of {reference} is damaged: {error}"
        ))
    })
}

fn store(path: &Path, reference: &Reference, metadata: &Value) -> Result<(), Error> {
    let pinned = reference
        .split_version()
        .1
        .is_some_and(|version| version.starts_with("sha256:") || version.split('.').count() == 3);
    let (now, life) = (
        format!("{:.3}", Timestamp::now()),
        (!pinned).then_some(86_400_000),
    );
    let entry = json!({ "metadata": metadata, "_cache": { "featureId": reference.as_str(), "fetchedAt": now, "ttlMs": life } });
    path.parent().map(safefs::create_private_dir).transpose()?;
    Ok(safefs::replace(
        path,
        format!("{entry:#}").as_bytes(),
        safefs::PRIVATE,
    )?)
}

fn is_fresh(stamp: &Value) -> bool {
    let fetched = stamp["fetchedAt"]
        .as_str()
        .and_then(|text| text.parse::<Timestamp>().ok());
    let age = fetched.map(|at| Timestamp::now().as_millisecond() - at.as_millisecond());
    stamp["ttlMs"]
        .as_i64()
        .is_none_or(|life| age.is_some_and(|age| age < life))
}

fn cache_path(context: &Context, reference: &Reference) -> PathBuf {
    let key = reference
        .as_str()
        .replace('%', "%25")
        .replace('/', "%2F")
        .replace(':', "%3A");
    context
        .lace_folder()
        .join(format!("cache/features/{key}.json"))
}
