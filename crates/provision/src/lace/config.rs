//! The generated `devcontainer.json`: the project's own, with our mounts and ports put in.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

use manifest::lace::{Label, Template};
use safefs::{Input, Limit, PUBLIC, Printable};
use serde_json::{Map, Value, json};

use super::features::{LACE_FUNDAMENTALS, UsedFeature, is_ssh_port};
use super::mounts::MountPlan;
use super::ordered::Ordered;
use super::ports::PortPlan;
use super::publish::{self, AppPorts, Exposure, Mapping, Mappings};
use super::workspace::Workspace;
use crate::files::HASH_DIGITS;
use crate::{Context, Error, ErrorKind};

type Object = Map<String, Value>;

/// Puts the generated config together. Nothing is written yet.
pub(super) fn render(
    context: &Context,
    workspace: &Workspace,
    features: &[UsedFeature],
    mounts: &MountPlan<'_>,
    ports: &mut PortPlan<'_>,
) -> Result<GeneratedConfig, Error> {
    let mut json = workspace
        .project
        .expand(&mut |template| expand_template(template, features, mounts, ports))?;

    let needed = add_features(&mut json, features, ports)?;

    let app_ports = AppPorts::new(json.get("appPort"), &needed, &ports.all_ports());
    for entry in &app_ports.dropped {
        context.warn(format_args!(
            "the appPort {entry} is dropped, since it would publish sshd beyond this machine"
        ));
    }
    let sshd_port = app_ports.sshd_port;
    check_run_args(context, json.get("runArgs"), sshd_port)?;
    json.insert("appPort".into(), app_ports.entries.into());

    let merged = mounts.merge_into(json.get("mounts"))?;
    json.insert("mounts".into(), merged.into());

    Ok(GeneratedConfig { json, sshd_port })
}

/// The value of one `${lace.…}`. An error is a message, to which the manifest adds the line.
fn expand_template(
    template: &Template,
    features: &[UsedFeature],
    mounts: &MountPlan<'_>,
    ports: &mut PortPlan<'_>,
) -> Result<Value, String> {
    match template {
        Template::Port(label) => expand_port(label, features, ports),
        Template::Source(label) => Ok(mounts.by_label(label)?.source.clone().into()),
        Template::Target(label) => Ok(mounts.by_label(label)?.target.clone().into()),
        Template::Mount(label) => match mounts.by_label(label)?.to_spec() {
            Ok(spec) => Ok(spec.into()),
            Err(error) => Err(error.to_string()),
        },
        _ => Err("unknown template".into()),
    }
}

fn expand_port(
    label: &Label,
    features: &[UsedFeature],
    ports: &mut PortPlan<'_>,
) -> Result<Value, String> {
    let id = label.namespace();
    if !features.iter().any(|feature| feature.id() == id) {
        return Err(format!("the project has no feature {id}"));
    }

    let port = ports.port_for(label).map_err(|error| error.to_string())?;
    Ok(port.into())
}

/// Lists every feature under `features`, and returns the port mappings that they and sshd need.
fn add_features(
    json: &mut Object,
    features: &[UsedFeature],
    ports: &mut PortPlan<'_>,
) -> Result<Mappings, Error> {
    let mut listed = match json.get("features") {
        Some(Value::Object(listed)) => listed.clone(),
        _ => Object::new(),
    };
    // lace builds these into the image beforehand. We leave it to the CLI to install them.
    if let Some(Value::Object(prebuilt)) = take_prebuild_features(json) {
        listed.extend(prebuilt);
    }

    let mut needed = Mappings {
        sshd: Mapping {
            host: ports.ssh_port(),
            container: DEFAULT_SSHD_PORT,
        },
        features: Vec::new(),
    };
    for feature in features {
        // The features of `user.json` are not listed yet.
        let options = listed
            .entry(feature.usage.reference.as_str())
            .or_insert_with(|| feature.usage.options.clone());
        let Value::Object(options) = options else {
            continue;
        };

        if feature.id() == LACE_FUNDAMENTALS
            && let Some(port) = sshd_port_option(options)
        {
            needed.sshd.container = port;
        }
        let mappings = assign_ports(feature, options, ports)?;
        needed.features.extend(mappings);
    }

    if !listed.is_empty() {
        json.insert("features".into(), listed.into());
    }
    Ok(needed)
}

fn take_prebuild_features(json: &mut Object) -> Option<Value> {
    let lace = json.get_mut("customizations")?.get_mut("lace")?;
    let lace = lace.as_object_mut()?;
    let features = lace.get_mut("prebuildFeatures")?.take();

    // With serde_json's `preserve_order`, `remove` would reorder the other keys.
    lace.retain(|key, _| key != "prebuildFeatures");
    Some(features)
}

/// The port that the options of lace-fundamentals tell sshd to listen on, if they set one.
fn sshd_port_option(options: &Object) -> Option<u16> {
    let text = match options.get("sshPort")? {
        Value::Null => return None,
        Value::String(text) => text.clone(),
        other => other.to_string(),
    };

    // A value that is not a port is for the feature itself to refuse.
    Some(text.parse().unwrap_or(DEFAULT_SSHD_PORT))
}

/// Gives a host port to each of a feature's port options that the project has not set itself.
fn assign_ports(
    feature: &UsedFeature,
    options: &mut Object,
    ports: &mut PortPlan<'_>,
) -> Result<Vec<Mapping>, Error> {
    let mut mappings = Vec::new();
    for (label, default) in &feature.metadata.ports {
        if is_ssh_port(label) || options.contains_key(label.name()) {
            continue;
        }

        let host = ports.port_for(label)?;
        let container = match default {
            // A prebuilt image must not depend on this machine's ports, so the option stays unset.
            Some(default) if feature.usage.prebuilt => *default,
            _ => {
                options.insert(label.name().into(), host.into());
                host
            }
        };
        mappings.push(Mapping { host, container });
    }
    Ok(mappings)
}

