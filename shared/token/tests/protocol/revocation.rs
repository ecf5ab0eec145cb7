// SPDX-License-Identifier: Apache-2.0
//! Tests revocation checks with current, stale, forged and missing CRLs.

use anyhow::Result;
use certs_test::{Credential, Profile};
use rao_mint::{PKI_FIXTURE, PkiFixture, RevokedEntry, crl_der, now, trust_without_crls};
use rao_token::{Crl, Policies, Role, Trust, TrustError};

const DAY: i64 = 24 * 3600;

#[test]
fn revocation_matrix() -> Result<()> {
    let PkiFixture { pki, office, .. } = &*PKI_FIXTURE;
    let (current, stale, future) = ((-1, 9), (-9, -1), (2, 9));
    let impostor = |of: &Credential| Credential {
        certificate: of.certificate.clone(),
        key: office.key.clone(),
    };
    let (clean, revoking) = (
        crl_der(&pki.public_ca, 5, current, &[])?,
        crl_der(&pki.public_ca, 5, current, &[office])?,
    );
    let of_providers = crl_der(&pki.idp_ca, 1, current, &[])?;
    let cases = [
        ("a current list", vec![clean.clone()], 1),
        (
            "the same as PEM",
            vec![openssl::x509::X509Crl::from_der(&clean)?.to_pem()?],
            1,
        ),
        ("revoked", vec![revoking.clone()], 3),
        ("no list", vec![], 100),
        (
            "only another CA's",
            vec![crl_der(&pki.idp_ca, 1, current, &[])?],
            100,
        ),
        ("stale", vec![crl_der(&pki.public_ca, 5, stale, &[])?], 100),
        (
            "stale, and revoked",
            vec![crl_der(&pki.public_ca, 5, stale, &[office])?],
            3,
        ),
        (
            "from the future",
            vec![crl_der(&pki.public_ca, 5, future, &[])?],
            100,
        ),
        (
            "forged",
            vec![crl_der(&impostor(&pki.public_ca), 5, current, &[])?],
            100,
        ),
        (
            "an older one cannot undo a revocation",
            vec![revoking, crl_der(&pki.public_ca, 4, (0, 9), &[])?],
            3,
        ),
        (
            "a newer one revokes",
            vec![
                clean.clone(),
                crl_der(&pki.public_ca, 6, current, &[office])?,
            ],
            3,
        ),
        (
            "a stale one does not push out a current one",
            vec![clean.clone(), crl_der(&pki.public_ca, 6, stale, &[])?],
            1,
        ),
        (
            "the root's is clean",
            vec![
                clean.clone(),
                crl_der(&pki.root, 1, current, &[&pki.idp_ca])?,
            ],
            1,
        ),
        (
            "the root revokes the sub-CA",
            vec![
                clean.clone(),
                crl_der(&pki.root, 1, current, &[&pki.public_ca])?,
            ],
            3,
        ),
        (
            "the root's is stale",
            vec![clean.clone(), crl_der(&pki.root, 1, stale, &[])?],
            100,
        ),
        (
            "the root's is forged",
            vec![
                clean.clone(),
                of_providers.clone(),
                crl_der(&impostor(&pki.root), 1, current, &[])?,
            ],
            100,
        ),
        (
            "the root's cannot be read",
            vec![clean.clone(), of_providers, Vec::new()],
            100,
        ),
        (
            "one that could be anybody's cannot be read",
            vec![clean.clone(), Vec::new()],
            100,
        ),
    ];
    let chain = [office.certificate.to_der()?];
    for (name, lists, expected) in cases {
        let trust = trust_without_crls(pki)?;
        // Verify once before any CRL is offered, to show that the chain cache does not store the
        // result.
        assert!(trust.verify(&chain, Role::Office, now()).is_err());
        let unread = lists.iter().filter(|bytes| {
            Crl::parse(bytes)
                .and_then(|crl| trust.offer_crl(crl, now()))
                .is_err()
        });
        trust.set_unread_sources(unread.count());
        assert_eq!(
            trust
                .verify(&chain, Role::Office, now())
                .map_or_else(|error| error.outcome().code(), |_| 1),
            expected,
            "{name}"
        );
    }
    Ok(())
}

