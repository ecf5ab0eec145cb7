// SPDX-License-Identifier: Apache-2.0
//! Tests in Chromium every row of the table *Casi particolari* (special cases) in the operator's
//! guide.

use rao_demo::client::Login;
use rao_demo::smtp::UNKNOWN_DOMAIN;
use rao_tests::browser_clerk::BrowserClerk;
use rao_tests::clerk::find_link;

use crate::prelude::*;

struct GuideScenario<'a> {
    world: &'a World,
    admin: Clerk,
    browser_clerk: BrowserClerk,
    clerk: Citizen,
    /// The citizen for the current row. Each row uses a different one.
    citizen: Citizen,
}

#[tokio::test]
#[ignore = "needs Chromium and axe-core: set RAO_TEST_AXE"]
async fn special_cases_match_operator_guide() -> Result<()> {
    let mut world = new_world(Storage::Sqlite).await?;
    let silent = format!(
        "https://127.0.0.1:{}/raoic",
        rao_demo::loopback::free_port()?
    );
    for (key, value) in [
        ("entity_id", "https://silent.example"),
        ("name", "Muto"),
        ("raoic_url", &silent),
        ("organization_identifier", "VATIT-2"),
    ] {
        world.office.set(&format!("idp.1.{key}"), value);
    }
    let _services = tokio::try_join!(world.office.serve(), world.idp.serve())?;
    let (mut admin, clerk) = (Clerk::administrator(&world).await?, Citizen::numbered(99));
    let browser_clerk = BrowserClerk::log_in(
        &world,
        &admin.invite(&world, "carla", &clerk).await?.login,
        0,
    )
    .await?;
    let mut scenario = GuideScenario {
        world: &world,
        admin,
        browser_clerk,
        clerk,
        citizen: Citizen::numbered(0),
    };

    let guide = include_str!("../../../docs/guida-operatore.md");
    let table = guide
        .split_once("| Caso |")
        .context("no table")?
        .1
        .lines()
        .skip(2);
    let cases: Vec<_> = table
        .map_while(|row| row.strip_prefix("| ")?.split(" |").next())
        .collect();
    assert!(cases.len() > 10);
    for (number, case) in (1..).zip(cases) {
        scenario.citizen = Citizen::numbered(number);
        scenario.run_case(case).await.context(case)?;
    }
    scenario.browser_clerk.browser.close().await
}

