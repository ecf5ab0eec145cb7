// SPDX-License-Identifier: Apache-2.0
//! Builds and verifies OpenID Federation trust chains.
//!
//! A chain is built from the trust anchor down, so nothing is fetched from an entity until its
//! superior's statement about it has been verified.

use rao_token::UnixTime;
use serde_json::{Value, json};
use url::Url;

use super::policy;
use crate::error::{Result, refused, require, sanitize_for_log};
use crate::http_client::{HttpClient, join_path, parse_json};
use crate::jose::{self, Jwt, items};

pub(super) const ENTITY_STATEMENT_TYP: &str = "entity-statement+jwt";

/// A source of entity statements. Tests replace HTTP with recorded statements.
pub(super) trait StatementSource: Sync {
    fn http(&self) -> &HttpClient;

    fn read(&self, address: &Url) -> impl Future<Output = Result<String>> + Send {
        self.http().fetch(address)
    }
}

impl StatementSource for HttpClient {
    fn http(&self) -> &HttpClient {
        self
    }
}

/// A trust anchor, or an intermediary below it, whose entity configuration has been verified.
#[derive(Clone)]
pub(super) struct Superior {
    /// The entity configurations, from the anchor's to this entity's.
    configurations: Vec<Jwt>,
    /// The statement that each of those entities issued about the next one.
    statements: Vec<Jwt>,
}

/// A verified trust chain, with the entity's metadata after the policies were applied.
pub(super) struct TrustChain {
    pub(super) subject: String,
    pub(super) metadata: Value,
    /// The entity's federation keys.
    pub(super) keys: Value,
    /// The valid trust marks for the entity's type.
    pub(super) marks: Vec<TrustMark>,
    /// The chain's JWTs, from the entity's configuration to the anchor's.
    pub(super) statements: Vec<String>,
    pub(super) expires_at: UnixTime,
}

#[derive(Clone)]
pub(super) struct TrustMark {
    pub(super) id: String,
    pub(super) jwt: Jwt,
}

impl Superior {
    /// Fetches the trust anchor's configuration. It must be signed with a key in `pinned`, and the
    /// keys that it lists are then trusted.
    pub(super) async fn anchor(
        source: &impl StatementSource,
        id: &str,
        pinned: &Value,
    ) -> Result<Self> {
        let text = fetch_configuration(source, id).await?;
        let configuration = verify_statement(&text, pinned, id, id)
            .map_err(|error| error.prefixed("the anchor's configuration"))?;
        Ok(Self {
            configurations: vec![configuration],
            statements: Vec::new(),
        })
    }

    pub(super) async fn descend(
        mut self,
        source: &impl StatementSource,
        intermediary: &str,
    ) -> Result<Self> {
        let about = self.fetch_statement_about(source, intermediary).await?;
        self.configurations.push(
            self.verify_configuration(&fetch_configuration(source, intermediary).await?, &about)?,
        );
        self.statements.push(about);
        Ok(self)
    }

    pub(super) fn configuration(&self) -> &Jwt {
        &self.configurations[self.configurations.len() - 1]
    }

    pub(super) fn endpoint(&self, http: &HttpClient, name: &str) -> Result<Url> {
        http.parse_url(
            &self.configuration().claims["metadata"]["federation_entity"][name],
            name,
        )
    }

    pub(super) async fn fetch_statement_about(
        &self,
        source: &impl StatementSource,
        subject: &str,
    ) -> Result<Jwt> {
        let mut address = self.endpoint(source.http(), "federation_fetch_endpoint")?;
        address.query_pairs_mut().append_pair("sub", subject);
        let own = &self.configuration().claims;
        let text = source.read(&address).await?;
        verify_statement(&text, &own["jwks"], text_of(&own["sub"]), subject)
            .map_err(|error| error.prefixed("the statement about it"))
    }

