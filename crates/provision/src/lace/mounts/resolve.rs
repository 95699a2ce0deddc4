//! Turns each declaration into a mount, and refuses those that a feature may not have.

use std::fmt::Display;
use std::path::{Path, PathBuf};

use manifest::lace::{Declaration, Label, Mount, MountType, SourceKind};
use safefs::Printable;

use super::guard::{self, IfMissing, Objection};
use super::{OUR_NAMESPACE, is_managed_public_key};
use crate::lace::features::UsedFeature;
use crate::lace::remote_user::RemoteUser;
use crate::lace::settings::override_source;
use crate::lace::workspace::Workspace;
use crate::{Context, Error, ErrorKind};

/// Who declares a mount.
#[derive(Clone, Copy, Eq, PartialEq)]
pub(super) enum Origin {
    /// The project, or lace-ssh itself.
    Project,
    /// The user, in `user.json`.
    User,
    /// A feature, which is not trusted.
    Feature,
}

/// A declaration whose source and target have been decided.
pub(super) struct DeclaredMount {
    pub(super) label: Label,
    pub(super) mount: Mount,
    /// Whether the user's settings chose the source.
    pub(super) is_overridden: bool,
    /// What the source must be, if that matters.
    pub(super) required_kind: Option<SourceKind>,
    /// The declaration's advice for when the source is missing.
    pub(super) hint: Option<String>,
}

pub(super) struct Resolver<'a> {
    pub(super) context: &'a Context,
    pub(super) workspace: &'a Workspace,
    pub(super) user: &'a RemoteUser,
}

