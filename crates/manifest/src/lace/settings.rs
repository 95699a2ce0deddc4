use std::collections::BTreeMap;
use std::path::Path;

use schemars::JsonSchema;

use super::{Declaration, Label, Use};
use crate::{Error, tree};

/// The user's own choices, for every project. Only here can a secret be mounted.
#[derive(Clone, Debug, Default, JsonSchema)]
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
    /// What is odd in the file.
    #[schemars(skip)]
    pub warnings: Vec<Error>,
}

/// Where a mount comes from.
#[derive(Clone, Debug, Eq, JsonSchema, PartialEq)]
#[non_exhaustive]
pub struct Override {
    /// A path on the host. Only `~` expands.
    pub source: String,
}

/// `user.json`: features and mounts that the user adds to every project.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct UserConfig {
    /// The features.
    pub features: Vec<Use>,
    /// The mounts, under `user`. Each is read-only unless it says otherwise.
    pub mounts: Vec<(Label, Declaration)>,
    /// What is odd in the file.
    pub warnings: Vec<Error>,
}

impl Settings {
    /// Parses the file, with comments and trailing commas.
    pub fn parse(bytes: &[u8], file: &Path) -> Result<Self, Error> {
        let node = tree::parse_json(&tree::decode(bytes, file)?, file)?;
        let (root, mut settings) = (node.root(file), Self::default());
        root.mostly(
            &["mounts", "overridePodmanCommand", "repoMounts", "$schema"],
            &mut settings.warnings,
        )?;
        for (label, field) in root
            .get("mounts")?
            .map_or(Ok(Vec::new()), |map| map.fields())?
        {
            field.mostly(&["source"], &mut settings.warnings)?;
            let source = field.require("source")?.line()?.into();
            settings.mounts.insert(
                label.parse().map_err(|why| field.error(why))?,
                Override { source },
            );
        }
        let command = root.get("overridePodmanCommand")?;
        settings.override_podman_command = command
            .map(|field| field.line().map(String::from))
            .transpose()?;
        Ok(settings)
    }
}

impl UserConfig {
    /// Parses the file. Its other settings are lace's own, and are passed over.
    pub fn parse(bytes: &[u8], file: &Path) -> Result<Self, Error> {
        let node = tree::parse_json(&tree::decode(bytes, file)?, file)?;
        let (root, mut warnings) = (node.root(file), Vec::new());
        let features = Use::read_all(root.get("features")?, false)?
            .into_iter()
            .map(|(found, _)| found)
            .collect();
        let mut mounts = Declaration::read_all(root.get("mounts")?, "user", false, &mut warnings)?;
        for (label, declaration) in &mut mounts {
            declaration.readonly |= root.find(&["mounts", label.name(), "readonly"])?.is_none();
        }
        Ok(Self {
            features,
            mounts,
            warnings,
        })
    }
}