    /// Builds the trust chain of a direct subordinate for the entity type `kind`.
    pub(super) async fn build_chain(
        &self,
        source: &impl StatementSource,
        subject: &str,
        kind: &str,
    ) -> Result<TrustChain> {
        let about = self.fetch_statement_about(source, subject).await?;
        let leaf =
            self.verify_configuration(&fetch_configuration(source, subject).await?, &about)?;
        let upwards: Vec<_> = [&about]
            .into_iter()
            .chain(self.statements.iter().rev())
            .collect();
        let anchor = &self.configurations[0];
        for (intermediaries, each) in upwards
            .iter()
            .enumerate()
            .chain([(self.statements.len(), &anchor)])
        {
            check_constraints(&each.claims["constraints"], intermediaries, kind)?;
        }
        let marks = self.valid_marks(&[&leaf, &about], subject, kind);
        require(
            !marks.is_empty(),
            format!("it has no valid trust mark as {kind}"),
        )?;

        let mut metadata = leaf.claims["metadata"][kind]
            .as_object()
            .cloned()
            .ok_or_else(|| refused(format!("it is no {kind}")))?;
        metadata.extend(
            about.claims["metadata"][kind]
                .as_object()
                .cloned()
                .unwrap_or_default(),
        );
        let metadata = policy::apply(
            metadata.into(),
            upwards
                .iter()
                .map(|each| &each.claims["metadata_policy"][kind]),
        )?;
        let all: Vec<_> = [&leaf].into_iter().chain(upwards).chain([anchor]).collect();
        let expiry_times = all
            .iter()
            .copied()
            .chain(marks.iter().map(|mark| &mark.jwt))
            .filter_map(Jwt::expires_at);
        Ok(TrustChain {
            subject: subject.to_owned(),
            metadata: json!({ kind: metadata, "federation_entity": leaf.claims["metadata"]["federation_entity"] }),
            keys: about.claims["jwks"].clone(),
            expires_at: expiry_times.min().unwrap_or_default(),
            statements: all.iter().map(|each| each.text.clone()).collect(),
            marks,
        })
    }

    /// Returns the trust marks in `holders` that are valid for `subject` as `kind`. A mark must be
    /// signed by a superior in this chain that the anchor allows to issue it.
    pub(super) fn valid_marks(
        &self,
        holders: &[&Jwt],
        subject: &str,
        kind: &str,
    ) -> Vec<TrustMark> {
        let anchor = &self.configurations[0].claims;
        let issuers = anchor
            .get("trust_mark_issuers")
            .unwrap_or(&anchor["trust_marks_issuers"]);
        let valid = |entry: &Value| {
            let text = entry["trust_mark"].as_str()?;
            let named = jose::unverified_claims(text)["iss"].take();
            let issuer = self
                .configurations
                .iter()
                .find(|each| each.claims["sub"] == named)?;
            let jwt = Jwt::verify(text, &issuer.claims["jwks"]).ok()?;
            let id = ["id", "trust_mark_type", "trust_mark_id"]
                .iter()
                .find_map(|name| jwt.claims[name].as_str())?
                .to_owned();
            let is_fit = id.split('/').any(|part| part == kind)
                && items(&issuers[&id]).any(|each| *each == named);
            (is_fit && jwt.claims["sub"] == subject && jwt.check_times(&[]).is_ok())
                .then_some(TrustMark { id, jwt })
        };
        let mut marks: Vec<_> = holders
            .iter()
            .flat_map(|each| items(&each.claims["trust_marks"]).take(16))
            .filter_map(valid)
            .collect();
        marks.sort_by(|one, other| one.id.cmp(&other.id));
        marks.dedup_by(|one, other| one.id == other.id);
        marks
    }

    /// Verifies a subordinate's entity configuration. It must be signed with a key from `about`,
    /// this superior's statement about it, and must list this superior in `authority_hints`.
    fn verify_configuration(&self, text: &str, about: &Jwt) -> Result<Jwt> {
        let subject = text_of(&about.claims["sub"]);
        let own = verify_statement(text, &about.claims["jwks"], subject, subject)
            .map_err(|error| error.prefixed("its configuration"))?;
        let is_named =
            items(&own.claims["authority_hints"]).any(|hint| *hint == about.claims["iss"]);
        require(is_named, "its authority_hints do not name its superior").map(|()| own)
    }
}

impl TrustMark {
    /// Returns the mark as an entry of `trust_marks`. The identifier appears twice: as `id` for the
    /// rules, and as `trust_mark_type` for their later revisions.
    pub(super) fn to_json(&self) -> Value {
        json!({
            "id": self.id,
            "trust_mark_type": self.id,
            "iss": self.jwt.claims["iss"],
            "trust_mark": self.jwt.text,
        })
    }
}

async fn fetch_configuration(source: &impl StatementSource, id: &str) -> Result<String> {
    source
        .read(&source.http().parse_url(
            &join_path(id, "/.well-known/openid-federation"),
            "its identifier",
        )?)
        .await
}

