// SPDX-License-Identifier: Apache-2.0
//! Finds the token in a citizen's upload. The upload may be the attachment, a zip of it, the whole
//! saved email, signed or not, pasted text, or any other file that contains the whole token.

use std::collections::BTreeSet;
use std::io::{Cursor, Read};

use mail_parser::{Message, MessageParser, PartType};
use rao_service::text;
use rao_token::{Certificate, Jws, KeyKind, Outcome, Rejection};

use super::signed_data::signed_content;

/// The maximum size of an upload, and of everything that is unpacked from it.
pub(crate) const MAX_UPLOAD_BYTES: usize = 8 * 1024 * 1024;

/// The reason why no token could be taken from a file.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub(crate) enum UploadError {
    #[error(
        "the file is a PDF, perhaps the receipt: the token is the .txt file attached to the email"
    )]
    Pdf,
    #[error("the file is a picture: the token is the .txt file attached to the email")]
    Picture,
    #[error("the file holds no token")]
    NoToken,
    #[error("the file holds more than one token")]
    SeveralTokens,
    #[error("the file is too large, or unpacks to too much")]
    TooLarge,
}

impl From<UploadError> for Rejection {
    fn from(error: UploadError) -> Self {
        Self::new(1, Outcome::BadRequest, error)
    }
}

/// Returns the one token in `file`. If there is none, text that only starts like a token is
/// returned, so that the checks can say what is wrong with it.
pub(crate) fn find_token(file: &[u8]) -> Result<String, UploadError> {
    let mut search = TokenSearch {
        tokens: BTreeSet::new(),
        damaged: None,
        bytes_left: MAX_UPLOAD_BYTES,
        parts_left: MAX_PARTS,
        guesses_left: MAX_GUESSES,
    };
    if file.len() > MAX_UPLOAD_BYTES {
        return Err(UploadError::TooLarge);
    }
    search.search_file(file, 0)?;
    match search.tokens.len() {
        0 => search
            .damaged
            .ok_or_else(|| detect_pdf_or_picture(file).unwrap_or(UploadError::NoToken)),
        1 => search.tokens.pop_first().ok_or(UploadError::NoToken),
        _ => Err(UploadError::SeveralTokens),
    }
}

/// The results of a search, and the budgets that limit the work that a hostile file can cause.
struct TokenSearch {
    tokens: BTreeSet<String>,
    /// The first text that starts like a token. It is used only if no whole token is found.
    damaged: Option<String>,
    bytes_left: usize,
    parts_left: usize,
    guesses_left: usize,
}

