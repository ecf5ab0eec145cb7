//! Tests that the register names who made an identification, and who saw a citizen's data.

use crate::prelude::*;

/// The ways in which a form that one clerk filled in can be submitted by another.
#[derive(Debug, Clone, Copy)]
enum Takeover {
    LogInOverUnsavedForm,
    LogInOverSavedDraft,
    LogInInAnotherTab,
    AutosaveAfterLogIn,
}

#[tokio::test]
async fn colleagues_form_is_sealed_only_after_a_question() -> Result<()> {
    use Takeover::*;
    let world = new_world(Storage::Sqlite).await?;
    let _office = world.office.serve().await?;
    let mut admin = Clerk::administrator(&world).await?;
    let mut dario = admin.invite(&world, "dario", &Citizen::numbered(9)).await?;
    let ways = [
        LogInOverUnsavedForm,
        LogInOverSavedDraft,
        LogInInAnotherTab,
        AutosaveAfterLogIn,
    ];
    for (step, way) in (0..).zip(ways) {
        let (citizen, form) = (
            Citizen::numbered(step + 1),
            admin.session.get("/identify").await?,
        );
        let author = [("author", form.value("author").context("no author")?)];
        if matches!(way, LogInOverSavedDraft | LogInInAnotherTab) {
            admin.submit_form(&form.path, &citizen, &author).await?;
        }
        let review = match way {
            LogInOverUnsavedForm | LogInOverSavedDraft => {
                dario.session = Session::new(world.office.url("web"));
                let asking = dario.submit_form(&form.path, &citizen, &author).await?;
                let typed = asking
                    .value("typed")
                    .context("no log-in")?
                    .replace("&#38;", "&");
                let fields = [
                    ("username", "dario"),
                    ("password", &dario.login.password),
                    ("code", &dario.login.code(step.into())?),
                    ("draft", asking.value("draft").context("no draft")?),
                    ("typed", &typed),
                ];
                dario.session.post("/login", &fields).await?
            }
            LogInInAnotherTab => dario.submit_form(&form.path, &citizen, &author).await?,
            AutosaveAfterLogIn => {
                let typing = [author[0], ("edit", "1"), ("changed", "name"), ("name", "R")];
                dario
                    .session
                    .post(&format!("{}/typing", form.path), &typing)
                    .await?;
                dario
                    .submit_form(&form.path, &citizen, &[("author", "dario")])
                    .await?
            }
        };
        assert_contains(&review.text, "un collega, Operatrice Demo");
        assert!(
            dario
                .seal(&review, "email", &[])
                .await?
                .path
                .ends_with("/review"),
            "{way:?}"
        );
        let request = dario.seal(&review, "email", &[("accept-0", "on")]).await?;
        assert!(request.path.starts_with("/requests/"), "{way:?}");
    }
    Ok(())
}
