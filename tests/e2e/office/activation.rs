// SPDX-License-Identifier: Apache-2.0
//! Tests the citizen's activation on a phone, from the receipt's QR code to the handover, and the
//! emails, text messages and branding that support it.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use rao_demo::client::Page;
use rao_tests::browser::{Browser, LAPTOP, PHONE, screenshot_file};
use rao_tests::browser_clerk::BrowserClerk;
use tokio::process::Command;

use crate::idp::citizen_pages::MOBILE;
use crate::prelude::*;

/// Renders a PDF receipt as an image, scans its QR code, and returns the URL in it.
async fn scan_qr_code(world: &World, name: &str, pdf: &[u8]) -> Result<String> {
    let file = screenshot_file(name).unwrap_or_else(|| world.folder.path().join(name));
    fs::write(&file, pdf)?;
    Command::new("pdftoppm")
        .args(["-png", "-r", "130", "-singlefile"])
        .args([&file, &file])
        .status()
        .await?;
    let read = Command::new("zbarimg")
        .args(["--raw", "--quiet"])
        .arg(file.with_extension("pdf.png"))
        .output()
        .await?;
    Ok(String::from_utf8(read.stdout)?.trim().to_owned())
}

/// Serves a citizen in the language `tag`. Returns the request's page and the URL in the receipt's
/// QR code.
async fn serve_and_scan_receipt(
    world: &World,
    clerk: &mut Clerk,
    citizen: &Citizen,
    way: &str,
    tag: &str,
) -> Result<(Page, String)> {
    let review = clerk.review(citizen, &[]).await?;
    let request = clerk.seal(&review, way, &[("language", tag)]).await?;
    let pdf = clerk
        .session
        .get(&format!("{}/receipt.pdf", request.path))
        .await?
        .bytes;
    Ok((
        request,
        scan_qr_code(world, &format!("receipt-{tag}.pdf"), &pdf).await?,
    ))
}

async fn open_and_wait_for(phone: &Browser, address: &str, awaited: &str) -> Result<()> {
    phone.client.goto(address).await?;
    let has_arrived = format!(
        "return document.readyState === 'complete' && !!document.querySelector('{awaited}')"
    );
    eventually(awaited, async || {
        Ok(phone
            .run_script(&has_arrived)
            .await
            .is_ok_and(|is_so| is_so == true))
    })
    .await
}

async fn paper_half_value(phone: &Browser) -> Result<String> {
    Ok(text(
        &phone
            .run_script("return document.getElementById('paper').value")
            .await?,
    )
    .to_owned())
}

#[tokio::test]
#[ignore = "needs Chromium, pdftoppm, zbarimg and axe-core: set RAO_TEST_AXE"]
async fn qr_activation_takes_twelve_keystrokes_in_every_language() -> Result<()> {
    let mut world = new_world(Storage::Sqlite).await?;
    world.idp.set("log.level", "debug");
    let _services = tokio::try_join!(world.office.serve(), world.idp.serve())?;
    let (mut clerk, phone) = (
        Clerk::administrator(&world).await?,
        Browser::start(PHONE).await?,
    );
    for (index, tag) in ["it", "de", "fr", "en"].into_iter().enumerate() {
        let citizen = Citizen::numbered(index.try_into()?);
        let (request, address) =
            serve_and_scan_receipt(&world, &mut clerk, &citizen, ENTITY_ID, tag).await?;
        let (paper, mail) = (
            clerk.paper_half(&request).await?,
            world.mailbox.wait_for(&citizen.email, 1).await?,
        );
        open_and_wait_for(&phone, &address, "#paper").await?;
        assert_eq!(
            phone
                .run_script("return [document.documentElement.lang, location.hash]")
                .await?,
            json!([tag, ""])
        );
        phone
            .check_accessibility(&format!("way-{tag}-code"))
            .await?;

        let position = world
            .mailbox
            .messages()
            .iter()
            .position(|each| each.to == citizen.email)
            .context("no mail")?;
        phone
            .client
            .goto(&format!("{}/{position}/html", world.stand_ins.url()))
            .await?;
        phone
            .check_accessibility(&format!("way-{tag}-mail"))
            .await?;
        phone
            .navigate_by(async { Ok(phone.client.back().await?) })
            .await?;
        phone
            .navigate_by(async { Ok(phone.client.refresh().await?) })
            .await?;
        assert_eq!(
            paper_half_value(&phone).await?,
            paper,
            "the half survives a look at the mail"
        );

        phone.take_keystrokes();
        phone.press(mail.second_half().context("no half")?).await?;
        phone.click("main button").await?;
        phone
            .check_accessibility(&format!("way-{tag}-phone"))
            .await?;
        phone
            .press(&world.mailbox.wait_for(MOBILE, index + 1).await?.text[..6])
            .await?;
        phone.click("main button").await?;
        assert_contains(&phone.text("main").await?, "Comune di Vignola");
        phone
            .check_accessibility(&format!("way-{tag}-summary"))
            .await?;
        let kept = phone
            .run_script("return JSON.stringify(sessionStorage)")
            .await?;
        assert!(!text(&kept).contains(&paper) && !world.idp.log().contains(&paper));
        phone.click("main button").await?;
        phone.wait_for("#issued").await?;
        assert_eq!(phone.take_keystrokes(), 12);

        for page in [
            "",
            "fiscal-code",
            "upload",
            "paste",
            "outcome/2",
            "outcome/6",
            "outcome/no_token",
            "outcome/too_many",
        ] {
            phone
                .client
                .goto(&format!("{}/{page}", world.idp.url("web")))
                .await?;
            phone
                .check_accessibility(&format!("way-{tag}-page-{}", page.replace('/', "-")))
                .await?;
        }
    }
    phone.close().await
}

