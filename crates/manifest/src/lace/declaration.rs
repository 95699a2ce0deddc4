//! Mount declarations, in which a project, a feature or the user says what is to be mounted.

use std::str::FromStr;

use schemars::JsonSchema;
use serde::{Serialize, Serializer};

use super::{Consistency, Label, MountType};
use crate::Error;
use crate::keyword::Keyword;
use crate::tree::{Field, Node};

// These doc comments are also the descriptions in the published JSON Schema.
/// A mount that a project or a feature needs. It says what, never how.
#[derive(Clone, Debug, Default, Eq, Hash, JsonSchema, PartialEq)]
#[schemars(rename_all = "camelCase")]
#[non_exhaustive]
pub struct Declaration {
    /// The path in the container.
    pub target: String,
    /// What the source must be. With it, the recommended source is the default.
    pub source_must_be: Option<SourceKind>,
    /// A path on the host. Without `sourceMustBe` it is only advice.
    pub recommended_source: Option<String>,
    /// Whether the container may only read it.
    #[schemars(default)]
    pub readonly: bool,
    /// The kind of mount; the default is bind.
    #[schemars(rename = "type")]
    pub kind: Option<MountType>,
    /// Docker Desktop's consistency.
    pub consistency: Option<Consistency>,
    /// What it is for.
    pub description: Option<String>,
    /// Shown when the source is missing, and never run.
    pub hint: Option<String>,
    /// An older spelling of `"sourceMustBe": "file"`.
    #[schemars(default)]
    file_mount: bool,
}

impl Declaration {
    /// Declares a read-only mount of `source`, a file of public keys, at `target`.
    pub fn authorized_keys(target: &str, source: &str) -> Self {
        Self {
            target: target.into(),
            recommended_source: Some(source.into()),
            source_must_be: Some(SourceKind::File),
            readonly: true,
            ..Self::default()
        }
    }