impl TokenSearch {
    fn search_file(&mut self, bytes: &[u8], depth: usize) -> Result<(), UploadError> {
        self.spend_part(depth)?;
        if bytes.starts_with(b"PK\x03\x04") {
            return self.search_zip(bytes, depth);
        }
        if let Some(content) = signed_content(bytes) {
            self.spend_bytes(content.len())?;
            return self.search_file(&content, depth + 1);
        }
        let decoded = text::decode(bytes)
            .ok()
            .filter(|_| detect_pdf_or_picture(bytes).is_none())
            .unwrap_or_default();
        let source = if text::marked_encoding(bytes).is_some() {
            decoded.as_bytes()
        } else {
            bytes
        };
        // A blank line ends an email's headers, so the parser would find none after one.
        let source = source
            .strip_prefix(b"\xef\xbb\xbf")
            .unwrap_or(source)
            .trim_ascii_start();
        let is_mail = |mail: &Message<'_>| {
            mail.header("Content-Type").is_some() || mail.header("MIME-Version").is_some()
        };
        // The email parser does not limit the number of parts or their nesting. Each nested part
        // needs a Content-Type header, so those are counted first.
        let has_few_parts = || {
            source
                .windows(CONTENT_TYPE.len())
                .filter(|window| window.eq_ignore_ascii_case(CONTENT_TYPE))
                .count()
                <= MAX_PARTS
        };
        if !MessageParser::new()
            .parse_headers(&source[..source.len().min(MAX_MAIL_HEADER_BYTES)])
            .as_ref()
            .is_some_and(is_mail)
        {
            if decoded.is_empty()
                || decoded.contains(|c: char| c.is_control() && !c.is_whitespace())
            {
                self.search_binary(bytes)
            } else {
                self.search_text(&decoded)
            }
            return Ok(());
        }
        if source.len() > MAX_MAIL_BYTES
            || !has_few_parts()
            || source.windows(3).filter(|window| window == b"\n--").count() > MAX_PARTS * 8
        {
            return Err(UploadError::TooLarge);
        }
        MessageParser::new()
            .parse(source)
            .map_or(Ok(()), |mail| self.search_email(&mail, depth))
    }

    fn search_zip(&mut self, bytes: &[u8], depth: usize) -> Result<(), UploadError> {
        // The zip crate reads the whole directory first, which takes many times its size in memory.
        if bytes
            .windows(4)
            .filter(|mark| mark == b"PK\x01\x02")
            .count()
            > 1000
        {
            return Err(UploadError::TooLarge);
        }
        let Ok(mut archive) = zip::ZipArchive::new(Cursor::new(bytes)) else {
            self.search_binary(bytes);
            return Ok(());
        };
        if archive.len() > self.parts_left {
            return Err(UploadError::TooLarge);
        }
        for index in 0..archive.len() {
            let Ok(entry) = archive.by_index(index) else {
                continue;
            };
            let mut unpacked = Vec::new();
            let is_whole = entry
                .take(self.bytes_left as u64 + 1)
                .read_to_end(&mut unpacked)
                .is_ok();
            self.spend_bytes(unpacked.len())?;
            if is_whole {
                self.search_file(&unpacked, depth + 1)?;
            }
        }
        Ok(())
    }

    fn search_email(&mut self, mail: &Message<'_>, depth: usize) -> Result<(), UploadError> {
        self.spend_part(depth)?;
        for part in &mail.parts {
            match &part.body {
                PartType::Text(text) | PartType::Html(text) => {
                    self.search_file(text.as_bytes(), depth + 1)?
                }
                PartType::Binary(bytes) | PartType::InlineBinary(bytes) => {
                    self.search_file(bytes, depth + 1)?
                }
                PartType::Message(forwarded) => self.search_email(forwarded, depth + 1)?,
                PartType::Multipart(_) => {}
            }
        }
        Ok(())
    }

    /// Searches a file of an unknown format, such as Outlook's `winmail.dat` or `.msg`, or a tar.
    fn search_binary(&mut self, bytes: &[u8]) {
        // With its zero bytes removed, UTF-16 reads as ASCII. In a binary file, text that only
        // starts like a token is a coincidence, so it is not kept as a damaged token.
        let letters = bytes
            .iter()
            .filter(|&&byte| byte != 0)
            .map(|&byte| if byte.is_ascii() { byte.into() } else { '?' });
        let damaged = self.damaged.take();
        self.search_text(&letters.collect::<String>());
        self.damaged = damaged;
    }

    /// Searches text. Markup, white space and quoting marks are removed first, so the words around
    /// a token may end up joined to it.
    fn search_text(&mut self, text: &str) {
        let squeezed = without_tags(text).replace(
            |c: char| c.is_whitespace() || c == '>' || rao_token::is_invisible(c),
            "",
        );
        for run in squeezed
            .split(|c: char| !c.is_ascii_alphanumeric() && !matches!(c, '-' | '_' | '.'))
            .filter(|run| run.len() > MIN_PART_LENGTH)
        {
            let parts = || run.split('.');
            let triples = parts().zip(parts().skip(1)).zip(parts().skip(2));
            for ((header, payload), signature) in
                triples.filter(|((_, payload), _)| payload.len() > MIN_PART_LENGTH)
            {
                let token = self.extract_token(header, payload, signature);
                self.tokens.extend(token);
            }
            if self.damaged.is_none() && run.starts_with("eyJ") {
                self.damaged = Some(run.to_owned());
            }
        }
    }

    /// Separates a token from the text that is joined to it. The header starts where a Base64 JSON
    /// object starts, and the key in its certificate gives the signature's length.
    fn extract_token(&mut self, header: &str, payload: &str, signature: &str) -> Option<String> {
        for start in (0..header.len()).filter(|&start| {
            OBJECT_STARTS
                .iter()
                .any(|mark| header[start..].starts_with(mark))
        }) {
            self.guesses_left = self.guesses_left.checked_sub(1)?;
            let unsigned = format!("{}.{payload}.", &header[start..]);
            let Ok(jws) = Jws::parse(unsigned.as_bytes()) else {
                continue;
            };
            let length = signature_length(&jws).unwrap_or(signature.len());
            return Some(unsigned + &signature[..signature.len().min(length)]);
        }
        None
    }

    fn spend_bytes(&mut self, count: usize) -> Result<(), UploadError> {
        self.bytes_left = self
            .bytes_left
            .checked_sub(count)
            .ok_or(UploadError::TooLarge)?;
        Ok(())
    }

    fn spend_part(&mut self, depth: usize) -> Result<(), UploadError> {
        self.parts_left = self
            .parts_left
            .checked_sub(1)
            .filter(|_| depth <= MAX_DEPTH)
            .ok_or(UploadError::TooLarge)?;
        Ok(())
    }
}

/// Returns how many Base64 characters a signature by the key in this header has, if the key is of a
/// supported kind.
pub(super) fn signature_length(jws: &Jws) -> Option<usize> {
    let bytes = match Certificate::from_der(jws.chain().first()?).ok()?.key_kind() {
        KeyKind::Rsa { bits } => bits.div_ceil(8) as usize,
        KeyKind::P256 => 64,
        KeyKind::P521 => 132,
        _ => return None,
    };
    Some((bytes * 4).div_ceil(3))
}

/// Removes tags, because web pages and word processors split long words with them. Text between `<`
/// and `>` that is too long for a tag is kept, because it may hold the token.
fn without_tags(text: &str) -> String {
    let mut pieces = text.split('<');
    let mut kept = pieces.next().unwrap_or_default().to_owned();
    for piece in pieces {
        match piece
            .split_once('>')
            .filter(|(tag, _)| tag.len() <= MAX_TAG_BYTES)
        {
            Some((_, after)) => kept.push_str(after),
            None => kept.extend(["<", piece]),
        }
    }
    kept
}

