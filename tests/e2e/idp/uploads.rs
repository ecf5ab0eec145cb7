// SPDX-License-Identifier: Apache-2.0
//! Tests finding the token in the files that citizens upload, such as emails, archives and
//! documents.

use std::io::{Cursor, Write};

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use idp_raoic::fuzzing::upload as find_token;
use rao_mint::PKI_FIXTURE;

use crate::prelude::*;

pub fn zip_of(files: &[(&str, &[u8])]) -> Result<Vec<u8>> {
    let mut archive = zip::ZipWriter::new(Cursor::new(Vec::new()));
    for (name, bytes) in files {
        archive.start_file(*name, zip::write::SimpleFileOptions::default())?;
        archive.write_all(bytes)?;
    }
    Ok(archive.finish()?.into_inner())
}

fn wrap_lines(text: &str, line_end: &str) -> String {
    text.as_bytes()
        .chunks(72)
        .map(String::from_utf8_lossy)
        .collect::<Vec<_>>()
        .join(line_end)
}

fn email_with_attachment(attachment: &[u8]) -> String {
    let attachment = wrap_lines(&STANDARD.encode(attachment), "\r\n");
    format!(
        "From: a@example.it\r\nContent-Type: multipart/mixed; boundary=b\r\n\r\n--b\r\n\r\nGentile signora.\r\n--b\r\nContent-Type: application/octet-stream\r\nContent-Transfer-Encoding: base64\r\n\r\n{attachment}\r\n--b--\r\n"
    )
}

#[test]
fn finds_token_in_every_supported_format() -> Result<()> {
    let token = Mint::new(&PKI_FIXTURE.office)?.model_b(1, 0).seal();
    let forms: [(&str, Vec<u8>); 18] = [
        (
            "in a saved mail that starts with a blank line",
            format!("\r\n{}", email_with_attachment(token.as_bytes())).into(),
        ),
        (
            "in winmail.dat",
            [
                &b"\x78\x9f\x3e\x22\x01\0\x02\x0f\x80\x06\0A\x14\0\0"[..],
                token.as_bytes(),
                b"Zq\x02",
            ]
            .concat(),
        ),
        (
            "as UTF-16 in a .msg",
            b"\xd0\xcf\x11\xe0\xa1"
                .iter()
                .copied()
                .chain(token.bytes().flat_map(|byte| [byte, 0]))
                .collect(),
        ),
        (
            "embedded in a PDF",
            format!("%PDF-1.7\nstream\n{token}\nendstream").into(),
        ),
        (
            "in a tar in a mail",
            email_with_attachment(format!("a.txt\0\0ustar\0{token}\0\0").as_bytes()).into(),
        ),
        (
            "with a byte-order mark",
            format!("\u{feff}{token}\r\n").into(),
        ),
        (
            "UTF-16",
            format!("\u{feff}{token}")
                .encode_utf16()
                .flat_map(u16::to_be_bytes)
                .collect(),
        ),
        ("wrapped", wrap_lines(&token, "\r\n").into()),
        (
            "quoted in a reply",
            format!(
                "Ecco il file. Hey Jo\n> {}\nCordiali saluti.",
                wrap_lines(&token, "\n> ")
            )
            .into(),
        ),
        (
            "in a web page",
            format!("<p>{}</p>", wrap_lines(&token, "<br>\n")).into(),
        ),
        (
            "in Word's runs",
            zip_of(&[(
                "d.xml",
                wrap_lines(&token, "</w:t></w:r><w:r><w:t>").as_bytes(),
            )])?,
        ),
        ("in quotes", format!("\"{token}\"").into()),
        ("twice", format!("{token}\n{token}").into()),
        (
            "zipped on a Mac",
            zip_of(&[
                ("__MACOSX/._a.txt", b"\0\x05\x16\x07"),
                ("ricevuta.pdf", b"%PDF-1.7"),
                ("a.txt", token.as_bytes()),
            ])?,
        ),
        (
            "a saved mail",
            email_with_attachment(token.as_bytes()).into(),
        ),
        (
            "a mail in a zip",
            zip_of(&[("a.eml", email_with_attachment(token.as_bytes()).as_bytes())])?,
        ),
        (
            "a forwarded mail",
            format!(
                "Content-Type: message/rfc822\r\n\r\n{}",
                email_with_attachment(token.as_bytes())
            )
            .into(),
        ),
        (
            "quoted-printable",
            format!(
                "MIME-Version: 1.0\r\nContent-Transfer-Encoding: quoted-printable\r\n\r\n{}",
                wrap_lines(&token, "=\r\n")
            )
            .into(),
        ),
    ];
    for (name, file) in forms {
        assert!(find_token(&file) == Some(token.clone()), "{name}");
    }
    Ok(())
}

#[tokio::test]
async fn explains_wrong_files_and_limits_unpacking() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    let (_idp, mint) = (world.idp.serve().await?, world.mint()?);
    let token = mint.model_b(1, 0).seal();
    let nested = |depth| {
        (0..depth).try_fold(token.clone().into_bytes(), |inner, _| {
            zip_of(&[("a", &inner)])
        })
    };
    let names: Vec<_> = (0..64).map(|index| index.to_string()).collect();
    let files = [
        (b"%PDF-1.7 ...".to_vec(), "is a PDF"),
        (b"\xff\xd8\xff\xe0 JFIF".to_vec(), "is a picture"),
        (b"\0\0\0\x18ftypheic".to_vec(), "is a picture"),
        (email_with_attachment(b"nulla").into(), "holds no token"),
        (
            zip_of(&[
                ("a", token.as_bytes()),
                ("b", mint.model_b(2, 0).seal().as_bytes()),
            ])?,
            "more than one token",
        ),
        (token[..2000].into(), "three parts"),
        (
            zip_of(&[("a", &vec![b' '; 8 * 1024 * 1024 + 1])])?,
            "unpacks to too much",
        ),
        (
            zip_of(
                &names
                    .iter()
                    .map(|name| (name.as_str(), &b""[..]))
                    .collect::<Vec<_>>(),
            )?,
            "unpacks to too much",
        ),
        (
            zip_of(&[(
                "a",
                format!("MIME-Version: 1.0\n{}", "a:\n".repeat(175_000)).as_bytes(),
            )])?,
            "unpacks to too much",
        ),
        (nested(5)?, "unpacks to too much"),
        (
            "Content-Type: message/rfc822\r\n\r\n".repeat(7000).into(),
            "unpacks to too much",
        ),
    ];
    for (file, reason) in files {
        let (status, reply) = world.api.upload(file).await?;
        assert_eq!(
            (status, &reply["responseCode"]),
            (400, &json!(4)),
            "{reason}"
        );
        assert_contains(text(&reply["reason"]), reason);
    }
    assert_eq!(world.api.upload(nested(4)?).await?.0, 200);
    Ok(())
}