#[tokio::test]
#[ignore = "needs Chromium, pdftoppm, zbarimg and axe-core: set RAO_TEST_AXE"]
async fn typos_cost_no_attempt_and_back_button_works() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    let (_idp, phone, token) = (
        world.idp.serve().await?,
        Browser::start(PHONE).await?,
        world.mint()?.model_b(1, 0),
    );
    world.api.upload(token.seal()).await?;
    open_and_wait_for(
        &phone,
        &format!("{}/fiscal-code", world.idp.url("web")),
        "#fiscal_code",
    )
    .await?;
    for typed in ["RSS", token.fiscal_code()] {
        phone.fill("fiscal_code", typed).await?;
        phone.click("main button").await?;
    }
    let (paper, email) = PASSPHRASE.split_at(6);
    let send = async |paper: &str, email: &str| {
        phone.fill("paper", paper).await?;
        phone.fill("email", email).await?;
        phone.click("main button").await
    };
    for (index, (typed, remark)) in [
        ([paper, ""], "Manca la seconda parte"),
        (
            [paper, &email[..5]],
            "Nella seconda parte, quella nell'email, manca qualcosa",
        ),
        (
            [&format!("{paper}."), email],
            "Nella prima parte, quella sul foglio, c'è qualcosa di troppo",
        ),
        ([paper, "4$twOZ"], "c'è «O»"),
        ([paper, "4€tw9Z"], "c'è «€»"),
        ([paper, paper], "due volte la stessa parte"),
        (
            [&paper.to_uppercase(), &email.to_uppercase()],
            "alcuna lettera minuscola",
        ),
        (
            [&paper.to_lowercase(), &email.to_lowercase()],
            "alcuna lettera maiuscola",
        ),
    ]
    .into_iter()
    .enumerate()
    {
        send(typed[0], typed[1]).await?;
        let page = phone.text("main").await?;
        assert!(
            page.contains(remark) && page.contains("ancora 5 tentativi"),
            "{page}"
        );
        phone
            .check_accessibility(&format!("way-slip-{index}"))
            .await?;
    }
    phone.click("[value=anyway]").await?;
    assert_contains(&phone.text("#attempts").await?, "4 tentativi");
    send("", PASSPHRASE).await?;
    phone.submit("12\n").await?;
    phone.click("[value=send]").await?;
    while phone.run_script("return navigation.canGoBack").await? == true {
        phone
            .navigate_by(async { Ok(phone.client.back().await?) })
            .await?;
        phone.wait_for("#steps").await?;
    }
    phone.close().await
}

#[tokio::test]
#[ignore = "needs Chromium, pdftoppm, zbarimg and axe-core: set RAO_TEST_AXE"]
async fn fallback_qr_code_opens_upload_and_keeps_half() -> Result<()> {
    let mut world = new_world(Storage::Sqlite).await?;
    world.office.set("delivery_timeout_seconds", 1);
    let (_office, citizen) = (world.office.serve().await?, Citizen::numbered(1));
    let browser_clerk =
        BrowserClerk::log_in(&world, &Clerk::administrator(&world).await?.login, 0).await?;
    browser_clerk.identify(&citizen, &[]).await?;
    browser_clerk
        .run_script("document.getElementById('language').value = 'de'")
        .await?;
    browser_clerk.seal(ENTITY_ID).await?;
    let mail = world.mailbox.wait_for(&citizen.email, 1).await?;
    browser_clerk
        .open(&format!(
            "{}/receipt",
            browser_clerk.client.current_url().await?.path()
        ))
        .await?;
    browser_clerk
        .check_accessibility("receipt-fall-back")
        .await?;
    let paper: String = browser_clerk
        .text("#half")
        .await?
        .split_whitespace()
        .collect();
    for told in [&browser_clerk.text(".receipt").await?, &mail.text] {
        assert_contains(
            told,
            "IdP di Prova hat den Eingang Ihres Antrags nicht bestätigt",
        );
    }
    let printed = browser_clerk.print().await?;
    assert_contains(&String::from_utf8_lossy(&printed), "/Count 1\n");

    let _idp = world.idp.serve().await?;
    browser_clerk.resize(PHONE).await?;
    open_and_wait_for(
        &browser_clerk,
        &scan_qr_code(&world, "receipt-printed-de.pdf", &printed).await?,
        "#file",
    )
    .await?;
    let file = world.folder.path().join("pacchetto.txt");
    fs::write(&file, mail.attachment.context("no attachment")?.1)?;
    browser_clerk
        .wait_for("#file")
        .await?
        .send_keys(&file.to_string_lossy())
        .await?;
    browser_clerk.click("main button").await?;
    assert_eq!(paper_half_value(&browser_clerk).await?, paper);
    browser_clerk.check_accessibility("way-de-uploaded").await?;
    browser_clerk.browser.close().await
}

