//! A feature's metadata, which is its `devcontainer-feature.json`.

use std::path::Path;

use serde_json::Value;

use super::declaration::Origin;
use super::{Declaration, Label, MOUNTS_PATH, Reference, Use};
use crate::Error;
use crate::tree::{Field, Node};

/// What a feature's metadata declares. Anyone can publish a feature, so none of this is trusted.
#[derive(Clone, Debug, Default, Eq, PartialEq)]
#[non_exhaustive]
pub struct Feature {
    /// The mounts that it declares under `customizations.lace`.
    pub mounts: Vec<(Label, Declaration)>,
    /// Those of its options that are ports, each with the option's default.
    pub ports: Vec<(Label, Option<u16>)>,
    /// Its standard `mounts`, as the mount strings that the devcontainer CLI would make of them.
    ///
    /// Variables in them have not been replaced.
    pub own_mounts: Vec<String>,
    /// The features that the devcontainer CLI would install along with it.
    pub depends_on: Vec<Reference>,
    /// Problems that do not make the metadata invalid.
    pub warnings: Vec<Error>,
}

impl Feature {
    /// Parses a `devcontainer-feature.json`. The labels of its mounts and ports get `namespace`.
    pub fn parse(bytes: &[u8], file: &Path, namespace: &str) -> Result<Self, Error> {
        let node = Node::from_json_bytes(bytes, file)?;
        let root = Field::root(&node, file);
        let mut feature = Self::read_standard(&root)?;

        let origin = Origin::Feature { namespace };
        let fields = root.fields_at(MOUNTS_PATH)?;
        feature.mounts = Declaration::read_all(&fields, origin, &mut feature.warnings)?;
        feature.ports = read_ports(&root, namespace)?;
        Ok(feature)
    }

    /// Like [`Self::parse`], for any kind of bytes and path.
    pub fn from_bytes(
        bytes: impl AsRef<[u8]>,
        file: impl AsRef<Path>,
        namespace: &str,
    ) -> Result<Self, Error> {
        Self::parse(bytes.as_ref(), file.as_ref(), namespace)
    }

    /// Parses only the fields that the devcontainer CLI acts on.
    ///
    /// Unlike [`Self::parse`], this succeeds even if `customizations.lace` is invalid.
    pub fn parse_standard(bytes: &[u8], file: &Path) -> Result<Self, Error> {
        let node = Node::from_json_bytes(bytes, file)?;
        Self::read_standard(&Field::root(&node, file))
    }

    fn read_standard(root: &Field<'_>) -> Result<Self, Error> {
        let mounts = root.items_at(&["mounts"])?;
        let dependencies = Use::read_all(&root.fields_at(&["dependsOn"])?)?;

        let mut feature = Self::default();
        for mount in mounts {
            feature.own_mounts.push(read_mount_string(&mount)?);
        }
        for dependency in dependencies {
            feature.depends_on.push(dependency.reference);
        }
        Ok(feature)
    }
}

/// The mount string that the devcontainer CLI makes of an entry in `mounts`.
///
/// The CLI joins an object's fields without escaping them. This does the same, so that an option
/// that is hidden in a path shows up when the string is checked.
fn read_mount_string(entry: &Field<'_>) -> Result<String, Error> {
    if let Some(Value::String(spec)) = entry.scalar() {
        return Ok(spec.clone());
    }

    let source = entry.optional("source", Field::string)?;
    let kind = entry.optional("type", Field::string)?.unwrap_or("bind");
    let target = entry.require("target")?.string()?;

    Ok(match source {
        Some(source) => format!("type={kind},src={source},dst={target}"),
        None => format!("type={kind},dst={target}"),
    })
}

fn read_ports(root: &Field<'_>, namespace: &str) -> Result<Vec<(Label, Option<u16>)>, Error> {
    let mut ports = Vec::new();
    for (name, field) in root.fields_at(&["customizations", "lace", "ports"])? {
        let Some(option) = root.get_path(&["options", name])? else {
            return Err(field.error("a port must name one of the feature's options"));
        };

        let default = option.get("default")?.as_ref().and_then(as_port);
        let label = Label::for_port(namespace, name).map_err(|reason| field.error(reason))?;
        ports.push((label, default));
    }
    Ok(ports)
}

/// An option's default as a port. A default that is no port number, such as `""`, counts as none.
fn as_port(default: &Field<'_>) -> Option<u16> {
    match default.scalar()? {
        Value::String(text) => text.parse().ok(),
        other => other.as_u64()?.try_into().ok(),
    }
}
