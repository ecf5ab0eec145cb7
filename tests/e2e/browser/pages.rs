// SPDX-License-Identifier: Apache-2.0
//! Tests both programs in Chromium, and checks each page with axe-core.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use rao_demo::client::Login;
use rao_tests::browser::{Browser, LAPTOP, PHONE, TABLET, screenshot_file};
use rao_token::LIFETIME_SECONDS;
use tokio::process::Command;

use crate::idp::citizen_pages::MOBILE;
use crate::prelude::*;

#[tokio::test]
#[ignore = "needs Chromium, pdftotext and axe-core: set RAO_TEST_AXE"]
async fn full_flow_works_in_both_models() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    let _services = tokio::try_join!(world.office.serve(), world.idp.serve())?;
    let (counter_browser, phone) = (Browser::start(LAPTOP).await?, Browser::start(PHONE).await?);
    let login = first_login(&world, &counter_browser).await?;

    let citizens = [
        Citizen::named("Željka", "Ćurčinović", "CRCZJK"),
        Citizen::named("Thị Hồng", "Nguyễn", "NGYTHN"),
    ];
    for (index, (citizen, model)) in citizens.iter().zip(["a", "b"]).enumerate() {
        let paper = serve_by_keyboard(&world, &counter_browser, &login, citizen, model).await?;
        let mail = world.mailbox.wait_for(&citizen.email, 1).await?;
        phone.client.goto(&world.idp.url("web")).await?;
        phone.check_accessibility("citizen-welcome").await?;
        if let Some((name, token)) = mail.attachment.as_ref() {
            assert_eq!(model, "b");
            phone.click("a[href='/upload']").await?;
            phone.check_accessibility("citizen-upload").await?;
            upload(&world, &phone, "ricevuta.pdf", b"%PDF-1.7").await?;
            phone.check_accessibility("citizen-upload-pdf").await?;
            upload(&world, &phone, name, token.as_bytes()).await?;
        } else {
            give_fiscal_code(&world, &phone, &citizen.fiscal_code).await?;
        }
        phone
            .check_accessibility(&format!("citizen-passphrase-{model}"))
            .await?;
        give_passphrase(&phone, &paper, "Wr2n#g").await?;
        assert_contains(&phone.text("#attempts").await?, "4 tentativi");
        phone
            .check_accessibility("citizen-passphrase-wrong")
            .await?;
        give_passphrase(&phone, &paper, mail.second_half().context("no half")?).await?;
        phone.check_accessibility("citizen-phone").await?;
        phone
            .fill(
                "code",
                &world.mailbox.wait_for(MOBILE, index + 1).await?.text[..6],
            )
            .await?;
        phone.submit("\n").await?;
        assert_contains(&phone.text("main").await?, &citizen.family_name);
        phone.check_accessibility("citizen-summary").await?;
        phone.click("main button").await?;
        phone.wait_for("#issued").await?;
        assert_contains(&phone.text("pre").await?, "\"phone_number_verified\": true");
    }
    phone
        .client
        .goto(&format!("{}/0/html", world.stand_ins.url()))
        .await?;
    phone.check_accessibility("mail").await?;
    counter_browser.client.goto(&world.stand_ins.url()).await?;
    counter_browser.check_accessibility("demo-mailbox").await?;
    visit_anpr_and_admin_pages(&world, &counter_browser, &login).await?;
    tokio::try_join!(counter_browser.close(), phone.close()).map(drop)
}

async fn first_login(world: &World, counter_browser: &Browser) -> Result<Login> {
    let person = Clerk::administrator_person();
    let made = world
        .office
        .run_ok(&[
            "operators",
            "admin",
            "demo",
            "--name",
            "Operatrice Demo",
            "--fiscal-code",
            &person.fiscal_code,
        ])
        .await?;
    counter_browser.client.goto(text(&made["link"])).await?;
    counter_browser
        .check_accessibility("counter-welcome")
        .await?;
    let login = Login::generate("demo", &counter_browser.text("#totp-key").await?);
    counter_browser.fill("password", &login.password).await?;
    counter_browser
        .submit(&format!(
            "\t{}\t{}\t{}\t{}\n",
            login.password,
            login.pin,
            login.pin,
            login.code(0)?
        ))
        .await?;
    counter_browser
        .click("form[action='/logout'] button")
        .await?;
    counter_browser.submit("demo\twrong\t000000\n").await?;
    counter_browser.check_accessibility("counter-login").await?;
    counter_browser
        .submit(&format!("\t{}\t{}\n", login.password, login.code(1)?))
        .await?;
    counter_browser
        .click("a[href='/identify']")
        .await
        .map(|()| login)
}