/// Refuses `runArgs` that publish sshd beyond loopback, and warns of those that may.
fn check_run_args(
    context: &Context,
    run_args: Option<&Value>,
    sshd_port: u16,
) -> Result<(), Error> {
    for exposure in publish::find_exposures(run_args, sshd_port) {
        match exposure {
            Exposure::Possible { flag } => context.warn(format_args!(
                "with {flag} in runArgs, other machines may be able to reach sshd"
            )),
            Exposure::Certain { mapping } => {
                let message =
                    format!("runArgs would publish sshd beyond this machine, as {mapping}");
                return Err(Error::new(ErrorKind::SshdExposed, message)
                    .with_remedy("remove that; lace-ssh publishes it on 127.0.0.1"));
            }
        }
    }
    Ok(())
}

/// A generated config that is ready to be written.
pub(super) struct GeneratedConfig {
    json: Object,
    /// The port in the container that the project's SSH port leads to.
    pub(super) sshd_port: u16,
}

impl GeneratedConfig {
    /// A hash of the settings that cannot change without making the container anew.
    ///
    /// It is stored. If it were computed differently, every existing container would be replaced.
    pub(super) fn settings_hash(&self) -> String {
        let settings = FIXED_SETTINGS.map(|name| self.json.get(name));
        statefile::short_hash(json!(settings).to_string(), HASH_DIGITS)
    }

    /// Whether the config that is now under `root` has the hash `stored`, and differs from this one
    /// in no fixed setting but for the order of keys.
    ///
    /// The hash depends on that order, which differs between a program that has serde_json's
    /// `preserve_order` and one that does not. That is no reason to replace a container.
    pub(super) fn only_reorders(&self, root: &Path, stored: &str) -> bool {
        let Some(written) = read_written(root) else {
            return false;
        };
        let settings = FIXED_SETTINGS.map(|name| written.get(name));

        let has_stored_hash = serde_json::to_string(&settings)
            .is_ok_and(|text| statefile::short_hash(text, HASH_DIGITS) == stored);
        has_stored_hash && json!(settings) == json!(FIXED_SETTINGS.map(|name| self.json.get(name)))
    }

    /// Writes the config under the project's folder, and returns its path.
    pub(super) fn write(&self, root: &Path) -> Result<PathBuf, Error> {
        let folder = root.join(FOLDER);
        let path = folder.join(FILE);
        refuse_links(&path, root)?;

        let text = format!("{:#}\n", json!(self.json));
        if has_content(&path, text.as_bytes()) {
            return Ok(path);
        }

        fs::create_dir_all(&folder).map_err(safefs::Error::writing(&folder))?;
        let gitignore = folder.join(".gitignore");
        if !safefs::exists(&gitignore) {
            safefs::create(&gitignore, b"*\n", PUBLIC)?;
        }

        safefs::replace(&path, text.as_bytes(), PUBLIC)?;
        Ok(path)
    }
}

/// The config that was generated last. One that cannot be read proves nothing, whatever the cause.
fn read_written(root: &Path) -> Option<BTreeMap<String, Ordered>> {
    let path = root.join(FOLDER).join(FILE);
    if refuse_links(&path, root).is_err() || !path.is_file() {
        return None;
    }

    let bytes = Input::open(&path, Limit::mebibytes(16)).ok()?.read().ok()?;
    serde_json::from_slice(&bytes).ok()
}

/// Refuses a `path` that passes through a symbolic link below `root`.
///
/// A cloned repository or a container can plant such a link, to lead our write elsewhere.
fn refuse_links(path: &Path, root: &Path) -> Result<(), Error> {
    for ancestor in path.ancestors().take_while(|ancestor| *ancestor != root) {
        if ancestor.is_symlink() {
            let message = format!("{} is a symbolic link", Printable::path(ancestor));
            return Err(Error::new(ErrorKind::UnsafePath, message).with_remedy("remove it"));
        }
    }
    Ok(())
}

/// Whether `path` holds just `bytes`. A file that cannot be read does not.
fn has_content(path: &Path, bytes: &[u8]) -> bool {
    // This comes first, so that neither a huge file nor a named pipe is ever read.
    let has_same_length = fs::metadata(path)
        .is_ok_and(|metadata| metadata.is_file() && metadata.len() == bytes.len() as u64);

    has_same_length && fs::read(path).is_ok_and(|content| content == bytes)
}

const FOLDER: &str = ".lace/ssh";
const FILE: &str = "devcontainer.json";

/// The port of sshd in the feature `ghcr.io/devcontainers/features/sshd`.
const DEFAULT_SSHD_PORT: u16 = 2222;

/// The settings of `devcontainer.json` that take effect only when a container is made.
const FIXED_SETTINGS: [&str; 6] = [
    "mounts",
    "appPort",
    "runArgs",
    "containerEnv",
    "containerUser",
    "features",
];

#[cfg(test)]
mod tests {
    use super::*;

    fn settings_hash(json: Value) -> String {
        let config = GeneratedConfig {
            json: serde_json::from_value(json).unwrap(),
            sshd_port: DEFAULT_SSHD_PORT,
        };
        config.settings_hash()
    }

    #[test]
    fn the_hash_covers_the_fixed_settings_and_no_others() {
        assert_eq!(
            settings_hash(json!({ "name": "app", "runArgs": ["--init"] })),
            statefile::short_hash(r#"[null,null,["--init"],null,null,null]"#, 16)
        );
    }
}
