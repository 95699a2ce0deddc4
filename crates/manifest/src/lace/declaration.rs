use std::fmt;
use std::str::FromStr;

use schemars::JsonSchema;

use crate::Error;
use crate::tree::Field;

/// A mount's or a port's name: `namespace/name`.
#[derive(Clone, Debug, Eq, Hash, Ord, PartialEq, PartialOrd)]
pub struct Label(String);

/// A mount that a project or a feature needs. It says what, never how.
#[derive(Clone, Debug, Default, Eq, JsonSchema, PartialEq)]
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

/// What a mount's source must be.
#[derive(Clone, Copy, Debug, Eq, JsonSchema, PartialEq)]
#[schemars(rename_all = "lowercase")]
pub enum SourceKind {
    /// A file that exists.
    File,
    /// A folder, which is made if it is missing.
    Directory,
}

/// The kind of a mount.
#[derive(Clone, Copy, Debug, Default, Eq, JsonSchema, PartialEq)]
#[schemars(rename_all = "lowercase")]
#[non_exhaustive]
pub enum MountType {
    /// A path on the host.
    #[default]
    Bind,
    /// A named volume.
    Volume,
    /// Memory.
    Tmpfs,
}

/// How closely a bind mount follows the host.
#[derive(Clone, Copy, Debug, Eq, JsonSchema, PartialEq)]
#[schemars(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Consistency {
    /// At once.
    Consistent,
    /// The host's view wins.
    Cached,
    /// The container's view wins.
    Delegated,
}

impl MountType {
    pub(super) const NAMES: &[(&str, Self)] = &[
        ("bind", Self::Bind),
        ("volume", Self::Volume),
        ("tmpfs", Self::Tmpfs),
    ];
}

impl Consistency {
    pub(super) const NAMES: &[(&str, Self)] = &[
        ("consistent", Self::Consistent),
        ("cached", Self::Cached),
        ("delegated", Self::Delegated),
    ];
}

impl Label {
    /// The part before the slash: `project`, `user`, or a feature's short id.
    pub fn namespace(&self) -> &str {
        self.0.split('/').next().unwrap_or_default()
    }

    /// The part after the slash.
    pub fn name(&self) -> &str {
        self.0.rsplit('/').next().unwrap_or_default()
    }
}

/// A port's label has a feature's option for its name, so capitals are allowed.
impl FromStr for Label {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, &'static str> {
        let is_half = |half: &str| {
            !half.is_empty()
                && half
                    .bytes()
                    .all(|b| b.is_ascii_alphanumeric() || b"_-".contains(&b))
        };
        let valid = text.len() <= 200
            && text
                .split_once('/')
                .is_some_and(|(one, other)| is_half(one) && is_half(other));
        valid
            .then(|| Self(text.into()))
            .ok_or("a label is NAMESPACE/NAME, in letters, digits, - and _")
    }
}

impl AsRef<str> for Label {
    fn as_ref(&self) -> &str {
        &self.0
    }
}

impl fmt::Display for Label {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl Declaration {
    /// A read-only mount of a file that holds public keys.
    pub fn authorized_keys(target: &str, source: &str) -> Self {
        let (target, recommended_source) = (target.into(), Some(source.into()));
        Self {
            target,
            recommended_source,
            source_must_be: Some(SourceKind::File),
            readonly: true,
            ..Self::default()
        }
    }

    /// Reads a map of declarations. In what the user cannot edit, `foreign`, slips are only warnings.
    pub(super) fn read_all(
        map: Option<Field<'_>>,
        namespace: &str,
        foreign: bool,
        warnings: &mut Vec<Error>,
    ) -> Result<Vec<(Label, Self)>, Error> {
        let mut all = Vec::new();
        for (name, field) in map.map_or(Ok(Vec::new()), |map| map.fields())? {
            let label = format!("{namespace}/{name}")
                .parse()
                .ok()
                .filter(|_| name == name.to_lowercase());
            let label =
                label.ok_or_else(|| field.error("a mount's name has only a-z, 0-9, - and _"))?;
            if foreign {
                warnings.extend(
                    field
                        .unknown(FIELDS)?
                        .into_iter()
                        .map(|(complaint, _)| complaint),
                );
            } else {
                field.mostly(FIELDS, warnings)?;
            }
            for inert in ["generateIfMissing", "generator"] {
                warnings.extend(field.get(inert)?.map(|found| {
                    found.error("ignored: metadata never makes lace-ssh generate anything")
                }));
            }
            match field.get("target")? {
                None if foreign => warnings.push(field.error("ignored: it has no target")),
                _ => all.push((label, Self::read(&field)?)),
            }
        }
        Ok(all)
    }

    fn read(field: &Field<'_>) -> Result<Self, Error> {
        let text = |key| {
            field
                .get(key)?
                .map(|found| found.string().map(String::from))
                .transpose()
        };
        let flag = |key| field.get(key)?.map_or(Ok(false), |found| found.boolean());
        let kinds = [
            ("file", SourceKind::File),
            ("directory", SourceKind::Directory),
        ];
        let mut source_must_be = field
            .get("sourceMustBe")?
            .map(|found| found.choice(&kinds))
            .transpose()?;
        if flag("fileMount")? && *source_must_be.get_or_insert(SourceKind::File) != SourceKind::File
        {
            return Err(field.error("fileMount contradicts sourceMustBe"));
        }
        let target = field.require("target")?;
        if !target.line()?.starts_with(['/', '$']) || target.line()?.contains(',') {
            return Err(target.error("a target is an absolute path with no comma"));
        }
        let source = field.get("recommendedSource")?.or(field.get("source")?);
        Ok(Self {
            target: target.line()?.into(),
            source_must_be,
            recommended_source: source
                .map(|found| found.line().map(String::from))
                .transpose()?,
            readonly: flag("readonly")?,
            kind: field
                .get("type")?
                .map(|found| found.choice(MountType::NAMES))
                .transpose()?,
            consistency: field
                .get("consistency")?
                .map(|found| found.choice(Consistency::NAMES))
                .transpose()?,
            description: text("description")?,
            hint: text("hint")?,
            file_mount: false,
        })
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