/// Serves a citizen using only the keyboard, from the empty form to the next empty form. Returns
/// the half of the passphrase that the PDF receipt shows.
async fn serve_by_keyboard(
    world: &World,
    counter_browser: &Browser,
    login: &Login,
    citizen: &Citizen,
    model: &str,
) -> Result<String> {
    let form = citizen.form();
    let typed = |name: &str| {
        form.iter()
            .find(|(each, _)| *each == name)
            .map_or(String::new(), |(_, value)| value.replace('/', ""))
    };
    counter_browser.check_accessibility("counter-form").await?;
    // Type the fiscal code followed by Enter, as a barcode scanner does.
    counter_browser
        .press(&format!("{}\n", citizen.fiscal_code))
        .await?;
    eventually("the code fills in the birth", async || {
        Ok(counter_browser
            .run_script("return document.getElementById('placeOfBirth').value")
            .await?
            == "Vignola (MO)")
    })
    .await?;
    // The clerk types the whole card number, although its prefix is already filled in.
    let card = [
        "identificationSerialCode",
        "identificationExpirationDate",
        "familyName",
        "name",
    ]
    .map(typed)
    .join("\t");
    let number = typed("idCardDocNumber");
    let document = ["idCardIssuer", "idCardIssueDate", "idCardExpirationDate"]
        .map(typed)
        .join("\t");
    counter_browser
        .press(&format!(
            "{card}\t\t\t\t{number}\t\t{document}\tvia\tdella Libertà\t3/b\t47121\tforli"
        ))
        .await?;
    counter_browser
        .await_first_suggestion("municipality", "Forlì (FC)")
        .await?;
    counter_browser
        .check_accessibility("counter-form-filled")
        .await?;
    counter_browser
        .submit(&format!("↓\t{}@\t3470001234\n", citizen.email))
        .await?;
    counter_browser
        .check_accessibility("counter-form-error")
        .await?;
    counter_browser.press("\t\n").await?;
    counter_browser
        .submit(&format!("{}\u{e003}\n", fantoccini::key::Key::End))
        .await?;

    assert_contains(
        &counter_browser.text("main").await?,
        "Via della Libertà 3/b, 47121 Forlì (FC)",
    );
    counter_browser
        .check_accessibility("counter-review")
        .await?;
    // The contacts are confirmed. The second citizen has the same mobile number as the first, so a
    // warning must be accepted too.
    counter_browser
        .press(if model == "a" { " \t" } else { " \t \t" })
        .await?;
    counter_browser
        .submit(&format!(
            "{}\t{}\n",
            if model == "a" { " " } else { "↓" },
            login.pin
        ))
        .await?;
    counter_browser.wait_for("#mail-state .good").await?;
    counter_browser
        .check_accessibility(&format!("counter-request-{model}"))
        .await?;
    let download = "return fetch(location.pathname + '/receipt.pdf').then((reply) => \
         reply.bytes()).then((bytes) => btoa(String.fromCharCode(...bytes)))";
    let pdf = pdf_text(
        world,
        &format!("receipt-{model}.pdf"),
        &STANDARD.decode(text(&counter_browser.run_script(download).await?))?,
    )
    .await?;

    counter_browser.submit("\n").await?;
    counter_browser
        .check_accessibility("counter-receipt")
        .await?;
    let printed = pdf_text(
        world,
        "receipt-printed.pdf",
        &counter_browser.print().await?,
    )
    .await?;
    for sheet in [&pdf, &printed] {
        assert_contains(sheet, &format!("{} {}", citizen.name, citizen.family_name));
        for part in ["(ora italiana)", "+39 347 000 1234", "QR"] {
            assert_contains(sheet, part);
        }
        assert_eq!(sheet.matches('\u{c}').count(), 1, "one page");
    }
    counter_browser.submit("\t\n\t\n").await?;
    let after_heading = pdf
        .split_once("Prima parte del codice di attivazione")
        .context("no heading")?
        .1;
    Ok(after_heading
        .chars()
        .filter(|c| !c.is_whitespace())
        .take(6)
        .collect())
}

