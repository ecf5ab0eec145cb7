//! Revocation, as a matrix.

use anyhow::{Context, Result};
use certs_test::{Credential, CrlPlan};
use rao_mint::{SETTING, Setting, now, trust_without_crls};
use rao_token::{Crl, Role};

const DAY: i64 = 24 * 3600;

fn list(authority: &Credential, number: u32, days: (i64, i64), revoked: &[&Credential]) -> Result<Vec<u8>> {
    Ok(authority.crl(&CrlPlan { days, ..CrlPlan::revoking(number, revoked)? })?.to_der()?)
}

#[test]
fn revocation_matrix() -> Result<()> {
    let Setting { pki, office, .. } = &*SETTING;
    let (current, stale, future) = ((-1, 9), (-9, -1), (2, 9));
    let impostor = |of: &Credential| Credential { certificate: of.certificate.clone(), key: office.key.clone() };
    let (clean, revoking) = (list(&pki.public_ca, 5, current, &[])?, list(&pki.public_ca, 5, current, &[office])?);
    let of_providers = list(&pki.idp_ca, 1, current, &[])?;
    let cases = [
        ("a current list", vec![clean.clone()], 1),
        ("the same as PEM", vec![openssl::x509::X509Crl::from_der(&clean)?.to_pem()?], 1),
        ("revoked", vec![revoking.clone()], 3),
        ("no list", vec![], 100),
        ("only another CA's", vec![list(&pki.idp_ca, 1, current, &[])?], 100),
        ("stale", vec![list(&pki.public_ca, 5, stale, &[])?], 100),
        ("stale, and revoked", vec![list(&pki.public_ca, 5, stale, &[office])?], 3),
        ("from the future", vec![list(&pki.public_ca, 5, future, &[])?], 100),
        ("forged", vec![list(&impostor(&pki.public_ca), 5, current, &[])?], 100),
        ("forged over a good one", vec![clean.clone(), list(&impostor(&pki.public_ca), 6, current, &[office])?], 1),
        ("an older one cannot undo a revocation", vec![revoking, list(&pki.public_ca, 4, (0, 9), &[])?], 3),
        ("a newer one revokes", vec![clean.clone(), list(&pki.public_ca, 6, current, &[office])?], 3),
        ("a stale one does not push out a current one", vec![clean.clone(), list(&pki.public_ca, 6, stale, &[])?], 1),
        ("the root's is clean", vec![clean.clone(), list(&pki.root, 1, current, &[&pki.idp_ca])?], 1),
        ("the root revokes the sub-CA", vec![clean.clone(), list(&pki.root, 1, current, &[&pki.public_ca])?], 3),
        ("the root's is stale", vec![clean.clone(), list(&pki.root, 1, stale, &[])?], 100),
        (
            "the root's is forged",
            vec![clean.clone(), of_providers.clone(), list(&impostor(&pki.root), 1, current, &[])?],
            100,
        ),
        ("the root's cannot be read", vec![clean.clone(), of_providers, Vec::new()], 100),
        ("the other sub-CA's cannot be read", vec![clean.clone(), Vec::new()], 1),
    ];
    let chain = [office.certificate.to_der()?];
    for (name, lists, expected) in cases {
        let trust = trust_without_crls(pki)?;
        // Judging once first shows that a remembered chain does not remember its verdict.
        assert!(trust.verify(&chain, Role::Office, now()).is_err());
        let unread =
            lists.iter().filter(|bytes| Crl::parse(bytes).and_then(|crl| trust.offer_crl(crl, now())).is_err());
        trust.set_unread_sources(unread.count());
        assert_eq!(
            trust.verify(&chain, Role::Office, now()).map_or_else(|error| error.outcome().code(), |_| 1),
            expected,
            "{name}"
        );
    }
    Ok(())
}

