//! Tests both programs in Chromium, and checks each page with axe-core.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use rao_demo::client::Login;
use rao_tests::browser::{Browser, LAPTOP, PHONE, TABLET, screenshot_file};
use rao_token::LIFETIME_SECONDS;
use tokio::process::Command;

use crate::citizen_pages::MOBILE;
use crate::prelude::*;

#[tokio::test]
#[ignore = "needs Chromium, pdftotext and axe-core: set RAO_TEST_AXE"]
async fn from_the_first_login_to_the_hand_over_in_both_models() -> Result<()> {
    let world = world(Storage::Sqlite).await?;
    let _services = tokio::try_join!(world.office.serve(), world.idp.serve())?;
    let (desk, phone) = (Browser::start(LAPTOP).await?, Browser::start(PHONE).await?);
    let login = first_login(&world, &desk).await?;

    let citizens = [
        Citizen::named("Željka", "Ćurčinović", "CRCZJK"),
        Citizen::named("Thị Hồng", "Nguyễn", "NGYTHN"),
    ];
    for (index, (citizen, model)) in citizens.iter().zip(["a", "b"]).enumerate() {
        let paper = serve_by_keyboard(&world, &desk, &login, citizen, model).await?;
        let mail = world.mailbox.wait_for(&citizen.email, 1).await?;
        phone.client.goto(&world.idp.url("web")).await?;
        phone.inspect("citizen-welcome").await?;
        if let Some((name, token)) = mail.attachment.as_ref() {
            assert_eq!(model, "b");
            phone.click("a[href='/upload']").await?;
            phone.inspect("citizen-upload").await?;
            upload(&world, &phone, "ricevuta.pdf", b"%PDF-1.7").await?;
            phone.inspect("citizen-upload-pdf").await?;
            upload(&world, &phone, name, token.as_bytes()).await?;
        } else {
            give_fiscal_code(&world, &phone, &citizen.fiscal_code).await?;
        }
        phone
            .inspect(&format!("citizen-passphrase-{model}"))
            .await?;
        give_passphrase(&phone, &paper, "Wr2n#g").await?;
        assert_has(&phone.text("#attempts").await?, "4 tentativi");
        phone.inspect("citizen-passphrase-wrong").await?;
        give_passphrase(&phone, &paper, mail.second_half().context("no half")?).await?;
        phone.inspect("citizen-phone").await?;
        phone
            .fill(
                "code",
                &world.mailbox.wait_for(MOBILE, index + 1).await?.text[..6],
            )
            .await?;
        phone.submit("\n").await?;
        assert_has(&phone.text("main").await?, &citizen.family_name);
        phone.inspect("citizen-summary").await?;
        phone.click("main button").await?;
        phone.wait_for("#issued").await?;
        assert_has(&phone.text("pre").await?, "\"phone_number_verified\": true");
    }
    phone
        .client
        .goto(&format!("{}/0/html", world.stand_ins.url()))
        .await?;
    phone.inspect("mail").await?;
    desk.client.goto(&world.stand_ins.url()).await?;
    desk.inspect("demo-mailbox").await?;
    oversee(&world, &desk, &login).await?;
    tokio::try_join!(desk.close(), phone.close()).map(drop)
}

async fn first_login(world: &World, desk: &Browser) -> Result<Login> {
    let person = Clerk::administrator_in_person();
    let made = world
        .office
        .done(&[
            "operators",
            "admin",
            "demo",
            "--name",
            "Operatrice Demo",
            "--fiscal-code",
            &person.fiscal_code,
        ])
        .await?;
    desk.client.goto(text(&made["link"])).await?;
    desk.inspect("counter-welcome").await?;
    let login = Login::generate("demo", &desk.text("#totp-key").await?);
    desk.fill("password", &login.password).await?;
    desk.submit(&format!(
        "\t{}\t{}\t{}\t{}\n",
        login.password,
        login.pin,
        login.pin,
        login.code(0)?
    ))
    .await?;
    desk.click("form[action='/logout'] button").await?;
    desk.submit("demo\twrong\t000000\n").await?;
    desk.inspect("counter-login").await?;
    desk.submit(&format!("\t{}\t{}\n", login.password, login.code(1)?))
        .await?;
    desk.click("a[href='/identify']").await.map(|()| login)
}

