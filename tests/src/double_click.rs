// SPDX-License-Identifier: Apache-2.0
//! Sends a form as a browser does at a double click.

use std::time::Duration;

use anyhow::{Context, Result, ensure};
use rao_demo::client::{Page, Session, http};
use reqwest::header::{CONTENT_TYPE, COOKIE, HeaderMap, LOCATION, SET_COOKIE};

/// A form that is ready to be sent.
pub struct Click {
    path: String,
    fields: Vec<(String, String)>,
    file: Option<Vec<u8>>,
}

/// The redirect that answers a form.
#[derive(Debug, PartialEq, Eq)]
pub struct Redirect {
    pub location: String,
    /// Pairs of name and value.
    pub cookies: Vec<(String, String)>,
}

impl Click {
    /// Prepares a form with the session's CSRF token.
    pub fn form(session: &Session, path: &str, fields: &[(&str, &str)]) -> Self {
        let fields = fields
            .iter()
            .copied()
            .chain([("csrf", session.csrf.as_str())]);
        Self {
            path: path.to_owned(),
            fields: fields
                .map(|(name, value)| (name.to_owned(), value.to_owned()))
                .collect(),
            file: None,
        }
    }

    /// Prepares a form that has only a file.
    pub fn file(session: &Session, path: &str, file: &[u8]) -> Self {
        Self {
            file: Some(file.to_vec()),
            ..Self::form(session, path, &[])
        }
    }

    /// Sends the form with the session's cookies, and does not follow the reply. Fails unless the
    /// reply is a redirect.
    pub async fn send(&self, session: &Session) -> Result<Redirect> {
        let cookies = session
            .cookies
            .iter()
            .map(|(name, value)| format!("{name}={value}"));
        let request = http()
            .post(format!("{}{}", session.origin, self.path))
            .header(COOKIE, Vec::from_iter(cookies).join("; "));
        let request = match &self.file {
            None => request.form(&self.fields),
            Some(file) => {
                let boundary = uuid::Uuid::new_v4().simple();
                let part = |name: &str| {
                    format!("--{boundary}\r\nContent-Disposition: form-data; name={name}\r\n\r\n")
                };
                let head = format!(
                    "{}{}\r\n{}",
                    part("\"csrf\""),
                    self.fields[0].1,
                    part("\"file\"; filename=\"file.txt\"")
                );
                request
                    .header(
                        CONTENT_TYPE,
                        format!("multipart/form-data; boundary={boundary}"),
                    )
                    .body(
                        [
                            head.as_bytes(),
                            file,
                            format!("\r\n--{boundary}--\r\n").as_bytes(),
                        ]
                        .concat(),
                    )
            }
        };
        let reply = request.send().await?;
        ensure!(
            reply.status() == 303,
            "{} answered {}",
            self.path,
            reply.status()
        );
        let cookies = reply
            .headers()
            .get_all(SET_COOKIE)
            .iter()
            .filter_map(|line| {
                let (name, value) = line.to_str().ok()?.split(';').next()?.split_once('=')?;
                Some((name.to_owned(), value.to_owned()))
            });
        Ok(Redirect {
            cookies: cookies.collect(),
            location: reply
                .headers()
                .get(LOCATION)
                .context("no location")?
                .to_str()?
                .to_owned(),
        })
    }
}

/// Sends a form three times, as fast clicks do, and returns the page that follows. The browser drops
/// the first request. It takes the cookies of the second reply, and sends the third before it shows a
/// page. Fails unless the last two lead to the same place.
///
/// If that place is another site, the page has only its address.
pub async fn double_click(session: &mut Session, click: &Click) -> Result<Page> {
    let _ = tokio::time::timeout(Duration::from_millis(15), click.send(session)).await;
    let second = click.send(session).await?;
    session.cookies.extend(second.cookies);
    let third = click.send(session).await?;
    session.cookies.extend(third.cookies);
    // Each tap on the citizen's summary gets a hand-over code of its own.
    let [first_place, last_place] =
        [&second.location, &third.location].map(|location| location.split("?code=").next());
    ensure!(
        first_place == last_place,
        "{} led to {}, and then to {}",
        click.path,
        second.location,
        third.location
    );
    if third.location.starts_with('/') {
        return session.get(&third.location).await;
    }
    Ok(Page {
        status: 303,
        path: third.location,
        headers: HeaderMap::new(),
        bytes: Vec::new(),
        text: String::new(),
    })
}
