// SPDX-License-Identifier: Apache-2.0
//! Normalises place names for searching and for display.

/// Returns `name` in lower-case ASCII, without accents, spaces or punctuation.
pub fn search_key(name: &str) -> String {
    deunicode::deunicode_with_tofu_cow(name, "")
        .chars()
        .filter(char::is_ascii_alphanumeric)
        .map(|c| c.to_ascii_lowercase())
        .collect()
}

/// Returns the search keys of a name's common short forms, such as `Reggio Emilia` and `S. Giovanni
/// Rotondo`.
pub(crate) fn short_keys(name: &str) -> Vec<String> {
    if !name.contains([' ', '\'']) {
        return Vec::new();
    }
    let words = || name.split_inclusive([' ', '\'']).map(str::trim_end);
    let saint = |word| {
        if ["San", "Sant'", "Santa", "Santo", "Santi"].contains(&word) {
            "S"
        } else {
            word
        }
    };
    [
        words()
            .filter(|word| !PARTICLES.contains(word))
            .collect::<String>(),
        words().map(saint).collect(),
    ]
    .map(|short| search_key(&short))
    .into()
}

/// Capitalises a name as on a map, with its inner prepositions in lower case. The sources write
/// names in capitals, or capitalise every word.
pub(crate) fn display_name(name: &str) -> String {
    let mut written = String::with_capacity(name.len());
    let lower = name.trim().to_lowercase();
    let mut words = lower.split_inclusive([' ', '-', '\'', '/', '.']).peekable();
    while let Some(word) = words.next() {
        if !written.is_empty() && words.peek().is_some() && PARTICLES.contains(&word.trim_end()) {
            written.push_str(word);
        } else {
            let mut letters = word.chars();
            written.extend(
                letters
                    .next()
                    .into_iter()
                    .flat_map(char::to_uppercase)
                    .chain(letters),
            );
        }
    }
    written
}

const PARTICLES: &[&str] = &[
    "a", "ai", "al", "all'", "alla", "alle", "con", "d'", "da", "de", "de'", "degli", "dei", "del",
    "dell'", "della", "delle", "dello", "di", "e", "ed", "in", "nei", "nel", "nell'", "nella",
    "nelle", "presso", "sopra", "sotto", "su", "sui", "sul", "sull'", "sulla", "sulle",
];

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn normalizes_capitalization_and_accents() {
        assert_eq!(display_name("REGGIO NELL'EMILIA"), "Reggio nell'Emilia");
        assert_eq!(display_name("L'AQUILA"), "L'Aquila");
        assert_eq!(display_name("Forlì Del Sannio"), "Forlì del Sannio");
        assert_eq!(search_key("FORLI'"), search_key("Forlì"));
    }
}