fn verify_statement(text: &str, keys: &Value, issuer: &str, subject: &str) -> Result<Jwt> {
    let jwt = Jwt::verify(text, keys)?;
    let claims = &jwt.claims;
    require(
        jwt.header["typ"] == ENTITY_STATEMENT_TYP,
        "its typ is not entity-statement+jwt",
    )?;
    require(
        claims["iss"] == issuer,
        format!("its iss is {}", sanitize_for_log(text_of(&claims["iss"]))),
    )?;
    require(
        claims["sub"] == subject,
        format!("its sub is {}", sanitize_for_log(text_of(&claims["sub"]))),
    )?;
    jwt.check_times(&["exp", "iat"])?;
    let operators = ["metadata_policy_crit", "policy_language_crit"].map(|name| &claims[name]);
    let is_understood = operators
        .into_iter()
        .flat_map(items)
        .all(|name| policy::OPERATORS.contains(&text_of(name)));
    require(
        is_understood && items(&claims["crit"]).count() == 0,
        "it has a critical extension that is not known",
    )?;
    Ok(jwt)
}

fn check_constraints(constraints: &Value, intermediaries: usize, kind: &str) -> Result<()> {
    // One aggregator of the CIE federation sends the constraints as a JSON string.
    let parsed = constraints.as_str().map(parse_json).transpose()?;
    let constraints = parsed.as_ref().unwrap_or(constraints);
    let max_length = constraints["max_path_length"].as_u64().unwrap_or(u64::MAX);
    require(
        intermediaries as u64 <= max_length,
        "its chain is longer than max_path_length",
    )?;
    let mut kinds = ["allowed_leaf_entity_types", "allowed_entity_types"]
        .iter()
        .filter_map(|name| constraints.get(name));
    require(
        kinds.all(|allowed| items(allowed).any(|each| each == kind)),
        format!("its superior may have no {kind}"),
    )
}

fn text_of(value: &Value) -> &str {
    value.as_str().unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use rao_service::clock;

    use super::*;

    const ANCHOR: &str = "https://oidc.registry.servizicie.interno.gov.it";
    const AGGREGATOR: &str = "https://spid.wbss.it/Spid/oidc/sa";

    /// Recorded statements, keyed by URL. Reading them makes no network request.
    struct RecordedStatements(Value, HttpClient);

    impl StatementSource for RecordedStatements {
        fn http(&self) -> &HttpClient {
            &self.1
        }

        async fn read(&self, address: &Url) -> Result<String> {
            let address = address.as_str().replace("%3A", ":").replace("%2F", "/");
            self.0[&address]
                .as_str()
                .map(str::to_owned)
                .ok_or_else(|| refused(address))
        }
    }

    async fn chain_at(time: UnixTime, kind: &str) -> Result<TrustChain> {
        clock::stop_this_thread_at(time);
        let file = format!(
            "{}/cie-federation-2024-10-07.json",
            std::env::var("RAO_TEST_REAL_FILES").unwrap()
        );
        let http = HttpClient::new(&ANCHOR.parse().unwrap(), None).unwrap();
        let recorded =
            RecordedStatements(parse_json(&std::fs::read_to_string(file).unwrap())?, http);
        let pinned =
            jose::unverified_claims(&fetch_configuration(&recorded, ANCHOR).await?)["jwks"].take();
        let aggregator = Superior::anchor(&recorded, ANCHOR, &pinned)
            .await?
            .descend(&recorded, AGGREGATOR)
            .await?;
        aggregator
            .build_chain(
                &recorded,
                "https://spid.wbss.it/Spid/oidc/rp/ipasv_lt",
                kind,
            )
            .await
    }

    #[tokio::test]
    #[ignore = "needs statements of the CIE federation: set RAO_TEST_REAL_FILES"]
    async fn real_files_build_cie_chain_until_expiry() {
        let chain = chain_at(1_728_345_000, "openid_relying_party")
            .await
            .unwrap();
        assert_eq!(
            (chain.statements.len(), chain.marks.len(), chain.expires_at),
            (4, 1, 1_728_346_616)
        );
        assert_eq!(
            chain.metadata["openid_relying_party"]["response_types"],
            json!(["code"])
        );
        let refusal = async |time, kind| chain_at(time, kind).await.err().unwrap().to_string();
        assert!(
            refusal(1_728_350_000, "openid_relying_party")
                .await
                .contains("it has expired")
        );
        assert!(
            refusal(1_728_345_000, "openid_provider")
                .await
                .contains("may have no openid_provider")
        );
    }

    #[test]
    fn enforces_max_path_length() {
        for constraints in [
            json!({ "max_path_length": 1 }),
            json!(r#"{"max_path_length":1}"#),
        ] {
            assert_eq!(
                [1, 2].map(|length| check_constraints(&constraints, length, "x").is_ok()),
                [true, false]
            );
        }
    }
}
