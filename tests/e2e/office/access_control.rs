// SPDX-License-Identifier: Apache-2.0
//! Tests authentication, authorisation and rate limits at the counter.

use rao_demo::client::Login;

use crate::prelude::*;

on_both_databases!(
    routes_enforce_session_role_and_csrf,
    sessions_end_on_idle_suspension_and_reset,
    rate_limits_block_guessing_temporarily
);

/// The only routes that need no session.
const PUBLIC_ROUTES: [&str; 17] = [
    "/outcome/{name}",
    "/login/{gate}/onward",
    "/.well-known/openid-federation",
    "/resolve",
    "/login/{gate}",
    "/login/{gate}/callback",
    "/welcome",
    "/healthz",
    "/readyz",
    "/logo",
    "/style.css",
    "/counter.js",
    "/scripts/{name}",
    "/login",
    "/welcome/{link}",
    "/password",
    "/password/{link}",
];

async fn log_in(
    origin: String,
    login: &Login,
    password: &str,
    code: &str,
    from: &str,
) -> Result<(Session, u16)> {
    let mut session = Session::new(origin);
    session.headers.insert("x-forwarded-for", from.parse()?);
    session.get("/login").await?;
    let status = session
        .post(
            "/login",
            &[
                ("username", &login.username),
                ("password", password),
                ("code", code),
            ],
        )
        .await?
        .status;
    Ok((session, status))
}

async fn routes_enforce_session_role_and_csrf(storage: Storage) -> Result<()> {
    let world = new_world(storage).await?;
    let _office = world.office.serve().await?;
    let mut admin = Clerk::administrator(&world).await?;
    let mut operator = admin
        .invite(&world, "operatore", &Citizen::numbered(9))
        .await?;
    let request = admin
        .serve_citizen(&Citizen::numbered(1), "email")
        .await?
        .path
        .replace("/requests/", "");
    let draft = admin.review(&Citizen::numbered(2), &[]).await?.path[10..46].to_owned();
    let mut stranger = Session::new(world.office.url("web"));
    stranger.get("/login").await?;

    for (method, pattern) in rao_office::test_support::counter_routes() {
        let path = pattern.replace(
            "{id}",
            if pattern.starts_with("/identify") {
                &draft
            } else {
                &request
            },
        );
        let call = async |session: &mut Session| {
            if method == "GET" {
                session.get(&path).await
            } else {
                session.post(&path, &[]).await
            }
        };
        // Logging out accepts the token of an older tab.
        if method == "POST" && !pattern.starts_with("/welcome") && pattern != "/logout" {
            let mut forged = Session {
                csrf: operator.session.csrf.clone(),
                ..admin.session.clone()
            };
            assert_eq!(
                call(&mut forged).await?.status,
                403,
                "another's CSRF value on {pattern}"
            );
        }
        if PUBLIC_ROUTES.contains(&pattern) {
            continue;
        }
        assert!(
            call(&mut stranger)
                .await?
                .text
                .contains("action=\"/login\""),
            "no session on {method} {pattern}"
        );
        if pattern.starts_with("/admin") || pattern.starts_with("/identify/{id}") {
            assert_eq!(
                call(&mut operator.session).await?.status,
                if pattern.starts_with("/admin") {
                    403
                } else {
                    404
                },
                "an operator on {method} {pattern}"
            );
        }
    }
    let everybody = format!("?operator={}", "0".repeat(32));
    for path in ["/requests", "/requests.csv"] {
        assert!(
            !operator
                .session
                .get(&format!("{path}{everybody}"))
                .await?
                .text
                .contains(&request)
        );
        assert_contains(&admin.session.get(path).await?.text, &request);
    }
    let own = operator
        .serve_citizen(&Citizen::numbered(3), "email")
        .await?;
    assert_contains(
        own.headers["content-security-policy"].to_str()?,
        "default-src 'none'",
    );
    assert_eq!(own.headers["cache-control"], "no-store");
    Ok(())
}

