use std::fmt;
use std::path::Path;

use serde_json::Value;

use super::{Declaration, Label, Use};
use crate::Error;
use crate::tree::{self, Field};

/// How a project names a feature: an OCI reference, a URL or a local folder.
#[derive(Clone, Debug, Eq, Hash, PartialEq)]
pub struct Reference(pub(super) String);

/// What a feature's metadata declares. Anyone can publish it, so none of it is trusted.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Feature {
    /// Its mount declarations.
    pub mounts: Vec<(Label, Declaration)>,
    /// The options that are ports, each with the option's default.
    pub ports: Vec<(Label, Option<u16>)>,
    /// The mount strings that the devcontainer CLI would pass on for it, before variables are replaced.
    pub own_mounts: Vec<String>,
    /// The features that the CLI would install with it.
    pub depends_on: Vec<Reference>,
    /// What is odd in it.
    pub warnings: Vec<Error>,
}

impl Reference {
    /// The reference as written.
    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// Whether it names a folder.
    pub fn is_local(&self) -> bool {
        ["./", "../", "/"]
            .iter()
            .any(|start| self.0.starts_with(start))
    }

    /// The reference without its tag or digest, and that tag or digest.
    pub fn split_version(&self) -> (&str, Option<&str>) {
        let text = self.0.trim_end_matches('/');
        let last = text.rfind('/').map_or(0, |at| at + 1);
        text[last..].find([':', '@']).map_or((text, None), |at| {
            (&text[..last + at], Some(&text[last + at + 1..]))
        })
    }

    /// The namespace of its labels. It says nothing about who published it.
    pub fn short_id(&self) -> &str {
        self.split_version()
            .0
            .rsplit('/')
            .next()
            .unwrap_or_default()
    }
}

impl fmt::Display for Reference {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        safefs::Printable(self.0.as_bytes()).fmt(f)
    }
}

impl Feature {
    /// Parses a `devcontainer-feature.json`. Its labels go under `namespace`.
    pub fn parse(bytes: &[u8], file: &Path, namespace: &str) -> Result<Self, Error> {
        let node = tree::parse_json(&tree::decode(bytes, file)?, file)?;
        Self::read(&node.root(file), namespace)
    }

    /// Parses only what the devcontainer CLI acts on, and so passes over a faulty `customizations.lace`.
    pub fn parse_standard(bytes: &[u8], file: &Path) -> Result<Self, Error> {
        Self::read_standard(&tree::parse_json(&tree::decode(bytes, file)?, file)?.root(file))
    }

    fn read_standard(root: &Field<'_>) -> Result<Self, Error> {
        // The CLI joins an object's fields with no escaping.
        let spec = |entry: &Field<'_>| {
            if let Ok(text) = entry.string() {
                return Ok(text.to_owned());
            }
            let source = entry
                .get("source")?
                .map(|source| source.string())
                .transpose()?;
            let source = source
                .map(|source| format!("src={source},"))
                .unwrap_or_default();
            let kind = entry
                .get("type")?
                .map_or(Ok("bind"), |kind| kind.string())?;
            Ok(format!(
                "type={kind},{source}dst={}",
                entry.require("target")?.string()?
            ))
        };
        let own = root
            .get("mounts")?
            .map_or(Ok(Vec::new()), |list| list.items())?;
        let depends_on = Use::read_all(root.get("dependsOn")?, false)?;
        Ok(Self {
            own_mounts: own.iter().map(spec).collect::<Result<_, Error>>()?,
            depends_on: depends_on
                .into_iter()
                .map(|(found, _)| found.reference)
                .collect(),
            ..Self::default()
        })
    }

    fn read(root: &Field<'_>, namespace: &str) -> Result<Self, Error> {
        let mut feature = Self::read_standard(root)?;
        let mounts = root.find(&["customizations", "lace", "mounts"])?;
        feature.mounts = Declaration::read_all(mounts, namespace, true, &mut feature.warnings)?;
        for (name, field) in root
            .find(&["customizations", "lace", "ports"])?
            .map_or(Ok(Vec::new()), |ports| ports.fields())?
        {
            let option = root
                .find(&["options", name])?
                .ok_or_else(|| field.error("a port must name one of the feature's options"))?;
            let default = option
                .get("default")?
                .and_then(|found| port(found.scalar()?));
            feature.ports.push((
                format!("{namespace}/{name}")
                    .parse()
                    .map_err(|why| field.error(why))?,
                default,
            ));
        }
        Ok(feature)
    }
}

fn port(value: &Value) -> Option<u16> {
    value
        .as_str()
        .map_or_else(|| value.as_u64()?.try_into().ok(), |text| text.parse().ok())
}
