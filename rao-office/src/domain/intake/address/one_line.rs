// SPDX-License-Identifier: Apache-2.0
//! Reads an address that was typed in one field, such as "via Roma 12", as type, name and number.

use super::street_types::parse_leading_street_type;
use crate::domain::intake::{Draft, FormField};

/// A number after one of these words is part of the street's name, as in Strada Statale 16 and Via
/// Ragazzi del 99.
const WORDS_BEFORE_OTHER_NUMBERS: [&str; 12] = [
    "del",
    "dei",
    "statale",
    "provinciale",
    "regionale",
    "ss",
    "sp",
    "sr",
    "km",
    "numero",
    "strada",
    "via",
];
/// Words for a part of a building, which can follow a house number with their own letter or number.
const BUILDING_PART_WORDS: [&str; 5] = ["scala", "sc", "interno", "int", "piano"];

impl Draft {
    /// Moves the street type and the house number from the street name to their own fields. It never
    /// replaces a value in those fields.
    ///
    /// The address was typed field by field if the type has its own value, or if the number has one
    /// and the name starts with no type. A number at the end of the name is then a house number only
    /// after a comma or "n.".
    pub(crate) fn split_street(&mut self) {
        if self.is_blank(FormField::Street) && self.get(FormField::StreetType).trim().contains(' ')
        {
            self.set(
                FormField::Street,
                self.get(FormField::StreetType).to_owned(),
            );
            self.set(FormField::StreetType, "");
        }
        let is_one_line = self.is_blank(FormField::StreetType);
        let typed = self.get(FormField::Street).replace(',', ", ");
        let mut words: Vec<_> = typed.split_whitespace().collect();
        let count = words.len();
        let kind = match words[..] {
            [first, _, ..] if is_one_line => parse_leading_street_type(first),
            _ => None,
        };
        if let Some(start) = start_of_number(&words) {
            let number = words[start..].join(" ");
            let has_prefix =
                start > 1 && ["n", "n.", "n°", "nr."].contains(&&*words[start - 1].to_lowercase());
            let own_number = self.get(FormField::StreetNumber).trim();
            let ends_address = kind.is_some() || (is_one_line && own_number.is_empty());
            let is_house_number = ends_address || has_prefix || words[start - 1].ends_with(',');
            if is_house_number && ["", &number].contains(&own_number) {
                self.set(FormField::StreetNumber, number);
                words.truncate(start - usize::from(has_prefix));
            }
        }
        if let Some(kind) = kind.filter(|_| words.len() > 1) {
            self.set(FormField::StreetType, kind);
            words.remove(0);
        }
        if words.len() < count {
            self.set(
                FormField::Street,
                words.join(" ").trim_end_matches([',', ' ']),
            );
        }
    }

    /// Returns whether the street name seems to end in a house number although the number field is
    /// filled in too.
    pub(crate) fn has_two_house_numbers(&self) -> bool {
        let words: Vec<_> = self.get(FormField::Street).split_whitespace().collect();
        !self.is_blank(FormField::StreetNumber) && start_of_number(&words).is_some()
    }
}

/// Returns the index of the word where a house number begins: 12, 12/b, 12 bis, 12 scala B or snc.
fn start_of_number(words: &[&str]) -> Option<usize> {
    let bare = |word: &str| word.to_lowercase().replace('.', "");
    let follows_number = |index: usize| words[index - 1].starts_with(|c: char| c.is_ascii_digit());
    let is_building_part = |&index: &usize| {
        BUILDING_PART_WORDS.contains(&&*bare(words[index])) && follows_number(index)
    };
    let end = (2..words.len())
        .find(is_building_part)
        .unwrap_or(words.len());
    let last = bare(words[..end].last()?);
    let is_letter = last.trim_start_matches('/').len() == 1 && last.ends_with(char::is_alphabetic);
    let is_suffix = is_letter || ["bis", "ter", "rosso", "nero"].contains(&&*last);
    let start = end
        .checked_sub(1 + usize::from(is_suffix))
        .filter(|&start| start > 0)?;
    let digits = words[start].bytes().take_while(u8::is_ascii_digit).count();
    let before = bare(words[start - 1]);
    // Four digits are a year, as in "via 4 Novembre 1918", unless a comma comes before them.
    let is_number =
        (1..=3).contains(&digits) || (digits > 0 && before.ends_with(',')) || last == "snc";
    (is_number && !WORDS_BEFORE_OTHER_NUMBERS.contains(&&*before)).then_some(start)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn splits_type_name_and_number() {
        let items = [
            FormField::StreetType,
            FormField::Street,
            FormField::StreetNumber,
        ];
        for (typed, expected) in [
            (["", "via Roma 12", ""], ["Via", "Roma", "12"]),
            (
                ["piazza 4 Novembre,3/b", "", ""],
                ["Piazza", "4 Novembre", "3/b"],
            ),
            (["Via", "Roma n. 12 bis", ""], ["Via", "Roma", "12 bis"]),
            (["", "via Roma 12", "12"], ["Via", "Roma", "12"]),
            (["", "contrada Alta snc", ""], ["Contrada", "Alta", "snc"]),
            (
                ["", "via 4 Novembre 1918", ""],
                ["Via", "4 Novembre 1918", ""],
            ),
            (["", "via Appia, 1200", ""], ["Via", "Appia", "1200"]),
            (["", "strada Statale 16", ""], ["Strada", "Statale 16", ""]),
            (["Via", "Legione 7", "2"], ["Via", "Legione 7", "2"]),
            (["", "Legione 7", "7"], ["", "Legione 7", "7"]),
            (["", "piazza Nuova 5", "3"], ["Piazza", "Nuova 5", "3"]),
            (["Via", "Roma 12", ""], ["Via", "Roma 12", ""]),
            (
                ["", "via Ragazzi del 99", ""],
                ["Via", "Ragazzi del 99", ""],
            ),
            (["VIA", "TRAVERSA 2", "15"], ["VIA", "TRAVERSA 2", "15"]),
            (
                ["", "via Borgo Palazzo 5", ""],
                ["Via", "Borgo Palazzo", "5"],
            ),
            (
                ["", "p.zza Roma, 12 int. 4", ""],
                ["Piazza", "Roma", "12 int. 4"],
            ),
            (
                ["", "via del Piano 3 scala B", ""],
                ["Via", "del Piano", "3 scala B"],
            ),
            (["Via", "Pio X", ""], ["Via", "Pio X", ""]),
        ] {
            let mut draft = Draft::default();
            items
                .into_iter()
                .zip(typed)
                .for_each(|(item, value)| draft.set(item, value));
            draft.split_street();
            assert_eq!(items.map(|item| draft.get(item)), expected);
        }
    }
}
