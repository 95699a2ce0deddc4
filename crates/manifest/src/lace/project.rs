use std::collections::HashSet;
use std::path::{Path, PathBuf};

use serde_json::{Map, Value};

use super::{Declaration, Label, Reference, Template, template};
use crate::Error;
use crate::tree::{self, Field, Node};

/// A `devcontainer.json`.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Project {
    /// Its own mount declarations, under `project`.
    pub mounts: Vec<(Label, Declaration)>,
    /// `validate.fileExists`.
    pub checks: Vec<FileCheck>,
    /// Its `features`, then its `prebuildFeatures`.
    pub features: Vec<Use>,
    /// What is odd in it, and which parts of lace it uses that are not carried out here.
    pub warnings: Vec<Error>,
    file: PathBuf,
    node: Node,
}

/// A feature that a project uses.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Use {
    /// Which.
    pub reference: Reference,
    /// Its options.
    pub options: Value,
    /// Whether it is under `prebuildFeatures`.
    pub prebuilt: bool,
}

/// A file that must exist on the host.
#[derive(Clone, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub struct FileCheck {
    /// The path. Only `~` expands.
    pub path: String,
    /// What its absence means.
    pub severity: Severity,
    /// Shown when it is missing, and never run.
    pub hint: Option<String>,
}

/// What a failed [`FileCheck`] means.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub enum Severity {
    /// Stop.
    Error,
    /// Say so, and go on.
    Warn,
}

impl Project {
    /// Parses the file, with comments and trailing commas.
    pub fn parse(bytes: &[u8], file: &Path) -> Result<Self, Error> {
        let node = tree::parse_json(&tree::decode(bytes, file)?, file)?;
        let (root, mut warnings) = (node.root(file), Vec::new());
        let lace = |keys: &[&str]| root.find(&[&["customizations", "lace"], keys].concat());
        if let Some(block) = lace(&[])? {
            block.mostly(
                &[
                    "mounts",
                    "validate",
                    "prebuildFeatures",
                    "repoMounts",
                    "workspace",
                    "ports",
                ],
                &mut warnings,
            )?;
        }
        for unused in ["repoMounts", "workspace"] {
            warnings.extend(
                lace(&[unused])?
                    .map(|field| field.error("left alone: only lace itself carries this out")),
            );
        }
        if let Some(list) = root.get("mounts")? {
            list.items()?;
        }
        let mounts = Declaration::read_all(lace(&["mounts"])?, "project", false, &mut warnings)?;
        lace(&["validate"])?
            .map(|block| block.mostly(&["fileExists"], &mut warnings))
            .transpose()?;
        let checks =
            lace(&["validate", "fileExists"])?.map_or(Ok(Vec::new()), |list| list.items())?;
        let checks = checks
            .iter()
            .map(|item| FileCheck::read(item, &mut warnings))
            .collect::<Result<_, _>>()?;

        let (mut features, mut ids) = (Vec::new(), HashSet::new());
        for (map, prebuilt) in [
            (root.get("features")?, false),
            (lace(&["prebuildFeatures"])?, true),
        ] {
            for (found, field) in Use::read_all(map, prebuilt)? {
                if !ids.insert(found.reference.short_id().to_owned()) {
                    return Err(field.error(format_args!(
                        "another feature has the short id {} too",
                        found.reference.short_id()
                    )));
                }
                features.push(found);
            }
        }
        Ok(Self {
            mounts,
            checks,
            features,
            warnings,
            file: file.to_owned(),
            node,
        })
    }

    /// The value at the end of a chain of keys, with its templates as they are.
    pub fn get(&self, keys: &[&str]) -> Option<Value> {
        Some(self.node.root(&self.file).find(keys).ok()??.node.to_json())
    }

    /// The whole file, with each `${lace.…}` in a string replaced by what `resolve` gives for it.
    ///
    /// A template that is a whole string keeps its JSON type. Mount declarations stay as they are.
    pub fn expand(
        &self,
        resolve: &mut dyn FnMut(&Template) -> Result<Value, String>,
    ) -> Result<Map<String, Value>, Error> {
        let root = self.node.root(&self.file);
        let declarations = root.find(&["customizations", "lace", "mounts"])?;
        match template::expand(&root, declarations.map(|field| field.node), resolve)? {
            Value::Object(map) => Ok(map),
            _ => Err(root.error("expected a map")),
        }
    }
}

impl Use {
    pub(super) fn read_all(
        map: Option<Field<'_>>,
        prebuilt: bool,
    ) -> Result<Vec<(Self, Field<'_>)>, Error> {
        let fields = map.map_or(Ok(Vec::new()), |map| map.fields())?;
        let mut all = Vec::new();
        for (name, field) in fields {
            if name.is_empty() || name.starts_with('-') || name.contains(char::is_control) {
                return Err(field.error("not a feature's reference"));
            }
            all.push((
                Self {
                    reference: Reference(name.into()),
                    options: field.node.to_json(),
                    prebuilt,
                },
                field,
            ));
        }
        Ok(all)
    }
}

impl FileCheck {
    fn read(item: &Field<'_>, warnings: &mut Vec<Error>) -> Result<Self, Error> {
        if item.scalar().is_some() {
            return Ok(Self {
                path: item.line()?.into(),
                severity: Severity::Error,
                hint: None,
            });
        }
        item.mostly(&["path", "severity", "hint"], warnings)?;
        let severities = [("error", Severity::Error), ("warn", Severity::Warn)];
        Ok(Self {
            path: item.require("path")?.line()?.into(),
            severity: item
                .get("severity")?
                .map_or(Ok(Severity::Error), |found| found.choice(&severities))?,
            hint: item
                .get("hint")?
                .map(|found| found.string().map(String::from))
                .transpose()?,
        })
    }
}
