//! Guesses which name a mistyped word was meant to be.

/// A hint to append to an error message about `word`.
///
/// If `word` is probably a typo of one of the `known` names, the hint is `; did you mean "NAME"?`.
/// Otherwise it is empty.
pub fn suggestion<T: AsRef<str>>(word: &str, known: impl IntoIterator<Item = T>) -> String {
    match closest_name(word, known) {
        Some(name) => format!("; did you mean \"{}\"?", name.as_ref()),
        None => String::new(),
    }
}

/// The name that is the fewest edits from `word`, ignoring case, if any is close enough.
fn closest_name<T: AsRef<str>>(word: &str, known: impl IntoIterator<Item = T>) -> Option<T> {
    let word: String = word
        .chars()
        .take(MAX_COMPARED_CHARS)
        .flat_map(char::to_lowercase)
        .collect();

    let mut closest = None;
    let mut closest_distance = usize::MAX;
    for name in known {
        let distance = strsim::osa_distance(&word, &name.as_ref().to_lowercase());
        if distance <= max_edits(name.as_ref()) && distance < closest_distance {
            closest = Some(name);
            closest_distance = distance;
        }
    }
    closest
}

/// A short name tolerates only one edit, because two would turn it into an unrelated word.
fn max_edits(name: &str) -> usize {
    if name.len() < 6 { 1 } else { 2 }
}

/// Bounds the cost of a comparison, since a word can be as long as its file.
const MAX_COMPARED_CHARS: usize = 100;
