//! Picks lines out of a large file in little memory, on several cores.
//!
//! The file is cut at line ends into one part for each thread. Each thread numbers its own lines
//! from 1, and the numbers are corrected when the parts are joined.

use std::fs::File;
use std::num::NonZero;
use std::ops::Range;
use std::{io, panic, thread};

use super::{Encoding, Visibility, lines};
use crate::Error;
use crate::file::{Input, read_exact_at};

/// The lines that [`Input::scan`] picked.
#[derive(Clone, Debug, Eq, PartialEq)]
pub struct Scan<T> {
    /// How the file was saved.
    pub encoding: Encoding,
    /// Each value that was picked, after its line number, in the order of the file.
    pub picked: Vec<(usize, T)>,
}

impl Input {
    /// Calls `pick` on every line, without its ending, and keeps the values that it returns.
    ///
    /// A large file is streamed by a few threads, each holding one block or one
    /// line at a time. Small files, pipes and UTF-16 files are read whole.
    pub fn scan<T: Send>(
        &self,
        pick: impl Fn(&[u8]) -> Option<T> + Sync,
    ) -> Result<Scan<T>, Error> {
        self.scan_in_parts(|| &pick)
    }

    /// Like [`Self::scan`], for a `pick` that remembers something, such as how much it has kept.
    ///
    /// The file is scanned in a few parts. Each gets its own `pick` from `new_pick`, which sees
    /// the lines of that part in their order.
    pub fn scan_in_parts<T: Send, P: FnMut(&[u8]) -> Option<T>>(
        &self,
        new_pick: impl Fn() -> P + Sync,
    ) -> Result<Scan<T>, Error> {
        if let Some(encoding) = self.streamable_encoding()? {
            return self.scan_streaming(encoding, &new_pick);
        }

        let mut pick = new_pick();
        self.scan_in_memory(|line, _| pick(line))
    }

    /// Like [`Self::scan`], and says with each value whether OpenSSH sees its line.
    ///
    /// In a large file only the lines that are picked are examined, so this is as fast.
    pub fn scan_with_visibility<T: Send>(
        &self,
        pick: impl Fn(&[u8]) -> Option<T> + Sync,
    ) -> Result<Scan<(T, Visibility)>, Error> {
        let Some(encoding) = self.streamable_encoding()? else {
            return self.scan_in_memory(|line, visibility| Some((pick(line)?, visibility)));
        };

        let pick = |line: &[u8]| Some((pick(line)?, Visibility::of_plain(line)));
        let mut scan = self.scan_streaming(encoding, &|| &pick)?;
        if encoding == Encoding::Utf8Bom
            && let Some((1, (_, visibility))) = scan.picked.first_mut()
        {
            *visibility = Visibility::BehindByteOrderMark;
        }
        Ok(scan)
    }

    fn scan_streaming<T: Send, P: FnMut(&[u8]) -> Option<T>>(
        &self,
        encoding: Encoding,
        new_pick: &(impl Fn() -> P + Sync),
    ) -> Result<Scan<T>, Error> {
        let read_error = Error::reading(&self.path);
        let body = encoding.byte_order_mark().len() as u64..self.metadata.len();
        let ranges = split_at_lines(&self.file, body).map_err(&read_error)?;
        let whole = scan_in_parallel(&self.file, &ranges, new_pick).map_err(&read_error)?;

        Ok(Scan {
            encoding,
            picked: whole.picked,
        })
    }

    /// The encoding, if the file is worth streaming and its bytes need no conversion.
    fn streamable_encoding(&self) -> Result<Option<Encoding>, Error> {
        if !self.metadata.is_file() || self.metadata.len() < MIN_BYTES_PER_THREAD {
            return Ok(None);
        }

        let mut first_block = vec![0; BLOCK_LEN];
        read_exact_at(&self.file, &mut first_block, 0).map_err(Error::reading(&self.path))?;

        // Whatever may be wrong is left to `Text::decode`, which reports it. That includes a
        // block with no LF, since the file's lines may all end in a bare CR.
        match Encoding::detect(&first_block) {
            Ok(encoding @ (Encoding::Plain | Encoding::Utf8Bom))
                if first_block.contains(&b'\n') =>
            {
                Ok(Some(encoding))
            }
            _ => Ok(None),
        }
    }

    fn scan_in_memory<T>(
        &self,
        mut pick: impl FnMut(&[u8], Visibility) -> Option<T>,
    ) -> Result<Scan<T>, Error> {
        let text = self.read_text()?;
        let picked = text
            .lines()
            .filter_map(|(line, visibility)| Some((line.number, pick(line.content, visibility)?)))
            .collect();

        Ok(Scan {
            encoding: text.encoding(),
            picked,
        })
    }
}

