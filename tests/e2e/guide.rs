//! Tests in Chromium every row of the table *Casi particolari* (special cases) in the operator's
//! guide.

use rao_demo::client::Login;
use rao_demo::smtp::UNKNOWN_DOMAIN;
use rao_tests::counter::link_in;
use rao_tests::desk::Desk;

use crate::prelude::*;

struct Walk<'a> {
    world: &'a World,
    admin: Clerk,
    desk: Desk,
    clerk: Citizen,
    /// The citizen for the current row. Each row uses a different one.
    citizen: Citizen,
}

#[tokio::test]
#[ignore = "needs Chromium and axe-core: set RAO_TEST_AXE"]
async fn every_special_case_of_the_guide_is_as_it_says() -> Result<()> {
    let mut world = world(Storage::Sqlite).await?;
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
    let desk = Desk::log_in(
        &world,
        &admin.invite(&world, "carla", &clerk).await?.login,
        0,
    )
    .await?;
    let mut walk = Walk {
        world: &world,
        admin,
        desk,
        clerk,
        citizen: Citizen::numbered(0),
    };

    let guide = include_str!("../../docs/guida-operatore.md");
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
        walk.citizen = Citizen::numbered(number);
        walk.case(case).await.context(case)?;
    }
    walk.desk.browser.close().await
}

