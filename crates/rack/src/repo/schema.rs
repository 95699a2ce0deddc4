//! The JSON Schema of `keyrack.yml`, derived from types that spell out its grammar.
//!
//! The doc comments on those types are the descriptions in the schema.

#![expect(
    dead_code,
    reason = "the parser needs line numbers, and so has types of its own"
)]

use std::collections::BTreeMap;

use schemars::JsonSchema;

/// The JSON Schema of `keyrack.yml`.
pub fn schema() -> serde_json::Value {
    schemars::schema_for!(Manifest).to_value()
}

/// The names of the keys that a repository needs. It never holds a value.
#[derive(JsonSchema)]
#[schemars(title = "keyrack.yml", extend("not" = { "required": ["keys"] }))]
struct Manifest {
    /// The organisation that the keys belong to.
    #[schemars(pattern(r"^[a-z][a-z0-9_-]*$"))]
    org: String,
    /// Other manifests to inherit keys from, by their paths from the repository's root.
    extends: Option<Vec<String>>,
    /// Keys for every env that has a section in this file. There must be one.
    #[schemars(rename = "env.all")]
    all: Option<Vec<Key>>,
    /// Keys for production.
    #[schemars(rename = "env.prod")]
    prod: Option<Vec<Key>>,
    /// Keys for pre-production.
    #[schemars(rename = "env.prep")]
    prep: Option<Vec<Key>>,
    /// Keys for tests.
    #[schemars(rename = "env.test")]
    test: Option<Vec<Key>>,
    /// Keys for experiments.
    #[schemars(rename = "env.camp")]
    camp: Option<Vec<Key>>,
}

#[derive(JsonSchema)]
#[schemars(untagged)]
enum Key {
    /// A name.
    Name(String),
    /// A name with its settings.
    #[schemars(rename_all = "kebab-case")]
    Detailed {
        /// The name.
        key: String,
        /// Such as "encrypted,ephemeral". It is not enforced.
        grade: Option<String>,
        /// A variable that, if set, excuses the key's absence.
        is_optional_if_has: Option<String>,
    },
    /// A name with its grade.
    #[schemars(extend("minProperties" = 1, "maxProperties" = 1))]
    Graded(BTreeMap<String, Option<String>>),
}