#[test]
fn forged_crl_does_not_replace_valid_one() -> Result<()> {
    let PkiFixture { pki, office, trust } = &*PKI_FIXTURE;
    let impostor = Credential {
        certificate: pki.public_ca.certificate.clone(),
        key: office.key.clone(),
    };
    assert!(
        trust
            .offer_crl(
                Crl::parse(&crl_der(&impostor, 6, (-1, 9), &[office])?)?,
                now()
            )
            .is_err()
    );
    Ok(trust
        .verify(&[office.certificate.to_der()?], Role::Office, now())
        .map(drop)?)
}

#[test]
fn error_names_unread_crl_source() -> Result<()> {
    let trust = trust_without_crls(&PKI_FIXTURE.pki)?;
    trust.offer_crl(
        Crl::parse(&crl_der(&PKI_FIXTURE.pki.public_ca, 1, (-1, 9), &[])?)?,
        now(),
    )?;
    trust.set_unread_source(Some("root.crl"));
    let verdict = trust.verify(
        &[PKI_FIXTURE.office.certificate.to_der()?],
        Role::Office,
        now(),
    );
    assert_eq!(
        verdict.err(),
        Some(TrustError::NoCurrentCrl("root.crl".to_owned()))
    );
    Ok(())
}

#[test]
fn idp_is_ready_exactly_when_office_seal_passes() -> Result<()> {
    let PkiFixture { pki, office, .. } = &*PKI_FIXTURE;
    let own = pki.idp_ca.issue(&Profile::provider("1"))?.parsed()?;
    let kinds = |authority, revoked: &[&Credential]| {
        anyhow::Ok([
            None,
            Some(crl_der(authority, 1, (-1, 9), revoked)?),
            Some(crl_der(authority, 1, (-9, -1), revoked)?),
        ])
    };
    let of_root = [kinds(&pki.root, &[])?, kinds(&pki.root, &[&pki.public_ca])?].concat();
    let of_providers = kinds(&pki.idp_ca, &[])?;
    let mut times_ready = 0;
    for offices in kinds(&pki.public_ca, &[])? {
        for (root, providers) in of_root
            .iter()
            .flat_map(|root| of_providers.iter().map(move |each| (root, each)))
        {
            let trust = trust_without_crls(pki)?;
            for bytes in [&offices, root, providers].into_iter().flatten() {
                trust.offer_crl(Crl::parse(bytes)?, now())?;
            }
            let passes = trust
                .verify(&[office.certificate.to_der()?], Role::Office, now())
                .is_ok();
            assert_eq!(trust.check_ready_for_offices(&own, now()).is_ok(), passes);
            times_ready += usize::from(passes);
        }
    }
    assert_eq!(times_ready, 9);
    Ok(())
}

#[test]
fn retired_ca_without_crl_leaves_idp_ready() -> Result<()> {
    let pki = &PKI_FIXTURE.pki;
    let earlier = pki.root.issue(&Profile::authority("Earlier CA"))?;
    let intermediates = vec![
        earlier.parsed()?,
        pki.public_ca.parsed()?,
        pki.idp_ca.parsed()?,
    ];
    let trust = Trust::new(vec![pki.root.parsed()?], intermediates, Policies::default());
    trust.offer_crl(
        Crl::parse(&crl_der(&pki.public_ca, 1, (-1, 9), &[])?)?,
        now(),
    )?;
    Ok(trust
        .check_ready_for_offices(&pki.idp_ca.issue(&Profile::provider("1"))?.parsed()?, now())?)
}

