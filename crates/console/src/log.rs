//! Prints the `tracing` events of keymat's crates on stderr.
//!
//! Scripts read these lines, so each is the event's message and nothing else: no time, no level
//! and no target. A warning starts with `warning: `.

use std::fmt::{self, Write};

use tracing::field::{Field, Visit};
use tracing::level_filters::LevelFilter;
use tracing::{Event, Level, Subscriber};
use tracing_subscriber::Layer;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::layer::{Context, SubscriberExt};

/// How much a program says on stderr about what it is doing.
#[derive(Clone, Copy, Debug, Default, Eq, PartialEq)]
#[non_exhaustive]
pub enum Verbosity {
    /// Nothing.
    Quiet,
    /// Warnings, and the steps that a user or an operator expects to hear of.
    #[default]
    Normal,
    /// Every step, as `-v` asks for.
    Verbose,
}

/// Prints the events of keymat's crates on stderr from now on.
///
/// A program calls this once. A process has only one subscriber, so later calls change nothing.
pub fn log_to_stderr(verbosity: Verbosity) {
    let level = match verbosity {
        Verbosity::Quiet => LevelFilter::OFF,
        Verbosity::Normal => LevelFilter::INFO,
        Verbosity::Verbose => LevelFilter::DEBUG,
    };
    let our_crates = Targets::new().with_targets(CRATES.map(|name| (name, level)));
    let subscriber = tracing_subscriber::registry()
        .with(StderrLayer)
        .with(our_crates);

    // This fails only if there is a subscriber already, and that one then gets the events.
    let _ = tracing::subscriber::set_global_default(subscriber);
}

struct StderrLayer;

impl<S: Subscriber> Layer<S> for StderrLayer {
    fn on_event(&self, event: &Event<'_>, _: Context<'_, S>) {
        let mut message = Message::default();
        event.record(&mut message);

        if *event.metadata().level() == Level::WARN {
            crate::warn(message.0);
        } else {
            crate::say(message.0);
        }
    }
}

/// The text of an event. Its other fields are for subscribers that keep structured logs.
#[derive(Default)]
struct Message(String);

impl Visit for Message {
    fn record_debug(&mut self, field: &Field, value: &dyn fmt::Debug) {
        if field.name() == "message" {
            // Writing to a `String` cannot fail.
            let _ = write!(self.0, "{value:?}");
        }
    }
}

/// The crates that log. Dependencies such as quinn use `tracing` too, and must stay silent.
const CRATES: [&str; 5] = ["fleet", "provision", "qsh", "rack", "vault"];