fn detect_pdf_or_picture(bytes: &[u8]) -> Option<UploadError> {
    const PICTURES: [&[u8]; 6] = [
        b"\xff\xd8\xff",
        b"\x89PNG",
        b"GIF8",
        b"RIFF",
        b"II*\0",
        b"MM\0*",
    ];
    let is_picture =
        PICTURES.iter().any(|mark| bytes.starts_with(mark)) || bytes.get(4..8) == Some(b"ftyp");
    bytes
        .starts_with(b"%PDF")
        .then_some(UploadError::Pdf)
        .or(is_picture.then_some(UploadError::Picture))
}

/// The Base64 prefixes of `{` followed by a quote, a space or a line end.
const OBJECT_STARTS: [&str; 4] = ["eyJ", "eyA", "ewo", "ew0"];
const CONTENT_TYPE: &[u8] = b"content-type";
const MIN_PART_LENGTH: usize = 100;
/// A parsed email can take forty times its size in memory. An office's email is about 20 KiB.
const MAX_MAIL_BYTES: usize = 512 * 1024;
const MAX_MAIL_HEADER_BYTES: usize = 64 * 1024;
const MAX_TAG_BYTES: usize = 300;
const MAX_DEPTH: usize = 4;
const MAX_PARTS: usize = 64;
const MAX_GUESSES: usize = 64;

#[cfg(test)]
mod tests {
    use std::io::Write;

    use openssl::cms::{CMSOptions, CmsContentInfo};
    use rao_mint::{Mint, PKI_FIXTURE};

    use super::*;

    const PASSES_THEN_FAILS: [Option<UploadError>; 2] = [None, Some(UploadError::TooLarge)];

    fn token() -> Vec<u8> {
        let mint = Mint::new(&PKI_FIXTURE.office).unwrap();
        mint.model_b(1, 0).seal().into()
    }

    fn padded(mut bytes: Vec<u8>, length: usize) -> Vec<u8> {
        bytes.resize(length, b' ');
        bytes
    }

    fn zip_of(files: &[Vec<u8>]) -> Vec<u8> {
        let mut archive = zip::ZipWriter::new(Cursor::new(Vec::new()));
        for (index, bytes) in files.iter().enumerate() {
            let options = zip::write::SimpleFileOptions::default();
            archive.start_file(index.to_string(), options).unwrap();
            archive.write_all(bytes).unwrap();
        }
        archive.finish().unwrap().into_inner()
    }

    fn email_of(content_type: &str, body: &[u8]) -> Vec<u8> {
        [
            format!("Content-Type: {content_type}\r\n\r\n").as_bytes(),
            body,
        ]
        .concat()
    }

    fn signed(content: &[u8]) -> Vec<u8> {
        let signer = &PKI_FIXTURE.office;
        let (certificate, key) = (Some(&*signer.certificate), Some(&*signer.key));
        let file = CmsContentInfo::sign(certificate, key, None, Some(content), CMSOptions::BINARY);
        file.unwrap().to_der().unwrap()
    }

    #[test]
    fn refuses_upload_that_unpacks_to_over_8_mib() {
        let error = |length| find_token(&zip_of(&[padded(token(), length)])).err();
        assert_eq!([8 << 20, (8 << 20) + 1].map(error), PASSES_THEN_FAILS);
    }

    #[test]
    fn refuses_saved_email_over_512_kib() {
        let error = |length| find_token(&padded(email_of("text/plain", &token()), length)).err();
        assert_eq!([512 * 1024, 512 * 1024 + 1].map(error), PASSES_THEN_FAILS);
    }

    #[test]
    fn refuses_upload_with_over_64_parts() {
        let error = |parts: usize| {
            // The archive itself is one of the parts.
            let mut files = vec![token()];
            files.resize(parts - 1, Vec::new());
            find_token(&zip_of(&files)).err()
        };
        assert_eq!([64, 65].map(error), PASSES_THEN_FAILS);
    }

    #[test]
    fn refuses_archives_nested_over_4_levels() {
        let error =
            |levels| find_token(&(0..levels).fold(token(), |inner, _| zip_of(&[inner]))).err();
        assert_eq!([4, 5].map(error), PASSES_THEN_FAILS);
    }

    #[test]
    fn refuses_emails_nested_over_4_levels() {
        let error = |levels| {
            let first = email_of("text/plain", &token());
            let file = (1..levels).fold(first, |inner, _| email_of("message/rfc822", &inner));
            find_token(&file).err()
        };
        assert_eq!([4, 5].map(error), PASSES_THEN_FAILS);
    }

    #[test]
    fn refuses_signed_files_nested_over_4_levels() {
        let error =
            |levels| find_token(&(0..levels).fold(token(), |inner, _| signed(&inner))).err();
        assert_eq!([4, 5].map(error), PASSES_THEN_FAILS);
    }
}
