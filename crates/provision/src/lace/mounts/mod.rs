//! Decides what is mounted into a project's container.
//!
//! A mount is either *declared*, under `customizations.lace.mounts` with a label by which the user
//! can override its source, or *written* by hand in the project's own `mounts` list. One of them
//! puts a public key on `~/.ssh/authorized_keys`. If the project has no such mount, we add it.

mod guard;
mod prepare;
mod resolve;

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use manifest::lace::{Declaration, Label, Mount};
use serde_json::Value;

use self::resolve::{DeclaredMount, Origin, Resolver};
use super::ManagedKey;
use super::features::UsedFeature;
use super::remote_user::RemoteUser;
use super::workspace::Workspace;
use crate::{Context, Error, ErrorKind};

/// A project's mounts. Deciding on them makes nothing, and needs no source to exist.
pub(super) struct MountPlan<'a> {
    context: &'a Context,
    workspace: &'a Workspace,
    declared: Vec<DeclaredMount>,
    /// The project's own list, with the host's variables replaced.
    written: Vec<Mount>,
    /// The mount of authorized_keys, whoever asked for it.
    key: Mount,
}

impl<'a> MountPlan<'a> {
    pub(super) fn new(
        context: &'a Context,
        workspace: &'a Workspace,
        features: &[UsedFeature],
        user: &RemoteUser,
    ) -> Result<Self, Error> {
        let resolver = Resolver {
            context,
            workspace,
            user,
        };
        for feature in features {
            resolver.check_feature(feature)?;
        }

        let mut declared = resolver.resolve_all(features)?;
        let written: Vec<Mount> = as_list(workspace.project.get(&["mounts"]).as_ref())
            .iter()
            .map(|entry| read_written(context, workspace, entry))
            .collect();

        let key = match find_key_mount(&declared, &written) {
            Some(mount) => mount.clone(),
            None => {
                let (label, declaration) = declare_managed_key(OUR_NAMESPACE)?;
                let added = resolver.resolve(&label, &declaration, Origin::Project)?;
                let key = added.mount.clone();
                declared.push(added);
                key
            }
        };

        // Both of lace's SSH features declare the managed key on the same target. That is no
        // conflict, even if the user has overridden only one of them.
        for other in &mut declared {
            if !other.is_overridden
                && other.mount.target == key.target
                && is_managed_public_key(context, Path::new(&other.mount.source))
            {
                other.mount = key.clone();
            }
        }
        check_for_conflicts(&declared)?;

        Ok(Self {
            context,
            workspace,
            declared,
            written,
            key,
        })
    }

    /// The mount of authorized_keys.
    pub(super) fn key(&self) -> &Mount {
        &self.key
    }

    /// The private key to log in with: the file beside the `.pub` that is mounted, if there is one.
    pub(super) fn identity_file(&self) -> Option<PathBuf> {
        let path = Path::new(self.key.source.strip_suffix(".pub")?);

        // The managed key counts even before it has been generated.
        if self.is_managed_key_file(path) || path.is_file() {
            Some(path.to_owned())
        } else {
            None
        }
    }

    /// Whether the project mounts the managed key, or lists it as a file that must exist.
    pub(super) fn needs_managed_key(&self) -> bool {
        let is_mounted = self
            .effective_mounts()
            .any(|mount| self.is_managed_key_file(Path::new(&mount.source)));
        if is_mounted {
            return true;
        }

        // An override makes the managed key needless, whatever the project lists.
        if self.is_key_overridden() {
            return false;
        }
        self.workspace.project.checks.iter().any(|check| {
            let path = self.context.expand_path(&check.path, &self.workspace.root);
            self.is_managed_key_file(&path)
        })
    }

    /// The mount that a `${lace.…}` template names by its label. An error is a message for the
    /// user.
    pub(super) fn by_label(&self, label: &Label) -> Result<&Mount, String> {
        if let Some(declared) = self.declared.iter().find(|other| other.label == *label) {
            return Ok(&declared.mount);
        }

        let known_labels = self.declared.iter().map(|declared| &declared.label);
        let mut advice = manifest::suggestion(label.as_ref(), known_labels);
        let namespace = label.namespace();
        if advice.is_empty() && namespace != "project" {
            advice = format!(
                "; add the feature {namespace} to the project or to ~/.config/lace/user.json"
            );
        }
        Err(format!("no mount is declared as {label}{advice}"))
    }

    /// The project's `mounts` list with every declared mount in it, each once.
    pub(super) fn merge_into(&self, list: Option<&Value>) -> Result<Vec<Value>, Error> {
        let mut entries = as_list(list).to_vec();
        for declared in &self.declared {
            entries = self.put_in_list(declared, entries)?;
        }
        Ok(entries)
    }

    /// Makes `declared` the only entry on its target. If the project cites it, it keeps its place.
    fn put_in_list(
        &self,
        declared: &DeclaredMount,
        entries: Vec<Value>,
    ) -> Result<Vec<Value>, Error> {
        let DeclaredMount { label, mount, .. } = declared;
        let spec = mount
            .to_spec()
            .map_err(|error| Error::wrap(ErrorKind::InvalidMount, error))?;

        let mut kept = Vec::new();
        let mut is_cited = false;
        for entry in entries {
            let other = read_written(self.context, self.workspace, &entry);
            if other.target != mount.target {
                kept.push(entry);
                continue;
            }

            if other.source != mount.source {
                self.context.warn(format_args!(
                    "{label} replaces the project's own mount on {}",
                    mount.target
                ));
            }
            if entry == spec && !is_cited {
                is_cited = true;
                kept.push(entry);
            }
        }

        if !is_cited {
            kept.push(spec.into());
        }
        Ok(kept)
    }

