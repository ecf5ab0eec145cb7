// SPDX-License-Identifier: Apache-2.0
//! Parses the sender of the office's emails.

use lettre::message::Mailbox;

/// Parses `address` or `Name <address>`. The name may have brackets, commas and dots without quotes, as
/// in `Comune di Forlì (FC) <spid@comune.example.it>`.
pub(crate) fn parse_sender(text: &str) -> Option<Mailbox> {
    let text = text.trim();
    text.parse().ok().or_else(|| {
        let (name, address) = text.strip_suffix('>')?.rsplit_once('<')?;
        let name = name.trim().trim_matches('"');
        let is_plain = !name.contains(|c: char| c.is_control() || "<>@".contains(c));
        let name = (!name.is_empty()).then(|| name.to_owned());
        is_plain.then_some(Mailbox::new(name, address.trim().parse().ok()?))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reads_a_name_as_people_write_it() {
        for name in [
            "Comune di Forlì (FC)",
            "Comune di S. Lazzaro, Ufficio SPID",
            "URP: sportello",
        ] {
            let sender = parse_sender(&format!("{name} <spid@example.it>")).unwrap();
            assert_eq!(
                (sender.name.as_deref(), sender.email.as_ref()),
                (Some(name), "spid@example.it")
            );
        }
    }

    #[test]
    fn refuses_anything_but_one_address() {
        for text in [
            "Comune",
            "a@example.it, <b@example.it>",
            "A\r\nBcc: b <a@example.it>",
        ] {
            assert_eq!(parse_sender(text), None, "{text}");
        }
    }
}