#[test]
fn cached_chain_rechecks_time_and_role() -> Result<()> {
    let (chain, trust) = (
        [PKI_FIXTURE.office.certificate.to_der()?],
        &PKI_FIXTURE.trust,
    );
    let code = |role, time| {
        trust
            .verify(&chain, role, time)
            .map_or_else(|error| error.outcome().code(), |_| 1)
    };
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

/// Returns whether the entry invalidates what the office's seal signed at `time`.
fn invalidates(entry: RevokedEntry, time: i64) -> Result<bool> {
    let PkiFixture { pki, office, .. } = &*PKI_FIXTURE;
    let (trust, chain) = (trust_without_crls(pki)?, [office.certificate.to_der()?]);
    trust.offer_crl(Crl::parse(&entry.in_crl(&pki.public_ca, office)?)?, now())?;
    let live = trust.verify(&chain, Role::Office, now());
    assert!(
        matches!(live, Err(TrustError::Revoked(_))),
        "a revoked seal is never trusted now"
    );
    Ok(trust
        .find_revocation(&chain, now())?
        .is_some_and(|found| found.invalidates(time)))
}

#[test]
fn only_superseded_and_ceased_seals_keep_their_past() -> Result<()> {
    let date = now() - DAY;
    for reason in (0..=10).map(Some).chain([None]) {
        let entry = RevokedEntry {
            date,
            reason,
            invalidity_date: None,
        };
        let is_retired = [
            Some(RevokedEntry::SUPERSEDED),
            Some(RevokedEntry::CESSATION_OF_OPERATION),
        ]
        .contains(&reason);
        assert_eq!(
            [invalidates(entry, date - 1)?, invalidates(entry, date)?],
            [!is_retired, true],
            "{reason:?}"
        );
    }
    Ok(())
}

#[test]
fn earlier_invalidity_date_counts() -> Result<()> {
    let time = now() - 5 * DAY;
    let entry = RevokedEntry {
        invalidity_date: Some(time),
        ..RevokedEntry::new(now(), RevokedEntry::SUPERSEDED)
    };
    assert_eq!(
        [invalidates(entry, time - 1)?, invalidates(entry, time)?],
        [false, true]
    );
    Ok(())
}

fn offer(trust: &Trust, der: &[u8]) -> Result<()> {
    Ok(trust.offer_crl(Crl::parse(der)?, now()).map(drop)?)
}

#[test]
fn crl_with_any_changed_byte_is_refused() -> Result<()> {
    let PkiFixture { pki, office, .. } = &*PKI_FIXTURE;
    let (trust, genuine) = (
        trust_without_crls(pki)?,
        crl_der(&pki.public_ca, 1, (-1, 9), &[office])?,
    );
    for index in 0..genuine.len() {
        let mut changed = genuine.clone();
        changed[index] ^= 1;
        assert!(offer(&trust, &changed).is_err(), "byte {index}");
    }
    offer(&trust, &genuine)
}

#[test]
fn crl_of_an_elliptic_curve_ca_with_many_entries_revokes_only_those() -> Result<()> {
    let profile = Profile {
        is_ca: true,
        key: certs_test::KeySpec::P256,
        ..Profile::office("c_h501")
    };
    let ca = PKI_FIXTURE.pki.root.issue(&Profile {
        name: "CA".to_owned(),
        ..profile.clone()
    })?;
    let seals = [(); 9].map(|()| {
        ca.issue(&Profile {
            is_ca: false,
            ..profile.clone()
        })
        .unwrap()
    });
    let read =
        |of: &Credential| anyhow::Ok(rao_token::Certificate::from_der(&of.certificate.to_der()?)?);
    let trust = Trust::new(
        vec![read(&PKI_FIXTURE.pki.root)?],
        vec![read(&ca)?],
        Policies::default(),
    );
    offer(
        &trust,
        &crl_der(&ca, 1, (-1, 9), &Vec::from_iter(&seals[1..]))?,
    )?;
    for (index, seal) in seals.iter().enumerate() {
        let status = trust.check_revocation(&[seal.certificate.to_der()?], now());
        assert_eq!(status.is_ok(), index == 0, "{status:?}");
    }
    Ok(())
}

#[test]
fn time_is_confirmed_only_while_every_live_crl_is_current() -> Result<()> {
    let pki = &PKI_FIXTURE.pki;
    let trust = trust_without_crls(pki)?;
    assert!(!trust.crls_confirm(now()));
    // A long-lived CRL of the root, a daily one, and the last one of a retired CA.
    for (ca, days) in [
        (&pki.root, (0, 365)),
        (&pki.public_ca, (-1, 1)),
        (&pki.idp_ca, (-99, -9)),
    ] {
        offer(&trust, &crl_der(ca, 1, days, &[])?)?;
    }
    let confirmed = [-DAY, 0, 2 * DAY].map(|offset| trust.crls_confirm(now() + offset));
    assert_eq!(confirmed, [false, true, false]);
    trust.set_unread_source(Some("another.crl"));
    assert!(!trust.crls_confirm(now()));
    Ok(())
}

#[test]
fn date_of_a_refused_crl_counts_until_its_ca_corrects_it() -> Result<()> {
    let pki = &PKI_FIXTURE.pki;
    let trust = trust_without_crls(pki)?;
    assert!(offer(&trust, &crl_der(&pki.public_ca, 1, (300, 301), &[])?).is_err());
    assert!(trust.latest_crl_issue() > Some(now() + 299 * DAY));
    offer(&trust, &crl_der(&pki.public_ca, 2, (-1, 1), &[])?)?;
    assert!(trust.latest_crl_issue() < Some(now()));
    Ok(())
}
