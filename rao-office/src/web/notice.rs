// SPDX-License-Identifier: Apache-2.0
//! A message in a coloured box.

use std::borrow::Cow;

use serde::{Deserialize, Serialize};

use crate::services::monitoring::Alert;

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Notice {
    pub(crate) css_class: Cow<'static, str>,
    pub(crate) text: String,
}

impl Notice {
    pub(crate) fn success(text: impl Into<String>) -> Self {
        Self {
            css_class: "good".into(),
            text: text.into(),
        }
    }

    pub(crate) fn warning(text: impl Into<String>) -> Self {
        Self {
            css_class: "care".into(),
            text: text.into(),
        }
    }

    pub(crate) fn error(text: impl Into<String>) -> Self {
        Self {
            css_class: "bad".into(),
            text: text.into(),
        }
    }
}

impl From<Alert> for Notice {
    fn from(alert: Alert) -> Self {
        if alert.kind.is_urgent() {
            Self::error(alert.text)
        } else {
            Self::warning(alert.text)
        }
    }
}