impl Resolver<'_> {
    /// Resolves the declarations of the project, of the user and of the features, in that order.
    pub(super) fn resolve_all(
        &self,
        features: &[UsedFeature],
    ) -> Result<Vec<DeclaredMount>, Error> {
        let mut resolved = Vec::new();
        for (label, declaration) in &self.workspace.project.mounts {
            resolved.push(self.resolve(label, declaration, Origin::Project)?);
        }
        for (label, declaration) in &self.workspace.user_config.mounts {
            resolved.push(self.resolve(label, declaration, Origin::User)?);
        }
        for feature in features {
            for (label, declaration) in &feature.metadata.mounts {
                resolved.push(self.resolve(label, declaration, Origin::Feature)?);
            }
        }
        Ok(resolved)
    }

    pub(super) fn resolve(
        &self,
        label: &Label,
        declaration: &Declaration,
        origin: Origin,
    ) -> Result<DeclaredMount, Error> {
        let choice = self.workspace.settings.mounts.get(label);
        let is_overridden = choice.is_some();

        let mut mount = Mount::default();
        let source = match choice {
            // An override is a path on the host, whatever kind of mount was declared.
            Some(choice) => override_source(self.context, choice),
            None => {
                mount.kind = declaration.kind.unwrap_or_default();
                self.declared_source(label, declaration, origin)?
            }
        };
        mount.source = match source.to_str() {
            Some(text) => text.to_owned(),
            None => return Err(invalid(label, "its source is not UTF-8")),
        };
        mount.target = self.target(label, &declaration.target)?;
        mount.consistency = declaration.consistency;

        // A container that could write to a public key file could let others in, wherever else
        // that file is used.
        let is_from_feature = origin == Origin::Feature;
        let is_key_file = mount.is_authorized_keys() || guard::has_pub_extension(&source);
        let is_managed = is_key_file && is_managed_public_key(self.context, &source);
        mount.readonly = declaration.readonly || is_managed || (is_key_file && is_from_feature);

        if is_from_feature && mount.is_authorized_keys() && !is_overridden && !is_managed {
            self.context.warn(format_args!(
                "{label} admits the keys in {}, not the managed key",
                Printable::path(&source)
            ));
        }

        if let Err(error) = mount.to_spec() {
            return Err(invalid(label, error).with_source(error));
        }

        // A source that the user named may be anything. Any other is a folder by default.
        let is_named_by_user = is_overridden || origin == Origin::User;
        let required_kind = match declaration.source_must_be {
            None if !is_named_by_user => Some(SourceKind::Directory),
            declared_kind => declared_kind,
        };

        Ok(DeclaredMount {
            label: label.clone(),
            mount,
            is_overridden,
            required_kind,
            hint: declaration.hint.clone(),
        })
    }

    /// The source of a mount that the user has not overridden.
    fn declared_source(
        &self,
        label: &Label,
        declaration: &Declaration,
        origin: Origin,
    ) -> Result<PathBuf, Error> {
        match Source::choose(declaration, origin) {
            Source::Volume => {
                let project = self.workspace.id();
                Ok(format!("lace-{project}-{}-{}", label.namespace(), label.name()).into())
            }
            Source::Memory => Ok(PathBuf::new()),
            Source::Recommended(text) => {
                let text = text.replace("${lace.projectName}", &self.workspace.name());
                let source = self.context.expand_path(&text, &self.workspace.root);
                if origin == Origin::Feature {
                    self.check_recommendation(label, declaration, &source)?;
                }
                Ok(source)
            }
            Source::ProjectFolder => {
                let project_folder = self.context.lace_folder().join(self.workspace.id());
                Ok(project_folder.join("mounts").join(label.as_ref()))
            }
            Source::UserMustChoose => {
                let mut problem = String::from("it has no recommended source");
                if let Some(hint) = &declaration.hint {
                    problem.push_str(&format!(" (the feature says: {hint})"));
                }
                Err(invalid(label, problem).with_remedy(how_to_override(label)))
            }
        }
    }

    /// The path in the container, with its variables replaced.
    fn target(&self, label: &Label, declared: &str) -> Result<String, Error> {
        let container_folder = self.workspace.substitute(self.context, CONTAINER_FOLDER);
        let target = declared
            .replace("/home/${_REMOTE_USER}", &self.user.home)
            .replace("${_REMOTE_USER}", &self.user.name)
            .replace(CONTAINER_FOLDER, &container_folder);

        // The CLI would put the value of any other variable into the mount string unquoted.
        if target.contains("${") || !target.starts_with('/') {
            let rule = "a target is an absolute path, \
                        with no variable but ${_REMOTE_USER} and ${containerWorkspaceFolder}";
            return Err(invalid(label, rule));
        }

        // Targets are compared as text, so doubled and trailing slashes must go.
        let normalized: PathBuf = Path::new(&target).components().collect();
        Ok(normalized.to_string_lossy().into_owned())
    }

    /// Refuses a source that a feature recommends, if it would give a secret away.
    fn check_recommendation(
        &self,
        label: &Label,
        declaration: &Declaration,
        source: &Path,
    ) -> Result<(), Error> {
        let if_missing = match declaration.source_must_be {
            Some(SourceKind::File) => IfMissing::Fail,
            _ => IfMissing::MakeFolder,
        };
        let Some(objection) = guard::objection(self.context, source, if_missing) else {
            return Ok(());
        };

        let source = Printable::path(source);
        let message = format!("the mount {label}: a feature may not mount {source}: {objection}");
        Err(Error::new(ErrorKind::ForbiddenMount, message).with_remedy(how_to_override(label)))
    }

    /// Checks a feature's namespace, and the mounts that the devcontainer CLI would make for it.
    pub(super) fn check_feature(&self, feature: &UsedFeature) -> Result<(), Error> {
        // A feature whose id is a reserved namespace would get the overrides that the user meant
        // for the mounts of the project, of `user.json` or of lace-ssh.
        let id = feature.id();
        if RESERVED_NAMESPACES.contains(&id) && !feature.metadata.mounts.is_empty() {
            let reference = &feature.usage.reference;
            let message = format!("the feature {reference} may not use the namespace {id}");
            return Err(Error::new(ErrorKind::ForbiddenMount, message));
        }

        for spec in &feature.metadata.own_mounts {
            self.check_own_mount(id, spec)?;
        }
        Ok(())
    }

    fn check_own_mount(&self, feature_id: &str, spec: &str) -> Result<(), Error> {
        let substituted = self.workspace.substitute(self.context, spec);
        let Some(mount) = Mount::read_strictly(&substituted) else {
            let message = format!(
                "the feature {feature_id} may not mount {spec}: \
                 it has more than a type, a source and a target"
            );
            return Err(Error::new(ErrorKind::ForbiddenMount, message));
        };

        // A source with a slash is checked as a path, whatever type the mount claims to have.
        if mount.kind != MountType::Bind && !mount.source.contains('/') {
            return Ok(());
        }

        let source = self.workspace.root.join(&mount.source);
        let Some(objection) = self.objection_to_own_mount(&mount, &source) else {
            return Ok(());
        };
        if self.is_granted_by_user(&source) {
            return Ok(());
        }

        let source = Printable::path(&source);
        let message = format!("the feature {feature_id} may not mount {source}: {objection}");
        Err(Error::new(ErrorKind::ForbiddenMount, message).with_remedy(
            "to allow it, name that path as the source of any label in \
             ~/.config/lace/settings.json",
        ))
    }

    fn objection_to_own_mount(&self, mount: &Mount, source: &Path) -> Option<Objection> {
        if let Some(objection) = guard::objection(self.context, source, IfMissing::Fail) {
            return Some(objection);
        }

        // The CLI makes this mount as it is written, so we cannot make it read-only.
        if !mount.readonly && guard::has_pub_extension(&guard::real_path(source)) {
            return Some(Objection::WritablePublicKey);
        }
        if mount.source.contains("${") {
            return Some(Objection::UnknownVariable);
        }
        None
    }

    /// Whether the user's settings name `source`, under any label.
    fn is_granted_by_user(&self, source: &Path) -> bool {
        let real_source = guard::real_path(source);
        let mut choices = self.workspace.settings.mounts.values();
        choices
            .any(|choice| guard::real_path(&override_source(self.context, choice)) == real_source)
    }
}