#[tokio::test]
#[ignore = "needs Chromium and axe-core: set RAO_TEST_AXE"]
async fn demo_start_page_opens_sealable_form() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    let _services = tokio::try_join!(world.office.serve(), world.idp.serve())?;
    let (Clerk { login, session }, browser) = (
        Clerk::administrator(&world).await?,
        Browser::start(LAPTOP).await?,
    );
    world.guide.work_as(login.clone(), session);
    for (index, way) in [ENTITY_ID, "email"].into_iter().enumerate() {
        browser
            .client
            .goto(&format!("{}/start", world.stand_ins.url()))
            .await?;
        browser.check_accessibility("demo-guide").await?;
        browser.click("#filled").await?;
        browser.click("#review").await?;
        browser
            .wait_for(&format!("[value='{way}']"))
            .await?
            .click()
            .await?;
        browser.fill("pin", &login.pin).await?;
        browser.click("#seal button").await?;
        browser.wait_for("#mail-state .good").await?;
        browser.click("footer p a").await?;
        browser.wait_for(&format!("[href='/{index}/html']")).await?;
    }
    browser.close().await
}

#[tokio::test]
async fn model_b_email_has_branding_and_links() -> Result<()> {
    let mut world = new_world(Storage::Sqlite).await?;
    world
        .office
        .set("idp.1.name", "Altro <IdP>")
        .set("idp.1.activation_url", "https://altro.example.it/carica");
    let (_office, citizen) = (
        world.office.set("pages.colour", "#7a1f3d").serve().await?,
        Citizen::numbered(1),
    );
    let mut clerk = Clerk::administrator(&world).await?;
    let review = clerk.review(&citizen, &[]).await?;
    assert!(
        !review.text.contains("Altro"),
        "a link is no choice at the counter"
    );
    clerk.seal(&review, "email", &[("language", "fr")]).await?;
    let mail = world.mailbox.wait_for(&citizen.email, 1).await?;
    let html = mail.html.context("no HTML")?;
    let (ours, privacy) = (
        format!("{}/?lang=fr", world.idp.url("web")),
        format!("{}/notices/privacy", world.stand_ins.url()),
    );
    for link in [
        &ours,
        "https://altro.example.it/carica?lang=fr",
        "https://www.spid.gov.it/",
        &privacy,
    ] {
        assert_contains(&html, &format!("href=\"{link}"));
        assert_contains(&mail.text, link);
    }
    for part in [
        "Altro &#60;IdP&#62;",
        "#7a1f3d",
        &STANDARD.encode(fs::read(world.folder.path().join("crest.png"))?),
    ] {
        assert_contains(&html, part);
    }
    let _idp = world.idp.serve().await?;
    let mut visitor = Session::new(world.idp.url("web"));
    visitor.get("/upload").await?;
    assert_eq!(
        visitor
            .upload("/upload", &[], "file", mail.raw.as_bytes())
            .await?
            .path,
        "/passphrase"
    );
    Ok(())
}

#[tokio::test]
async fn doctor_warns_about_missing_branding() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    for installation in [&world.office, &world.idp] {
        let names = ["logo", "help", "privacy_url", "accessibility_url"];
        assert!(
            !installation
                .run(&["doctor"])
                .await?
                .stdout
                .contains("is not set")
        );
        let settings = fs::read_to_string(installation.config())?;
        let bare = settings
            .lines()
            .filter(|line| !names.iter().any(|name| line.starts_with(name)));
        fs::write(installation.config(), bare.collect::<Vec<_>>().join("\n"))?;
        let report = installation.run(&["doctor"]).await?.stdout;
        names
            .iter()
            .for_each(|name| assert_contains(&report, &format!("pages.{name} is not set")));
    }
    Ok(())
}

#[tokio::test]
async fn sms_names_origin_for_autofill() -> Result<()> {
    let mut world = new_world(Storage::Sqlite).await?;
    world
        .idp
        .set("web.public_url", "https://attiva.example.it")
        .set("web.trusted_proxies", "['127.0.0.1']");
    let _idp = world.idp.serve().await?;
    let (mut session, _) = crate::idp::citizen_pages::upload_in_new_session(
        world.idp.url("web"),
        &world.mint()?.model_b(1, 0),
    )
    .await?;
    crate::idp::citizen_pages::submit_passphrase(&mut session).await?;
    let sms = world.mailbox.wait_for(MOBILE, 1).await?.text;
    assert_eq!(
        sms.lines().last(),
        Some(&*format!("@attiva.example.it #{}", &sms[..6]))
    );
    Ok(())
}