async fn sessions_end_on_idle_suspension_and_reset(storage: Storage) -> Result<()> {
    let world = new_world(storage).await?;
    let (_office, person, origin) = (world.office.serve().await?, Citizen::numbered(9), || {
        world.office.url("web")
    });
    let mut admin = Clerk::administrator(&world).await?;
    let mut operator = admin.invite(&world, "operatore", &person).await?;
    let mut act = async |action| admin.manage_account("operatore", action, &[]).await;
    let (login, code) = (operator.login.clone(), operator.login.code(0)?);

    act("suspend").await?;
    assert_eq!(
        (
            operator.session.get("/requests").await?.path.as_str(),
            log_in(origin(), &login, &login.password, &code, "::1")
                .await?
                .1
        ),
        ("/login", 403)
    );
    act("reinstate").await?;
    assert_eq!(
        operator.session.get("/requests").await?.path,
        "/login",
        "the old session stays ended"
    );
    let (mut session, status) = log_in(origin(), &login, &login.password, &code, "::1").await?;
    assert_eq!(
        (
            status,
            log_in(origin(), &login, &login.password, &code, "::1")
                .await?
                .1
        ),
        (200, 403),
        "a code works once"
    );

    act("reset").await?;
    assert_eq!(
        (
            session.get("/requests").await?.path.as_str(),
            log_in(origin(), &login, &login.password, &login.code(1)?, "::1")
                .await?
                .1
        ),
        ("/login", 403)
    );
    let link = rao_tests::clerk::find_link(&world.mailbox.wait_for(&person.email, 2).await?.text)?;
    let mut operator = Clerk::enrol(&world, "operatore", &link).await?;
    assert!(
        Clerk::enrol(&world, "operatore", &link).await.is_err(),
        "a link works once"
    );

    let change = [
        ("current", operator.login.password.as_str()),
        ("password", "una frase più lunga"),
        ("password_again", "una frase più lunga"),
    ];
    assert_contains(
        &operator.session.post("/account", &change).await?.text,
        "è stata salvata",
    );
    assert_eq!(
        log_in(
            origin(),
            &operator.login,
            "una frase piu\u{300} lunga",
            &operator.login.code(0)?,
            "::1"
        )
        .await?
        .1,
        200
    );
    let mut copy = operator.session.clone();
    operator.session.post("/logout", &[]).await?;
    assert_eq!(copy.get("/requests").await?.path, "/login");

    let form = admin.start_identification().await?;
    execute_sql(
        &world.office,
        "UPDATE sessions SET seen_at = seen_at - 1800",
    )
    .await?;
    assert_eq!(admin.session.get("/requests").await?.path, "/login");
    let asked = admin.submit_form(&form, &Citizen::numbered(1), &[]).await?;
    let [draft, typed] =
        ["draft", "typed"].map(|name| asked.value(name).unwrap_or_default().replace("&#38;", "&"));
    let fields = [
        ("username", "admin"),
        ("password", &admin.login.password),
        ("code", &admin.login.code(0)?),
        ("draft", &draft),
        ("typed", &typed),
    ];
    let resumed = admin.session.post("/login", &fields).await?;
    assert!(
        resumed.path == format!("{form}/review")
            && resumed.text.contains(&Citizen::numbered(1).email),
        "nothing typed is lost"
    );
    let entries = register_entries(&world.office).await?;
    for kind in [
        "operator-invited",
        "operator-enrolled",
        "logged-in",
        "log-in-refused",
        "operator-suspended",
        "operator-reset",
        "logged-out",
    ] {
        assert!(entry_kinds(&entries).contains(&kind), "{kind}");
    }
    Ok(())
}

async fn rate_limits_block_guessing_temporarily(storage: Storage) -> Result<()> {
    let mut world = new_world(storage).await?;
    world.office.set("web.trusted_proxies", "['127.0.0.1']");
    let _office = world.office.serve().await?;
    let mut clerk = Clerk::administrator(&world).await?;
    let login = clerk.login.clone();
    let attempt = async |password: &str, step, from| {
        anyhow::Ok(
            log_in(
                world.office.url("web"),
                &login,
                password,
                &login.code(step)?,
                from,
            )
            .await?
            .1,
        )
    };

    let mut statuses =
        try_join_all((0..8).map(|_| attempt("a wrong guess", 0, "192.0.2.1"))).await?;
    statuses.sort_unstable();
    assert_eq!(statuses, [403, 403, 403, 403, 403, 429, 429, 429]);
    assert_eq!(
        [
            attempt(&login.password, 0, "192.0.2.1").await?,
            attempt(&login.password, 0, "192.0.2.2").await?
        ],
        [429, 200]
    );

    // These blocked attempts must not count towards the address's limit of fifty. If they did, the
    // next login, for another account, would be blocked too.
    for _ in 0..50 {
        assert_eq!(attempt("a wrong guess", 0, "192.0.2.1").await?, 429);
    }
    let other = Login {
        username: "other".to_owned(),
        ..login.clone()
    };
    assert_eq!(
        log_in(
            world.office.url("web"),
            &other,
            "a wrong guess",
            "000000",
            "192.0.2.1"
        )
        .await?
        .1,
        403
    );

    let review = clerk.review(&Citizen::numbered(1), &[]).await?;
    clerk.seal(&review, "email", &[("pin", "")]).await?;
    for _ in 0..5 {
        assert_contains(
            &clerk
                .seal(&review, "email", &[("pin", "000000")])
                .await?
                .text,
            "Il PIN non è corretto",
        );
    }
    assert_contains(
        &clerk.seal(&review, "email", &[]).await?.text,
        "Troppi tentativi",
    );
    execute_sql(
        &world.office,
        "UPDATE rate_limits SET resets_at = resets_at - 900",
    )
    .await?;
    assert!(
        clerk
            .seal(&review, "email", &[])
            .await?
            .path
            .starts_with("/requests/")
    );
    assert_eq!(attempt(&login.password, 1, "192.0.2.1").await?, 200);

    let mut lock_outs = register_entries(&world.office).await?;
    lock_outs
        .retain(|entry| entry["kind"] == "locked-out" && entry["details"]["account"] == "admin");
    lock_outs.dedup_by_key(|entry| entry["details"]["limit"].clone());
    let limits: Vec<_> = lock_outs
        .iter()
        .map(|entry| &entry["details"]["limit"])
        .collect();
    assert_eq!(limits, ["log-ins by address and account", "pins"]);

    // The `operators admin` command restores an administrator's access.
    assert_eq!(
        Clerk::administrator(&world)
            .await?
            .session
            .get("/admin")
            .await?
            .status,
        200
    );
    assert_eq!(clerk.session.get("/admin").await?.path, "/login");
    Ok(())
}

