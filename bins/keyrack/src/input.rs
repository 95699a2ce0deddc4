//! Reads the values to store, from a hidden prompt or from stdin.
//!
//! A value is never taken from an argument, where `ps` and the shell's history would show it.

use std::io::{self, Read};

use console::Stream;
use rack::{Secret, Slug};
use safefs::Limit;
use vault::Ui;
use zeroize::Zeroizing;

use crate::exit::CommandError;
use crate::terminal::Terminal;

/// Asks the user to type the value of `slug`, without showing it.
pub(crate) fn prompt_for_value(slug: &Slug) -> Result<Secret, CommandError> {
    let typed = Terminal
        .ask(&format!("Value for {slug}: "))
        .map_err(|error| CommandError::needs_action(format!("no value for {slug}: {error}")))?;
    refuse_empty(slug, typed.into())
}

/// Reads all of stdin, up to the size of the largest value and its final newline.
pub(crate) fn read_stdin() -> Result<Zeroizing<Vec<u8>>, CommandError> {
    let max_len = VALUE_LIMIT.bytes() + 1;
    // One byte more shows whether the input is too long.
    let read_len = max_len + 1;

    // The buffer is made at its full size, because growing would leave an unwiped copy behind.
    // The conversion cannot fail, as the limit is 1 MiB.
    let capacity = usize::try_from(read_len).unwrap_or_default();
    let mut bytes = Zeroizing::new(Vec::with_capacity(capacity));
    Stream(io::stdin())
        .take(read_len)
        .read_to_end(&mut bytes)
        .map_err(|error| CommandError::failed(format!("cannot read stdin: {error}")))?;

    if bytes.len() as u64 > max_len {
        let message = format!("stdin is over the limit of {VALUE_LIMIT}");
        return Err(CommandError::failed(message));
    }
    Ok(bytes)
}

/// Returns `value` unless it is empty.
///
/// An empty value most likely comes from a command that failed before the pipe, and storing it
/// would replace a good one.
pub(crate) fn refuse_empty(slug: &Slug, value: Secret) -> Result<Secret, CommandError> {
    if value.expose().is_empty() {
        let message = format!("the value for {slug} is empty; nothing was stored for it");
        return Err(CommandError::needs_action(message));
    }
    Ok(value)
}

const VALUE_LIMIT: Limit = Limit::KEY_FILE;
