//! The summary, and the single-use code with which the browser goes on to the IdP.

use anyhow::Result;
use askama::Template;
use rao_places::Places;
use rao_service::database::Sql;
use rao_service::register::Entry;
use rao_service::store::{Lookup, Write};
use rao_token::{IcRequestData, Outcome, Rejection};
use rao_web::{Form, Reply, Secret, describe_request, go_to, show};

use super::journey::{self, Journey, Phone};
use super::{Page, outcome};
use crate::provider::{Channel, Provider};
use crate::redemption::Obstacle;
use crate::storage::PROGRESS;

const CODE_SECONDS: i64 = 120;

/// What the IdP's back end gets for a code.
pub(crate) struct Handover {
    pub(crate) data: IcRequestData,
    pub(crate) is_phone_verified: bool,
    pub(crate) state: Option<String>,
}

#[derive(Template)]
#[template(path = "summary.html")]
struct Summary {
    page: Page,
    facts: Vec<(&'static str, String)>,
}

pub(super) async fn summary(page: Page) -> Reply {
    match Journey::at(&page, "/summary").await? {
        Ok(Journey { opened: Some(opened), .. }) => {
            show(&Summary { facts: describe_request(&opened.data, &Places::built_in(), &page), page })
        }
        Ok(journey) => go_to(journey.next_page()),
        Err(elsewhere) => elsewhere,
    }
}

pub(super) async fn leave(page: Page, _: Form) -> Reply {
    let journey = match Journey::at(&page, "/summary").await? {
        Ok(journey) => journey,
        Err(elsewhere) => return elsewhere,
    };
    let Some(mut url) = page.provider().settings.pages.return_url.clone() else {
        return outcome::notice(page, "outcome.nowhere", "outcome.nowhere_advice");
    };
    let mut write = page.store().write().await?;
    if let Err(obstacle) = page.provider().check_still_live(&mut write, &journey, Channel::Web).await? {
        write.commit().await?;
        return outcome::obstacle(page, &obstacle);
    }
    // Saving again binds the code to what was just checked, whatever another tab has done meanwhile.
    journey.save_in(&mut write, &page.secret)?;
    let (code, expires_at) = (Secret::generate(), write.now() + CODE_SECONDS);
    let update = Sql::new("UPDATE journeys SET code = ?, code_expires_at = ? WHERE id = ?")
        .bind(page.store().lookup("handover", code.expose()));
    write.execute(update.bind(expires_at).bind(journey::id(page.store(), &page.secret))).await?;
    write.commit().await?;
    url.query_pairs_mut().append_pair("code", code.expose()).extend_pairs(journey.state.map(|state| ("state", state)));
    go_to(url.as_str())
}

impl Provider {
    /// Ends the journey that `code` belongs to, and gives its data. Nothing if the code is wrong, used or old.
    pub(crate) async fn exchange_code(&self, code: &str) -> Result<Option<Result<Handover, Obstacle>>> {
        let store = &self.service.store;
        let mut write = store.write().await?;
        let take = Sql::new("DELETE FROM journeys WHERE code = ? AND code_expires_at > ? RETURNING id, progress");
        let now = write.now();
        let Some(row) = write.row(take.bind(store.lookup("handover", code)).bind(now)).await? else { return Ok(None) };
        let journey: Journey = store.decrypt_json(PROGRESS, row.get::<Lookup>(0)?, row.get(1)?)?;
        if let Err(obstacle) = self.check_still_live(&mut write, &journey, Channel::Api).await? {
            return write.commit().await.map(|()| Some(Err(obstacle)));
        }
        let Some(opened) = journey.opened else { return Ok(None) };
        let is_phone_verified = opened.phone == Phone::Verified;
        write.record(
            Entry::new("handed-over")
                .about(&journey.person)
                .with("sub", opened.data.info.id.as_str())
                .with("phoneVerified", is_phone_verified),
        )?;
        write.commit().await?;
        Ok(Some(Ok(Handover { data: opened.data, is_phone_verified, state: journey.state })))
    }

    /// Since the passphrase, the token may have expired or been replaced, or its seal revoked.
    async fn check_still_live(
        &self,
        write: &mut Write<'_>,
        journey: &Journey,
        channel: Channel,
    ) -> Result<Result<(), Obstacle>> {
        let opened = journey.opened.as_ref().map(|opened| opened.token);
        let replaced = || {
            Obstacle::Refused(Rejection::new(9, Outcome::GenericError, "the token was replaced after it was opened"))
        };
        let verdict = self
            .locked_live_token(write, &journey.person)
            .await?
            .and_then(|live| if Some(live.id) == opened { Ok(()) } else { Err(replaced()) });
        if let Some(entry) =
            verdict.as_ref().err().and_then(|obstacle| self.entry_for(obstacle, &journey.person, channel))
        {
            write.record(entry)?;
        }
        Ok(verdict)
    }
}
