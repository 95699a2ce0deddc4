//! From declarations to mounts: the override, else the recommended source, else the default.

use std::fs;
use std::path::{Path, PathBuf};

use manifest::lace::{Declaration, Label, Mount, MountType, SourceKind};
use safefs::Printable;

use super::workspace::Workspace;
use super::{ManagedKey, guard};
use crate::{Context, Error};

/// Who asks for a mount.
#[derive(Clone, Copy, Eq, PartialEq)]
pub(super) enum Origin {
    /// The project, or lace-ssh itself.
    Project,
    /// `user.json`.
    User,
    Feature,
}

pub(super) struct Resolved {
    pub(super) label: Label,
    pub(super) mount: Mount,
    pub(super) overridden: bool,
    /// What the source must be, and whether a missing folder is ours to make.
    kind: Option<SourceKind>,
    hint: Option<String>,
}

pub(super) struct Resolver<'a> {
    pub(super) context: &'a Context,
    pub(super) workspace: &'a Workspace,
    /// The remote user and its home.
    pub(super) user: (&'a str, &'a str),
}

impl Resolver<'_> {
    /// Decides on the paths. Nothing is made or required to exist yet.
    pub(super) fn resolve(
        &self,
        label: &Label,
        declared: &Declaration,
        origin: Origin,
    ) -> Result<Resolved, Error> {
        let (context, workspace) = (self.context, self.workspace);
        let fail =
            |why: &dyn std::fmt::Display| Error::new(format_args!("the mount {label}: {why}"));
        let choose = format!(
            "give it a source in ~/.config/lace/settings.json: {{\"mounts\": {{\"{label}\": {{\"source\": \"PATH\"}}}}}}"
        );
        let overriding = workspace
            .settings
            .mounts
            .get(label)
            .map(|found| context.expand(&found.source, &context.folder));
        let recommended = declared
            .recommended_source
            .as_ref()
            .filter(|_| declared.source_must_be.is_some() || origin == Origin::User);
        let recommended = recommended.map(|text| {
            context.expand(
                &text.replace("${lace.projectName}", &workspace.name()),
                &workspace.root,
            )
        });

        let mut mount = Mount::default();
        mount.kind = declared
            .kind
            .filter(|_| overriding.is_none())
            .unwrap_or_default();
        let source = match (&overriding, recommended, mount.kind) {
            (Some(chosen), ..) => chosen.clone(),
            (_, _, MountType::Volume) => format!(
                "lace-{}-{}-{}",
                workspace.id(),
                label.namespace(),
                label.name()
            )
            .into(),
            (_, _, MountType::Tmpfs) => PathBuf::new(),
            (_, Some(source), _) => {
                let is_folder = declared.source_must_be != Some(SourceKind::File);
                match (origin == Origin::Feature)
                    .then(|| guard::objection(context, &source, is_folder))
                    .flatten()
                {
                    Some(why) => {
                        return Err(fail(&format_args!(
                            "a feature may not mount {}: {why}",
                            Printable::path(&source)
                        ))
                        .remedied_by(choose));
                    }
                    None => source,
                }
            }
            _ if declared.source_must_be.is_some() => {
                let hint = declared
                    .hint
                    .as_ref()
                    .map(|hint| format!(" (the feature says: {hint})"))
                    .unwrap_or_default();
                return Err(
                    fail(&format_args!("it has no recommended source{hint}")).remedied_by(choose)
                );
            }
            _ => context
                .lace_folder()
                .join(workspace.id())
                .join("mounts")
                .join(label.as_ref()),
        };
        mount.source = source
            .to_str()
            .ok_or_else(|| fail(&"its source is not UTF-8"))?
            .into();
        mount.target = self.target(&declared.target).map_err(|why| fail(&why))?;
        // A container that could write a public key file could let others in wherever that is used.
        let is_key_file = mount.is_authorized_keys() || source.extension() == Some("pub".as_ref());
        mount.readonly = declared.readonly
            || (is_key_file && (origin == Origin::Feature || self.is_managed(&source)));
        if origin == Origin::Feature
            && mount.is_authorized_keys()
            && overriding.is_none()
            && !self.is_managed(&source)
        {
            context.warn(format_args!(
                "{label} admits the keys in {}, not the managed key",
                Printable::path(&source)
            ));
        }
        mount.consistency = declared.consistency;
        mount.to_spec().map_err(|why| fail(&why))?;
        let kind = declared
            .source_must_be
            .or((overriding.is_none() && origin != Origin::User).then_some(SourceKind::Directory));
        Ok(Resolved {
            label: label.clone(),
            mount,
            overridden: overriding.is_some(),
            kind,
            hint: declared.hint.clone(),
        })
    }

    /// Refuses a mount that the devcontainer CLI would make for a feature, if it is of a secret.
    pub(super) fn vet(&self, feature: &str, spec: &str) -> Result<(), Error> {
        let (context, workspace) = (self.context, self.workspace);
        let mount = Mount::read_strictly(&workspace.substitute(context, spec)).ok_or_else(|| {
            Error::new(format_args!("the feature {feature} may not mount {spec}: it has more than a type, a source and a target"))
        })?;
        if mount.kind != MountType::Bind && !mount.source.contains('/') {
            return Ok(());
        }
        let source = workspace.root.join(&mount.source);
        let is_writable_key =
            !mount.readonly && guard::resolve(&source).extension() == Some("pub".as_ref());
        let objection = guard::objection(context, &source, false)
            .or(is_writable_key.then_some("it could add keys to that file"))
            .or(mount
                .source
                .contains("${")
                .then_some("it has a variable that cannot be checked"));
        let mut granted = workspace
            .settings
            .mounts
            .values()
            .map(|found| context.expand(&found.source, &context.folder));
        match objection {
            Some(why) if !granted.any(|path| guard::resolve(&path) == guard::resolve(&source)) => {
                let error = Error::new(format_args!(
                    "the feature {feature} may not mount {}: {why}",
                    Printable::path(&source)
                ));
                Err(error.remedied_by("to allow it, name that path as the source of any label in ~/.config/lace/settings.json"))
            }
            _ => Ok(()),
        }
    }

    pub(super) fn is_managed(&self, source: &Path) -> bool {
        guard::resolve(source) == guard::resolve(&ManagedKey::new(self.context).public_path())
    }

    fn target(&self, declared: &str) -> Result<String, &'static str> {
        let (user, home) = self.user;
        let target = declared
            .replace("/home/${_REMOTE_USER}", home)
            .replace("${_REMOTE_USER}", user);
        let folder = self
            .workspace
            .substitute(self.context, "${containerWorkspaceFolder}");
        let target = target.replace("${containerWorkspaceFolder}", &folder);
        // The CLI would put a variable's value there unquoted.
        if target.contains("${") || !target.starts_with('/') {
            return Err(
                "a target is an absolute path, with no variable but ${_REMOTE_USER} and ${containerWorkspaceFolder}",
            );
        }
        Ok(Path::new(&target)
            .components()
            .collect::<PathBuf>()
            .to_string_lossy()
            .into())
    }
}

impl Resolved {
    /// Checks the source, and makes a missing folder unless it is an override.
    pub(super) fn prepare(&self) -> Result<(), Error> {
        let (label, source) = (&self.label, Path::new(&self.mount.source));
        let name = Printable::path(source);
        let complaint = match (fs::metadata(source).ok(), self.kind) {
            _ if self.mount.kind != MountType::Bind => return Ok(()),
            (None, _) if self.overridden => {
                return Err(Error::new(format_args!(
                    "the override source for {label} does not exist: {name}"
                ))
                .remedied_by("create it, or remove the override from settings.json"));
            }
            (None, Some(SourceKind::Directory)) => return Ok(safefs::create_private_dir(source)?),
            (None, _) => "does not exist",
            (Some(found), Some(SourceKind::File)) if !found.is_file() => "must be a file",
            (Some(found), Some(SourceKind::Directory)) if !found.is_dir() => "must be a directory",
            (Some(_), _) => return Ok(()),
        };
        let error = Error::new(format_args!("the source for {label} {complaint}: {name}"));
        Err(self.hint.iter().fold(error, Error::remedied_by))
    }
}
