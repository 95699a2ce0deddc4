//! The JSON Schema of a bottle.
//!
//! The types here exist only to derive it, and their doc comments are its descriptions.

#![expect(
    dead_code,
    reason = "the parser needs line numbers, and so reads a tree of its own"
)]

use std::collections::BTreeMap;

use schemars::JsonSchema;

use super::Stanza;

/// The JSON Schema of a bottle, for editors and validators.
pub fn schema() -> serde_json::Value {
    schemars::schema_for!(Bottle).to_value()
}

/// An agent sandbox. Blocks other than these pass through untouched.
#[derive(JsonSchema)]
struct Bottle {
    /// The bottle or bottles to inherit from.
    extends: Option<Extends>,
    git: Option<Git>,
    ssh: Option<Ssh>,
}

#[derive(JsonSchema)]
#[schemars(untagged)]
enum Extends {
    One(Name),
    Many(Vec<Name>),
}

#[derive(JsonSchema)]
struct Name(#[schemars(pattern(r"^[a-z][a-z0-9-]*$"))] String);

#[derive(JsonSchema)]
#[schemars(deny_unknown_fields)]
struct Git {
    /// The author's name and email, for bot-bottle itself.
    user: Option<BTreeMap<String, String>>,
    /// Each repository's name and upstream URL.
    remotes: Option<BTreeMap<String, String>>,
}

#[derive(JsonSchema)]
#[schemars(deny_unknown_fields)]
struct Ssh {
    /// Lines for the bottle's known_hosts.
    #[schemars(inner(length(min = 1)))]
    known_hosts: Option<Vec<String>>,
    /// Host blocks for the bottle's ssh config.
    config: Option<Vec<Stanza>>,
}
