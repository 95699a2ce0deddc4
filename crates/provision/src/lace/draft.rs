//! The generated `devcontainer.json`, put together from the project and its features.

use std::collections::{BTreeMap, HashMap};
use std::path::{Path, PathBuf};

use manifest::lace::{Declaration, Feature, Label, Mount, Severity, Template, Use};
use safefs::Printable;
use serde_json::{Map, Value};

use super::metadata::{FIRST_PARTY, MANAGED, TARGET};
use super::mounts::{Origin, Resolved, Resolver};
use super::ports::{self, Ports};
use super::{Record, guard};
use crate::Error;

pub(super) struct Draft<'a> {
    resolver: &'a Resolver<'a>,
    features: &'a [(Use, Feature)],
    declared: Vec<Resolved>,
    /// The mounts in the project's own list, with the host's variables replaced.
    written: Vec<Mount>,
    /// The mount of authorized_keys, whoever asked for it.
    pub(super) key: Mount,
}

impl<'a> Draft<'a> {
    pub(super) fn new(
        resolver: &'a Resolver<'a>,
        features: &'a [(Use, Feature)],
    ) -> Result<Self, Error> {
        let workspace = resolver.workspace;
        let mut wanted: Vec<_> = workspace
            .project
            .mounts
            .iter()
            .map(|pair| (pair, Origin::Project))
            .collect();
        wanted.extend(
            workspace
                .user
                .mounts
                .iter()
                .map(|pair| (pair, Origin::User)),
        );
        for (found, feature) in features {
            let id = found.reference.short_id();
            if ["project", "user", "lace-ssh"].contains(&id) && !feature.mounts.is_empty() {
                return Err(Error::new(format_args!(
                    "the feature {} may not use the namespace {id}",
                    found.reference
                )));
            }
            feature
                .own_mounts
                .iter()
                .try_for_each(|mount| resolver.vet(id, mount))?;
            wanted.extend(feature.mounts.iter().map(|pair| (pair, Origin::Feature)));
        }
        let declared = wanted
            .into_iter()
            .map(|((label, declared), origin)| resolver.resolve(label, declared, origin));
        let mut declared = declared.collect::<Result<Vec<_>, _>>()?;

        let entries = workspace
            .project
            .get(&["mounts"])
            .and_then(|list| list.as_array().cloned())
            .unwrap_or_default();
        let written: Vec<_> = entries
            .iter()
            .map(|entry| resolver.read_written(entry))
            .collect();
        let overridden_first = declared
            .iter()
            .filter(|found| found.overridden)
            .chain(&declared)
            .map(|found| &found.mount);
        let key = match overridden_first
            .chain(
                written
                    .iter()
                    .filter(|mount| !mount.source.contains("${lace.")),
            )
            .find(|m| m.is_authorized_keys())
        {
            Some(mount) => mount.clone(),
            None => {
                let label = "lace-ssh/authorized-keys".parse().map_err(Error::new)?;
                let own = resolver.resolve(
                    &label,
                    &Declaration::authorized_keys(TARGET, MANAGED),
                    Origin::Project,
                )?;
                declared.push(own);
                declared[declared.len() - 1].mount.clone()
            }
        };
        // Both first-party features ask for the same mount, which is no conflict.
        for other in declared.iter_mut().filter(|found| {
            !found.overridden
                && found.mount.target == key.target
                && resolver.is_managed(found.mount.source.as_ref())
        }) {
            other.mount = key.clone();
        }
        let mut targets = HashMap::new();
        for found in &declared {
            if let Some(other) = targets
                .insert(&found.mount.target, found)
                .filter(|other| other.mount != found.mount)
            {
                return Err(Error::new(format_args!(
                    "{} and {} both mount on {}",
                    other.label, found.label, found.mount.target
                )));
            }
        }
        Ok(Self {
            resolver,
            features,
            declared,
            written,
            key,
        })
    }

    pub(super) fn key_sources(&self) -> impl Iterator<Item = PathBuf> {
        let live = self.written.iter().filter(|mount| {
            self.declared
                .iter()
                .all(|found| found.mount.target != mount.target)
        });
        self.declared
            .iter()
            .map(|found| &found.mount)
            .chain(live)
            .map(|mount| mount.source.clone().into())
    }

