// SPDX-License-Identifier: Apache-2.0
//! Extracts posted forms, with size limits and a check of the CSRF token.

use std::sync::Arc;

use axum::body::{Body, Bytes};
use axum::extract::{DefaultBodyLimit, FromRequest, Multipart, Request};
use axum::http::header::CONTENT_TYPE;
use rao_service::http::{self, read_body};
use rao_token::sha256;

use crate::double_submit::DoubleSubmitGuard;
use crate::{Failure, Visitor};

/// A posted form of at most `LIMIT` bytes. As an extractor, it rejects a wrong CSRF token.
#[derive(Debug, Default)]
pub struct Form<const LIMIT: usize = { 16 * 1024 }> {
    fields: Vec<(String, String)>,
    /// The one file that a form may carry.
    pub upload: Option<Upload>,
}

/// A form extractor that keeps the user's input even if the session has changed since the page was
/// rendered.
#[derive(Debug)]
pub enum MaybeStale<const LIMIT: usize = { 16 * 1024 }> {
    Fresh(Form<LIMIT>),
    /// The CSRF token was wrong. The input may be shown to the visitor again, but must never be
    /// acted on.
    Stale(Form<LIMIT>),
}

/// A file that was attached to a form.
#[derive(Debug)]
pub struct Upload {
    pub name: String,
    pub bytes: Bytes,
    /// Keeps the bytes counted against the listener's memory budget.
    _body: Arc<http::Body>,
}

impl<const LIMIT: usize> Form<LIMIT> {
    /// Returns the value of a field, or an empty string if it was not sent.
    pub fn get(&self, name: &str) -> &str {
        self.fields
            .iter()
            .find(|(each, _)| each == name)
            .map_or("", |(_, value)| value)
    }

    /// Returns whether the form has a field, even an empty one.
    pub fn has(&self, name: &str) -> bool {
        self.fields.iter().any(|(each, _)| each == name)
    }

    /// Encodes the text fields as one string, which [`Self::unpack`] reads.
    pub fn pack(&self) -> String {
        form_urlencoded::Serializer::new(String::new())
            .extend_pairs(&self.fields)
            .finish()
    }

    /// Decodes a form that was packed into the field `name` of this form.
    pub fn unpack<const OTHER: usize>(&self, name: &str) -> Form<OTHER> {
        Form::unpacked(self.get(name))
    }

    /// Decodes the output of [`Self::pack`].
    pub fn unpacked(packed: &str) -> Self {
        Self::urlencoded(packed.as_bytes())
    }

    /// Hashes the fields and the file. The raw body cannot be used, because a browser gives each
    /// multipart body a new boundary.
    fn hash(&self) -> [u8; 32] {
        let file = self.upload.as_ref().map(|file| sha256(&file.bytes));
        sha256(&[self.pack().as_bytes(), &file.unwrap_or_default()].concat())
    }

    fn urlencoded(bytes: &[u8]) -> Self {
        Self {
            fields: form_urlencoded::parse(bytes)
                .into_owned()
                .take(MAX_FIELDS)
                .collect(),
            upload: None,
        }
    }

    /// Parses a multipart body. Returns `None` if it is malformed, and an error if it has too many
    /// fields or too much text.
    async fn read_multipart(
        request: Request,
        body: Arc<http::Body>,
        mut text_limit: usize,
    ) -> Option<Result<Self, Failure>> {
        let (mut parts, mut form) = (
            Multipart::from_request(request, &()).await.ok()?,
            Self::default(),
        );
        for count in 0..=MAX_FIELDS {
            let Some(part) = parts.next_field().await.ok()? else {
                return Some(Ok(form));
            };
            if count == MAX_FIELDS {
                break;
            }
            let (name, file_name) = (part.name()?.to_owned(), part.file_name().map(str::to_owned));
            match file_name {
                // The user chose no file in this input.
                Some(file_name) if file_name.is_empty() => {}
                Some(file_name) => {
                    form.upload = Some(Upload {
                        name: file_name.chars().take(120).collect(),
                        bytes: part.bytes().await.ok()?,
                        _body: body.clone(),
                    })
                }
                None => {
                    let value = part.bytes().await.ok()?;
                    let Some(left) = text_limit.checked_sub(name.len() + value.len()) else {
                        break;
                    };
                    text_limit = left;
                    form.fields
                        .push((name, String::from_utf8_lossy(&value).into_owned()));
                }
            }
        }
        Some(Err(Failure::TOO_LARGE))
    }
}

impl<State: Sync, const LIMIT: usize> FromRequest<State> for Form<LIMIT> {
    type Rejection = Failure;

    async fn from_request(request: Request, state: &State) -> Result<Self, Failure> {
        match MaybeStale::from_request(request, state).await? {
            MaybeStale::Fresh(form) => Ok(form),
            MaybeStale::Stale(_) => Err(Failure::STALE_FORM),
        }
    }
}

impl<State: Sync, const LIMIT: usize> FromRequest<State> for MaybeStale<LIMIT> {
    type Rejection = Failure;

    async fn from_request(request: Request, _: &State) -> Result<Self, Failure> {
        Self::read(request, LIMIT).await
    }
}

impl<const LIMIT: usize> MaybeStale<LIMIT> {
    /// Reads a form in which only a file may be large: the names and values of the other fields must fit in
    /// `text_limit` bytes. A page that shows the input again needs several times that much memory.
    pub async fn read(request: Request, text_limit: usize) -> Result<Self, Failure> {
        let visitor = request
            .extensions()
            .get::<Visitor>()
            .cloned()
            .ok_or(Failure::UNAVAILABLE)?;
        let guard = request.extensions().get::<DoubleSubmitGuard>().cloned();
        let content_type = request.headers().get(CONTENT_TYPE).cloned();
        let body = read_body(request, LIMIT).await?;
        let form = match content_type.filter(|kind| kind.as_bytes().starts_with(b"multipart/")) {
            Some(kind) => {
                let mut request = Request::new(Body::from(body.bytes()));
                request.headers_mut().insert(CONTENT_TYPE, kind);
                DefaultBodyLimit::disable().apply(&mut request);
                Form::read_multipart(request, Arc::new(body), text_limit)
                    .await
                    .ok_or(Failure::BAD_REQUEST)??
            }
            None if is_too_large(&body, text_limit) => {
                return Err(Failure::TOO_LARGE);
            }
            None => Form::urlencoded(&body),
        };
        let token_check = visitor.check_csrf(form.get("csrf"));
        if let Some(guard) = guard {
            guard
                .check(&visitor, form.hash(), token_check.is_ok())
                .await?;
        }
        match token_check {
            Ok(()) => Ok(Self::Fresh(form)),
            // A cross-site POST has no session cookie (SameSite=Lax), so it is rejected and not
            // treated as stale.
            Err(_) if visitor.cookie(crate::site::SESSION_COOKIE).is_some() => {
                Ok(Self::Stale(form))
            }
            Err(failure) => Err(failure),
        }
    }
}

fn is_too_large(urlencoded: &[u8], text_limit: usize) -> bool {
    let fields = form_urlencoded::parse(urlencoded);
    fields.count() > MAX_FIELDS
        || fields
            .map(|(name, value)| name.len() + value.len())
            .sum::<usize>()
            > text_limit
}

const MAX_FIELDS: usize = 100;
