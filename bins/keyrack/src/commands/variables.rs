//! The step that `source` and `run` share: fetching keys to use as environment variables.

use rack::{GetOptions, Variables};

use crate::app::App;
use crate::exit::CommandError;
use crate::flags::{OwnerFlag, SelectorFlags};

/// Fetches `keys`, or every key of the env if none is named, and says on stderr which are missing.
pub(super) fn fetch_variables(
    app: &mut App,
    owner: &OwnerFlag,
    selector: &SelectorFlags,
    keys: Vec<String>,
    options: GetOptions,
) -> Result<Variables, CommandError> {
    if selector.env.is_none() {
        return Err(CommandError::failed("--env is required"));
    }

    let selectors = if keys.is_empty() {
        vec![selector.select(None)]
    } else {
        keys.into_iter()
            .map(|key| selector.select(Some(key)))
            .collect()
    };
    let variables = app.rack(owner)?.variables(&selectors, options)?;

    for attempt in &variables.missing {
        console::say(attempt);
    }
    Ok(variables)
}
