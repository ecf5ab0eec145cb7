// SPDX-License-Identifier: Apache-2.0
//! Applies metadata policies (OpenID Federation §6.1).

use serde_json::Value;

use crate::error::{Result, require, sanitize_for_log};
use crate::jose::items;

/// The supported policy operators. Any other is ignored, unless a statement marks it as critical,
/// in which case the statement is rejected.
pub(super) const OPERATORS: [&str; 7] = [
    "value",
    "add",
    "default",
    "one_of",
    "subset_of",
    "superset_of",
    "essential",
];

/// Applies each superior's policy in turn, then checks the result against all of them. The anchor's
/// policy must come last, so that no intermediary can undo it.
pub(super) fn apply<'a>(
    mut metadata: Value,
    policies: impl Iterator<Item = &'a Value>,
) -> Result<Value> {
    let rules: Vec<_> = policies.filter_map(Value::as_object).flatten().collect();
    for (name, rule) in &rules {
        let given = metadata[name].take();
        // `scope` is the only list that is written as a space-separated string.
        let is_spaced = *name == "scope" && given.is_string();
        let given = if is_spaced {
            given.as_str().unwrap_or_default().split(' ').collect()
        } else {
            given
        };
        metadata[name] = match apply_operators(given, rule) {
            Value::Array(list) if is_spaced => {
                Vec::from_iter(list.iter().filter_map(Value::as_str))
                    .join(" ")
                    .into()
            }
            other => other,
        };
    }
    for (name, rule) in &rules {
        let spaced = metadata[name]
            .as_str()
            .filter(|_| *name == "scope")
            .map(|text| text.split(' ').collect());
        let is_met = allows(rule, spaced.as_ref().unwrap_or(&metadata[name]));
        require(
            is_met,
            format!(
                "its {} does not meet the federation's policy",
                sanitize_for_log(name)
            ),
        )?;
    }
    metadata
        .as_object_mut()
        .into_iter()
        .for_each(|members| members.retain(|_, value| !value.is_null()));
    Ok(metadata)
}

fn apply_operators(given: Value, rule: &Value) -> Value {
    let mut value = rule.get("value").cloned().unwrap_or(given);
    if let Some(added) = rule.get("add") {
        value = items(&value)
            .chain(items(added).filter(|new| !contains(&value, new)))
            .cloned()
            .collect();
    }
    if value.is_null() {
        value = rule["default"].clone();
    }
    match rule.get("subset_of") {
        Some(allowed) if !value.is_null() => items(&value)
            .filter(|each| contains(allowed, each))
            .cloned()
            .collect(),
        _ => value,
    }
}

fn allows(rule: &Value, value: &Value) -> bool {
    if value.is_null() {
        return rule["essential"] != true;
    }
    rule.get("one_of")
        .is_none_or(|allowed| contains(allowed, value))
        && rule
            .get("subset_of")
            .is_none_or(|allowed| items(value).all(|each| contains(allowed, each)))
        && items(&rule["superset_of"]).all(|needed| contains(value, needed))
}

fn contains(list: &Value, wanted: &Value) -> bool {
    items(list).any(|each| each == wanted)
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn apply_rules(given: &Value, rules: &[Value]) -> Option<Value> {
        let policies: Vec<_> = rules.iter().map(|rule| json!({ "x": rule })).collect();
        apply(json!({ "x": given }), policies.iter())
            .ok()
            .map(|mut metadata| metadata["x"].take())
    }

    #[test]
    fn each_operator_modifies_or_validates_value() {
        for (given, rule, expected) in [
            (json!("a"), json!({ "value": "b" }), Some(json!("b"))),
            (json!("a"), json!({ "value": null }), Some(Value::Null)),
            (
                json!(["a"]),
                json!({ "add": ["a", "b"] }),
                Some(json!(["a", "b"])),
            ),
            (
                Value::Null,
                json!({ "default": "a", "essential": true }),
                Some(json!("a")),
            ),
            (
                json!("b"),
                json!({ "default": "a", "unknown": 1 }),
                Some(json!("b")),
            ),
            (
                json!("a"),
                json!({ "one_of": ["a", "b"] }),
                Some(json!("a")),
            ),
            (json!("c"), json!({ "one_of": ["a", "b"] }), None),
            (
                json!(["a", "c"]),
                json!({ "subset_of": ["a", "b"] }),
                Some(json!(["a"])),
            ),
            (json!(["a"]), json!({ "superset_of": ["a", "b"] }), None),
            (
                Value::Null,
                json!({ "one_of": ["a"], "essential": false }),
                Some(Value::Null),
            ),
            (Value::Null, json!({ "essential": true }), None),
        ] {
            assert_eq!(
                apply_rules(&given, std::slice::from_ref(&rule)),
                expected,
                "{rule}"
            );
        }
    }

    #[test]
    fn intermediary_cannot_override_anchor_policy() {
        assert_eq!(
            apply_rules(
                &json!("a"),
                &[json!({ "value": "c" }), json!({ "one_of": ["a"] })]
            ),
            None
        );
        assert_eq!(
            apply_rules(
                &json!(["a"]),
                &[json!({ "add": ["c"] }), json!({ "subset_of": ["a"] })]
            ),
            Some(json!(["a"]))
        );
    }

    #[test]
    fn treats_scope_as_space_separated_list() {
        let policy =
            json!({ "scope": { "subset_of": ["openid", "email"], "superset_of": ["openid"] } });
        assert_eq!(
            apply(json!({ "scope": "openid profile" }), [&policy].into_iter()),
            Ok(json!({ "scope": "openid" }))
        );
    }
}