#[test]
fn a_crl_vouches_only_within_its_scope() -> Result<()> {
    use openssl::asn1::{Asn1Object, Asn1OctetString};
    use openssl::x509::{X509, X509Crl, X509CrlBuilder, X509Extension, X509RevokedBuilder, extension};
    let Setting { pki, office, .. } = &*SETTING;
    let (ca, model, digest) = (&pki.public_ca, &office.certificate, openssl::hash::MessageDigest::sha256());
    let wrap = |tags: &[u8], value: &[u8]| {
        tags.iter().rev().fold(value.to_vec(), |inner, &tag| [vec![tag, inner.len() as u8], inner].concat())
    };
    let raw = |oid, der: &[u8]| {
        X509Extension::new_from_der(&*Asn1Object::from_str(oid)?, false, &*Asn1OctetString::new_from_bytes(der)?)
    };
    let point = |address: &str| wrap(&[0x30, 0xa0, 0xa0, 0x86], address.as_bytes());

    let mut seal = X509::builder()?;
    seal.set_version(2).and(seal.set_pubkey(&office.key))?;
    seal.set_serial_number(&*openssl::bn::BigNum::from_u32(7)?.to_asn1_integer()?)?;
    seal.set_subject_name(model.subject_name()).and(seal.set_issuer_name(model.issuer_name()))?;
    seal.set_not_before(model.not_before()).and(seal.set_not_after(model.not_after()))?;
    seal.append_extension(extension::KeyUsage::new().digital_signature().build()?)?;
    seal.append_extension(raw("2.5.29.32", &wrap(&[0x30, 0x30, 6], &[43, 76, 16, 4, 2, 4]))?)?;
    seal.append_extension(raw("2.5.29.31", &wrap(&[0x30], &point("http://a.invalid")))?)?;
    seal.sign(&ca.key, digest)?;
    let chain = [seal.build().to_der()?];

    let (plain, scope) = (X509Crl::from_der(&list(ca, 1, (-1, 9), &[])?)?, "2.5.29.28");
    for (name, oid, value, is_accepted) in [
        ("its own partition", scope, point("http://a.invalid"), true),
        ("another partition", scope, point("http://b.invalid"), false),
        ("only seals", scope, wrap(&[0x30, 0x81], &[0xff]), true),
        ("only CAs", scope, wrap(&[0x30, 0x82], &[0xff]), false),
        ("only some reasons", scope, wrap(&[0x30, 0x83], &[6, 0x40]), false),
        ("a delta", "2.5.29.27", wrap(&[2], &[1]), false),
    ] {
        let (mut crl, mut entry) = (X509CrlBuilder::new()?, X509RevokedBuilder::new()?);
        crl.set_issuer_name(plain.issuer_name()).and(crl.set_last_update(plain.last_update()))?;
        crl.set_next_update(plain.next_update().context("no nextUpdate")?)?;
        let helper = X509::builder()?;
        let context = helper.x509v3_context(Some(&ca.certificate), None);
        crl.append_extension(extension::AuthorityKeyIdentifier::new().keyid(true).build(&context)?)?;
        crl.append_extension(extension::CrlNumber::new(openssl::bn::BigNum::from_u32(1)?)?.build()?)?;
        crl.append_extension(raw(oid, &value)?)?;
        entry.set_serial_number(model.serial_number()).and(entry.set_revocation_date(plain.last_update()))?;
        crl.add_revoked(entry.build()).and(crl.sign(&ca.key, digest))?;
        let trust = trust_without_crls(pki)?;
        let _refused_or_held = Crl::parse(&crl.build()?.to_der()?).and_then(|crl| trust.offer_crl(crl, now()));
        let code = trust.verify(&chain, Role::Office, now()).map_or_else(|error| error.outcome().code(), |_| 1);
        assert_eq!(code, if is_accepted { 1 } else { 100 }, "{name}");
    }
    Ok(())
}

#[test]
fn a_remembered_chain_still_meets_the_clock_and_the_role() -> Result<()> {
    let (chain, trust) = ([SETTING.office.certificate.to_der()?], &SETTING.trust);
    let code = |role, time| trust.verify(&chain, role, time).map_or_else(|error| error.outcome().code(), |_| 1);
    assert_eq!(
        [
            code(Role::Office, now()),
            code(Role::Provider, now()),
            code(Role::Office, now() + 400 * DAY),
            code(Role::Office, now() + 4000 * DAY)
        ],
        [1, 3, 100, 3]
    );
    Ok(())
}