    /// Reads the fields of a `mounts` map.
    pub(super) fn read_all(
        fields: &[(&str, Field<'_>)],
        origin: Origin<'_>,
        warnings: &mut Vec<Error>,
    ) -> Result<Vec<(Label, Self)>, Error> {
        let mut declarations = Vec::new();
        for (name, field) in fields {
            let label =
                Label::for_mount(origin.namespace(), name).map_err(|reason| field.error(reason))?;

            if origin.is_third_party() {
                field.warn_unknown(FIELDS, warnings)?;
            } else {
                field.reject_typos_warn_unknown(FIELDS, warnings)?;
            }
            warn_of_generators(field, warnings)?;

            if origin.is_third_party() && field.get("target")?.is_none() {
                warnings.push(field.error("ignored: it has no target"));
                continue;
            }
            declarations.push((label, Self::read(field)?));
        }
        Ok(declarations)
    }

    fn read(field: &Field<'_>) -> Result<Self, Error> {
        let source_must_be = read_source_kind(field)?;
        let Target(target) = field.require("target")?.parse()?;

        // `source` is another name for `recommendedSource`.
        let recommended_source = match field.get("recommendedSource")?.or(field.get("source")?) {
            Some(source) => Some(source.single_line_string()?.to_owned()),
            None => None,
        };

        Ok(Self {
            target,
            source_must_be,
            recommended_source,
            readonly: field.optional("readonly", Field::boolean)?.unwrap_or(false),
            kind: field.optional("type", Field::keyword)?,
            consistency: field.optional("consistency", Field::keyword)?,
            description: field
                .optional("description", Field::string)?
                .map(String::from),
            hint: field.optional("hint", Field::string)?.map(String::from),
            // This field is only there for the schema. Its meaning is in `source_must_be`.
            file_mount: false,
        })
    }
}

/// Writes it as it would stand under `mounts`, without the fields that are not set.
impl Serialize for Declaration {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut fields = vec![("target", Node::scalar(self.target.as_str()))];
        for (key, text) in [
            ("sourceMustBe", self.source_must_be.map(Keyword::as_str)),
            ("recommendedSource", self.recommended_source.as_deref()),
            ("type", self.kind.map(Keyword::as_str)),
            ("consistency", self.consistency.map(Keyword::as_str)),
            ("description", self.description.as_deref()),
            ("hint", self.hint.as_deref()),
        ] {
            if let Some(text) = text {
                fields.push((key, Node::scalar(text)));
            }
        }

        // This is always written, because its default differs from one file to another.
        fields.push(("readonly", Node::scalar(self.readonly)));
        Node::map(fields).serialize(serializer)
    }
}

/// Warns of the fields with which lace lets a declaration generate its own source.
///
/// They are never obeyed, because untrusted metadata must not make the host create files.
fn warn_of_generators(field: &Field<'_>, warnings: &mut Vec<Error>) -> Result<(), Error> {
    for key in ["generateIfMissing", "generator"] {
        if let Some(generator) = field.get(key)? {
            let message = "ignored: metadata never makes lace-ssh generate anything";
            warnings.push(generator.error(message));
        }
    }
    Ok(())
}

/// Reads `sourceMustBe` together with its older spelling, `fileMount`.
fn read_source_kind(field: &Field<'_>) -> Result<Option<SourceKind>, Error> {
    let kind = field.optional("sourceMustBe", Field::keyword)?;
    let is_file_mount = field
        .optional("fileMount", Field::boolean)?
        .unwrap_or(false);
    if !is_file_mount {
        return Ok(kind);
    }

    if kind == Some(SourceKind::Directory) {
        return Err(field.error("fileMount contradicts sourceMustBe"));
    }
    Ok(Some(SourceKind::File))
}

/// Whose file a declaration is in.
#[derive(Clone, Copy)]
pub(super) enum Origin<'a> {
    Project,
    User,
    Feature { namespace: &'a str },
}

impl<'a> Origin<'a> {
    fn namespace(self) -> &'a str {
        match self {
            Self::Project => "project",
            Self::User => "user",
            Self::Feature { namespace } => namespace,
        }
    }

    /// The user cannot mend a third party's file, so small mistakes in it are only warnings.
    fn is_third_party(self) -> bool {
        matches!(self, Self::Feature { .. })
    }
}

/// A path in the container. It is absolute, or starts with a variable such as `${containerEnv:HOME}`.
///
/// It has no comma, for the reason given at [`MountError::Comma`](super::MountError::Comma).
struct Target(String);

impl FromStr for Target {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, &'static str> {
        if !text.starts_with(['/', '$']) || text.contains(',') {
            return Err("a target is an absolute path with no comma");
        }
        Ok(Self(text.into()))
    }
}

// These doc comments are also the descriptions in the published JSON Schema.
/// What a mount's source must be.
#[derive(Clone, Copy, Debug, Eq, Hash, JsonSchema, PartialEq)]
#[schemars(rename_all = "lowercase")]
pub enum SourceKind {
    /// A file that exists.
    File,
    /// A folder, which is made if it is missing.
    Directory,
}

impl Keyword for SourceKind {
    const ALL: &'static [Self] = &[Self::File, Self::Directory];

    fn as_str(self) -> &'static str {
        match self {
            Self::File => "file",
            Self::Directory => "directory",
        }
    }
}

const FIELDS: &[&str] = &[
    "target",
    "source",
    "sourceMustBe",
    "recommendedSource",
    "readonly",
    "type",
    "consistency",
    "description",
    "hint",
    "fileMount",
    "generateIfMissing",
    "generator",
];

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_target_is_absolute_and_has_no_comma() {
        for text in ["/keys", "/a b", "${containerWorkspaceFolder}/keys"] {
            assert!(text.parse::<Target>().is_ok(), "{text}");
        }
        for text in ["keys", "~/keys", "/a,readonly"] {
            assert!(text.parse::<Target>().is_err(), "{text}");
        }
    }
}
