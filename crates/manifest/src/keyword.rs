//! Enums that a manifest spells as one of a few fixed words.

use crate::{ParseError, suggestion};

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

    /// Like [`Self::from_word`], with an error that lists the words.
    fn parse_word(word: &str) -> Result<Self, ParseError> {
        if let Some(variant) = Self::from_word(word) {
            return Ok(variant);
        }

        let words: Vec<_> = Self::ALL.iter().map(|variant| variant.as_str()).collect();
        let hint = suggestion(word, &words);
        Err(ParseError::new(format!(
            "expected one of {}{hint}",
            words.join(", ")
        )))
    }
}
