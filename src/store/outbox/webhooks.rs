//! Makes the deliveries that take events to webhooks.

use std::sync::LazyLock;

use foldhash::HashMap;

use super::quota::OutboxQuota;
use crate::{
    model::{
        change::Change,
        delivery::{Message, Queue, WebhookMessage},
        event::{Event, EventData, EventType},
        text::Id,
    },
    store::{Error, log::derived::Written},
};

/// Stands for a subscriber in events that are about none, so that they keep an order too.
pub fn network() -> Result<Id, Error> {
    static NETWORK: LazyLock<Result<Id, String>> = LazyLock::new(|| Id::parse("~network"));
    NETWORK.clone().map_err(Error::refused)
}

/// What one proposal has for webhooks so far. The quota counts it only once it is committed.
#[derive(Default)]
pub struct Posted {
    events: HashMap<Id, u64>,
    gaps: Vec<Id>,
}

/// `position` is one of the change log before the events.
pub fn add(
    change: &mut Change,
    (events, position): (&[Written], i64),
    quota: &OutboxQuota,
    Posted { events: counts, gaps }: &mut Posted,
) -> Result<(), Error> {
    let catalog = change.catalog.clone();
    for Written { topic, text } in events {
        for webhook in topic.iter().flat_map(|topic| catalog.webhooks_for(*topic)) {
            let (queue, total) = (Queue::Webhook(webhook.clone()), counts.values().sum());
            let count = counts.entry(webhook.clone()).or_default();
            if quota.has_room(&queue, *count, total) && !change.backed_up.contains(&queue) {
                *count += 1;
                post(change, webhook, false, text.get());
                continue;
            }
            quota.note_left_out(webhook);
            if !gaps.contains(webhook) && !change.backed_up.contains(&Queue::Gap(webhook.clone())) {
                gaps.push(webhook.clone());
                let data = EventData { after: Some(position), ..EventData::default() };
                let gap = Written::of(Event::new(EventType::Gap, change.at, data))?;
                post(change, webhook, true, gap.text.get());
            }
        }
    }
    Ok(())
}

fn post(change: &mut Change, webhook: &Id, is_gap: bool, body: &str) {
    let id = format!("msg_{}", hex::encode(rand::random::<[u8; 16]>()));
    change.send(
        Message::Webhook(WebhookMessage { webhook: webhook.clone(), id, is_gap }),
        body.into(),
    );
}
