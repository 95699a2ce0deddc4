//! Picks lines out of a large file in little memory, on several cores.

use std::fs::File;
use std::num::NonZero;
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::{io, thread};

use crate::{Encoding, Error, Input, lines};

/// The lines that [`Input::scan`] picked.
#[derive(Debug)]
pub struct Scan<T> {
    /// How the file was saved.
    pub encoding: Encoding,
    /// Each pick with its line number, in file order.
    pub picked: Vec<(usize, T)>,
}

impl Input {
    /// Offers every line, without its ending, to `pick`, and keeps what that returns.
    ///
    /// A large file is streamed by a few threads, each holding one block or one
    /// line at a time. Pipes and UTF-16 files are read whole.
    pub fn scan<T: Send>(
        &self,
        pick: impl Fn(&[u8]) -> Option<T> + Sync,
    ) -> Result<Scan<T>, Error> {
        let mut whole = Part::new();
        let Some(encoding) = self.streamable().map_err(Error::reading(&self.path))? else {
            let text = self.read_text()?;
            whole.feed(text.as_bytes(), &pick);
            return Ok(Scan {
                encoding: text.encoding(),
                picked: whole.picked,
            });
        };
        let body = encoding.mark().len() as u64..self.metadata.len();
        for part in scan_in_parallel(&self.file, body, &pick).map_err(Error::reading(&self.path))? {
            let before = whole.lines;
            whole
                .picked
                .extend(part.picked.into_iter().map(|(n, item)| (before + n, item)));
            whole.lines += part.lines;
        }
        Ok(Scan {
            encoding,
            picked: whole.picked,
        })
    }

    /// The encoding, if the file is worth streaming and its bytes need no conversion.
    fn streamable(&self) -> io::Result<Option<Encoding>> {
        if !self.metadata.is_file() || self.metadata.len() < BYTES_PER_THREAD {
            return Ok(None);
        }
        let mut start = vec![0; BLOCK];
        self.file.read_exact_at(&mut start, 0)?;
        Ok(match Encoding::detect(&start) {
            Ok(found @ (Encoding::Plain | Encoding::Utf8Bom)) if start.contains(&b'\n') => {
                Some(found)
            }
            _ => None,
        })
    }
}

/// The picks from one stretch of a file, numbered from that stretch's start.
struct Part<T> {
    lines: usize,
    picked: Vec<(usize, T)>,
}

impl<T> Part<T> {
    fn new() -> Self {
        Self {
            lines: 0,
            picked: Vec::new(),
        }
    }

    fn feed(&mut self, text: &[u8], pick: &impl Fn(&[u8]) -> Option<T>) {
        for line in lines(text) {
            self.lines += 1;
            if let Some(item) = pick(line.content) {
                self.picked.push((self.lines, item));
            }
        }
    }
}

fn scan_in_parallel<T: Send>(
    file: &File,
    body: Range<u64>,
    pick: &(impl Fn(&[u8]) -> Option<T> + Sync),
) -> io::Result<Vec<Part<T>>> {
    let cores = thread::available_parallelism().map_or(1, NonZero::get) as u64;
    let threads = (body.end / BYTES_PER_THREAD).clamp(1, cores.min(MAX_THREADS));
    let mut cuts = vec![body.start];
    for index in 1..threads {
        cuts.push(next_line_start(file, body.end / threads * index..body.end)?);
    }
    cuts.push(body.end);

    thread::scope(|scope| {
        let workers: Vec<_> = cuts
            .array_windows()
            .skip(1)
            .map(|&[start, end]| {
                let work = move || scan_range(file, start..end, pick);
                thread::Builder::new()
                    .spawn_scoped(scope, work)
                    .map_err(|_| work)
            })
            .collect();
        let mut parts = vec![scan_range(file, cuts[0]..cuts[1], pick)?];
        for worker in workers {
            parts.push(match worker {
                Ok(thread) => thread
                    .join()
                    .unwrap_or_else(|p| std::panic::resume_unwind(p))?,
                // No thread was to be had, so this one does the work.
                Err(work) => work()?,
            });
        }
        Ok(parts)
    })
}

fn next_line_start(file: &File, mut range: Range<u64>) -> io::Result<u64> {
    let mut block = vec![0; BLOCK];
    while !range.is_empty() {
        let block = &mut block[..next_block_len(&range)];
        file.read_exact_at(block, range.start)?;
        if let Some(at) = memchr::memchr(b'\n', block) {
            return Ok(range.start + at as u64 + 1);
        }
        range.start += block.len() as u64;
    }
    Ok(range.end)
}

fn scan_range<T>(
    file: &File,
    mut range: Range<u64>,
    pick: &impl Fn(&[u8]) -> Option<T>,
) -> io::Result<Part<T>> {
    let mut part = Part::new();
    let mut buffer = Vec::new();
    // The start of a line whose end has not been read yet.
    let mut held = 0;
    while !range.is_empty() {
        let filled = held + next_block_len(&range);
        buffer.resize(buffer.len().max(filled), 0);
        let fresh = &mut buffer[held..filled];
        file.read_exact_at(fresh, range.start)?;
        range.start += fresh.len() as u64;
        held = match memchr::memrchr(b'\n', fresh).map(|at| held + at + 1) {
            Some(complete) => {
                part.feed(&buffer[..complete], pick);
                buffer.copy_within(complete..filled, 0);
                filled - complete
            }
            None => filled,
        };
    }
    part.feed(&buffer[..held], pick);
    Ok(part)
}

fn next_block_len(range: &Range<u64>) -> usize {
    usize::try_from(range.end - range.start).map_or(BLOCK, |left| left.min(BLOCK))
}

/// Small enough to stay in a core's cache between the read and the scan.
const BLOCK: usize = 64 << 10;
const BYTES_PER_THREAD: u64 = 512 << 10;
const MAX_THREADS: u64 = 8;
