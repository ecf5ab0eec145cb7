// SPDX-License-Identifier: Apache-2.0
//! Refuses XML that would cost the parser too much stack, time or memory.
//!
//! The parser is recursive, compares each attribute with the others of its element and each namespace with
//! those of the open elements, and reserves memory for every `<` and `=`.

use anyhow::{Result, ensure};

const MAX_DEPTH: usize = 64;
const MAX_ATTRIBUTES_OF_OPEN_ELEMENTS: usize = 256;
const MAX_TAGS_AND_ATTRIBUTES: usize = 400_000;
const MAX_NAMESPACES: usize = 10_000;

pub(super) fn check(xml: &str) -> Result<()> {
    ensure!(
        xml.matches(['<', '=']).count() <= MAX_TAGS_AND_ATTRIBUTES,
        "the XML has more than 400,000 tags and attributes"
    );
    ensure!(
        xml.matches("xmlns").count() <= MAX_NAMESPACES,
        "the XML declares more than 10,000 namespaces"
    );
    // For each open element, the number of attributes that it and its ancestors have.
    let mut open: Vec<usize> = Vec::new();
    let mut rest = xml;
    while let Some((_, tag)) = rest.split_once('<') {
        let skipped = [("!--", "-->"), ("![CDATA[", "]]>"), ("?", "?>")]
            .into_iter()
            .find(|(start, _)| tag.starts_with(start));
        if let Some((start, end)) = skipped {
            rest = tag[start.len()..]
                .split_once(end)
                .map_or("", |(_, after)| after);
            continue;
        }
        let (length, attributes) = measure_tag(tag);
        let (inside, after) = tag.split_at(length);
        let attributes = attributes + open.last().unwrap_or(&0);
        ensure!(
            attributes <= MAX_ATTRIBUTES_OF_OPEN_ELEMENTS,
            "an element and those around it have more than {MAX_ATTRIBUTES_OF_OPEN_ELEMENTS} attributes"
        );
        if inside.starts_with('/') {
            open.pop();
        } else if !inside.ends_with('/') {
            open.push(attributes);
        }
        ensure!(
            open.len() <= MAX_DEPTH,
            "the XML is nested more than {MAX_DEPTH} levels deep"
        );
        rest = after;
    }
    Ok(())
}

/// Returns the length of a tag up to its `>`, and the number of its attributes.
fn measure_tag(tag: &str) -> (usize, usize) {
    let (mut quote, mut attributes) = (None, 0);
    for (index, byte) in tag.bytes().enumerate() {
        match (quote, byte) {
            (None, b'>') => return (index, attributes),
            (None, b'=') => attributes += 1,
            (None, b'"' | b'\'') => quote = Some(byte),
            (Some(open), _) if open == byte => quote = None,
            _ => {}
        }
    }
    (tag.len(), attributes)
}

#[cfg(test)]
mod tests {
    use super::check;

    #[test]
    fn xml_nested_65_levels_deep_is_refused() {
        assert!(check(&"<a b='/>'><!-- </a> -->".repeat(64)).is_ok());
        assert!(check(&"<a b='/>'><!-- </a> -->".repeat(65)).is_err());
    }

    #[test]
    fn comment_that_starts_with_its_own_end_hides_no_tag() {
        assert!(check(&"<a><!--></a>-->".repeat(65)).is_err());
    }

    #[test]
    fn xml_with_10001_namespaces_is_refused() {
        assert!(check(&"<a xmlns='b'/>".repeat(10_000)).is_ok());
        assert!(check(&"<a xmlns='b'/>".repeat(10_001)).is_err());
    }

    #[test]
    fn xml_with_257_attributes_on_open_elements_is_refused() {
        let xml = |inner| {
            format!(
                "<a{}><b{}/><c d='='/></a>",
                " x=''".repeat(200),
                " x=''".repeat(inner)
            )
        };
        assert!(check(&xml(56)).is_ok());
        assert!(check(&xml(57)).is_err());
    }

    #[test]
    fn xml_with_400001_tags_and_attributes_is_refused() {
        let xml = "<a b=''/>".repeat(200_000);
        assert!(check(&xml).is_ok());
        assert!(check(&(xml + "<a/>")).is_err());
    }
}
