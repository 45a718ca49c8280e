//! Takes the events of calls to webhooks. Each becomes a change of its subscriber, which gives it
//! its place among that subscriber's other events. No call waits for this.

use std::{collections::VecDeque, sync::Arc, time::Duration};

use foldhash::HashMap;
use futures_util::future::join_all;
use parking_lot::Mutex;
use tokio::{sync::Notify, time::sleep};

use super::unwritten::MAX_UNWRITTEN;
use crate::{
    model::{
        call::CallRecord,
        change::{Cause, Change},
        event::{Event, Topic},
        text::Id,
    },
    store::{Error, Subscribers, outbox::webhooks},
};

const BATCH: usize = 256;
const RETRY: Duration = Duration::from_secs(1);

pub struct CallEvents {
    pub(super) subscribers: Arc<Subscribers>,
    /// Each with a position of the change log from before its entry there.
    waiting: Mutex<VecDeque<(Arc<CallRecord>, i64)>>,
    has_grown: Notify,
}

impl CallEvents {
    pub fn new(subscribers: Arc<Subscribers>) -> Arc<Self> {
        Arc::new(Self { subscribers, waiting: Mutex::default(), has_grown: Notify::new() })
    }

    pub(super) fn add(&self, record: &Arc<CallRecord>) {
        if self.subscribers.catalog().webhooks_for(Topic::Call).next().is_none() {
            return;
        }
        let mut waiting = self.waiting.lock();
        if waiting.len() >= MAX_UNWRITTEN {
            return tracing::error!(
                call = record.id,
                "an event of a call cannot be stored for webhooks"
            );
        }
        waiting.push_back((record.clone(), self.subscribers.cache.position()));
        self.has_grown.notify_one();
    }

    pub async fn run(self: Arc<Self>) {
        loop {
            self.has_grown.notified().await;
            while self.flush().await.is_err() {
                sleep(RETRY).await;
            }
        }
    }

    /// After an outage, some of the events may be stored twice.
    pub async fn flush(&self) -> Result<(), Error> {
        loop {
            let batch = Vec::from_iter(self.waiting.lock().iter().take(BATCH).cloned());
            let Some(&(_, position)) = batch.first() else { return Ok(()) };
            let (mut events, network) = (HashMap::<_, Vec<_>>::default(), webhooks::network()?);
            for event in batch.iter().flat_map(|(record, _)| Event::of_call(record)) {
                events
                    .entry(event.data.subscriber.clone().unwrap_or(network.clone()))
                    .or_default()
                    .push(event);
            }
            let stored = events.iter().map(|(id, events)| async {
                match self.announce(id, events, position).await {
                    Err(Error::Damaged(_)) => self.announce(&network, events, position).await,
                    outcome => outcome,
                }
            });
            for outcome in join_all(stored).await {
                match outcome {
                    Err(error @ (Error::Unavailable(_) | Error::Stale)) => return Err(error),
                    Err(error) => {
                        tracing::error!(%error, "an event of a call cannot be stored for webhooks")
                    }
                    Ok(()) => {}
                }
            }
            self.waiting.lock().drain(..batch.len());
        }
    }

    async fn announce(&self, id: &Id, events: &[Event], position: i64) -> Result<(), Error> {
        let announce = |change: &mut Change| {
            change.announced = Some((events.into(), position));
            Ok::<_, Error>(())
        };
        self.subscribers.update(id, Cause::Call, announce).await.map(drop)
    }
}
