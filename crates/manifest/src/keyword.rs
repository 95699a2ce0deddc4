//! Enums that a manifest spells as one of a few fixed words.

/// An enum with one word for each variant.
pub(crate) trait Keyword: Copy + 'static {
    /// Every variant, in the order in which error messages list them.
    const ALL: &'static [Self];

    fn as_str(self) -> &'static str;

    fn from_word(word: &str) -> Option<Self> {
        Self::ALL
            .iter()
            .copied()
            .find(|variant| variant.as_str() == word)
    }
}