impl Walk<'_> {
    async fn case(&mut self, case: &str) -> Result<()> {
        match case {
            "Non ha la tessera sanitaria" => {
                self.seals(
                    &[
                        ("identificationType", "CF"),
                        ("identificationSerialCode", "AB123"),
                    ],
                    "Tesserino del codice fiscale",
                )
                .await?;
                self.world.anpr.register(&self.citizen);
                self.seals(&[("identificationType", "ANPR")], "Anagrafe (ANPR), n.")
                    .await
            }
            "Vive all'estero" => {
                self.seals(
                    &[("identificationType", "AIRE"), ("municipality", "Germania")],
                    "00129 Germania",
                )
                .await
            }
            "È nato in un comune che non esiste più" => {
                self.seals(&[("placeOfBirth", "Bazzano")], "Bazzano (BO)")
                    .await
            }
            "Il documento non ha scadenza" => {
                self.seals(
                    &[("idCardExpirationDate", "illimitata")],
                    "Di regola non scade",
                )
                .await
            }
            "Hai scambiato nome e cognome" => self.swaps_names().await,
            "Devi interrompere a metà" => self.leaves_and_comes_back().await,
            "Il cittadino sei tu" => {
                self.desk.identify(&self.clerk, &[]).await?;
                self.sees("Non puoi eseguire la tua identificazione").await
            }
            "Dà un recapito già usato da altri" => {
                self.desk.identify(&self.citizen, &[]).await?;
                self.sees("Un'altra persona ha dato questo recapito").await
            }
            "Il gestore non risponde" => self.falls_back().await,
            "Ha già SPID con quel gestore" => {
                self.world
                    .api
                    .call(
                        Method::PUT,
                        &format!("/v1/identities/{}", self.citizen.fiscal_code),
                        "",
                    )
                    .await?;
                self.serves(ENTITY_ID).await?;
                self.sees("ha già uno SPID").await?;
                self.desk.inspect("counter-request-has-spid").await?;
                self.repeats("#repeat button", &self.citizen.email).await
            }
            "L'email è stata rifiutata" => self.is_stopped_by_a_refusal().await,
            "L'email non arriva" => {
                self.opens_a_colleague_s().await?;
                self.desk.click("#resend button").await?;
                self.world
                    .mailbox
                    .wait_for(&self.citizen.email, 2)
                    .await
                    .map(drop)
            }
            "Recapito sbagliato, foglio perso, cinque codici sbagliati, 30 giorni passati" => {
                let old = self.opens_a_colleague_s().await?;
                self.repeats("#repeat button", "corrected@example.it")
                    .await?;
                self.desk.open(&old).await?;
                self.desk.inspect("counter-request-replaced").await?;
                self.sees("Sostituita").await
            }
            "Il browser si chiude prima della stampa" => self.prints_after_a_crash().await,
            "La richiesta non andava sigillata" => {
                self.serves(ENTITY_ID).await?;
                self.desk.wait_for("#cancel summary").await?.click().await?;
                self.desk.click("#cancel button").await?;
                self.desk.inspect("counter-request-cancelled").await?;
                self.sees("il pacchetto era già uscito").await?;
                self.desk.open("/requests").await?;
                self.desk.inspect("counter-list-states").await
            }
            "Hai dimenticato la password" => self.gets_a_new_password().await,
            "Hai perso il PIN o il telefono" => self.is_reset().await,
            _ => anyhow::bail!("no test walks this row"),
        }
    }

    async fn sees(&self, words: &str) -> Result<()> {
        assert_has(&self.desk.text("main").await?, words);
        Ok(())
    }

    async fn serves(&self, way: &str) -> Result<()> {
        self.desk.identify(&self.citizen, &[]).await?;
        self.desk.seal(way).await
    }

    async fn seals(&self, changes: &[(&str, &str)], sealed: &str) -> Result<()> {
        self.desk.identify(&self.citizen, changes).await?;
        self.desk.seal("email").await?;
        self.sees(sealed).await
    }

    /// Repeats the request with this email address, and asserts that the new receipt and email
    /// together open the token.
    async fn repeats(&self, button: &str, email: &str) -> Result<()> {
        self.desk.click(button).await?;
        for id in ["email", "emailAgain"] {
            self.desk.fill(id, email).await?;
        }
        self.desk.click("#review").await?;
        self.sees("Ho visto di nuovo la persona").await?;
        self.desk.seal("email").await?;
        self.desk.click("a[href$='/receipt']").await?;
        self.sheet_and_mail_work(email).await
    }

    async fn sheet_and_mail_work(&self, email: &str) -> Result<()> {
        let mail = self.world.mailbox.wait_for(email, 1).await?;
        let passphrase = self
            .desk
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

    async fn swaps_names(&self) -> Result<()> {
        let citizen = Citizen::named("Renata", "Maldovini", "MLDRNT");
        self.desk
            .identify(&citizen, &[("name", "Maldovini"), ("familyName", "Renata")])
            .await?;
        self.desk.inspect("counter-review-swapped").await?;
        self.desk.click("#swap button").await?;
        self.desk.seal("email").await?;
        assert_eq!(self.desk.text("h1").await?, "Renata Maldovini");
        Ok(())
    }

    async fn leaves_and_comes_back(&self) -> Result<()> {
        self.desk.open("/identify").await?;
        self.desk.fill("familyName", "Interrotta").await?;
        self.desk.click("nav a[href='/requests']").await?;
        self.desk.click("nav a[href='/identify']").await?;
        self.desk.inspect("counter-form-reminders").await?;
        self.desk.click(".reminder a[href^='/identify']").await?;
        self.desk.await_value("familyName", "Interrotta").await
    }

    async fn falls_back(&self) -> Result<()> {
        self.serves("https://silent.example").await?;
        self.sees("Il gestore non ha dato una risposta valida")
            .await?;
        self.desk.inspect("counter-request-fell-back").await?;
        self.desk.click("a[href$='/receipt']").await?;
        self.sees("Salva il file allegato").await?;
        self.sheet_and_mail_work(&self.citizen.email).await
    }

    async fn is_stopped_by_a_refusal(&self) -> Result<()> {
        self.desk
            .identify(
                &Citizen {
                    email: format!("a@{UNKNOWN_DOMAIN}"),
                    ..self.citizen.clone()
                },
                &[],
            )
            .await?;
        self.desk.seal("email").await?;
        self.desk.wait_for("#mail-state [role=alert]").await?;
        self.desk.inspect("counter-request-refused").await?;
        self.desk.click("a[href$='/receipt']").await?;
        self.desk.inspect("counter-receipt-refused").await?;
        self.repeats("#mail-state button", &self.citizen.email)
            .await
    }

    /// Has a colleague issue a request, then finds and opens it in the browser. Returns its path.
    async fn opens_a_colleague_s(&mut self) -> Result<String> {
        let path = self.admin.serve(&self.citizen, "email").await?.path;
        self.world.mailbox.wait_for(&self.citizen.email, 1).await?;
        self.desk.click("nav a[href='/requests']").await?;
        self.desk
            .submit(&format!("{}\n", self.citizen.fiscal_code))
            .await?;
        self.desk.click("tbody a").await?;
        self.desk.wait_for("#mail-state .good").await?;
        self.desk
            .inspect("counter-request-colleague")
            .await
            .map(|()| path)
    }

    async fn prints_after_a_crash(&self) -> Result<()> {
        self.serves("email").await?;
        self.desk.client.delete_all_cookies().await?;
        self.desk.log_in_again(1).await?;
        self.desk.click(".reminder a").await?;
        self.desk.click("a[href$='/receipt']").await?;
        self.desk.inspect("counter-receipt-pin").await?;
        self.desk
            .submit(&format!("{}\n", self.desk.login.pin))
            .await?;
        self.sheet_and_mail_work(&self.citizen.email).await
    }

    async fn gets_a_new_password(&mut self) -> Result<()> {
        self.desk.click("form[action='/logout'] button").await?;
        self.desk.click("a[href='/password']").await?;
        self.desk.submit("carla\n").await?;
        self.desk
            .client
            .goto(&link_in(
                &self
                    .world
                    .mailbox
                    .wait_for(&self.clerk.email, 2)
                    .await?
                    .text,
            )?)
            .await?;
        self.desk.inspect("counter-new-password").await?;
        // Move the last used TOTP period back, as if a minute had passed since the last login.
        execute(
            &self.world.office,
            "UPDATE operators SET totp_step = totp_step - 2",
        )
        .await?;
        self.desk.fill("password", "una frase nuova").await?;
        self.desk
            .submit(&format!(
                "\tuna frase nuova\t{}\t{}\n",
                self.desk.login.pin,
                self.desk.login.code(1)?
            ))
            .await?;
        self.sees("Nuova identificazione").await
    }

    async fn is_reset(&mut self) -> Result<()> {
        self.world.mailbox.wait_for(&self.clerk.email, 3).await?;
        self.admin.manage("carla", "reset", &[]).await?;
        self.desk
            .client
            .goto(&link_in(
                &self
                    .world
                    .mailbox
                    .wait_for(&self.clerk.email, 4)
                    .await?
                    .text,
            )?)
            .await?;
        let login = Login::generate("carla", &self.desk.text("#totp-key").await?);
        self.desk.fill("password", &login.password).await?;
        self.desk
            .submit(&format!(
                "\t{}\t{}\t{}\t{}\n",
                login.password,
                login.pin,
                login.pin,
                login.code(0)?
            ))
            .await?;
        self.desk.login = login;
        self.serves("email").await
    }
}
