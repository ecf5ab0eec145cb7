//! An address that was typed in one go, as "via Roma 12".

use super::{Draft, Item, STREET_TYPES, text};

/// A number after one of these is the road's own, or a distance along it.
const NUMBERED: [&str; 10] = ["statale", "provinciale", "regionale", "ss", "sp", "sr", "km", "numero", "strada", "via"];

impl Draft {
    /// Moves the type and the house number out of the street's name, where their own fields are blank or say the same.
    pub(crate) fn split_street(&mut self) {
        if self.is_blank(Item::Street) && self.get(Item::StreetType).trim().contains(' ') {
            self.set(Item::Street, self.get(Item::StreetType).to_owned());
            self.set(Item::StreetType, "");
        }
        let typed = self.get(Item::Street).replace(',', ", ");
        let mut words: Vec<_> = typed.split_whitespace().collect();
        let mut is_split = false;
        if let Some(start) = start_of_number(&words) {
            let number = words[start..].join(" ");
            if self.is_blank(Item::StreetNumber) || self.get(Item::StreetNumber).trim() == number {
                self.set(Item::StreetNumber, number);
                words.truncate(
                    start
                        - usize::from(
                            start > 1 && ["n", "n.", "n°", "nr."].contains(&&*words[start - 1].to_lowercase()),
                        ),
                );
                is_split = true;
            }
        }
        let kind = text::with_capitals(words.first().copied().unwrap_or_default());
        if self.is_blank(Item::StreetType) && words.len() > 1 && STREET_TYPES.contains(&kind.as_str()) {
            self.set(Item::StreetType, kind);
            words.remove(0);
            is_split = true;
        }
        if is_split {
            self.set(Item::Street, words.join(" ").trim_end_matches([',', ' ']));
        }
    }
}

/// The index of the word with which a house number begins: 12, 12/b, 12 bis or snc.
fn start_of_number(words: &[&str]) -> Option<usize> {
    let last = words.last()?.to_lowercase();
    let is_suffix = ["bis", "ter", "rosso", "nero"].contains(&&*last)
        || last.trim_start_matches('/').len() == 1 && last.ends_with(char::is_alphabetic);
    let start = words.len().checked_sub(1 + usize::from(is_suffix)).filter(|&start| start > 0)?;
    let digits = words[start].bytes().take_while(u8::is_ascii_digit).count();
    let before = words[start - 1].to_lowercase().replace('.', "");
    // Four digits are a year, as in "via 4 Novembre 1918", unless a comma sets them off.
    let is_number =
        (1..=3).contains(&digits) || (digits > 0 && before.ends_with(',')) || last.replace('.', "") == "snc";
    (is_number && !NUMBERED.contains(&&*before)).then_some(start)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn type_name_and_number_are_told_apart() {
        let items = [Item::StreetType, Item::Street, Item::StreetNumber];
        for (typed, expected) in [
            (["", "via Roma 12", ""], ["Via", "Roma", "12"]),
            (["piazza 4 Novembre,3/b", "", ""], ["Piazza", "4 Novembre", "3/b"]),
            (["Via", "Roma n. 12 bis", ""], ["Via", "Roma", "12 bis"]),
            (["", "via Roma 12", "12"], ["Via", "Roma", "12"]),
            (["", "contrada Alta snc", ""], ["Contrada", "Alta", "snc"]),
            (["", "via 4 Novembre 1918", ""], ["Via", "4 Novembre 1918", ""]),
            (["", "via Appia, 1200", ""], ["Via", "Appia", "1200"]),
            (["", "strada Statale 16", ""], ["Strada", "Statale 16", ""]),
            (["Via", "Legione 7", "2"], ["Via", "Legione 7", "2"]),
            (["Via", "Pio X", ""], ["Via", "Pio X", ""]),
        ] {
            let mut draft = Draft::default();
            items.into_iter().zip(typed).for_each(|(item, value)| draft.set(item, value));
            draft.split_street();
            assert_eq!(items.map(|item| draft.get(item)), expected);
        }
    }
}