    pub(super) fn key_is_overridden(&self) -> bool {
        self.declared
            .iter()
            .any(|found| found.overridden && found.mount == self.key)
    }

    pub(super) fn validate(&self, lenient: bool) -> Result<(), Error> {
        let Resolver {
            context, workspace, ..
        } = self.resolver;
        let judge = |outcome: Result<(), Error>, fatal: bool| match outcome {
            Err(error) if lenient || !fatal => {
                let remedy = error
                    .remedy()
                    .map(|hint| format!("; {hint}"))
                    .unwrap_or_default();
                context.warn(format_args!("{error}{remedy}"));
                Ok(())
            }
            outcome => outcome,
        };
        for check in &workspace.project.checks {
            let path = context.expand(&check.path, &workspace.root);
            // Older projects list the managed key, which an override makes needless.
            if !(path.exists() || (self.key_is_overridden() && self.resolver.is_managed(&path))) {
                let error = Error::new(format_args!(
                    "a required file does not exist: {}",
                    Printable::path(&path)
                ));
                judge(
                    Err(check.hint.iter().fold(error, Error::remedied_by)),
                    check.severity == Severity::Error,
                )?;
            }
        }
        self.declared
            .iter()
            .try_for_each(|found| judge(found.prepare(), true))?;
        let source = Path::new(&self.key.source);
        if guard::is_private_key(source) {
            let error = Error::new(format_args!(
                "{} is a private key, and would be mounted as authorized_keys",
                Printable::path(source)
            ));
            return Err(error.remedied_by("name its .pub file"));
        }
        let missing = Error::new(format_args!(
            "the source for {} is not a file: {}",
            self.key.target,
            Printable::path(source)
        ));
        let is_declared = self.declared.iter().any(|found| found.mount == self.key);
        judge(
            if is_declared || source.is_file() {
                Ok(())
            } else {
                Err(missing.remedied_by(format_args!("create it, or mount {MANAGED}")))
            },
            true,
        )
    }

    pub(super) fn render(
        &self,
        record: &mut Record,
        ports: &mut Ports,
    ) -> Result<Map<String, Value>, Error> {
        let Resolver {
            context, workspace, ..
        } = self.resolver;
        let before = record.clone();
        let is_ours = || super::is_running(&before);
        record.port = ports.take(
            Some(before.port)
                .filter(|&port| port != 0)
                .or_else(|| ports::from_lace(&workspace.root)),
            &is_ours,
        )?;
        let (ssh, mut others) = (record.port, BTreeMap::new());
        let mut port_for = |label: &Label| match others.get(label.as_ref()) {
            _ if is_ssh_port(label) => Ok(ssh),
            Some(&port) => Ok(port),
            None => ports
                .take(before.other_ports.get(label.as_ref()).copied(), &is_ours)
                .inspect(|&port| _ = others.insert(label.to_string(), port)),
        };

        let mut json = workspace.project.expand(&mut |template| match template {
            Template::Port(label)
                if self
                    .features
                    .iter()
                    .any(|(found, _)| found.reference.short_id() == label.namespace()) =>
            {
                port_for(label)
                    .map(Value::from)
                    .map_err(|error| error.to_string())
            }
            Template::Port(label) => {
                Err(format!("the project has no feature {}", label.namespace()))
            }
            other => self.resolve_mount(other).map(Value::from),
        })?;

        let prebuilt = json.get_mut("customizations").and_then(|all| {
            all.get_mut("lace")?
                .as_object_mut()?
                .shift_remove("prebuildFeatures")
        });
        let mut features = json
            .get("features")
            .and_then(Value::as_object)
            .cloned()
            .unwrap_or_default();
        features.extend(
            prebuilt
                .and_then(|map| map.as_object().cloned())
                .unwrap_or_default(),
        );
        let mut wanted = vec![(ssh, 2222)];
        for (found, feature) in self.features {
            let options = features
                .entry(found.reference.as_str())
                .or_insert(found.options.clone());
            if found.reference.short_id() == "lace-fundamentals" && !options["sshPort"].is_null() {
                wanted[0].1 = options["sshPort"]
                    .to_string()
                    .trim_matches('"')
                    .parse()
                    .unwrap_or(2222);
            }
            for (label, default) in feature
                .ports
                .iter()
                .filter(|(label, _)| !is_ssh_port(label))
            {
                match (
                    options
                        .as_object_mut()
                        .filter(|options| !options.contains_key(label.name())),
                    default,
                ) {
                    (None, _) => {}
                    (Some(_), Some(default)) if found.prebuilt => {
                        wanted.push((port_for(label)?, *default))
                    }
                    (Some(options), _) => {
                        let port = port_for(label)?;
                        options.insert(label.name().into(), port.into());
                        wanted.push((port, port));
                    }
                }
            }
        }
        if !features.is_empty() {
            json.insert("features".into(), features.into());
        }
        let own = others.values().copied().chain([ssh]).collect();
        let published = ports::publish(json.get("appPort").cloned(), &wanted, &own, &|text| {
            context.warn(text)
        });
        let inner = published
            .as_array()
            .into_iter()
            .flatten()
            .find_map(|entry| {
                entry
                    .as_str()?
                    .strip_prefix(&format!("127.0.0.1:{ssh}:"))?
                    .parse()
                    .ok()
            });
        (record.container_port, record.other_ports) = (inner.unwrap_or(wanted[0].1), others);
        ports::check_arguments(json.get("runArgs"), record.container_port, &|text| {
            context.warn(text)
        })?;
        json.insert("appPort".into(), published);
        let mounts = self.merge_mounts(
            json.get("mounts")
                .and_then(Value::as_array)
                .cloned()
                .unwrap_or_default(),
        )?;
        json.insert("mounts".into(), mounts.into());
        Ok(json)
    }