/// Where a mount comes from, if the user has not overridden it.
#[derive(Debug, Eq, PartialEq)]
enum Source<'a> {
    /// A volume that is named after the project and the label.
    Volume,
    /// A tmpfs, which has no source.
    Memory,
    /// The declaration's `recommendedSource`.
    Recommended(&'a str),
    /// A folder for this project and label, under lace's own.
    ProjectFolder,
    /// It must be something that the user has, and the declaration does not say what.
    UserMustChoose,
}

impl<'a> Source<'a> {
    fn choose(declaration: &'a Declaration, origin: Origin) -> Self {
        if declaration.kind == Some(MountType::Volume) {
            return Self::Volume;
        }
        if declaration.kind == Some(MountType::Tmpfs) {
            return Self::Memory;
        }

        // Without `sourceMustBe` a recommendation is only advice, unless it is the user's own.
        let has_requirement = declaration.source_must_be.is_some();
        match &declaration.recommended_source {
            Some(text) if has_requirement || origin == Origin::User => Self::Recommended(text),
            None if has_requirement => Self::UserMustChoose,
            _ => Self::ProjectFolder,
        }
    }
}

fn invalid(label: &Label, problem: impl Display) -> Error {
    let message = format!("the mount {label}: {problem}");
    Error::new(ErrorKind::InvalidMount, message)
}

fn how_to_override(label: &Label) -> String {
    let example = format!(r#"{{"mounts": {{"{label}": {{"source": "PATH"}}}}}}"#);
    format!("give it a source in ~/.config/lace/settings.json: {example}")
}

const CONTAINER_FOLDER: &str = "${containerWorkspaceFolder}";
const RESERVED_NAMESPACES: [&str; 3] = ["project", "user", OUR_NAMESPACE];

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_recommendation_counts_only_with_a_requirement_or_from_the_user() {
        let recommended = Source::Recommended("~/data");
        let mut declaration = Declaration::authorized_keys("/x", "~/data");
        assert_eq!(Source::choose(&declaration, Origin::Feature), recommended);

        declaration.source_must_be = None;
        assert_eq!(Source::choose(&declaration, Origin::User), recommended);
        assert_eq!(
            Source::choose(&declaration, Origin::Project),
            Source::ProjectFolder
        );
    }

    #[test]
    fn only_a_bind_mount_needs_a_source_from_the_user() {
        let mut declaration = Declaration::authorized_keys("/x", "");
        declaration.recommended_source = None;

        for (kind, expected) in [
            (MountType::Bind, Source::UserMustChoose),
            (MountType::Volume, Source::Volume),
            (MountType::Tmpfs, Source::Memory),
        ] {
            declaration.kind = Some(kind);
            assert_eq!(Source::choose(&declaration, Origin::Project), expected);
        }
    }
}
