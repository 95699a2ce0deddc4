//! The files of lace, a tool that prepares devcontainers.
//!
//! A project ([`Project`]) or one of its features ([`Feature`]) declares the mounts that it needs.
//! The user's [`Settings`] say where on the host each one comes from. A [`Template`] refers to a
//! declaration by its [`Label`], and the result is handed to the container runtime as a [`Mount`].

mod declaration;
mod feature;
mod file_check;
mod label;
mod mount;
mod project;
mod reference;
mod settings;
mod template;

use std::collections::BTreeMap;

pub use declaration::{Declaration, SourceKind};
pub use feature::Feature;
pub use file_check::{FileCheck, Severity};
pub use label::Label;
pub use mount::{Consistency, Mount, MountError, MountType};
pub use project::Project;
pub use reference::{Reference, Use};
use serde_json::{Value, json};
pub use settings::{Override, Settings, UserConfig};
pub use template::Template;

/// The JSON Schema of `customizations.lace.mounts`, for editors and validators.
pub fn mounts_schema() -> Value {
    let mut schema = schemars::schema_for!(BTreeMap<String, Declaration>);
    schema.insert("title".into(), "customizations.lace.mounts".into());
    schema.insert(
        "propertyNames".into(),
        json!({ "pattern": "^[a-z0-9_-]+$" }),
    );
    schema.to_value()
}

/// The JSON Schema of `settings.json`, for editors and validators.
pub fn settings_schema() -> Value {
    schemars::schema_for!(Settings).to_value()
}

/// Where a project and a feature both keep their mount declarations.
const MOUNTS_PATH: &[&str] = &["customizations", "lace", "mounts"];