impl GuideScenario<'_> {
    async fn run_case(&mut self, case: &str) -> Result<()> {
        match case {
            "Non ha la tessera sanitaria" => {
                self.seal_and_expect(
                    &[
                        ("identificationType", "CF"),
                        ("identificationSerialCode", "AB123"),
                    ],
                    "Tesserino del codice fiscale",
                )
                .await?;
                self.world.anpr.register(&self.citizen);
                self.seal_and_expect(&[("identificationType", "ANPR")], "Anagrafe (ANPR), n.")
                    .await
            }
            "Vive all'estero" => {
                self.seal_and_expect(
                    &[("identificationType", "AIRE"), ("municipality", "Germania")],
                    "00129 Germania",
                )
                .await
            }
            "È nato in un comune che non esiste più" => {
                self.seal_and_expect(&[("placeOfBirth", "Bazzano")], "Bazzano (BO)")
                    .await
            }
            "Il documento non ha scadenza" => {
                self.seal_and_expect(
                    &[("idCardExpirationDate", "illimitata")],
                    "Di regola non scade",
                )
                .await
            }
            "Hai scambiato nome e cognome" => self.fix_swapped_names().await,
            "Devi interrompere a metà" => self.resume_draft().await,
            "Il cittadino sei tu" => {
                self.browser_clerk.identify(&self.clerk, &[]).await?;
                self.assert_page_contains("Non puoi eseguire la tua identificazione")
                    .await
            }
            "Dà un recapito già usato da altri" => {
                self.browser_clerk.identify(&self.citizen, &[]).await?;
                self.assert_page_contains("è stato dato con un altro codice fiscale")
                    .await
            }
            "Il gestore non risponde" => self.fall_back_to_email().await,
            "Ha già SPID con quel gestore" => {
                self.world
                    .register_identity(&self.citizen.fiscal_code)
                    .await?;
                self.serve_citizen(ENTITY_ID).await?;
                self.assert_page_contains("ha già uno SPID").await?;
                self.browser_clerk
                    .check_accessibility("counter-request-has-spid")
                    .await?;
                self.repeat_request("#repeat button", &self.citizen.email)
                    .await
            }
            "L'email è stata rifiutata" => self.fix_rejected_email().await,
            "L'email non arriva" => {
                self.open_colleague_request().await?;
                self.browser_clerk.click("#resend button").await?;
                self.world
                    .mailbox
                    .wait_for(&self.citizen.email, 2)
                    .await
                    .map(drop)
            }
            "Recapito sbagliato, foglio perso, cinque codici sbagliati, 30 giorni passati" => {
                let old = self.open_colleague_request().await?;
                self.repeat_request("#repeat button", "corrected@example.it")
                    .await?;
                self.browser_clerk.open(&old).await?;
                self.browser_clerk
                    .check_accessibility("counter-request-replaced")
                    .await?;
                self.assert_page_contains("Sostituita").await
            }
            "Hai sigillato un codice fiscale sbagliato" => self.correct_fiscal_code().await,
            "Il browser si chiude prima della stampa" => self.print_after_browser_crash().await,
            "La richiesta non andava sigillata" => {
                self.serve_citizen(ENTITY_ID).await?;
                self.browser_clerk
                    .wait_for("#cancel summary")
                    .await?
                    .click()
                    .await?;
                self.browser_clerk.click("#cancel button").await?;
                self.browser_clerk
                    .check_accessibility("counter-request-cancelled")
                    .await?;
                self.assert_page_contains("il pacchetto era già uscito")
                    .await?;
                self.browser_clerk.open("/requests").await?;
                self.browser_clerk
                    .check_accessibility("counter-list-states")
                    .await
            }
            "Hai dimenticato la password" => self.reset_password().await,
            "Hai perso il PIN o il telefono" => self.reset_account().await,
            _ => anyhow::bail!("no test walks this row"),
        }
    }

    async fn assert_page_contains(&self, words: &str) -> Result<()> {
        assert_contains(&self.browser_clerk.text("main").await?, words);
        Ok(())
    }

    async fn serve_citizen(&self, way: &str) -> Result<()> {
        self.browser_clerk.identify(&self.citizen, &[]).await?;
        self.browser_clerk.seal(way).await
    }

    async fn seal_and_expect(&self, changes: &[(&str, &str)], sealed: &str) -> Result<()> {
        self.browser_clerk.identify(&self.citizen, changes).await?;
        self.browser_clerk.seal("email").await?;
        self.assert_page_contains(sealed).await
    }

    /// Repeats the request with this email address, and asserts that the new receipt and email
    /// together open the token.
    async fn repeat_request(&self, button: &str, email: &str) -> Result<()> {
        self.browser_clerk.click(button).await?;
        self.browser_clerk.fill("email", email).await?;
        self.browser_clerk.click("#review").await?;
        self.assert_page_contains("Ho visto di nuovo la persona")
            .await?;
        self.browser_clerk.seal("email").await?;
        self.browser_clerk.click("a[href$='/receipt']").await?;
        self.assert_receipt_and_email_open_token(email).await
    }

    async fn assert_receipt_and_email_open_token(&self, email: &str) -> Result<()> {
        let mail = self.world.mailbox.wait_for(email, 1).await?;
        let passphrase = self
            .browser_clerk
            .text("#half")
            .await?
            .replace(char::is_whitespace, "")
            + mail.second_half().context("no half")?;
        self.world
            .api
            .call(
                Method::DELETE,
                &format!("/v1/identities/{}", self.citizen.fiscal_code),
                "",
            )
            .await?;
        self.world.api.upload(&mail.raw).await?;
        assert_eq!(
            self.world
                .api
                .redeem(&self.citizen.fiscal_code, &passphrase)
                .await?
                .0,
            200
        );
        Ok(())
    }

    async fn fix_swapped_names(&self) -> Result<()> {
        let citizen = Citizen::named("Renata", "Maldovini", "MLDRNT");
        self.browser_clerk
            .identify(&citizen, &[("name", "Maldovini"), ("familyName", "Renata")])
            .await?;
        self.browser_clerk
            .check_accessibility("counter-review-swapped")
            .await?;
        self.browser_clerk.click("#swap button").await?;
        self.browser_clerk.seal("email").await?;
        assert_eq!(self.browser_clerk.text("h1").await?, "Renata Maldovini");
        Ok(())
    }

    async fn resume_draft(&self) -> Result<()> {
        self.browser_clerk.open("/identify").await?;
        self.browser_clerk.fill("familyName", "Interrotta").await?;
        self.browser_clerk.click("nav a[href='/requests']").await?;
        self.browser_clerk.click("nav a[href='/identify']").await?;
        self.browser_clerk
            .check_accessibility("counter-form-reminders")
            .await?;
        self.browser_clerk
            .click(".reminder a[href^='/identify']")
            .await?;
        self.browser_clerk
            .await_value("familyName", "Interrotta")
            .await
    }

    async fn fall_back_to_email(&self) -> Result<()> {
        self.serve_citizen("https://silent.example").await?;
        self.assert_page_contains("non ha ottenuto una risposta valida")
            .await?;
        self.browser_clerk
            .check_accessibility("counter-request-fell-back")
            .await?;
        self.browser_clerk.click("a[href$='/receipt']").await?;
        self.assert_page_contains("Salva il file allegato").await?;
        self.assert_receipt_and_email_open_token(&self.citizen.email)
            .await
    }

    async fn fix_rejected_email(&self) -> Result<()> {
        self.browser_clerk
            .identify(
                &Citizen {
                    email: format!("a@{UNKNOWN_DOMAIN}"),
                    ..self.citizen.clone()
                },
                &[],
            )
            .await?;
        self.browser_clerk.seal("email").await?;
        self.browser_clerk
            .wait_for("#mail-state [role=alert]")
            .await?;
        self.browser_clerk
            .check_accessibility("counter-request-refused")
            .await?;
        self.browser_clerk.click("a[href$='/receipt']").await?;
        self.browser_clerk
            .check_accessibility("counter-receipt-refused")
            .await?;
        self.repeat_request("#mail-state button", &self.citizen.email)
            .await
    }

    /// Has a colleague issue a request, then finds and opens it in the browser. Returns its path.
    async fn open_colleague_request(&mut self) -> Result<String> {
        let path = self.admin.serve_citizen(&self.citizen, "email").await?.path;
        self.world.mailbox.wait_for(&self.citizen.email, 1).await?;
        self.browser_clerk.click("nav a[href='/requests']").await?;
        self.browser_clerk
            .submit(&format!("{}\n", self.citizen.fiscal_code))
            .await?;
        self.browser_clerk.click("tbody a").await?;
        self.browser_clerk.wait_for("#mail-state .good").await?;
        self.browser_clerk
            .check_accessibility("counter-request-colleague")
            .await
            .map(|()| path)
    }

    async fn correct_fiscal_code(&mut self) -> Result<()> {
        let old = self.open_colleague_request().await?;
        self.browser_clerk.click("#repeat button").await?;
        self.browser_clerk
            .fill("fiscalNumber", &Citizen::numbered(77).fiscal_code)
            .await?;
        self.browser_clerk.click("#review").await?;
        self.browser_clerk
            .check_accessibility("counter-review-other-code")
            .await?;
        self.browser_clerk
            .wait_for("#origin [value=same]")
            .await?
            .click()
            .await?;
        self.browser_clerk.seal("email").await?;
        self.browser_clerk
            .check_accessibility("counter-request-corrected")
            .await?;
        self.browser_clerk.open(&old).await?;
        self.assert_page_contains("Il codice fiscale era sbagliato")
            .await
    }

    async fn print_after_browser_crash(&self) -> Result<()> {
        self.serve_citizen("email").await?;
        self.browser_clerk.client.delete_all_cookies().await?;
        self.browser_clerk.log_in_again(1).await?;
        self.browser_clerk.click(".reminder a").await?;
        self.browser_clerk.click("a[href$='/receipt']").await?;
        self.browser_clerk
            .check_accessibility("counter-receipt-pin")
            .await?;
        self.browser_clerk
            .submit(&format!("{}\n", self.browser_clerk.login.pin))
            .await?;
        self.assert_receipt_and_email_open_token(&self.citizen.email)
            .await
    }

    async fn reset_password(&mut self) -> Result<()> {
        self.browser_clerk
            .click("form[action='/logout'] button")
            .await?;
        self.browser_clerk.click("a[href='/password']").await?;
        self.browser_clerk.submit("carla\n").await?;
        self.browser_clerk
            .client
            .goto(&find_link(
                &self
                    .world
                    .mailbox
                    .wait_for(&self.clerk.email, 2)
                    .await?
                    .text,
            )?)
            .await?;
        self.browser_clerk
            .check_accessibility("counter-new-password")
            .await?;
        // Move the last used TOTP period back, as if a minute had passed since the last login.
        execute_sql(
            &self.world.office,
            "UPDATE operators SET totp_step = totp_step - 2",
        )
        .await?;
        self.browser_clerk
            .fill("password", "una frase nuova")
            .await?;
        self.browser_clerk
            .submit(&format!(
                "\tuna frase nuova\t{}\t{}\n",
                self.browser_clerk.login.pin,
                self.browser_clerk.login.code(1)?
            ))
            .await?;
        self.assert_page_contains("Nuova identificazione").await
    }

    async fn reset_account(&mut self) -> Result<()> {
        self.world.mailbox.wait_for(&self.clerk.email, 3).await?;
        self.admin.manage_account("carla", "reset", &[]).await?;
        self.browser_clerk
            .client
            .goto(&find_link(
                &self
                    .world
                    .mailbox
                    .wait_for(&self.clerk.email, 4)
                    .await?
                    .text,
            )?)
            .await?;
        let login = Login::generate("carla", &self.browser_clerk.text("#totp-key").await?);
        self.browser_clerk.fill("password", &login.password).await?;
        self.browser_clerk
            .submit(&format!(
                "\t{}\t{}\t{}\t{}\n",
                login.password,
                login.pin,
                login.pin,
                login.code(0)?
            ))
            .await?;
        self.browser_clerk.login = login;
        self.serve_citizen("email").await
    }
}
