// SPDX-License-Identifier: Apache-2.0
//! Visits every page and message of the citizen's site in Chromium, in each language, on a small phone and
//! at 200% zoom.

use rao_service::i18n::Locale;
use rao_tests::browser::{Browser, PHONE, ZOOMED_PHONE};
use rao_tests::faults::Fault;
use rao_tests::faults::sms::FaultyGateway;

use super::pages::{give_passphrase, upload};
use crate::prelude::*;

/// Describes the page's message: whether it has or describes the focus, and where it is on the screen.
const MESSAGE: &str = "
    const message = document.getElementById('message');
    if (!message) return null;
    const advice = document.getElementById('advice');
    const { top, bottom } = message.getBoundingClientRect();
    return {
        hasFocus: document.activeElement.matches('#message, [aria-describedby~=message]'),
        startsInView: top > -1 && message.firstElementChild?.getBoundingClientRect().bottom <= innerHeight,
        isInView: top > -1 && bottom < innerHeight + 1 && (advice?.getBoundingClientRect().top ?? 0) < innerHeight,
        fillsScreen: Math.abs(top) < 1 && bottom > innerHeight,
    };";

struct Tour {
    world: World,
    phone: Browser,
}

impl Tour {
    async fn new(world: World) -> Result<Self> {
        let phone = Browser::start(PHONE).await?;
        Ok(Self { world, phone })
    }

    async fn open(&self, path: &str) -> Result<()> {
        self.phone
            .open(&format!("{}{path}", self.world.idp.url("web")))
            .await
    }

    async fn answer(&self, id: &str, typed: &str) -> Result<()> {
        let script = format!("document.getElementById('{id}').value = {}", json!(typed));
        self.phone.run_script(&script).await?;
        self.phone.click("main button").await
    }

    async fn paste(&self, text: &str) -> Result<()> {
        self.open("/paste").await?;
        self.answer("text", text).await
    }

    /// Checks the page in each language and at both sizes. `expected` is a part of its Italian message, or
    /// empty if the page has none.
    async fn check(&self, name: &str, expected: &str) -> Result<()> {
        let phone = &self.phone;
        let as_it_arrived = phone.run_script(MESSAGE).await?;
        assert!(
            as_it_arrived.is_null() || as_it_arrived["isInView"] == true,
            "{name}: {as_it_arrived}"
        );
        for (screen, zoom) in [(ZOOMED_PHONE, 200), (PHONE, 100)] {
            phone.resize(screen).await?;
            for language in Locale::ALL.iter().rev().map(|locale| locale.tag()) {
                let switch = format!("document.querySelector('a[lang={language}]').click()");
                phone
                    .navigate_by(async { phone.run_script(&switch).await.map(drop) })
                    .await?;
                let name = format!("screen-{name}-{language}-{zoom}");
                phone.save_screen(&name).await?;
                let message = phone.run_script(MESSAGE).await?;
                // A message that is taller than a zoomed screen must start at its top.
                let is_seen = message["isInView"] == true
                    || (zoom == 200
                        && message["fillsScreen"] == true
                        && message["startsInView"] == true);
                assert_eq!(message.is_null(), expected.is_empty(), "{name}");
                assert!(
                    message.is_null() || (is_seen && message["hasFocus"] == true),
                    "{name}: {message}"
                );
                // The languages differ only in their texts, so axe-core runs on the longest.
                if language == "de" && zoom == 100 {
                    phone.check_accessibility(&format!("whole-{name}")).await?;
                } else {
                    phone.check_width(&name).await?;
                }
            }
        }
        if !expected.is_empty() {
            assert_contains(&phone.text("#message").await?, expected);
        }
        Ok(())
    }
}

