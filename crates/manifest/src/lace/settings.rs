//! The user's own two files, `settings.json` and `user.json`, which apply to every project.

use std::collections::BTreeMap;
use std::path::Path;

use schemars::JsonSchema;
use serde::Serialize;

use super::declaration::Origin;
use super::{Declaration, Label, Use};
use crate::Error;
use crate::tree::{Field, Node};

// These doc comments are also the descriptions in the published JSON Schema.
/// The user's own choices, for every project. Only here can a secret be mounted.
#[derive(Clone, Debug, Default, Eq, JsonSchema, PartialEq)]
#[schemars(title = "settings.json", rename_all = "camelCase")]
#[non_exhaustive]
pub struct Settings {
    /// Sources for mounts, by label. Each must exist, and is never made.
    #[schemars(with = "Option<BTreeMap<String, Override>>")]
    pub mounts: BTreeMap<Label, Override>,
    /// The container runtime to use.
    pub override_podman_command: Option<String>,
    /// For lace itself; it is not read here.
    #[schemars(with = "Option<BTreeMap<String, serde_json::Value>>")]
    pub repo_mounts: (),
    /// Problems that do not make the file invalid.
    #[schemars(skip)]
    pub warnings: Vec<Error>,
}

impl Settings {
    /// Parses a `settings.json`, which may have comments and trailing commas.
    pub fn parse(bytes: &[u8], file: &Path) -> Result<Self, Error> {
        const FIELDS: &[&str] = &["mounts", "overridePodmanCommand", "repoMounts", "$schema"];

        let node = Node::from_json_bytes(bytes, file)?;
        let root = Field::root(&node, file);
        let mut warnings = Vec::new();
        root.reject_typos_warn_unknown(FIELDS, &mut warnings)?;

        let mut mounts = BTreeMap::new();
        for (key, field) in root.fields_at(&["mounts"])? {
            let mount = Override::read(&field, &mut warnings)?;
            let label: Label = field.parse_text(key)?;
            mounts.insert(label, mount);
        }

        let command = root.optional("overridePodmanCommand", Field::single_line_string)?;
        Ok(Self {
            mounts,
            override_podman_command: command.map(String::from),
            repo_mounts: (),
            warnings,
        })
    }
}

// These doc comments are also the descriptions in the published JSON Schema.
/// Where a mount comes from.
#[derive(Clone, Debug, Eq, Hash, JsonSchema, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Override {
    /// A path on the host. Only `~` expands.
    pub source: String,
}

impl Override {
    fn read(field: &Field<'_>, warnings: &mut Vec<Error>) -> Result<Self, Error> {
        field.reject_typos_warn_unknown(&["source"], warnings)?;

        let source = field.require("source")?.single_line_string()?;
        Ok(Self {
            source: source.into(),
        })
    }
}

/// A `user.json`, which holds the features and mounts that the user adds to every project.
#[derive(Clone, Debug, Default, Eq, PartialEq)]
#[non_exhaustive]
pub struct UserConfig {
    /// The features to add.
    pub features: Vec<Use>,
    /// The mounts to add, in the namespace `user`. Each is read-only unless it says otherwise.
    pub mounts: Vec<(Label, Declaration)>,
    /// Problems that do not make the file invalid.
    pub warnings: Vec<Error>,
}

impl UserConfig {
    /// Parses a `user.json`. Fields other than `features` and `mounts` are left to lace itself.
    pub fn parse(bytes: &[u8], file: &Path) -> Result<Self, Error> {
        let node = Node::from_json_bytes(bytes, file)?;
        let root = Field::root(&node, file);
        let features = Use::read_all(&root.fields_at(&["features"])?)?;

        let mut warnings = Vec::new();
        let fields = root.fields_at(&["mounts"])?;
        let mut mounts = Declaration::read_all(&fields, Origin::User, &mut warnings)?;
        for (label, declaration) in &mut mounts {
            let readonly = root.get_path(&["mounts", label.name(), "readonly"])?;
            if readonly.is_none() {
                declaration.readonly = true;
            }
        }

        Ok(Self {
            features,
            mounts,
            warnings,
        })
    }
}
