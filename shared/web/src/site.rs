// SPDX-License-Identifier: Apache-2.0
//! Wraps a program's pages with HTTPS checks, security headers, cookies and language selection.

use std::net::{IpAddr, SocketAddr};
use std::path::PathBuf;
use std::sync::Arc;

use anyhow::{Result, anyhow, bail, ensure};
use axum::Router;
use axum::extract::Request;
use axum::http::Method;
use axum::http::header::{self, HeaderMap, HeaderValue};
use axum::middleware::{self, Next};
use axum::response::{Html, IntoResponse, Response};
use rao_service::doctor::Doctor;
use rao_service::http::{Listener, Peer};
use rao_service::settings::Common;
use rao_service::{Service, tls};

use url::Url;

use crate::proxies::TrustedProxies;
use crate::{
    Catalogue, Failure, Locale, Secret, Visitor, WebSettings, accept_language, double_submit,
};

/// The configuration and middleware that all pages of a program share.
pub struct Site {
    program: &'static str,
    catalogue: &'static Catalogue,
    address: SocketAddr,
    public_url: Url,
    tls_files: Option<(PathBuf, PathBuf)>,
    proxies: TrustedProxies,
    /// What this installation adds to the names of its cookies.
    cookie_tag: String,
    locales: &'static [Locale],
    pub(crate) keeps_flash_across_languages: bool,
    pub(crate) service: Option<Arc<Service>>,
}

/// A response extension that removes `form-action` from a page's Content-Security-Policy.
///
/// Browsers apply that directive to every redirect that follows a form. So a form that leads to
/// another site needs this, because that site may redirect to any other.
#[derive(Debug, Clone, Copy)]
pub struct FormLeavesSite;

impl Site {
    /// Validates the `[web]` settings. Fails if they are invalid, or if pages would cross a network
    /// without HTTPS.
    pub fn new(
        program: &'static str,
        catalogue: &'static Catalogue,
        address: SocketAddr,
        web: &WebSettings,
        common: &Common,
    ) -> Result<Self> {
        let tls_files = match (&web.certificate, &web.key) {
            (Some(certificate), Some(key)) => Some((common.path(certificate), common.path(key))),
            (None, None) => None,
            _ => bail!("set both web.certificate and web.key, or neither"),
        };
        let proxies = TrustedProxies::parse(&web.trusted_proxies)?;
        let scheme = if tls_files.is_some() { "https" } else { "http" };
        let public_url = web
            .public_url
            .clone()
            .map_or_else(|| format!("{scheme}://{address}").parse(), Ok)?;
        ensure!(
            ["https", "http"].contains(&public_url.scheme()),
            "web.public_url must be a whole address, beginning with https://"
        );
        ensure!(
            public_url.path() == "/",
            "web.public_url must have no path: the pages need a host name of their own"
        );
        // A proxy must be declared. Otherwise all visitors would share its address, and therefore
        // one rate limit.
        if !address.ip().is_loopback() || public_url.scheme() == "https" {
            let advice = "set web.certificate and web.key, or name the proxy that serves HTTPS in \
                 web.trusted_proxies";
            ensure!(
                tls_files.is_some() || !proxies.is_empty(),
                "the pages would be served without HTTPS: {advice}"
            );
            ensure!(
                address.ip().is_loopback()
                    || (web.public_url.is_some() && public_url.scheme() == "https"),
                "set web.public_url to the https:// address that browsers use"
            );
        }
        let locales = &[Locale::Italian, Locale::English];
        Ok(Self {
            program,
            catalogue,
            address,
            public_url,
            tls_files,
            proxies,
            cookie_tag: String::new(),
            locales,
            keeps_flash_across_languages: false,
            service: None,
        })
    }

    /// Offers the pages in every [`Locale`], and not only in Italian and English.
    pub fn in_every_language(self) -> Self {
        Self {
            locales: Locale::ALL,
            ..self
        }
    }

    /// Shows a page's flash message again when the visitor switches language on that page.
    pub fn keeping_flash_across_languages(self) -> Self {
        Self {
            keeps_flash_across_languages: true,
            ..self
        }
    }

    /// Gives the site the program's store. The site needs it for flash messages, and to handle a
    /// form only once after a double click.
    pub fn with_service(self, service: Arc<Service>) -> Self {
        service
            .metrics
            .start_at_zero("requests_without_client", &[]);
        Self {
            service: Some(service),
            ..self
        }
    }

    /// Adds `tag` to the names of the cookies. Browsers share cookies among all ports of a host, so two
    /// installations there need different names. A cookie without the tag is still read.
    pub fn with_cookie_tag(self, tag: &str) -> Self {
        Self {
            cookie_tag: format!("-{tag}"),
            ..self
        }
    }

    /// Fails if an HTTPS certificate and key are set but cannot be used.
    pub fn check_certificate(&self) -> Result<()> {
        self.tls_files
            .as_ref()
            .map_or(Ok(()), |(certificate, key)| {
                tls::server_for_browsers(certificate, key).map(drop)
            })
    }