#[tokio::test]
#[ignore = "needs Chromium and axe-core: set RAO_TEST_AXE"]
async fn first_pages_show_each_message() -> Result<()> {
    let tour = Tour::new(new_world(Storage::Sqlite).await?).await?;
    let (_idp, mint) = (tour.world.idp.serve().await?, tour.world.mint()?);
    for (name, path, message) in [
        ("welcome", "/", ""),
        ("expired", "/summary", "non è più attiva"),
        ("paste", "/paste", ""),
        ("fiscal-code", "/fiscal-code", ""),
    ] {
        tour.open(path).await?;
        tour.check(name, message).await?;
    }
    for (name, typed, message) in [
        ("code-malformed", "MLD", "non sembra un codice fiscale"),
        ("code-mistyped", "MLDRNT80H57L885A", "Un carattere"),
    ] {
        tour.answer("fiscal_code", typed).await?;
        tour.check(name, message).await?;
    }

    let whole = mint.model_b(1, 0).seal();
    let (cut, altered) = (
        &whole[..whole.len() - 20],
        [&whole[..3000], &whole[3076..]].concat(),
    );
    for (name, text, message) in [
        ("paste-no-token", "Buongiorno", "non troviamo"),
        ("paste-cut", cut, "manca la fine"),
        ("paste-altered", &altered, "incompleto o modificato"),
    ] {
        tour.paste(text).await?;
        tour.check(name, message).await?;
    }

    tour.open("/upload").await?;
    tour.check("upload", "").await?;
    tour.phone.click("main button").await?;
    tour.check("file-missing", "alcun file").await?;
    let two = format!("{whole}\n\n{}", mint.model_b(2, 0).seal());
    for (name, file, message) in [
        ("file-pdf", &b"%PDF-1.7"[..], "PDF"),
        ("file-picture", b"\xff\xd8\xff", "foto"),
        ("file-no-token", b"Buongiorno", "non contiene"),
        ("file-several", two.as_bytes(), "più pacchetti"),
        ("file-too-large", &vec![0; 9 << 20], "troppo grande"),
        ("file-cut", cut.as_bytes(), "manca la fine"),
        (
            "file-altered",
            altered.as_bytes(),
            "incompleto o modificato",
        ),
    ] {
        upload(&tour.world, &tour.phone, "a.txt", file).await?;
        tour.check(name, message).await?;
    }
    tour.phone.close().await
}

#[tokio::test]
#[ignore = "needs Chromium and axe-core: set RAO_TEST_AXE"]
async fn passphrase_page_shows_each_message() -> Result<()> {
    let tour = Tour::new(new_world(Storage::Sqlite).await?).await?;
    let (_idp, token) = (
        tour.world.idp.serve().await?,
        tour.world.mint()?.model_b(1, 0),
    );
    tour.paste(&token.seal()).await?;
    tour.check("passphrase", "Abbiamo ricevuto il file").await?;
    tour.open("/fiscal-code").await?;
    tour.answer("fiscal_code", token.fiscal_code()).await?;
    tour.check("passphrase-earlier-file", "").await?;
    give_passphrase(&tour.phone, "Wr2n#g", "guess6").await?;
    tour.check("wrong-earlier-file", "scegli prima quel file")
        .await?;
    tour.paste(&token.seal()).await?;
    for (name, [paper, email], message) in [
        ("half-missing", ["Kx7#mR", ""], "Manca la seconda parte"),
        ("half-short", ["Kx7#m", "4$tw9Z."], "manca qualcosa"),
        ("half-strange", ["Kx7#mO", "4€tw9Z"], "«€»"),
        ("no-small-letter", ["KX7#MR", "4$TW9Z"], "minuscola"),
        ("wrong", ["Wr2n#g", "guess2"], "Hai ancora 3"),
    ] {
        give_passphrase(&tour.phone, paper, email).await?;
        tour.check(name, message).await?;
    }
    for guess in ["guess3", "guess4"] {
        give_passphrase(&tour.phone, "Wr2n#g", guess).await?;
    }
    tour.check("last-attempt", "1 solo tentativo").await?;
    tour.phone.close().await
}