#[tokio::test]
async fn password_alone_does_not_log_in() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    let _office = world.office.serve().await?;
    let login = Clerk::administrator(&world).await?.login;
    // The second code is from an hour later.
    for (code, expected) in [
        (String::new(), 403),
        (login.code(120)?, 403),
        (login.code(0)?, 200),
    ] {
        let attempt = log_in(
            world.office.url("web"),
            &login,
            &login.password,
            &code,
            "192.0.2.1",
        );
        assert_eq!(attempt.await?.1, expected);
    }
    Ok(())
}

#[tokio::test]
async fn enrolment_rejects_weak_secrets_and_wrong_code() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    let _office = world.office.serve().await?;
    let made = world
        .office
        .run_ok(&[
            "operators",
            "admin",
            "admin",
            "--name",
            "A",
            "--fiscal-code",
            "MLDRNT80H57L885T",
        ])
        .await?;
    let (mut session, path) = (
        Session::new(world.office.url("web")),
        text(&made["link"]).replace(&world.office.url("web"), ""),
    );
    session.get(&path).await?;
    for (password, pin, fault) in [
        ("undici char", "739155", "password-error"),
        ("dodici chars", "123456", "pin-error"),
        ("dodici chars", "739155", "code-error"),
    ] {
        let fields = [
            ("password", password),
            ("password_again", password),
            ("pin", pin),
            ("pin_again", pin),
            ("code", "0"),
        ];
        assert_contains(
            &session.post(&path, &fields).await?.text,
            &format!("id=\"{fault}\""),
        );
    }
    assert_eq!(
        world.office.run_ok(&["operators", "list"]).await?[0]["state"],
        "invited"
    );
    execute_sql(
        &world.office,
        "UPDATE operators SET link_expires_at = link_expires_at - 172800",
    )
    .await?;
    assert_eq!(session.get(&path).await?.status, 404);
    Ok(())
}

#[tokio::test]
async fn non_loopback_listener_requires_https() -> Result<()> {
    let mut world = new_world(Storage::Sqlite).await?;
    let refused = world
        .office
        .clone()
        .set("listen.web", "0.0.0.0:1")
        .run(&["serve"])
        .await?;
    assert_eq!(refused.status, 2);
    assert_contains(&refused.stderr, "without HTTPS");

    world
        .office
        .set("web.certificate", "../pki/localhost.pem")
        .set("web.key", "../pki/localhost.key");
    let _office = world
        .office
        .command(&["serve"])
        .stderr(std::process::Stdio::null())
        .spawn()?;
    let root = reqwest::Certificate::from_der(&fs::read(world.pki.join("root.cer"))?)?;
    let client = reqwest::Client::builder()
        .no_proxy()
        .tls_certs_only([root])
        .build()?;
    let get = async || {
        client
            .get(format!(
                "https://127.0.0.1:{}/login",
                world.office.ports["web"]
            ))
            .send()
            .await
    };
    eventually("HTTPS is served", async || Ok(get().await.is_ok())).await?;
    let reply = get().await?;
    let cookie = reply.headers()["set-cookie"].to_str()?;
    assert!(
        cookie.starts_with("__Host-")
            && cookie.ends_with("HttpOnly; SameSite=Lax; Secure")
            && reply.headers().contains_key("strict-transport-security")
    );
    Ok(())
}
