//! A project's `devcontainer.json`, and lace's block in it, `customizations.lace`.

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use serde_json::{Map, Value};

use super::declaration::Origin;
use super::template::Expander;
use super::{Declaration, FileCheck, Label, MOUNTS_PATH, Template, Use};
use crate::Error;
use crate::tree::{Field, Node};

/// A parsed `devcontainer.json`.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Project {
    /// The mounts that the project itself declares, in the namespace `project`.
    pub mounts: Vec<(Label, Declaration)>,
    /// The files that `validate.fileExists` asks for.
    pub checks: Vec<FileCheck>,
    /// Its `features`, followed by its `prebuildFeatures`.
    pub features: Vec<Use>,
    /// Problems that do not make the file invalid, such as settings that only lace supports.
    pub warnings: Vec<Error>,
    file: PathBuf,
    node: Node,
}

impl Project {
    /// Parses a `devcontainer.json`, which may have comments and trailing commas.
    pub fn parse(bytes: &[u8], file: &Path) -> Result<Self, Error> {
        let node = Node::from_json_bytes(bytes, file)?;
        let root = Field::root(&node, file);
        let mut warnings = Vec::new();

        check_lace_block(&root, &mut warnings)?;
        // The standard `mounts` are not read here, but callers rely on their being a list.
        root.items_at(&["mounts"])?;

        let fields = root.fields_at(MOUNTS_PATH)?;
        let mounts = Declaration::read_all(&fields, Origin::Project, &mut warnings)?;
        let checks = read_file_checks(&root, &mut warnings)?;
        let features = read_features(&root)?;

        Ok(Self {
            mounts,
            checks,
            features,
            warnings,
            file: file.to_owned(),
            node,
        })
    }

    /// The path that it was parsed under.
    pub fn path(&self) -> &Path {
        &self.file
    }

    /// The value at the end of a path of keys, with its templates unexpanded.
    ///
    /// Returns `None` if the value is missing or null, or if the path leads through a value that
    /// is not a map.
    pub fn get(&self, keys: &[&str]) -> Option<Value> {
        match self.root().get_path(keys) {
            Ok(Some(field)) => Some(field.to_json()),
            Ok(None) | Err(_) => None,
        }
    }

    /// The whole file, with each `${lace.…}` in a string replaced by what `resolve` returns for it.
    ///
    /// If a string is nothing but a template, it is replaced by a value of whatever JSON type
    /// `resolve` returns. Templates inside mount declarations are left as they are.
    pub fn expand(
        &self,
        resolve: &mut dyn FnMut(&Template) -> Result<Value, String>,
    ) -> Result<Map<String, Value>, Error> {
        let root = self.root();
        let mut expander = Expander {
            resolve,
            verbatim: root.get_path(MOUNTS_PATH)?,
        };

        match expander.expand(&root)? {
            Value::Object(map) => Ok(map),
            _ => Err(root.error("expected a map")),
        }
    }

    fn root(&self) -> Field<'_> {
        Field::root(&self.node, &self.file)
    }
}

/// Checks the keys of `customizations.lace`, and warns of those that only lace itself supports.
fn check_lace_block(root: &Field<'_>, warnings: &mut Vec<Error>) -> Result<(), Error> {
    let Some(block) = root.get_path(&["customizations", "lace"])? else {
        return Ok(());
    };
    block.reject_typos_warn_unknown(LACE_FIELDS, warnings)?;

    for key in ["repoMounts", "workspace"] {
        if let Some(unsupported) = block.get(key)? {
            warnings.push(unsupported.error("left alone: only lace itself carries this out"));
        }
    }
    Ok(())
}

fn read_file_checks(root: &Field<'_>, warnings: &mut Vec<Error>) -> Result<Vec<FileCheck>, Error> {
    let Some(block) = root.get_path(&["customizations", "lace", "validate"])? else {
        return Ok(Vec::new());
    };
    block.reject_typos_warn_unknown(&["fileExists"], warnings)?;

    let items = block.items_at(&["fileExists"])?;
    items
        .iter()
        .map(|item| FileCheck::read(item, warnings))
        .collect()
}

fn read_features(root: &Field<'_>) -> Result<Vec<Use>, Error> {
    let mut short_ids = HashSet::new();

    let fields = root.fields_at(&["features"])?;
    let mut features = read_distinct_features(&fields, &mut short_ids)?;

    let fields = root.fields_at(&["customizations", "lace", "prebuildFeatures"])?;
    for mut feature in read_distinct_features(&fields, &mut short_ids)? {
        feature.prebuilt = true;
        features.push(feature);
    }
    Ok(features)
}

/// Reads a map of features, and adds their short ids to `short_ids`.
///
/// A short id is the namespace of a feature's labels, so no two features may share one.
fn read_distinct_features(
    fields: &[(&str, Field<'_>)],
    short_ids: &mut HashSet<String>,
) -> Result<Vec<Use>, Error> {
    let features = Use::read_all(fields)?;

    for (feature, (_, field)) in features.iter().zip(fields) {
        let id = feature.reference.short_id();
        if !short_ids.insert(id.to_owned()) {
            return Err(field.error(format_args!("another feature has the short id {id} too")));
        }
    }
    Ok(features)
}

const LACE_FIELDS: &[&str] = &[
    "mounts",
    "validate",
    "prebuildFeatures",
    "repoMounts",
    "workspace",
    "ports",
];