/// Cuts `body` into one range for each thread, so that every line lies within one range.
fn split_at_lines(file: &File, body: Range<u64>) -> io::Result<Vec<Range<u64>>> {
    // One thread is always right, so it stands in for a number of cores that is unknown.
    let cores = thread::available_parallelism().map_or(1, NonZero::get) as u64;
    let threads = (body.end / MIN_BYTES_PER_THREAD).clamp(1, cores.min(MAX_THREADS));
    let share = body.end / threads;

    let mut ranges = Vec::new();
    let mut start = body.start;
    for index in 1..threads {
        let end = next_line_start(file, share * index..body.end)?;
        ranges.push(start..end);
        start = end;
    }
    ranges.push(start..body.end);

    Ok(ranges)
}

/// The offset just after the first LF in `range`, or the range's end if it has none.
fn next_line_start(file: &File, mut range: Range<u64>) -> io::Result<u64> {
    let mut buffer = vec![0; BLOCK_LEN];

    while !range.is_empty() {
        let block = &mut buffer[..next_block_len(&range)];
        read_exact_at(file, block, range.start)?;

        if let Some(newline) = memchr::memchr(b'\n', block) {
            return Ok(range.start + newline as u64 + 1);
        }
        range.start += block.len() as u64;
    }

    Ok(range.end)
}

/// Scans the first range on this thread and each other range on a thread of its own.
///
/// These are scoped threads and not a pool such as rayon's. There is one job for each thread, so
/// a pool would have nothing to balance. It would cost start-up time in programs that run for a
/// few milliseconds, and add dependencies to every crate that only reads a trust file.
fn scan_in_parallel<T: Send, P: FnMut(&[u8]) -> Option<T>>(
    file: &File,
    ranges: &[Range<u64>],
    new_pick: &(impl Fn() -> P + Sync),
) -> io::Result<Part<T>> {
    let Some((first, others)) = ranges.split_first() else {
        return Ok(Part::new());
    };

    thread::scope(|scope| {
        let mut workers = Vec::with_capacity(others.len());
        for range in others {
            let job = move || scan_range(file, range.clone(), new_pick());
            workers.push(thread::Builder::new().spawn_scoped(scope, job));
        }

        let mut whole = scan_range(file, first.clone(), new_pick())?;
        for (worker, range) in workers.into_iter().zip(others) {
            let part = match worker {
                Ok(handle) => handle
                    .join()
                    .unwrap_or_else(|payload| panic::resume_unwind(payload))?,
                // The system refused to start a thread, so this one does its job.
                Err(_) => scan_range(file, range.clone(), new_pick())?,
            };
            whole.append(part);
        }

        Ok(whole)
    })
}

/// Scans one range of the file, a block at a time.
fn scan_range<T>(
    file: &File,
    mut range: Range<u64>,
    mut pick: impl FnMut(&[u8]) -> Option<T>,
) -> io::Result<Part<T>> {
    let mut part = Part::new();
    let mut buffer = Vec::new();
    // The buffer starts with this many bytes of a line whose end has not been read yet.
    let mut pending = 0;

    while !range.is_empty() {
        let filled = pending + next_block_len(&range);
        if buffer.len() < filled {
            buffer.resize(filled, 0);
        }

        let block = &mut buffer[pending..filled];
        read_exact_at(file, block, range.start)?;
        range.start += block.len() as u64;

        let Some(last_newline) = memchr::memrchr(b'\n', block) else {
            pending = filled;
            continue;
        };

        let complete = pending + last_newline + 1;
        part.scan(&buffer[..complete], &mut pick);
        buffer.copy_within(complete..filled, 0);
        pending = filled - complete;
    }

    // The last line of a file need not end in LF.
    part.scan(&buffer[..pending], &mut pick);
    Ok(part)
}

fn next_block_len(range: &Range<u64>) -> usize {
    match usize::try_from(range.end - range.start) {
        Ok(remaining) if remaining < BLOCK_LEN => remaining,
        _ => BLOCK_LEN,
    }
}

/// What was picked from consecutive lines, which are numbered from 1.
struct Part<T> {
    line_count: usize,
    picked: Vec<(usize, T)>,
}

impl<T> Part<T> {
    fn new() -> Self {
        Self {
            line_count: 0,
            picked: Vec::new(),
        }
    }

    /// Scans `text`, whose lines follow those already scanned.
    fn scan(&mut self, text: &[u8], pick: &mut impl FnMut(&[u8]) -> Option<T>) {
        for line in lines(text) {
            self.line_count += 1;
            if let Some(item) = pick(line.content) {
                self.picked.push((self.line_count, item));
            }
        }
    }

    /// Adds the part that follows this one in the file.
    fn append(&mut self, next: Self) {
        let offset = self.line_count;
        let renumbered = next
            .picked
            .into_iter()
            .map(|(number, item)| (offset + number, item));

        self.picked.extend(renumbered);
        self.line_count += next.line_count;
    }
}

/// Small enough to stay in a core's cache between the read and the scan.
const BLOCK_LEN: usize = 64 * 1024;
/// For less than this, starting a thread costs more than it saves.
const MIN_BYTES_PER_THREAD: u64 = 512 * 1024;
const MAX_THREADS: u64 = 8;
