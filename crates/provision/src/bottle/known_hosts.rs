//! Merges a bottle's declared lines into its known_hosts file.
//!
//! ssh adds lines to that file itself, so ours are not kept between markers. The state file lists
//! them instead.

use std::collections::BTreeSet;

/// A known_hosts file that has every declared line.
pub(super) struct Merged {
    pub(super) text: Vec<u8>,
    /// The lines in it that we added, in this run or an earlier one.
    pub(super) ours: BTreeSet<String>,
}

/// Adds the `declared` lines that `text` lacks, and removes ours that are no longer declared.
///
/// A declared line that was there before us does not become ours, so it is never removed.
pub(super) fn merge(text: &[u8], declared: &[String], added_earlier: &BTreeSet<String>) -> Merged {
    let declared_set: BTreeSet<&String> = declared.iter().collect();
    let mut kept = Vec::new();
    let mut ours = BTreeSet::new();
    let mut present = BTreeSet::new();

    for line in safefs::lines(text) {
        let content = String::from_utf8_lossy(line.content.trim_ascii()).into_owned();
        present.insert(content.clone());

        if added_earlier.contains(&content) {
            let is_repeat = ours.contains(&content);
            if is_repeat || !declared_set.contains(&content) {
                continue;
            }
            ours.insert(content);
        }
        kept.extend_from_slice(line.content);
        kept.extend_from_slice(line.ending);
    }

    let missing: Vec<String> = declared
        .iter()
        .filter(|line| !present.contains(*line))
        .cloned()
        .collect();
    if !missing.is_empty() {
        kept = safefs::with_line(&kept, missing.join("\n").as_bytes());
        ours.extend(missing);
    }

    Merged { text: kept, ours }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_lines_that_we_added_are_ever_removed() {
        let declared = ["theirs", "kept", "new"].map(String::from);
        let added_earlier = BTreeSet::from(["kept", "dropped"].map(String::from));
        let text = b"theirs\nkept\ndropped\nkept\nother";

        let merged = merge(text, &declared, &added_earlier);
        assert_eq!(merged.text, b"theirs\nkept\nother\nnew\n");
        assert_eq!(Vec::from_iter(merged.ours), ["kept", "new"]);
    }
}
