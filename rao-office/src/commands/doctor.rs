use std::path::Path;

use anyhow::anyhow;
use rao_service::cli::Report;
use rao_service::doctor::Doctor;
use rao_web::Language;

use crate::anpr::Registry;
use crate::counter;
use crate::mail::Mailer;
use crate::office::Setup;
use crate::raoic::Line;
use crate::words::words;

pub(super) async fn run(config: &Path) -> Report {
    let mut doctor = Doctor::default();
    let loaded = Setup::load(config).and_then(|setup| setup.settings.check_complete().map(|()| setup));
    let Some(Setup { installation, settings }) = doctor.settings(loaded) else { return doctor.report() };
    let common = &installation.settings;
    let mail = settings.mail.as_ref();
    let anpr = settings.anpr.as_ref();
    let secrets = [
        settings.web.key.as_ref(),
        mail.and_then(|mail| mail.password_file.as_ref()),
        anpr.map(|anpr| &anpr.key),
        anpr.and_then(|anpr| anpr.key_password_file.as_ref()),
    ];
    let sealed =
        doctor.examine(&installation, secrets.into_iter().flatten().map(|file| common.path(file)).collect()).await;

    let site = counter::site(&settings, common)
        .and_then(|site| site.check_certificate().map(|()| format!("browsers open {}", site.url("/"))));
    doctor.check("counter", site, "Correct listen.web and [web].");
    match mail {
        Some(mail) => {
            let probe = async {
                Mailer::new(mail, &settings.name, common)?
                    .probe()
                    .await
                    .map(|()| "the server answers and takes the log-in")
            };
            doctor.check(
                "mail",
                probe.await,
                "Check host, port, security, username and password_file in [mail], and the firewall.",
            );
        }
        None => doctor.warn(
            "mail",
            "[mail] is not set",
            "Set it before opening the counter: citizens get half their code by email.",
        ),
    }
    for idp in &settings.idp {
        let name = format!("IdP {}", idp.name);
        let Some((seal, trust)) = &sealed else {
            doctor.warn(&name, "not tried", "Mend the seal and the CAs first.");
            continue;
        };
        match (Line { seal, trust, common, idp }).probe().await {
            Ok(finding) => doctor.check(&name, Ok(finding), ""),
            Err(fault) => doctor.check(&name, Err::<&str, _>(anyhow!("{fault}")), &fault.advice(idp)),
        }
    }
    if let Some(anpr) = anpr {
        let probe = async {
            let verdict = Registry::new(anpr, &settings.ipa_code, common)?.probe().await;
            verdict
                .map(|()| "PDND grants a voucher for both purposes")
                .map_err(|error| anyhow!(error.problem().message(&words(Language::English))))
        };
        doctor.check(
            "ANPR",
            probe.await,
            "Check client_id, key_id and key, and that both purposes are active on PDND.",
        );
    }
    doctor.report()
}
