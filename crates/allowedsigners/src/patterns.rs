//! Lists of patterns, such as `*@example.org,!intern@example.org`, for principals and namespaces.

use keymat::pattern::glob;

/// Patterns with commas between them. `*` and `?` are wildcards, and a leading `!` excludes.
#[derive(Clone, Copy)]
pub(crate) struct PatternList<'a>(pub(crate) &'a [u8]);

impl<'a> PatternList<'a> {
    /// Whether some pattern matches `name`, in the same letter case, and none excludes it.
    pub(crate) fn matches(self, name: &[u8]) -> bool {
        let mut is_listed = false;

        for item in self.items() {
            let excluded = item.strip_prefix(b"!");
            let pattern = excluded.unwrap_or(item);

            // OpenSSH gives up on the whole list here.
            if pattern.len() > MAX_PATTERN_LEN {
                return false;
            }
            if glob(pattern, name) {
                if excluded.is_some() {
                    return false;
                }
                is_listed = true;
            }
        }
        is_listed
    }

    /// The patterns as they are written. A final comma does not start another.
    pub(crate) fn items(self) -> impl Iterator<Item = &'a [u8]> {
        self.0
            .split_inclusive(|&byte| byte == b',')
            .map(|item| item.strip_suffix(b",").unwrap_or(item))
    }
}

const MAX_PATTERN_LEN: usize = 1022;