#[tokio::test]
#[ignore = "needs Chromium and axe-core: set RAO_TEST_AXE"]
async fn sms_and_summary_pages_show_each_message() -> Result<()> {
    let mut world = new_world(Storage::Sqlite).await?;
    let gateway = FaultyGateway::start(&mut world).await?;
    let no_onboarding = format!("{}/notices/privacy", world.stand_ins.url());
    world.idp.set("pages.return_url", no_onboarding);
    let tour = Tour::new(world).await?;
    let (idp, phone) = (&tour.world.idp, &tour.phone);
    let (_idp, token) = (idp.serve().await?, tour.world.mint()?.model_b(1, 0).seal());
    let resend = async || phone.click("[value=send]").await;

    gateway.switch.set((), Fault::Refuse("no credit"));
    tour.paste(&token).await?;
    give_passphrase(phone, &PASSPHRASE[..6], &PASSPHRASE[6..]).await?;
    tour.check("sms-not-sent", "Non è stato possibile").await?;
    tour.open("/phone").await?;
    tour.check("sms-no-code", "non hai un codice valido")
        .await?;
    gateway.switch.set((), Fault::Lose);
    resend().await?;
    tour.check("sms-unconfirmed", "Non sappiamo").await?;
    gateway.switch.clear();
    resend().await?;
    tour.check("sms-sent-again", "un nuovo SMS").await?;
    tour.open("/phone").await?;
    tour.check("sms", "Abbiamo inviato un SMS").await?;
    resend().await?;
    tour.check("sms-wait", "un quarto d'ora").await?;
    execute_sql(idp, "UPDATE rate_limits SET uses = 10").await?;
    resend().await?;
    tour.check("sms-wait-a-day", "24 ore").await?;
    execute_sql(idp, "DELETE FROM rate_limits").await?;

    let first = gateway.last_code()?;
    let wrong = if first == "000000" {
        "111111"
    } else {
        "000000"
    };
    tour.answer("code", "12").await?;
    tour.check("sms-malformed", "6 cifre").await?;
    for _ in 0..4 {
        tour.answer("code", wrong).await?;
    }
    tour.check("sms-wrong", "con questo SMS: 1").await?;
    tour.answer("code", wrong).await?;
    tour.check("sms-wrong-last", "cinque errori").await?;
    resend().await?;
    tour.answer("code", &first).await?;
    tour.check("sms-earlier", "SMS precedente").await?;
    execute_sql(idp, "UPDATE phone_codes SET expires_at = expires_at - 600").await?;
    tour.answer("code", &gateway.last_code()?).await?;
    tour.check("sms-ended", "non è più valido").await?;

    resend().await?;
    tour.answer("code", &gateway.last_code()?).await?;
    tour.check("summary", "").await?;
    phone.click("main button").await?;
    tour.open("/summary").await?;
    tour.check("summary-again", "già confermato").await?;

    let (own_tab, other_tab) = (
        phone.client.window().await?,
        phone.client.new_window(true).await?,
    );
    phone.client.switch_to_window(other_tab.handle).await?;
    tour.paste(&token).await?;
    phone.client.switch_to_window(own_tab).await?;
    phone.click("main button").await?;
    tour.check("restarted", "nuova attivazione").await?;
    tour.phone.close().await
}

#[tokio::test]
#[ignore = "needs Chromium and axe-core: set RAO_TEST_AXE"]
async fn outcome_pages_show_their_heading() -> Result<()> {
    let tour = Tour::new(new_world(Storage::Sqlite).await?).await?;
    let _idp = tour.world.idp.serve().await?;
    tour.paste(&tour.world.mint()?.model_b(1, -3600).seal())
        .await?;
    tour.check("outcome-early", "ancora accettare").await?;
    for (name, heading) in [
        ("2", "già uno SPID"),
        ("3", "Non possiamo accettare"),
        ("4", "danneggiato"),
        ("6", "non si può più usare"),
        ("7", "30 giorni"),
        ("100", "In questo momento"),
        ("done", "risulta creato"),
        ("newer", "più recente"),
        ("no_token", "Non troviamo"),
        ("nowhere", "non è ancora pronto"),
        ("stale_form", "scaduta"),
        ("bad_request", "incompleti"),
        ("too_large", "troppo grande"),
        ("too_many", "Troppi tentativi"),
        ("unavailable", "errore"),
        ("not_found", "non trovata"),
    ] {
        tour.open(&format!("/outcome/{name}")).await?;
        tour.check(&format!("outcome-{name}"), heading).await?;
    }
    tour.phone.close().await
}

#[tokio::test]
#[ignore = "needs Chromium and axe-core: set RAO_TEST_AXE"]
async fn message_is_focused_and_in_view_without_the_script() -> Result<()> {
    let tour = Tour::new(new_world(Storage::Sqlite).await?).await?;
    let _idp = tour.world.idp.serve().await?;
    tour.phone.block_scripts().await?;
    tour.open("/upload").await?;
    upload(&tour.world, &tour.phone, "a.pdf", b"%PDF-1.7").await?;
    tour.check("file-pdf-without-script", "PDF").await?;
    tour.phone.close().await
}
