// SPDX-License-Identifier: Apache-2.0
//! Renders the administrator's dashboard, which covers the last 30 days.

use askama::Template;
use jiff::ToSpan;
use rao_service::clock;
use rao_service::i18n::italian_date;
use rao_service::maintenance::MaintenanceStatus;
use rao_web::{Form, Reply, go_to, show};

use crate::db::outbox::{self, QueueDepth};
use crate::domain::report::{Category, Counts};
use crate::services::mail;
use crate::services::monitoring::{self, AlertKind};
use crate::services::requests::Statistics;
use crate::web::mail_messages;
use crate::web::notice::Notice;
use crate::web::page::Page;

const PERIOD_DAYS: i64 = 30;
/// The width of one day in the chart, in SVG user units.
const DAY_WIDTH: i64 = 32;
/// The greatest height of a bar, in SVG user units.
const PLOT_HEIGHT: i64 = 160;

#[derive(Template)]
#[template(path = "dashboard.html")]
struct DashboardPage {
    page: Page,
    statistics: Statistics,
    today: i64,
    bars: Vec<Bar>,
    mail: QueueDepth,
    unsent_mail: Vec<UnsentEmail>,
    seal_expiry: String,
    last_backup: String,
    alerts: Vec<Notice>,
}

/// An email to an operator that could not be sent. Errors of an email to a citizen are shown on the
/// page of its request instead.
struct UnsentEmail {
    to: String,
    explanation: String,
    error: String,
}

struct Bar {
    x: i64,
    top: i64,
    total: i64,
    label: Option<String>,
    segments: Vec<Segment>,
}

struct Segment {
    category: &'static str,
    top: i64,
    height: i64,
}

pub(crate) async fn show_dashboard(page: Page) -> Reply {
    let today = clock::today();
    let service = &page.office().service;
    let statistics = Statistics::gather(
        page.store(),
        today.saturating_sub((PERIOD_DAYS - 1).days()),
        today,
    )
    .await?;
    let busiest = statistics
        .by_day
        .values()
        .map(Counts::total)
        .max()
        .unwrap_or(0)
        .max(4);
    let bar = |(index, (day, counts)): (i64, (&jiff::civil::Date, &Counts))| {
        let mut counted = 0;
        let mut segments = Vec::new();
        let level = |count: i64| PLOT_HEIGHT - count * PLOT_HEIGHT / busiest;
        for category in Category::ALL
            .iter()
            .filter(|category| counts.of(category) > 0)
        {
            let bottom = level(counted);
            counted += counts.of(category);
            segments.push(Segment {
                category: category.name(),
                top: level(counted),
                height: bottom - level(counted),
            });
        }
        let label = (index % 3 == (PERIOD_DAYS - 1) % 3).then(|| day.strftime("%d/%m").to_string());
        Bar {
            x: index * DAY_WIDTH,
            top: level(counted),
            total: counted,
            label,
            segments,
        }
    };
    let mut alerts = monitoring::operation_alerts(page.office(), &page).await;
    // The page has its own figures for the emails.
    alerts.retain(|alert| alert.kind != AlertKind::MailStuck);
    show(&DashboardPage {
        bars: (0..).zip(&statistics.by_day).map(bar).collect(),
        today: statistics.by_day.get(&today).map_or(0, Counts::total),
        statistics,
        mail: outbox::queue_depth(page.store()).await?,
        unsent_mail: load_unsent_emails(&page).await?,
        seal_expiry: service
            .seal
            .expires_at()
            .map_or("–".to_owned(), |time| italian_date(&clock::iso_day(time))),
        last_backup: monitoring::describe_last_backup(
            &MaintenanceStatus::read(page.store()).await?,
            &page,
        ),
        alerts: alerts.into_iter().map(Notice::from).collect(),
        page,
    })
}

async fn load_unsent_emails(page: &Page) -> anyhow::Result<Vec<UnsentEmail>> {
    let mut unsent_mail = Vec::new();
    for id in outbox::list_failing_operator_mail(page.store()).await? {
        let status = outbox::find_status(page.store(), &id).await?;
        let message = outbox::find_message(page.store(), &id).await?;
        if let Some((status, message)) = status.zip(message)
            && let Some(explanation) = mail_messages::explain_trouble(page, status.progress)
        {
            unsent_mail.push(UnsentEmail {
                to: message.recipient().to_owned(),
                explanation,
                error: status.last_error.unwrap_or_default(),
            });
        }
    }
    Ok(unsent_mail)
}

pub(crate) async fn retry_mail(page: Page, _: Form) -> Reply {
    mail::retry_all(page.store(), &page.current_operator()?.author()).await?;
    go_to("/admin")
}
