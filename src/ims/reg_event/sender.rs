//! Sends a NOTIFY, and drops the watcher if it turns out to be gone (RFC 6665 4.2.2).

use std::{sync::Arc, time::Duration};

use compact_str::CompactString;
use tokio::time::sleep;

use super::{
    RegEvent,
    answers::{Answer, Batch},
};
use crate::{
    model::{
        change::{Cause, Change},
        delivery::{Delivery, Notify},
        identity::{Identity, uri::SipUri},
        registration::dialog::StoredDialog,
        role::Role,
    },
    sip::{Dialog, Failure, Header, Message, Method},
    store,
    store::Lane,
};

/// The pauses, in seconds, between attempts at a watcher that cannot be reached. Together they
/// give it about as long as Timer F gives a silent one.
const RETRIES: [u64; 5] = [1, 2, 4, 8, 16];
/// In bytes. With its headers, a longer document may not fit in a datagram.
const LARGE: usize = 48 << 10;

impl RegEvent {
    pub async fn notify(
        &self,
        delivery: &Delivery,
        Notify { dialog, headers }: &Notify,
        lane: &Lane,
    ) {
        let mut sending = dialog.into();
        if self.port == Role::Registrar && dialog.remote_target.contains(";gr") {
            Box::pin(self.look_behind_gruu(&mut sending)).await;
        }
        if delivery.tail.is_some() {
            // A thousand large NOTIFYs take turns, so that other work runs between them.
            let _turn = self.large_notify_lock.lock().await;
            tokio::task::yield_now().await;
        }
        let body = delivery.whole_body();
        let send = || self.endpoint.request_in(&sending, Method::Notify, headers, &body);
        let mut outcome = send().await;
        for pause in RETRIES {
            if matches!(outcome, Err(Failure::Unreachable(_) | Failure::Lost)) {
                sleep(Duration::from_secs(pause)).await;
                outcome = send().await;
            }
        }
        if matches!(outcome, Err(Failure::Unreachable(_))) && body.len() > LARGE {
            Box::pin(self.end_without_document(&sending, headers)).await;
        }
        let StoredDialog { local_tag, local_cseq, .. } = dialog;
        let retry_after = outcome.as_ref().ok().and_then(retry_after);
        let status = outcome.map(|response| response.code());
        let is_gone =
            matches!(status, Err(_) | Ok(404 | 405 | 410 | 416 | 480..=485 | 489 | 501 | 604));
        match &status {
            Ok(200..=299) => {}
            Ok(status) => {
                self.observer.delivery_failed(delivery, format!("NOTIFY refused with {status}"))
            }
            Err(failure) => {
                self.observer.delivery_failed(delivery, format!("watcher dropped: {failure}"))
            }
        }
        let retry_after = retry_after.filter(|_| !is_gone);
        if let Some(pause) = retry_after {
            tokio::select! {
                () = sleep(pause) => {}
                () = lane.overtaken() => {}
            }
        }
        let answer = Answer {
            cseq: *local_cseq,
            is_accepted: matches!(status, Ok(200..=299)),
            is_gone,
            asks_again: retry_after.is_some(),
        };
        let batch = self.answers.add(&delivery.subscriber, local_tag, answer);
        batch.stored.get_or_init(|| self.store_answers(&batch, delivery)).await;
        if is_gone {
            lane.discard_rest();
        }
    }

    /// For a watcher that has only UDP, which would otherwise go on trusting its last document.
    async fn end_without_document(&self, dialog: &Dialog, headers: &[(CompactString, String)]) {
        let mut headers = headers.to_vec();
        headers.retain(|(name, _)| name != "Content-Type");
        for (name, value) in &mut headers {
            if name == "Subscription-State" && value.starts_with("active") {
                *value = "terminated;reason=probation;retry-after=300".into();
            }
        }
        self.endpoint.request_in(dialog, Method::Notify, &headers, &[]).await.ok();
    }

    async fn store_answers(&self, batch: &Arc<Batch>, delivery: &Delivery) {
        let conclude = |change: &mut Change| {
            self.answers.conclude(batch, change);
            Ok::<_, store::Error>(())
        };
        // The next NOTIFY waits for this, so it is not given up.
        while let Err(error) =
            self.subscribers.update(&delivery.subscriber, Cause::Notify, conclude).await
        {
            self.observer.delivery_failed(
                delivery,
                format!("the answer to a NOTIFY could not be stored: {error}"),
            );
            sleep(Duration::from_secs(5)).await;
        }
    }

    /// A phone may give its GRUU as its Contact, and only its registrar knows the way (RFC 5627 6.1).
    async fn look_behind_gruu(&self, dialog: &mut Dialog) -> Option<()> {
        let (gruu, gruus) = (&dialog.remote_target, &self.policy.gruus);
        let uri = SipUri::parse(gruu).ok().filter(|uri| uri.parameter("gr").is_some())?;
        let aor =
            Identity::parse(&gruus.open(&uri).map_or_else(|| gruu.clone(), |(aor, _)| aor)).ok()?;
        let (found, aor) = self.subscribers.find_covering(&aor).await.ok()??;
        let bindings = found.record.bindings(found.record.identity(&aor)?.set());
        let binding = *gruus.meant_by(gruu, bindings, self.clock.now()).first()?;
        dialog.remote_target.clone_from(&binding.uri);
        if dialog.route_set.is_empty() && dialog.flow.is_none() {
            dialog.route_set.clone_from(&binding.path);
        }
        Some(())
    }
}

/// When a watcher that refused a NOTIFY wants the state again.
fn retry_after(response: &Message) -> Option<Duration> {
    let value = response.header(Header::RetryAfter).filter(|_| response.code() >= 300)?;
    let seconds: u64 = value.split(|c: char| !c.is_ascii_digit()).next()?.parse().ok()?;
    Some(Duration::from_secs(seconds.clamp(1, 300)))
}
