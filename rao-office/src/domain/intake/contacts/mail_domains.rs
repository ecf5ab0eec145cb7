// SPDX-License-Identifier: Apache-2.0
//! Detects email domains that are mistyped, have an unknown top-level domain, or are certified
//! (PEC).

/// The most common providers in Italy, in order. A domain that is one typo away from one of them
/// gets a warning.
const COMMON_DOMAINS: &[&str] = &[
    "gmail.com",
    "libero.it",
    "hotmail.it",
    "hotmail.com",
    "yahoo.it",
    "yahoo.com",
    "virgilio.it",
    "alice.it",
    "outlook.it",
    "outlook.com",
    "tiscali.it",
    "icloud.com",
    "live.it",
    "live.com",
    "fastwebnet.it",
    "email.it",
    "inwind.it",
    "vodafone.it",
    "protonmail.com",
    "googlemail.com",
    "tiscalinet.it",
    "teletu.it",
];

/// Real providers that look like a typo of a common one.
const REAL_LOOKALIKES: &[&str] = &[
    "mail.com",
    "email.com",
    "ymail.com",
    "email.cz",
    "live.at",
    "live.in",
    "live.ie",
    "live.cn",
    "outlook.at",
    "outlook.pt",
    "outlook.in",
    "outlook.ie",
    "yahoo.in",
    "yahoo.ie",
    "yahoo.at",
    "hotmail.lt",
    "alice.de",
];

/// Providers that exist under only one top-level domain.
const SINGLE_TLD_DOMAINS: &[&str] = &[
    "gmail.com",
    "libero.it",
    "virgilio.it",
    "icloud.com",
    "fastwebnet.it",
];

const PEC_LABELS: &[&str] = &[
    "legalmail",
    "postecert",
    "postacert",
    "postacertificata",
    "sicurezzapostale",
    "cert",
    "actaliscertymail",
];

/// Returns the common domain that this one is most likely a typo of.
pub(crate) fn suggest_correction(domain: &str) -> Option<&'static str> {
    if COMMON_DOMAINS.contains(&domain) || REAL_LOOKALIKES.contains(&domain) {
        return None;
    }
    let name = |domain: &str| domain.split('.').next().unwrap_or_default().to_owned();
    // Two edits to a short name are probably a different name, unless the top-level domain does not
    // exist.
    let is_near = |common: &&str| {
        let distance = strsim::osa_distance(common, domain);
        distance == 1
            || (distance == 2
                && (!has_known_tld(domain) || (common.len() > 10 && name(common) != name(domain))))
    };
    let under_another_ending = SINGLE_TLD_DOMAINS
        .iter()
        .copied()
        .find(|common| name(common) == name(domain));
    under_another_ending.or_else(|| COMMON_DOMAINS.iter().copied().find(is_near))
}

/// Returns whether IANA lists the top-level domain. `example`, which is reserved for made-up
/// addresses, is also accepted.
pub(crate) fn has_known_tld(domain: &str) -> bool {
    domain
        .rsplit('.')
        .next()
        .is_some_and(|ending| tld::exist(ending) || ending == "example")
}

/// Returns whether the domain looks like one for certified email (PEC), which often rejects
/// ordinary email.
pub(crate) fn is_certified(domain: &str) -> bool {
    let is_pec_label = |word: &str| {
        let is_known_pec_name = [
            "pecimprese",
            "pecavvocati",
            "pecconfesercenti",
            "pecprofessionisti",
        ]
        .contains(&word);
        is_known_pec_name
            || (word.ends_with("pec") && !word.ends_with("spec"))
            || PEC_LABELS.contains(&word)
    };
    domain.split(['.', '-']).any(is_pec_label)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn suggests_correction_for_typos() {
        for (typed, meant) in [
            ("gmaim.com", "gmail.com"),
            ("gmial.com", "gmail.com"),
            ("gmail.it", "gmail.com"),
            ("gmail.cm", "gmail.com"),
            ("gmai.con", "gmail.com"),
            ("libreo.it", "libero.it"),
            ("libero.com", "libero.it"),
            ("virgiglio.it", "virgilio.it"),
            ("hotmial.it", "hotmail.it"),
            ("outlok.com", "outlook.com"),
            ("tiscalli.it", "tiscali.it"),
            ("yaho.it", "yahoo.it"),
        ] {
            assert_eq!(suggest_correction(typed), Some(meant), "{typed}");
        }
    }

    #[test]
    fn accepts_real_domains() {
        for domain in "gmail.com ymail.com mail.com hotmail.fr hotmail.de outlook.es yahoo.co.uk tin.it tim.it gmx.de \
            comune.roma.it speciale.it inspec.org tiscali.cz"
            .split(' ')
        {
            assert_eq!(
                (suggest_correction(domain), has_known_tld(domain), is_certified(domain)),
                (None, true, false),
                "{domain}"
            );
        }
    }

    #[test]
    fn certified_mailboxes_are_recognised() {
        for domain in [
            "pec.it",
            "pec.comune.roma.it",
            "arubapec.it",
            "legalmail.it",
            "postecert.it",
            "pec-legal.it",
        ] {
            assert!(is_certified(domain), "{domain}");
        }
    }
}
