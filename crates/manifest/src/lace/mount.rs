use serde_json::Value;

use super::{Consistency, MountType};

/// A mount as the container runtime takes it.
#[derive(Clone, Debug, Default, Eq, PartialEq)]
#[non_exhaustive]
pub struct Mount {
    /// The path on the host, or the volume's name. Empty for tmpfs.
    pub source: String,
    /// The path in the container.
    pub target: String,
    /// The kind of mount.
    pub kind: MountType,
    /// Whether the container may only read it.
    pub readonly: bool,
    /// Docker Desktop's consistency.
    pub consistency: Option<Consistency>,
}

/// Why a mount cannot be written down safely.
#[derive(Clone, Copy, Debug, Eq, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum MountError {
    /// A path has a line break or the like.
    #[error("a path cannot hold a control character")]
    Control,
    /// The devcontainer CLI would replace part of the source after it has been checked.
    #[error("a source cannot hold \"${{\"")]
    Variable,
    /// The devcontainer CLI splits at commas when it compares targets.
    #[error("a target cannot hold a comma")]
    Comma,
}

impl Mount {
    /// Reads an entry of a `mounts` list, a string or an object. Options that it does not know are passed over.
    pub fn read(entry: &Value) -> Self {
        let pairs = match entry {
            Value::String(spec) => split(spec),
            Value::Object(map) => map
                .iter()
                .filter_map(|(key, value)| Some(format!("{key}={}", value.as_str()?)))
                .collect(),
            _ => Vec::new(),
        };
        let mut mount = Self::default();
        for pair in &pairs {
            let (key, value) = pair
                .trim_start()
                .split_once('=')
                .unwrap_or((pair.trim(), "true"));
            match &*key.to_ascii_lowercase() {
                "source" | "src" => mount.source = value.into(),
                "target" | "dst" | "destination" => mount.target = value.into(),
                "readonly" | "ro" => mount.readonly = matches!(value, "true" | "1"),
                "type" => {
                    mount.kind = MountType::NAMES
                        .iter()
                        .find(|kind| kind.0 == value)
                        .map_or(MountType::Bind, |kind| kind.1)
                }
                "consistency" => {
                    mount.consistency = Consistency::NAMES
                        .iter()
                        .find(|kind| kind.0 == value)
                        .map(|kind| kind.1)
                }
                _ => {}
            }
        }
        mount
    }

    /// Reads a mount string that nobody vouches for.
    ///
    /// Gives `None` if the runtime might read more from it than this does: a quote, an unknown
    /// type, or an option that is unknown or repeated.
    pub fn read_strictly(spec: &str) -> Option<Self> {
        let mut seen = [false; 5];
        for option in spec.split(',') {
            let (key, value) = option
                .trim_start()
                .split_once('=')
                .unwrap_or((option.trim(), ""));
            let index = match key {
                "type" if MountType::NAMES.iter().any(|kind| kind.0 == value) => 0,
                "source" | "src" => 1,
                "target" | "dst" | "destination" => 2,
                "readonly" | "ro" => 3,
                "consistency" => 4,
                _ => return None,
            };
            if std::mem::replace(&mut seen[index], true)
                || value.contains(|c: char| c == '"' || c.is_control())
            {
                return None;
            }
        }
        Some(Self::read(&spec.into()))
    }

    /// Whether it is some user's `~/.ssh/authorized_keys`.
    pub fn is_authorized_keys(&self) -> bool {
        self.target.ends_with("/.ssh/authorized_keys")
    }

    /// The value for `--mount`: one CSV record, in which a comma or quote stays part of its path.
    pub fn to_spec(&self) -> Result<String, MountError> {
        if [&self.source, &self.target]
            .iter()
            .any(|path| path.contains(char::is_control))
        {
            return Err(MountError::Control);
        } else if self.source.contains("${") {
            return Err(MountError::Variable);
        } else if self.target.contains(',') {
            return Err(MountError::Comma);
        }
        let field = |key: &str, value: &str| match value.contains([',', '"']) {
            true => format!("\"{key}={}\"", value.replace('"', "\"\"")),
            false => format!("{key}={value}"),
        };
        let kind = MountType::NAMES.iter().find(|kind| kind.1 == self.kind);
        let consistency = Consistency::NAMES
            .iter()
            .find(|kind| Some(kind.1) == self.consistency);
        let fields = [
            (!self.source.is_empty()).then(|| field("source", &self.source)),
            Some(field("target", &self.target)),
            kind.map(|kind| field("type", kind.0)),
            self.readonly.then(|| "readonly".into()),
            consistency.map(|kind| field("consistency", kind.0)),
        ];
        Ok(fields.into_iter().flatten().collect::<Vec<_>>().join(","))
    }
}

fn split(record: &str) -> Vec<String> {
    let (mut fields, mut field, mut quoted) = (Vec::new(), String::new(), false);
    let mut chars = record.chars().peekable();
    while let Some(c) = chars.next() {
        match c {
            '"' if quoted && chars.next_if_eq(&'"').is_some() => field.push('"'),
            '"' => quoted = !quoted,
            ',' if !quoted => fields.push(std::mem::take(&mut field)),
            other => field.push(other),
        }
    }
    fields.push(field);
    fields
}