/// Serves a citizen using only the keyboard, from the empty form to the next empty form. Returns
/// the half of the passphrase that the PDF receipt shows.
async fn serve_by_keyboard(
    world: &World,
    desk: &Browser,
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
    desk.inspect("counter-form").await?;
    // Type the fiscal code followed by Enter, as a barcode scanner does.
    desk.press(&format!("{}\n", citizen.fiscal_code)).await?;
    eventually("the code fills in the birth", async || {
        Ok(desk
            .script("return document.getElementById('placeOfBirth').value")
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
    let document = [
        "idCardDocNumber",
        "idCardIssuer",
        "idCardIssueDate",
        "idCardExpirationDate",
    ]
    .map(typed)
    .join("\t");
    desk.press(&format!(
        "{card}\t\t\t\t\t{document}\tvia\tdella Libertà\t3/b\t47121\tforli"
    ))
    .await?;
    eventually("places are suggested", async || {
        Ok(desk
            .script("return document.getElementById('municipality-list').firstChild?.textContent")
            .await?
            == "Forlì (FC)")
    })
    .await?;
    desk.inspect("counter-form-filled").await?;
    desk.submit(&format!(
        "\t{0}\t{0}x\t3470001234\t3470001234\n",
        citizen.email
    ))
    .await?;
    desk.inspect("counter-form-error").await?;
    desk.press("\t\n").await?;
    desk.submit(&format!("{}\u{e003}\n", fantoccini::key::Key::End))
        .await?;

    assert_has(
        &desk.text("main").await?,
        "Via della Libertà 3/b, 47121 Forlì (FC)",
    );
    desk.inspect("counter-review").await?;
    // The second citizen has the same mobile number as the first, so a warning must be accepted.
    desk.press(if model == "a" { "" } else { " \t" }).await?;
    desk.submit(&format!(
        "{}\t\t{}\n",
        if model == "a" { " " } else { "↓" },
        login.pin
    ))
    .await?;
    desk.wait_for("#mail-state .good").await?;
    desk.inspect(&format!("counter-request-{model}")).await?;
    let download = "return fetch(location.pathname + '/receipt.pdf').then((reply) => reply.bytes()).then((bytes) => btoa(String.fromCharCode(...bytes)))";
    let pdf = pdf_text(
        world,
        &format!("receipt-{model}.pdf"),
        &STANDARD.decode(text(&desk.script(download).await?))?,
    )
    .await?;

    desk.submit("\n").await?;
    desk.inspect("counter-receipt").await?;
    let printed = pdf_text(world, "receipt-printed.pdf", &desk.print().await?).await?;
    for sheet in [&pdf, &printed] {
        assert_has(sheet, &format!("{} {}", citizen.name, citizen.family_name));
        assert_has(sheet, "(ora italiana)");
        assert_eq!(sheet.matches('\u{c}').count(), 1, "one page");
    }
    desk.submit("\t\n\t\n").await?;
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

async fn oversee(world: &World, desk: &Browser, login: &Login) -> Result<()> {
    let (open, citizen) = (
        async |path: &str| {
            desk.client
                .goto(&format!("{}{path}", world.office.url("web")))
                .await
        },
        Citizen::named("Lidia", "Serravento", "SRRLDI"),
    );
    world.anpr.register(&citizen);
    open("/identify").await?;
    desk.resize(TABLET).await?;
    desk.fill("fiscalNumber", &citizen.fiscal_code).await?;
    desk.submit("\tA\t\n").await?;
    desk.inspect("counter-form-anpr-tablet").await?;
    for (name, value) in citizen.form().iter().filter(|(name, _)| {
        ["idCardD", "idCardI", "idCardE", "email", "phone"]
            .iter()
            .any(|start| name.starts_with(start))
    }) {
        desk.fill(name, value).await?;
    }
    desk.fill("addressNumber", "5").await?;
    desk.click("#review").await?;
    desk.inspect("counter-review-warning-tablet").await?;
    desk.submit(&format!(" \t \t \t\t{}\n", login.pin)).await?;
    let hash = desk
        .text("main")
        .await?
        .split_once("(ANPR), n. ")
        .context("no hash")?
        .1[..40]
        .to_owned();
    desk.client.back().await?;
    eventually("going back finds the same request", async || {
        Ok(desk
            .client
            .current_url()
            .await?
            .path()
            .starts_with("/requests/"))
    })
    .await?;

    for (screen, suffix) in [(TABLET, "-tablet"), (LAPTOP, "")] {
        desk.resize(screen).await?;
        for (path, name) in [
            ("/requests", "list"),
            ("/admin", "dashboard"),
            ("/admin/settings", "settings"),
            ("/admin/statistics", "statistics"),
            ("/admin/register", "register"),
            ("/account", "account"),
            ("/nowhere", "not-found"),
            ("/admin/evidence", "evidence"),
        ] {
            open(path).await?;
            desk.inspect(&format!("counter-{name}{suffix}")).await?;
        }
    }
    desk.fill("hash", &hash).await?;
    desk.submit("\n").await?;
    desk.inspect("counter-evidence-found").await?;
    open("/admin/operators?lang=en").await?;
    desk.fill("name", "Operatore Due").await?;
    desk.submit(&format!(
        "\tdue\tVLDTTR77P14L88RF\tdue@comune.example.it\t\t\t{}\n",
        login.pin
    ))
    .await?;
    assert_has(&desk.text("[role=status]").await?, "being sent by email");
    desk.inspect("counter-operators-english").await?;
    desk.click("form:has([value=due]) [value=edit]").await?;
    desk.inspect("counter-operator-edit-english").await?;
    open("/password?lang=it").await?;
    desk.inspect("counter-forgotten").await?;
    assert_eq!(
        number(&world.office, "SELECT COUNT(*) FROM requests").await?,
        3
    );
    Ok(())
}

#[tokio::test]
#[ignore = "needs Chromium and axe-core: set RAO_TEST_AXE"]
async fn each_dead_end_shows_the_official_message_and_what_to_do() -> Result<()> {
    let world = world(Storage::Sqlite).await?;
    let (_idp, mint, phone) = (
        world.idp.serve().await?,
        world.mint()?,
        Browser::start(PHONE).await?,
    );
    let ends_with = async |name: &str, code| {
        let official = rao_token::Outcome::from_code(code)
            .context("no such code")?
            .message();
        assert_has(&phone.text(".official").await?, official);
        assert_eq!(phone.text("h2").await?, "Che cosa fare adesso");
        phone.inspect(&format!("citizen-{name}")).await
    };
    let dead = mint.upload(1, 0);
    world.api.upload(dead.seal()).await?;
    give_fiscal_code(&world, &phone, dead.person()).await?;
    for guess in 0..5 {
        if guess == 4 {
            phone.inspect("citizen-last-attempt").await?;
        }
        give_passphrase(&phone, "Wr2n#g", &format!("guess{}", guess + 2)).await?;
    }
    ends_with("dead", 6).await?;

    let existing = mint.upload(2, 0);
    world
        .api
        .call(
            Method::PUT,
            &format!("/v1/identities/{}", existing.person()),
            "",
        )
        .await?;
    let revoked = Mint::new(&world.credential("unfit/revoked")?)?.upload(3, 0);
    for (name, token, code) in [
        ("existing-user", existing.seal(), 2),
        ("revoked", revoked.seal(), 3),
        ("damaged", dead.seal()[..900].to_owned(), 4),
        ("expired", mint.upload(4, LIFETIME_SECONDS).seal(), 7),
    ] {
        phone
            .client
            .goto(&format!("{}/upload", world.idp.url("web")))
            .await?;
        upload(&world, &phone, "token.txt", token.as_bytes()).await?;
        ends_with(name, code).await?;
    }
    world.api.upload(mint.upload(5, 0).seal()).await?;
    phone
        .client
        .goto(&format!("{}/upload", world.idp.url("web")))
        .await?;
    upload(
        &world,
        &phone,
        "token.txt",
        mint.upload(5, 3600).seal().as_bytes(),
    )
    .await?;
    assert_eq!(phone.text("h1").await?, "C'è un pacchetto più recente");
    phone.inspect("citizen-newer").await?;
    for (name, code) in [
        ("no-token", "MLDRNT80H57L885T"),
        ("mistyped", "MLDRNT80H57L885A"),
    ] {
        give_fiscal_code(&world, &phone, code).await?;
        phone.inspect(&format!("citizen-{name}")).await?;
    }
    for (name, path) in [
        ("paste-english", "/paste?lang=en"),
        ("not-found", "/nowhere"),
    ] {
        phone
            .client
            .goto(&format!("{}{path}", world.idp.url("web")))
            .await?;
        phone.inspect(&format!("citizen-{name}")).await?;
    }
    phone.close().await
}

async fn give_fiscal_code(world: &World, phone: &Browser, code: &str) -> Result<()> {
    phone.client.goto(&world.idp.url("web")).await?;
    phone.click("a[href='/fiscal-code']").await?;
    phone.fill("fiscal_code", &code.to_lowercase()).await?;
    phone.inspect("citizen-fiscal-code").await?;
    phone.click("main button").await
}

async fn give_passphrase(phone: &Browser, paper: &str, email: &str) -> Result<()> {
    phone.fill("paper", paper).await?;
    phone.fill("email", &format!(" {email} ")).await?;
    phone.click("main button").await
}

async fn upload(world: &World, phone: &Browser, name: &str, bytes: &[u8]) -> Result<()> {
    let file = world.folder.path().join(name);
    fs::write(&file, bytes)?;
    phone
        .wait_for("#file")
        .await?
        .send_keys(&file.to_string_lossy())
        .await?;
    phone.click("main button").await
}

async fn pdf_text(world: &World, name: &str, pdf: &[u8]) -> Result<String> {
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