    /// Adds checks to `doctor` that the port is available and that the public URL matches the
    /// listener.
    pub fn examine(&self, doctor: &mut Doctor, common: &Common) {
        doctor.port("web", self.address, common);
        let (public, own) = (
            self.public_url.port_or_known_default().unwrap_or_default(),
            self.address.port(),
        );
        let advice = "Correct web.public_url, or name the proxy in between in web.trusted_proxies.";
        let fault = match (self.is_secure(), &self.tls_files) {
            _ if !self.proxies.is_empty() => return,
            (false, Some(_)) => anyhow!("it says http://, and the pages are served with HTTPS"),
            _ if public == own => return,
            // A firewall or a container may forward one port to another.
            _ if !self.address.ip().is_loopback() => {
                return doctor.warn(
                    "web.public_url",
                    format!("it has port {public}, which must be forwarded to {own}"),
                    advice,
                );
            }
            _ => anyhow!("it has port {public}, and listen.web has {own}"),
        };
        doctor.check("web.public_url", Err::<&str, _>(fault), advice);
    }

    /// Returns the absolute URL of a path.
    pub fn url(&self, path: &str) -> String {
        format!("{}{path}", self.public_url.as_str().trim_end_matches('/'))
    }

    /// Sets a cookie that lasts until the browser closes. `value` must be plain ASCII that the
    /// program generated.
    pub fn set_cookie(&self, response: &mut Response, name: &str, value: &str) {
        let secure = if self.is_secure() { "; Secure" } else { "" };
        if let Ok(cookie) = format!(
            "{}={value}; Path=/; HttpOnly; SameSite=Lax{secure}",
            self.cookie_name(name)
        )
        .parse()
        {
            response.headers_mut().append(header::SET_COOKIE, cookie);
        }
    }

    /// Sets a new session secret. Call it whenever the session gains a privilege, to prevent
    /// session fixation.
    pub fn set_secret(&self, response: &mut Response, secret: &Secret) {
        self.set_cookie(response, SESSION_COOKIE, secret.expose());
    }

    /// Builds the listener, which wraps `pages` with the site's headers, cookies and error page.
    /// `policy` is appended to the Content-Security-Policy.
    ///
    /// Fails if the HTTPS certificate is unusable, or if `policy` is not a valid header value.
    pub fn listener(
        self,
        pages: Router,
        policy: &str,
        error_page: impl Fn(&Visitor, Failure) -> askama::Result<String> + Clone + Send + Sync + 'static,
    ) -> Result<Listener> {
        let tls = self
            .tls_files
            .as_ref()
            .map(|(certificate, key)| tls::server_for_browsers(certificate, key))
            .transpose()?;
        let (address, proxies, site) =
            (self.address, self.proxies.networks.clone(), Arc::new(self));
        let policy = format!(
            "default-src 'none'; style-src 'self'; img-src 'self'; base-uri 'none'; \
             frame-ancestors 'none'; {policy}"
        );
        let for_leaving_form = policy
            .split("; ")
            .filter(|directive| !directive.starts_with("form-action"));
        let for_leaving_form: HeaderValue = Vec::from_iter(for_leaving_form).join("; ").parse()?;
        let policy: HeaderValue = policy.parse()?;
        let wrap = move |request, next| {
            let (site, error_page) = (site.clone(), error_page.clone());
            let (policy, for_leaving_form) = (policy.clone(), for_leaving_form.clone());
            async move {
                let mut response = site.handle_request(request, next, error_page).await;
                let policy = match response.extensions().get::<FormLeavesSite>() {
                    Some(_) => for_leaving_form,
                    None => policy,
                };
                site.add_headers(response.headers_mut(), policy);
                response
            }
        };
        let pages = pages
            .fallback(async || Failure::NOT_FOUND)
            .method_not_allowed_fallback(async || Failure::NOT_FOUND);
        Ok(Listener {
            name: "web",
            address,
            tls,
            proxies,
            router: pages.layer(middleware::from_fn(wrap)),
        })
    }

    pub(crate) fn cookie_name(&self, name: &str) -> String {
        self.untagged_cookie_name(name) + &self.cookie_tag
    }

    pub(crate) fn untagged_cookie_name(&self, name: &str) -> String {
        format!(
            "{}{}-{name}",
            if self.is_secure() { "__Host-" } else { "" },
            self.program
        )
    }

    fn is_secure(&self) -> bool {
        self.public_url.scheme() == "https"
    }

