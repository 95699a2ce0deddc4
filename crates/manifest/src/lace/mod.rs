//! lace's part of `devcontainer.json`, its features' metadata, and its settings.

mod declaration;
mod feature;
mod mount;
mod project;
mod settings;
mod template;

pub use declaration::{Consistency, Declaration, Label, MountType, SourceKind};
pub use feature::{Feature, Reference};
pub use mount::{Mount, MountError};
pub use project::{FileCheck, Project, Severity, Use};
pub use settings::{Override, Settings, UserConfig};
pub use template::Template;

/// The JSON Schema of `customizations.lace.mounts`.
pub fn mounts_schema() -> serde_json::Value {
    let mut schema = schemars::schema_for!(std::collections::BTreeMap<String, Declaration>);
    schema.insert("title".into(), "customizations.lace.mounts".into());
    schema.insert(
        "propertyNames".into(),
        serde_json::json!({ "pattern": "^[a-z0-9_-]+$" }),
    );
    schema.to_value()
}

/// The JSON Schema of `settings.json`.
pub fn settings_schema() -> serde_json::Value {
    schemars::schema_for!(Settings).to_value()
}
