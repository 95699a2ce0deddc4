//! How a bottle's lists and blocks are merged with those of its parent.

use std::collections::HashSet;

use serde_json::{Map, Value};

use super::{Remote, Stanza};

/// An item of a list that is inherited. A child's item hides the parent's of the same name.
pub(super) trait Named {
    fn name(&self) -> &str;
}

impl Named for Remote {
    fn name(&self) -> &str {
        &self.name
    }
}

impl Named for Stanza {
    fn name(&self) -> &str {
        &self.host
    }
}

/// A known_hosts line hides only an identical one.
impl Named for String {
    fn name(&self) -> &str {
        self
    }
}

/// The child's items, followed by those of the parent that they do not hide.
///
/// The child's come first because ssh uses the first value that it finds (ssh_config(5)).
pub(super) fn merge_lists<T: Named>(
    child: Option<Vec<T>>,
    parent: Option<Vec<T>>,
) -> Option<Vec<T>> {
    let Some(mut items) = child else {
        return parent;
    };

    // An empty list is how a child clears what it would inherit.
    if !items.is_empty()
        && let Some(mut inherited) = parent
    {
        let hidden: HashSet<_> = items.iter().map(T::name).collect();
        inherited.retain(|item| !hidden.contains(item.name()));
        items.append(&mut inherited);
    }
    Some(items)
}

/// The child's blocks replace the parent's, except that `env` and `git.user` merge key by key.
pub(super) fn merge_blocks(
    mut child: Map<String, Value>,
    parent: Map<String, Value>,
) -> Map<String, Value> {
    if let Some(env) = child.get_mut("env") {
        inherit_keys(env, parent.get("env"));
    }
    if let Some(user) = child.get_mut("git").and_then(|git| git.get_mut("user")) {
        inherit_keys(user, parent.get("git").and_then(|git| git.get("user")));
    }

    overlay(parent, child)
}

/// If both values are maps, gives `child` each key that only `parent` has.
fn inherit_keys(child: &mut Value, parent: Option<&Value>) {
    if let Value::Object(child) = child
        && let Some(Value::Object(parent)) = parent
    {
        *child = overlay(parent.clone(), std::mem::take(child));
    }
}

/// `base`, with each entry of `top` added or put in place of the one of that name.
fn overlay(mut base: Map<String, Value>, top: Map<String, Value>) -> Map<String, Value> {
    base.extend(top);
    base
}
