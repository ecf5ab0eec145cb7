// SPDX-License-Identifier: Apache-2.0
//! Validates the real replies of an API against its `openapi.json`.

use std::collections::BTreeSet;

use rao_demo::deployment::Api;

use crate::prelude::*;

/// Calls the API, and checks each reply against the description.
pub struct Checker {
    pub api: Api,
    /// The description, changed so that an object may have no member that is not described.
    description: Value,
    /// The JSON pointers of the responses that were seen.
    seen: BTreeSet<String>,
}

impl Checker {
    /// Reads the description that the API serves.
    pub async fn new(api: &Api) -> Result<Self> {
        let mut description = api.call(Method::GET, "/openapi.json", "").await?.1;
        close_objects(&mut description);
        Ok(Self {
            api: api.clone(),
            description,
            seen: BTreeSet::new(),
        })
    }

    /// `route` is a method and a path of the description. `rest` replaces the path's parameter and
    /// what follows it.
    pub async fn call(&mut self, route: &str, rest: &str, body: impl ToString) -> Result<Value> {
        let (method, template) = route.split_once(' ').context("no method")?;
        let path = template.split('{').next().unwrap_or_default().to_owned() + rest;
        let (status, reply) = self
            .api
            .call(method.parse()?, &path, body.to_string())
            .await?;
        let mut pointer = format!(
            "/paths/{}/{}/responses/{status}",
            template.replace('/', "~1"),
            method.to_lowercase()
        );
        let response = self.description.pointer(&pointer);
        let response = response.with_context(|| format!("{route} may not answer {status}"))?;
        if let Some(shared) = response["$ref"].as_str() {
            pointer = shared.trim_start_matches('#').to_owned();
        }
        let schema = ["json", "problem+json"].iter().find_map(|kind| {
            self.description
                .pointer(&format!("{pointer}/content/application~1{kind}/schema"))
        });
        match schema {
            Some(schema) => {
                let components = &self.description["components"];
                let schema = json!({ "allOf": [schema], "components": components });
                let validator = jsonschema::draft202012::options().should_validate_formats(true);
                let validator = validator.build(&schema)?;
                let errors = Vec::from_iter(validator.iter_errors(&reply));
                assert!(errors.is_empty(), "{route}, {status}: {errors:#?}");
            }
            None => assert_eq!(reply, Value::Null, "{route}, {status}"),
        }
        self.seen.insert(pointer);
        Ok(reply)
    }

    /// Returns the responses that are described but were not seen.
    pub fn unseen(&self) -> Vec<String> {
        let members = |value: &Value| value.as_object().cloned().unwrap_or_default();
        let shared = members(&self.description["components"]["responses"]).into_iter();
        let mut all =
            Vec::from_iter(shared.map(|(name, _)| format!("/components/responses/{name}")));
        for (path, item) in members(&self.description["paths"]) {
            for (method, operation) in members(&item) {
                let path = path.replace('/', "~1");
                let own = members(&operation["responses"]).into_iter();
                let own = own.filter(|(_, response)| response["$ref"].is_null());
                all.extend(
                    own.map(|(status, _)| format!("/paths/{path}/{method}/responses/{status}")),
                );
            }
        }
        all.retain(|pointer| !self.seen.contains(pointer));
        all
    }
}

/// Forbids undescribed members. Panics on an object without properties, or a body without a schema.
fn close_objects(value: &mut Value) {
    if let Some(content) = value["content"].as_object() {
        assert!(
            content.values().all(|kind| kind["schema"].is_object()),
            "{value}"
        );
    }
    if value["type"] == "object" && value["additionalProperties"].is_null() {
        assert!(value["properties"].is_object(), "{value}");
        value["additionalProperties"] = false.into();
    }
    match value {
        Value::Object(members) => members.values_mut().for_each(close_objects),
        Value::Array(items) => items.iter_mut().for_each(close_objects),
        _ => {}
    }
}