    fn resolve_mount(&self, template: &Template) -> Result<String, String> {
        let (Template::Mount(label) | Template::Source(label) | Template::Target(label)) = template
        else {
            return Err("unknown template".into());
        };
        let Some(Resolved { mount, .. }) = self.declared.iter().find(|found| found.label == *label)
        else {
            let hint = manifest::suggestion(
                label.as_ref(),
                self.declared.iter().map(|found| &found.label),
            );
            let advice = format!(
                "; add the feature {} to the project or to ~/.config/lace/user.json",
                label.namespace()
            );
            return Err(format!(
                "no mount is declared as {label}{}",
                if hint.is_empty() && label.namespace() != "project" {
                    advice
                } else {
                    hint
                }
            ));
        };
        match template {
            Template::Source(_) => Ok(mount.source.clone()),
            Template::Target(_) => Ok(mount.target.clone()),
            _ => mount.to_spec().map_err(|error| error.to_string()),
        }
    }

    /// The project's list, less what a declaration replaces, and then the declarations that it does not cite.
    fn merge_mounts(&self, mut entries: Vec<Value>) -> Result<Vec<Value>, Error> {
        for Resolved { label, mount, .. } in &self.declared {
            let spec = Value::from(mount.to_spec().map_err(Error::new)?);
            let mut present = false;
            entries.retain(|entry| {
                let other = self.resolver.read_written(entry);
                if other.target == mount.target && other.source != mount.source {
                    self.resolver.context.warn(format_args!(
                        "{label} replaces the project's own mount on {}",
                        mount.target
                    ));
                }
                other.target != mount.target
                    || (*entry == spec && !std::mem::replace(&mut present, true))
            });
            entries.extend((!present).then_some(spec));
        }
        Ok(entries)
    }
}

impl Resolver<'_> {
    fn read_written(&self, entry: &Value) -> Mount {
        let mut mount = Mount::read(entry);
        for path in [&mut mount.source, &mut mount.target] {
            *path = self.workspace.substitute(self.context, path);
        }
        mount
    }
}

fn is_ssh_port(label: &Label) -> bool {
    FIRST_PARTY.contains(&(label.namespace(), label.name()))
}
