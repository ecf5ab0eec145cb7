// SPDX-License-Identifier: Apache-2.0
//! The categories by which reports count requests. Each request is in exactly one.

use std::collections::BTreeMap;

use strum::{EnumString, IntoStaticStr, VariantArray};

/// What has become of a request.
#[derive(
    Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, EnumString, IntoStaticStr, VariantArray,
)]
#[strum(serialize_all = "snake_case")]
pub(crate) enum Disposition {
    Delivered,
    ByMail,
    FellBack,
    Replaced,
    Cancelled,
    UserExists,
    Interrupted,
    /// The email was refused, or expired before it left, so the citizen cannot use the token.
    MailNotSent,
    Pending,
}

/// A column of a report.
#[derive(Debug, Clone, Copy, PartialEq, Eq, IntoStaticStr, VariantArray)]
#[strum(serialize_all = "snake_case")]
pub(crate) enum Category {
    Issued,
    Repeated,
    Cancelled,
    Failed,
    Pending,
}

/// One row of a report.
#[derive(Debug, Clone, Default)]
pub(crate) struct Counts {
    requests: BTreeMap<Disposition, i64>,
    /// The number of different fiscal codes among the requests that were not cancelled.
    pub(crate) citizens: i64,
}

impl Disposition {
    pub(crate) fn category(self) -> Category {
        match self {
            Self::Delivered | Self::ByMail | Self::FellBack => Category::Issued,
            Self::Replaced => Category::Repeated,
            Self::Cancelled => Category::Cancelled,
            Self::UserExists | Self::Interrupted | Self::MailNotSent => Category::Failed,
            Self::Pending => Category::Pending,
        }
    }

    pub(crate) fn name(self) -> &'static str {
        self.into()
    }
}

impl Category {
    pub(crate) const ALL: &[Self] = Self::VARIANTS;

    pub(crate) fn name(self) -> &'static str {
        self.into()
    }
}

impl Counts {
    pub(crate) fn add(&mut self, disposition: Disposition, requests: i64) {
        *self.requests.entry(disposition).or_default() += requests;
    }

    /// Returns the count of each disposition in a category.
    pub(crate) fn parts_of(&self, category: &Category) -> Vec<(Disposition, i64)> {
        let parts = Disposition::VARIANTS
            .iter()
            .filter(|part| part.category() == *category);
        parts
            .map(|&part| (part, self.requests.get(&part).copied().unwrap_or(0)))
            .collect()
    }

    pub(crate) fn of(&self, category: &Category) -> i64 {
        self.parts_of(category).iter().map(|(_, count)| count).sum()
    }

    pub(crate) fn total(&self) -> i64 {
        self.requests.values().sum()
    }
}
