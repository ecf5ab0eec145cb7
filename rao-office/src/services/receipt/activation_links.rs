// SPDX-License-Identifier: Apache-2.0
//! Builds the links and instructions that lead a citizen from the email or the receipt to an IdP.

use rao_service::i18n::Translator;
use rao_token::{FiscalCode, sha256};
use url::Url;

use super::Letterhead;
use crate::domain::request::{ChosenIdp, TokenRoute};
use crate::settings::ProviderSite;

/// The SPID site's page about activation through a public office. It links to every IdP and its
/// brochure.
pub(crate) const SPID_PAGE: &str =
    "https://www.spid.gov.it/cos-e-spid/come-attivare-spid/le-pa-per-attivare-spid/";

pub(crate) struct ActivationGuide<'a> {
    pub(crate) letterhead: &'a Letterhead,
    pub(crate) route: TokenRoute<'a>,
    pub(crate) words: Translator,
}

pub(crate) struct IdpLink {
    pub(crate) name: String,
    pub(crate) url: String,
}

/// The content of a receipt's QR code.
pub(crate) struct QrTarget {
    pub(crate) url: String,
    /// The name of the site that the URL opens.
    pub(crate) name: String,
    pub(crate) is_prefilled: bool,
}

impl ActivationGuide<'_> {
    /// Returns a note that explains why the token comes by email although an IdP was chosen.
    /// Returns `None` if the delivery did not fall back to email.
    pub(crate) fn fallback_note(&self) -> Option<String> {
        let TokenRoute::FellBack(chosen) = self.route else {
            return None;
        };
        Some(self.words.with("way.fell_back", &chosen.name))
    }

    /// Returns the steps that follow opening the email, worded for paper, where nothing can be
    /// clicked. `qr` is the content of the receipt's QR code, if it has one.
    pub(crate) fn steps_on_paper(&self, qr: Option<&QrTarget>) -> Vec<String> {
        let by_hand = match (self.route.chosen(), self.chosen_site()) {
            (_, Some(site)) => self
                .words
                .fill("way.to_address", &[&site.name, &site.url.to_string()]),
            (Some(chosen), None) => self.words.with("way.to_chosen", &chosen.name),
            (None, _) if self.letterhead.sites.is_empty() => self.words.t("way.to_any").to_owned(),
            (None, _) => self.words.t("way.to_listed").to_owned(),
        };
        self.steps(match qr {
            Some(qr) if qr.is_prefilled => {
                self.words.fill("way.scan_filled", &[&qr.name, &by_hand])
            }
            Some(qr) if qr.url == SPID_PAGE => {
                self.words.fill("way.scan_list", &[&qr.name, &by_hand])
            }
            Some(qr) => self.words.fill("way.scan", &[&qr.name, &by_hand]),
            None => by_hand,
        })
    }

    /// Returns the same steps, worded to appear above the email's links.
    pub(crate) fn steps_in_mail(&self) -> Vec<String> {
        match (self.route.chosen(), self.chosen_site()) {
            (_, Some(site)) => self.steps(self.words.with("way.to_button", &site.name)),
            (None, _) if !self.letterhead.sites.is_empty() => {
                self.steps(self.words.t("way.to_below").to_owned())
            }
            _ => self.steps_on_paper(None),
        }
    }

    /// Returns the link to the IdP that the citizen chose.
    pub(crate) fn chosen_link(&self) -> Option<IdpLink> {
        self.chosen_site().map(|site| self.link(&site))
    }

    /// Returns links to the other IdPs, to which the token can be uploaded. No IdP may be favoured,
    /// so `seed` shuffles their order.
    pub(crate) fn other_links(&self, seed: &str) -> Vec<IdpLink> {
        if matches!(self.route, TokenRoute::Delivered(_)) {
            return Vec::new();
        }
        let chosen = self.route.chosen().map(|chosen| &chosen.entity_id);
        let others = self
            .letterhead
            .sites
            .iter()
            .filter(|site| chosen.is_none() || site.entity_id.as_ref() != chosen);
        let mut links: Vec<_> = others.map(|site| self.link(site)).collect();
        links.sort_by_key(|link| sha256(format!("{seed} {} {}", link.name, link.url).as_bytes()));
        links
    }

    pub(crate) fn is_prefilled(&self) -> bool {
        self.chosen_site().is_some_and(|site| site.is_prefilled)
    }

    /// Returns the QR code's content. The paper half goes only in the URL fragment, which a browser
    /// never sends to a server.
    pub(crate) fn qr_target(&self, person: &FiscalCode, half: &str) -> QrTarget {
        let Some(site) = self.chosen_site() else {
            return QrTarget {
                url: SPID_PAGE.to_owned(),
                name: "www.spid.gov.it".to_owned(),
                is_prefilled: false,
            };
        };
        let IdpLink { name, mut url } = self.link(&site);
        if site.is_prefilled {
            let mut fragment = url::form_urlencoded::Serializer::new(String::new());
            // If the fragment has no fiscal code, the IdP's page asks for the token file.
            fragment.extend_pairs(
                matches!(self.route, TokenRoute::Delivered(_)).then(|| ("cf", person.as_str())),
            );
            url = format!("{url}#{}", fragment.append_pair("paper", half).finish());
        }
        QrTarget {
            url,
            name,
            is_prefilled: site.is_prefilled,
        }
    }

    fn steps(&self, first_step: String) -> Vec<String> {
        let second_step_key = if matches!(self.route, TokenRoute::Delivered(_)) {
            "way.give_code"
        } else {
            "way.give_file"
        };
        vec![
            first_step,
            self.words.t(second_step_key).to_owned(),
            self.words.t("way.give_passphrase").to_owned(),
        ]
    }

    /// Returns the chosen IdP's site from the current settings. If it is not there, uses the
    /// details stored when the request was sealed.
    fn chosen_site(&self) -> Option<ProviderSite> {
        let ChosenIdp {
            entity_id,
            name,
            activation_url,
        } = self.route.chosen()?;
        let configured = self
            .letterhead
            .sites
            .iter()
            .find(|site| site.entity_id.as_ref() == Some(entity_id));
        configured.cloned().or_else(|| {
            let url = Url::parse(activation_url.as_ref()?)
                .ok()
                .filter(|url| url.scheme().starts_with("http"))?;
            Some(ProviderSite {
                entity_id: None,
                name: name.clone(),
                url,
                is_prefilled: false,
            })
        })
    }

    fn link(&self, site: &ProviderSite) -> IdpLink {
        let mut url = site.url.clone();
        if !url.query_pairs().any(|(name, _)| name == "lang") {
            url.query_pairs_mut()
                .append_pair("lang", self.words.locale().tag());
        }
        IdpLink {
            name: site.name.clone(),
            url: url.into(),
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use rao_service::i18n::Locale;

    use super::*;
    use crate::domain::catalogue::CATALOGUE;
    use crate::services::receipt::samples::{choice, letterhead, person};

    fn guide<'a>(letterhead: &'a Letterhead, route: TokenRoute<'a>) -> ActivationGuide<'a> {
        ActivationGuide {
            letterhead,
            route,
            words: CATALOGUE.in_locale(Locale::German),
        }
    }

    #[test]
    fn only_prefill_idp_gets_half_in_fragment() {
        let (letterhead, ours, other) = (letterhead(""), choice("a"), choice("b"));
        for (route, expected) in [
            (
                TokenRoute::Delivered(&ours),
                "https://a.example.it/?lang=de#cf=MLDRNT80H57L885T&paper=K%2B7%23m%3D",
            ),
            (
                TokenRoute::FellBack(&ours),
                "https://a.example.it/?lang=de#paper=K%2B7%23m%3D",
            ),
            (
                TokenRoute::Delivered(&other),
                "https://b.example.it/?x=1&lang=de",
            ),
            (TokenRoute::NotChosen, SPID_PAGE),
        ] {
            assert_eq!(
                guide(&letterhead, route).qr_target(&person(), "K+7#m=").url,
                expected
            );
        }
    }

    #[test]
    fn only_the_steps_on_paper_name_the_qr_code() {
        let (letterhead, ours, other) = (letterhead(""), choice("a"), choice("b"));
        for (route, saves_typing) in [
            (TokenRoute::Delivered(&ours), true),
            (TokenRoute::Delivered(&other), false),
            (TokenRoute::NotChosen, false),
        ] {
            let guide = guide(&letterhead, route);
            let on_paper = guide.steps_on_paper(Some(&guide.qr_target(&person(), "K+7#m=")));
            assert!(on_paper[0].contains("QR-Code"));
            assert_eq!(on_paper[0].contains("ersten Teil"), saves_typing);
            assert!(!guide.steps_in_mail().concat().contains("QR"));
        }
    }

    #[test]
    fn lists_every_idp_in_shuffled_order() {
        let letterhead = letterhead("");
        let order = |seed: u32| {
            let links = guide(&letterhead, TokenRoute::NotChosen).other_links(&seed.to_string());
            links.into_iter().map(|link| link.name).collect::<String>()
        };
        let orders: HashSet<_> = (0..60).map(order).collect();
        assert_eq!(
            orders,
            ["abc", "acb", "bac", "bca", "cab", "cba"]
                .map(str::to_owned)
                .into()
        );
    }

    #[test]
    fn lists_other_idps_only_after_fallback() {
        let (letterhead, chosen) = (letterhead(""), choice("a"));
        for (route, others) in [
            (TokenRoute::Delivered(&chosen), 0),
            (TokenRoute::FellBack(&chosen), 2),
        ] {
            let guide = guide(&letterhead, route);
            assert_eq!(
                guide.chosen_link().unwrap().url,
                "https://a.example.it/?lang=de"
            );
            assert_eq!(
                (guide.other_links("").len(), guide.fallback_note().is_some()),
                (others, others > 0)
            );
        }
    }
}