async fn visit_anpr_and_admin_pages(
    world: &World,
    counter_browser: &Browser,
    login: &Login,
) -> Result<()> {
    let (open, citizen) = (
        async |path: &str| {
            counter_browser
                .client
                .goto(&format!("{}{path}", world.office.url("web")))
                .await
        },
        Citizen::named("Lidia", "Serravento", "SRRLDI"),
    );
    world.anpr.register(&citizen);
    open("/identify").await?;
    counter_browser.resize(TABLET).await?;
    counter_browser
        .fill("fiscalNumber", &citizen.fiscal_code)
        .await?;
    counter_browser.press("\tA\t\n").await?;
    counter_browser
        .wait_for("#ask-anpr:not([aria-busy]) + #answered:not([hidden])")
        .await?;
    counter_browser
        .check_accessibility("counter-form-anpr-tablet")
        .await?;
    for (name, value) in citizen.form().iter().filter(|(name, _)| {
        ["idCardD", "idCardI", "idCardE", "email", "phone"]
            .iter()
            .any(|start| name.starts_with(start) && !name.ends_with("Again"))
    }) {
        counter_browser.fill(name, value).await?;
    }
    counter_browser.fill("addressNumber", "5").await?;
    counter_browser.click("#review").await?;
    counter_browser
        .check_accessibility("counter-review-warning-tablet")
        .await?;
    counter_browser
        .submit(&format!(" \t \t \t \t{}\n", login.pin))
        .await?;
    let hash = counter_browser
        .text("main")
        .await?
        .split_once("(ANPR), n. ")
        .context("no hash")?
        .1[..40]
        .to_owned();
    counter_browser.client.back().await?;
    eventually("going back finds the same request", async || {
        Ok(counter_browser
            .client
            .current_url()
            .await?
            .path()
            .starts_with("/requests/"))
    })
    .await?;

    for (screen, suffix) in [(TABLET, "-tablet"), (LAPTOP, "")] {
        counter_browser.resize(screen).await?;
        for (path, name) in [
            ("/requests", "list"),
            ("/admin", "dashboard"),
            ("/admin/settings", "settings"),
            ("/admin/statistics", "statistics"),
            ("/admin/register", "register"),
            ("/admin/person", "person"),
            ("/account", "account"),
            ("/nowhere", "not-found"),
            ("/admin/evidence", "evidence"),
        ] {
            open(path).await?;
            counter_browser
                .check_accessibility(&format!("counter-{name}{suffix}"))
                .await?;
        }
    }
    counter_browser.fill("hash", &hash).await?;
    counter_browser.submit("\n").await?;
    counter_browser
        .check_accessibility("counter-evidence-found")
        .await?;
    open("/admin/operators?lang=en").await?;
    counter_browser.fill("name", "Operatore Due").await?;
    counter_browser
        .submit(&format!(
            "\tdue\tVLDTTR77P14L88RF\tdue@comune.example.it\t\t\t{}\n",
            login.pin
        ))
        .await?;
    assert_contains(
        &counter_browser.text("[role=status]").await?,
        "whether its email has left",
    );
    counter_browser
        .check_accessibility("counter-operators-english")
        .await?;
    counter_browser
        .click("form:has([value=due]) [value=edit]")
        .await?;
    counter_browser
        .check_accessibility("counter-operator-edit-english")
        .await?;
    open("/password?lang=it").await?;
    counter_browser
        .check_accessibility("counter-forgotten")
        .await?;
    assert_eq!(
        query_number(&world.office, "SELECT COUNT(*) FROM requests").await?,
        3
    );
    Ok(())
}