    /// The declared mounts, and the written ones that no declared one replaces.
    fn effective_mounts(&self) -> impl Iterator<Item = &Mount> {
        let not_replaced = self.written.iter().filter(|written| {
            self.declared_mounts()
                .all(|declared| declared.target != written.target)
        });
        self.declared_mounts().chain(not_replaced)
    }

    fn declared_mounts(&self) -> impl Iterator<Item = &Mount> {
        self.declared.iter().map(|declared| &declared.mount)
    }

    fn is_key_overridden(&self) -> bool {
        self.declared
            .iter()
            .any(|declared| declared.is_overridden && declared.mount == self.key)
    }

    /// Whether `path` is either half of the managed key.
    fn is_managed_key_file(&self, path: &Path) -> bool {
        is_managed_public_key(self.context, path) || path == ManagedKey::new(self.context).path()
    }
}

/// The declaration that mounts the managed key as authorized_keys, with its label in `namespace`.
pub(super) fn declare_managed_key(namespace: &str) -> Result<(Label, Declaration), Error> {
    let label = format!("{namespace}/authorized-keys")
        .parse()
        .map_err(|error| Error::new(ErrorKind::InvalidMount, error))?;

    let target = "/home/${_REMOTE_USER}/.ssh/authorized_keys";
    let declaration = Declaration::authorized_keys(target, MANAGED_PUBLIC_KEY);
    Ok((label, declaration))
}

/// The mount of authorized_keys: one that the user overrode, or else a declared one, or else a
/// written one.
fn find_key_mount<'a>(declared: &'a [DeclaredMount], written: &'a [Mount]) -> Option<&'a Mount> {
    let overridden = declared.iter().filter(|declared| declared.is_overridden);
    // The overridden mounts come up twice, which is harmless because the first match wins.
    let declared = overridden.chain(declared).map(|declared| &declared.mount);

    // A source with a template in it is not a path yet.
    let written = written
        .iter()
        .filter(|mount| !mount.source.contains("${lace."));

    declared
        .chain(written)
        .find(|mount| mount.is_authorized_keys())
}

/// Refuses two different mounts on one target.
fn check_for_conflicts(declared: &[DeclaredMount]) -> Result<(), Error> {
    let mut by_target = HashMap::new();
    for current in declared {
        let target = &current.mount.target;
        if let Some(earlier) = by_target.insert(target, current)
            && earlier.mount != current.mount
        {
            let message = format!(
                "{} and {} both mount on {target}",
                earlier.label, current.label
            );
            return Err(Error::new(ErrorKind::InvalidMount, message));
        }
    }
    Ok(())
}

/// Reads an entry of the project's `mounts` list, and replaces the host's variables in it.
fn read_written(context: &Context, workspace: &Workspace, entry: &Value) -> Mount {
    let mut mount = Mount::read(entry);
    mount.source = workspace.substitute(context, &mount.source);
    mount.target = workspace.substitute(context, &mount.target);
    mount
}

fn as_list(value: Option<&Value>) -> &[Value] {
    match value {
        Some(Value::Array(entries)) => entries,
        _ => &[],
    }
}

/// Whether `path` leads to the managed key's `.pub` file, by any link.
fn is_managed_public_key(context: &Context, path: &Path) -> bool {
    guard::real_path(path) == guard::real_path(&ManagedKey::new(context).public_path())
}

/// The namespace of the label of the mount that we add.
const OUR_NAMESPACE: &str = "lace-ssh";
const MANAGED_PUBLIC_KEY: &str = "~/.config/lace/ssh/id_ed25519.pub";

#[cfg(test)]
mod tests {
    use super::*;

    fn key_mount(source: &str) -> Mount {
        Mount::read(&format!("source={source},target=/root/.ssh/authorized_keys").into())
    }

    fn declared(label: &str, source: &str) -> DeclaredMount {
        DeclaredMount {
            label: label.parse().unwrap(),
            mount: key_mount(source),
            is_overridden: false,
            required_kind: None,
            hint: None,
        }
    }

    #[test]
    fn an_override_outranks_a_declaration_which_outranks_the_project_s_list() {
        let written = [key_mount("${lace.mount(a/b).source}"), key_mount("/hand")];
        assert_eq!(find_key_mount(&[], &written).unwrap().source, "/hand");

        let mut both = [declared("a/key", "/first"), declared("b/key", "/second")];
        assert_eq!(find_key_mount(&both, &written).unwrap().source, "/first");

        both[1].is_overridden = true;
        assert_eq!(find_key_mount(&both, &written).unwrap().source, "/second");
    }

    #[test]
    fn two_mounts_share_a_target_only_if_they_are_the_same() {
        let same = [declared("a/key", "/one"), declared("b/key", "/one")];
        assert_eq!(check_for_conflicts(&same), Ok(()));

        let different = [declared("a/key", "/one"), declared("b/key", "/two")];
        assert_eq!(
            check_for_conflicts(&different).unwrap_err().to_string(),
            "a/key and b/key both mount on /root/.ssh/authorized_keys"
        );
    }
}
