//! A line's options, and the conditions that they set.

use keymat::cert::Timestamp;
use keymat::options::{self, WrittenTime, Zone};
use safefs::Printable;

use crate::patterns::PatternList;
use crate::request::Readings;
use crate::{LineError, Reason};

#[derive(Default)]
pub(crate) struct Options {
    pub(crate) is_authority: bool,
    namespaces: Option<Vec<u8>>,
    valid_after: Option<Readings>,
    valid_before: Option<Readings>,
}

impl Options {
    pub(crate) fn parse(text: &[u8], zone: &Zone) -> Result<Self, LineError> {
        let mut options = Self::default();

        for item in options::split(text) {
            let item = item?;
            let name = item.name.as_str();

            match (name, item.value) {
                ("", None) => {}
                ("cert-authority", None) => options.is_authority = true,
                ("namespaces", Some(list)) => set_once(&mut options.namespaces, list, name)?,
                ("valid-after", Some(time)) => {
                    let time = parse_time(&time, zone, name)?;
                    set_once(&mut options.valid_after, time, name)?;
                }
                ("valid-before", Some(time)) => {
                    let time = parse_time(&time, zone, name)?;
                    set_once(&mut options.valid_before, time, name)?;
                }
                _ => return Err(LineError::UnknownOption(item.name)),
            }
        }

        if text.ends_with(b",") {
            return Err(LineError::TrailingComma);
        }
        if let Some(start) = options.valid_after
            && let Some(end) = options.valid_before
            && start.into_iter().zip(end).any(|(start, end)| end <= start)
        {
            return Err(LineError::EndBeforeStart);
        }
        Ok(options)
    }

    pub(crate) fn check_namespace(&self, namespace: &[u8]) -> Result<(), Reason> {
        match &self.namespaces {
            Some(allowed) if !PatternList(allowed).matches(namespace) => {
                Err(Reason::WrongNamespace(Printable::excerpt(namespace)))
            }
            _ => Ok(()),
        }
    }

    /// Checks that `time` is in the line's period, both ends included, by every way of reading.
    pub(crate) fn check_time(&self, time: Readings) -> Result<(), Reason> {
        for (way, time) in time.into_iter().enumerate() {
            if let Some(start) = self.valid_after
                && time < start[way]
            {
                return Err(Reason::NotYetValid(start[way]));
            }
            if let Some(end) = self.valid_before
                && time > end[way]
            {
                return Err(Reason::Expired(end[way]));
            }
        }
        Ok(())
    }
}

fn parse_time(text: &[u8], zone: &Zone, name: &str) -> Result<Readings, LineError> {
    WrittenTime::parse(text)
        .map(|time| time.readings(zone))
        // ssh-keygen uses 0 for "not given", and so refuses it as a value.
        .filter(|readings| !readings.contains(&Timestamp(0)))
        .ok_or_else(|| LineError::Time(name.to_owned()))
}

/// Stores the value of the option `name`, which may appear only once.
fn set_once<T>(slot: &mut Option<T>, value: T, name: &str) -> Result<(), LineError> {
    match slot.replace(value) {
        Some(_) => Err(LineError::Repeated(name.to_owned())),
        None => Ok(()),
    }
}