    async fn handle_request(
        self: &Arc<Self>,
        mut request: Request,
        next: Next,
        error_page: impl Fn(&Visitor, Failure) -> askama::Result<String>,
    ) -> Response {
        let Some(peer) = request.extensions().get::<Peer>().map(|peer| peer.address) else {
            return Failure::UNAVAILABLE.into_response();
        };
        let mut visitor = Visitor {
            site: self.clone(),
            words: self.catalogue.in_locale(Locale::default()),
            path: request.uri().path().to_owned(),
            secret: Secret::generate(),
            address: self.client_address(peer, &request),
            cookies: cookies(request.headers()).collect(),
            is_navigation: request
                .headers()
                .get("sec-fetch-mode")
                .is_none_or(|mode| mode == "navigate"),
            is_switching_language: false,
        };
        let query = form_urlencoded::parse(request.uri().query().unwrap_or_default().as_bytes());
        let offered =
            |tag: &str| Locale::from_tag(tag).filter(|locale| self.locales.contains(locale));
        let chosen = query
            .filter(|(name, _)| name == "lang")
            .find_map(|(_, tag)| offered(&tag));
        let from_accept_language = || {
            accept_language::preferred_locale(
                request
                    .headers()
                    .get(header::ACCEPT_LANGUAGE)?
                    .to_str()
                    .ok()?,
                self.locales,
            )
        };
        let locale = chosen
            .or_else(|| offered(visitor.cookie(LANGUAGE_COOKIE)?))
            .or_else(from_accept_language);
        visitor.words = self.catalogue.in_locale(locale.unwrap_or_default());
        visitor.is_switching_language = chosen.is_some();
        let known = visitor.cookie(SESSION_COOKIE).and_then(Secret::parse);
        let own_name = self.cookie_name(SESSION_COOKIE);
        let is_new = known.is_none() || visitor.cookies.iter().all(|(name, _)| *name != own_name);
        visitor.secret = known.unwrap_or(visitor.secret);
        request.extensions_mut().insert(visitor.clone());

        let bypasses_https = self.tls_files.is_none()
            && !peer.is_loopback()
            && !self.proxies.contains(peer)
            && request.uri().path() != "/healthz";
        // Only a GET starts a session. A cross-site POST has no session cookie, and setting a new
        // one would end the user's session.
        let may_start_session = is_new && request.method() == Method::GET;
        let is_form = request.method() == Method::POST && visitor.is_navigation;
        let mut response = match &self.service {
            _ if bypasses_https => Failure::FORBIDDEN.into_response(),
            Some(service) if is_form => {
                double_submit::handle_once(service, &visitor, request, next).await
            }
            _ => next.run(request).await,
        };
        if let Some(&failure) = response.extensions().get::<Failure>() {
            response = (
                response.status(),
                Html(error_page(&visitor, failure).unwrap_or_default()),
            )
                .into_response();
        }
        let sets_session = response
            .headers()
            .get_all(header::SET_COOKIE)
            .iter()
            .any(|cookie| cookie.as_bytes().starts_with(own_name.as_bytes()));
        if may_start_session
            && !sets_session
            && !response.headers().contains_key(header::CACHE_CONTROL)
        {
            self.set_secret(&mut response, &visitor.secret);
        }
        self.note_page_view(&visitor, &mut response);
        if let Some(language) = chosen {
            self.set_cookie(&mut response, LANGUAGE_COOKIE, language.tag());
        }
        response
    }

    /// Returns the client's address, or the proxy's if that names no client. Only a form counts as a fault
    /// of the proxy, because a health check has no client.
    fn client_address(&self, peer: IpAddr, request: &Request) -> IpAddr {
        let client = self.proxies.client_address(peer, request.headers());
        if client.is_none() && request.method() == Method::POST {
            self.proxies.warn_of_missing_client(peer);
            if let Some(service) = &self.service {
                service.metrics.count("requests_without_client", &[]);
            }
        }
        client.unwrap_or(peer)
    }

    /// If the response is a page that the browser will show, changes the page view cookie and ends
    /// the flash message.
    fn note_page_view(&self, visitor: &Visitor, response: &mut Response) {
        let kind = response.headers().get(header::CONTENT_TYPE);
        let is_page = kind.is_some_and(|kind| kind.as_bytes().starts_with(b"text/html"));
        if self.service.is_none() || !visitor.is_navigation || !is_page {
            return;
        }
        let page_view = hex::encode(rao_token::random_bytes::<16>());
        self.set_cookie(response, PAGE_VIEW_COOKIE, &page_view);
        visitor.expire_flash(response);
    }

    fn add_headers(&self, headers: &mut HeaderMap, policy: HeaderValue) {
        headers.insert(header::CONTENT_SECURITY_POLICY, policy);
        headers.insert(
            header::X_CONTENT_TYPE_OPTIONS,
            HeaderValue::from_static("nosniff"),
        );
        headers.insert(
            header::REFERRER_POLICY,
            HeaderValue::from_static("no-referrer"),
        );
        headers
            .entry(header::CACHE_CONTROL)
            .or_insert(HeaderValue::from_static("no-store"));
        if self.is_secure() {
            headers.insert(
                header::STRICT_TRANSPORT_SECURITY,
                HeaderValue::from_static("max-age=31536000"),
            );
        }
    }
}

fn cookies(headers: &HeaderMap) -> impl Iterator<Item = (String, String)> {
    let pairs = headers
        .get_all(header::COOKIE)
        .iter()
        .flat_map(|line| line.as_bytes().split(|&byte| byte == b';'));
    pairs
        .filter_map(|pair| str::from_utf8(pair).ok()?.trim().split_once('='))
        .map(|(name, value)| (name.to_owned(), value.to_owned()))
}

pub(crate) const SESSION_COOKIE: &str = "session";
pub(crate) const PAGE_VIEW_COOKIE: &str = "view";
const LANGUAGE_COOKIE: &str = "language";
