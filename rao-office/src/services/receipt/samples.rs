// SPDX-License-Identifier: Apache-2.0
//! Sample data for the receipt tests.

use rao_service::settings::load;
use rao_token::FiscalCode;

use super::Letterhead;
use crate::domain::request::ChosenIdp;

/// Returns a letterhead with three IdPs: `a` accepts a prefilled half, `b` does not, and `c` has
/// only an activation link.
pub(crate) fn letterhead(pages: &str) -> Letterhead {
    let direct = |name| {
        format!(
            "name = '{name}'\nentity_id = '{name}'\nraoic_url = 'https://x.example.it'\norganization_identifier = 'x'"
        )
    };
    let text = format!(
        "ipa_code = 'c_d704'\nname = '{}'\ndatabase = 'sqlite://x'\nkeyring = 'x'\nseal.key = 'x'\ntrust.roots = ['x']\n\
         [pages]\n{pages}\n\
         [[idp]]\n{}\nactivation_url = 'https://a.example.it'\nprefill = true\n\
         [[idp]]\n{}\nactivation_url = 'https://b.example.it/?x=1'\n\
         [[idp]]\nname = 'c'\nactivation_url = 'https://c.example.it'",
        "W".repeat(120),
        direct("a"),
        direct("b"),
    );
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, text).unwrap();
    let (common, settings) = load(file.path(), "sample").unwrap();
    Letterhead::load(&settings, &common).unwrap()
}

pub(crate) fn choice(name: &str) -> ChosenIdp {
    ChosenIdp {
        entity_id: name.to_owned(),
        name: name.to_owned(),
        activation_url: None,
    }
}

pub(crate) fn person() -> FiscalCode {
    FiscalCode::parse("MLDRNT80H57L885T").unwrap()
}
