//! Sends each line of the log to `tracing`, and to the caller's callback.

use std::fmt::Arguments;

use crate::Error;

/// A callback that receives each line of the log. The lines are safe to print, and a warning starts
/// with `warning: `.
///
/// Each line is also a `tracing` event. A program that has a subscriber passes `|_| {}`.
pub type LogFn = fn(Arguments<'_>);

/// The way in which everything in this crate logs.
#[derive(Clone, Copy)]
pub(crate) struct Logger {
    callback: LogFn,
}

#[derive(Clone, Copy)]
enum Level {
    Info,
    Warn,
}

impl Logger {
    pub(crate) fn new(callback: LogFn) -> Self {
        Self { callback }
    }

    pub(crate) fn info(self, message: Arguments<'_>) {
        self.emit(Level::Info, message);
    }

    pub(crate) fn warn(self, message: Arguments<'_>) {
        self.emit(Level::Warn, message);
    }

    fn emit(self, level: Level, message: Arguments<'_>) {
        match level {
            Level::Info => {
                tracing::info!("{message}");
                (self.callback)(message);
            }
            Level::Warn => {
                tracing::warn!("{message}");
                (self.callback)(format_args!("warning: {message}"));
            }
        }
    }
}

/// The latest error of a step that is retried, kept so that the log does not repeat it.
#[derive(Debug, Default)]
pub(crate) struct LastError(Option<String>);

impl LastError {
    /// Logs `error` as a warning, unless it is the same as the last one.
    pub(crate) fn report(&mut self, log: Logger, error: &Error) {
        let text = error.to_string();
        if self.0.as_ref() != Some(&text) {
            log.warn(format_args!("{text}"));
        }
        self.0 = Some(text);
    }

    /// Whether the latest attempt failed.
    pub(crate) fn is_set(&self) -> bool {
        self.0.is_some()
    }

    /// Records a success, after which any error is worth logging again.
    pub(crate) fn clear(&mut self) {
        self.0 = None;
    }
}