#[tokio::test]
#[ignore = "needs Chromium and axe-core: set RAO_TEST_AXE"]
async fn error_pages_show_official_message_and_advice() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    let (_idp, mint, phone) = (
        world.idp.serve().await?,
        world.mint()?,
        Browser::start(PHONE).await?,
    );
    let ends_with = async |name: &str, code| {
        let official = rao_token::Outcome::from_code(code)
            .context("no such code")?
            .message();
        assert_contains(&phone.text(".official").await?, official);
        assert_eq!(phone.text("h2").await?, "Che cosa fare adesso");
        phone.check_accessibility(&format!("citizen-{name}")).await
    };
    let dead = mint.model_b(1, 0);
    world.api.upload(dead.seal()).await?;
    give_fiscal_code(&world, &phone, dead.fiscal_code()).await?;
    for guess in 0..5 {
        if guess == 4 {
            phone.check_accessibility("citizen-last-attempt").await?;
        }
        give_passphrase(&phone, "Wr2n#g", &format!("guess{}", guess + 2)).await?;
    }
    ends_with("dead", 6).await?;

    let existing = mint.model_b(2, 0);
    world.register_identity(existing.fiscal_code()).await?;
    let revoked = Mint::new(&world.credential("unfit/revoked")?)?.model_b(3, 0);
    for (name, token, code) in [
        ("existing-user", existing.seal(), 2),
        ("revoked", revoked.seal(), 3),
        ("damaged", mint.model_b(6, 0).with_claim("exp", 1).seal(), 4),
        ("expired", mint.model_b(4, LIFETIME_SECONDS).seal(), 7),
    ] {
        phone
            .client
            .goto(&format!("{}/upload", world.idp.url("web")))
            .await?;
        upload(&world, &phone, "token.txt", token.as_bytes()).await?;
        ends_with(name, code).await?;
    }
    world.api.upload(mint.model_b(5, 0).seal()).await?;
    phone
        .client
        .goto(&format!("{}/upload", world.idp.url("web")))
        .await?;
    upload(
        &world,
        &phone,
        "token.txt",
        mint.model_b(5, 3600).seal().as_bytes(),
    )
    .await?;
    assert_eq!(phone.text("h1").await?, "C'è un pacchetto più recente");
    phone.check_accessibility("citizen-newer").await?;
    for (name, code) in [
        ("no-token", "MLDRNT80H57L885T"),
        ("mistyped", "MLDRNT80H57L885A"),
    ] {
        give_fiscal_code(&world, &phone, code).await?;
        phone
            .check_accessibility(&format!("citizen-{name}"))
            .await?;
    }
    for (name, path) in [
        ("paste-english", "/paste?lang=en"),
        ("not-found", "/nowhere"),
    ] {
        phone
            .client
            .goto(&format!("{}{path}", world.idp.url("web")))
            .await?;
        phone
            .check_accessibility(&format!("citizen-{name}"))
            .await?;
    }
    phone.close().await
}

pub async fn give_fiscal_code(world: &World, phone: &Browser, code: &str) -> Result<()> {
    phone.client.goto(&world.idp.url("web")).await?;
    phone.click("a[href='/fiscal-code']").await?;
    phone.fill("fiscal_code", &code.to_lowercase()).await?;
    phone.check_accessibility("citizen-fiscal-code").await?;
    phone.click("main button").await
}

pub async fn give_passphrase(phone: &Browser, paper: &str, email: &str) -> Result<()> {
    phone.fill("paper", paper).await?;
    phone.fill("email", &format!(" {email} ")).await?;
    phone.click("main button").await
}

pub async fn upload(world: &World, phone: &Browser, name: &str, bytes: &[u8]) -> Result<()> {
    let file = world.folder.path().join(name);
    fs::write(&file, bytes)?;
    phone
        .wait_for("#file")
        .await?
        .send_keys(&file.to_string_lossy())
        .await?;
    phone.click("main button").await
}

pub(super) async fn pdf_text(world: &World, name: &str, pdf: &[u8]) -> Result<String> {
    let file = screenshot_file(name).unwrap_or_else(|| world.folder.path().join(name));
    fs::write(&file, pdf)?;
    Ok(String::from_utf8(
        Command::new("pdftotext")
            .arg("-layout")
            .arg(&file)
            .arg("-")
            .output()
            .await?
            .stdout,
    )?)
}
