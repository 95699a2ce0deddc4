//! Spreads the work on many files over several threads.

use std::num::NonZero;
use std::thread;

use rayon::prelude::*;
use rayon::{ThreadPool, ThreadPoolBuilder};

/// Applies `work` to every item, and returns the results in the order of the items.
///
/// A few items are done on the calling thread, and then no other is started.
pub(super) fn map<T: Sync, R: Send>(items: &[T], work: impl Fn(&T) -> R + Sync) -> Vec<R> {
    match start_pool(items.len()) {
        Some(pool) => pool.install(|| items.par_iter().map(&work).collect()),
        None => items.iter().map(work).collect(),
    }
}

/// Starts a pool that suits this many items, or returns `None` if one thread should do them all.
///
/// rayon's global pool is not used. It panics if the system refuses a thread, and its threads would
/// stay for as long as the caller's process does.
fn start_pool(item_count: usize) -> Option<ThreadPool> {
    // This comes first because counting the cores reads several files on Linux.
    let useful_threads = item_count.div_ceil(ITEMS_PER_THREAD).min(MAX_THREADS);
    if useful_threads <= 1 {
        return None;
    }

    let cores = thread::available_parallelism().map_or(1, NonZero::get);
    if cores == 1 {
        return None;
    }

    // Threads only save time, so it is no error if they cannot be started.
    ThreadPoolBuilder::new()
        .num_threads(useful_threads.min(cores))
        .build()
        .ok()
}

/// Starting a thread is worth its cost only when it has about this many files to open.
const ITEMS_PER_THREAD: usize = 16;
const MAX_THREADS: usize = 8;

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn results_keep_the_order_of_the_items() {
        let items: Vec<usize> = (0..1000).collect();

        assert_eq!(map(&items, |item| *item), items);
    }

    #[test]
    fn a_few_items_stay_on_the_calling_thread() {
        let threads = map(&[(); ITEMS_PER_THREAD], |()| thread::current().id());

        assert_eq!(threads, [thread::current().id(); ITEMS_PER_THREAD]);
    }
}
