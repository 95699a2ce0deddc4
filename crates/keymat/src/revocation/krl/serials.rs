//! Sets of certificates' serial numbers, in the three encodings that a KRL has for them.

use std::ops::RangeInclusive;

use super::write::put_section;
use super::{NO_SERIAL, SERIAL_BITMAP, SERIAL_LIST, SERIAL_RANGE};
use crate::key_fields::bit_length;
use crate::wire::{MAX_MPINT_LEN, Malformed, Reader, Writer};

/// The serial numbers revoked for one CA.
///
/// Bitmaps stay as they were read, and none is made. OpenSSH refuses one of more than 16384 bits.
#[derive(Clone, Debug, Default)]
pub(super) struct Serials {
    /// In any order, and they may overlap.
    ranges: Vec<RangeInclusive<u64>>,
    bitmaps: Vec<Bitmap>,
}

impl Serials {
    pub(super) fn contains(&self, serial: u64) -> bool {
        self.ranges.iter().any(|range| range.contains(&serial))
            || self.bitmaps.iter().any(|bitmap| bitmap.contains(serial))
    }

    pub(super) fn contains_all(&self, serials: &RangeInclusive<u64>) -> bool {
        let first = *serials.start();
        let last = *serials.end();
        if first == last {
            return self.contains(first);
        }

        let within = self
            .pieces()
            .filter(|piece| *piece.start() <= last && first <= *piece.end());
        join(within)
            .iter()
            .any(|range| range.contains(&first) && range.contains(&last))
    }

    /// Adds `serials`, and returns whether any is new.
    pub(super) fn insert(&mut self, serials: &RangeInclusive<u64>) -> bool {
        if self.contains_all(serials) {
            return false;
        }

        self.ranges.push(serials.clone());
        true
    }

    /// The whole set, as the fewest ranges and in order.
    pub(super) fn to_ranges(&self) -> Vec<RangeInclusive<u64>> {
        join(self.pieces())
    }

    pub(super) fn read_list(&mut self, mut subsection: Reader<'_>) -> Result<(), Malformed> {
        while !subsection.is_empty() {
            let serial = subsection.u64()?;
            self.ranges.push(checked_range(serial, serial)?);
        }
        Ok(())
    }

    pub(super) fn read_range(&mut self, mut subsection: Reader<'_>) -> Result<(), Malformed> {
        let first = subsection.u64()?;
        let last = subsection.u64()?;
        subsection.finish()?;

        self.ranges.push(checked_range(first, last)?);
        Ok(())
    }

    pub(super) fn read_bitmap(&mut self, subsection: Reader<'_>) -> Result<(), Malformed> {
        self.bitmaps.push(Bitmap::read(subsection)?);
        Ok(())
    }

    /// Appends the set's subsections.
    pub(super) fn write(&self, section: &mut Vec<u8>) {
        let mut list = Vec::new();
        for range in join(self.ranges.iter().cloned()) {
            if range.start() == range.end() {
                list.extend(range.start().to_be_bytes());
            } else {
                let bounds = [range.start().to_be_bytes(), range.end().to_be_bytes()];
                put_section(section, SERIAL_RANGE, bounds.as_flattened());
            }
        }
        put_section(section, SERIAL_LIST, &list);

        for bitmap in &self.bitmaps {
            let mut subsection = bitmap.offset.to_be_bytes().to_vec();
            subsection.put_mpint(&bitmap.bits);
            put_section(section, SERIAL_BITMAP, &subsection);
        }
    }

    /// Ranges that together make up the set.
    fn pieces(&self) -> impl Iterator<Item = RangeInclusive<u64>> {
        let from_bitmaps = self.bitmaps.iter().flat_map(Bitmap::to_ranges);
        self.ranges.iter().cloned().chain(from_bitmaps)
    }
}

/// A set of serial numbers, in which bit `n` stands for the serial `offset + n`.
#[derive(Clone, Debug)]
struct Bitmap {
    offset: u64,
    /// A big-endian integer, so bit 0 is in the last byte.
    bits: Box<[u8]>,
}

impl Bitmap {
    fn read(mut subsection: Reader<'_>) -> Result<Self, Malformed> {
        let offset = subsection.u64()?;
        let bits = subsection.mpint()?;
        subsection.finish()?;

        let highest_bit = bit_length(bits).saturating_sub(1) as u64;
        if bits.len() > MAX_MPINT_LEN || offset.checked_add(highest_bit).is_none() {
            return Err(Malformed);
        }

        let bitmap = Self {
            offset,
            bits: bits.into(),
        };
        if bitmap.contains(NO_SERIAL) {
            return Err(Malformed);
        }
        Ok(bitmap)
    }

    fn contains(&self, serial: u64) -> bool {
        if serial < self.offset {
            return false;
        }
        let Ok(bit) = usize::try_from(serial - self.offset) else {
            return false;
        };

        match self.bits.iter().nth_back(bit / 8) {
            Some(byte) => byte & (1 << (bit % 8)) != 0,
            None => false,
        }
    }

    fn to_ranges(&self) -> Vec<RangeInclusive<u64>> {
        // Reading made sure that the highest bit's serial does not overflow.
        let serials = (0..bit_length(&self.bits) as u64)
            .map(|bit| self.offset + bit)
            .filter(|&serial| self.contains(serial));
        join(serials.map(|serial| serial..=serial))
    }
}

fn checked_range(first: u64, last: u64) -> Result<RangeInclusive<u64>, Malformed> {
    if first == NO_SERIAL || first > last {
        return Err(Malformed);
    }
    Ok(first..=last)
}

/// Sorts ranges, and joins those that overlap or touch.
fn join(ranges: impl Iterator<Item = RangeInclusive<u64>>) -> Vec<RangeInclusive<u64>> {
    let mut ranges: Vec<_> = ranges.collect();
    ranges.sort_unstable_by_key(|range| *range.start());

    let mut joined: Vec<RangeInclusive<u64>> = Vec::new();
    for range in ranges {
        match joined.last_mut() {
            Some(previous) if *range.start() <= previous.end().saturating_add(1) => {
                *previous = *previous.start()..=*previous.end().max(range.end());
            }
            _ => joined.push(range),
        }
    }

    joined
}
