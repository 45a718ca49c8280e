//! Sends a NOTIFY, and drops the watcher if it turns out to be gone (RFC 6665 4.2.2).

use std::time::Duration;

use tokio::time::sleep;

use super::RegEvent;
use crate::{
    model::{
        change::{Cause, Change},
        delivery::{Delivery, Notify},
        subscription::Dialog,
        uri::SipUri,
    },
    sip::{Failure, Message, Sending},
    store::{self, Lane},
};

/// The pauses, in seconds, between attempts at a watcher that cannot be reached. Together they
/// give it about as long as Timer F gives a silent one.
const RETRIES: [u64; 5] = [1, 2, 4, 8, 16];

impl RegEvent {
    pub async fn deliver(&self, delivery: &Delivery, notify: &Notify, lane: &Lane) {
        let mut outcome = self.send(delivery, notify).await;
        for pause in RETRIES {
            if matches!(outcome, Err(Failure::Unreachable(_) | Failure::Lost)) {
                sleep(Duration::from_secs(pause)).await;
                outcome = self.send(delivery, notify).await;
            }
        }
        let Dialog { local_tag, remote_uri: watcher, local_uri: resource, .. } = &notify.dialog;
        let reason = match outcome.map(|response| response.status().unwrap_or_default()) {
            Ok(200..=299) => return,
            Ok(status @ (404 | 405 | 410 | 416 | 480..=485 | 489 | 501 | 604)) => {
                format!("it answered {status}")
            }
            Ok(status) => return tracing::warn!(?watcher, ?resource, status, "NOTIFY refused"),
            Err(failure) => failure.to_string(),
        };
        tracing::info!(?watcher, ?resource, "watcher dropped: {reason}");
        let remove = |change: &mut Change| {
            change.after.reg_subscriptions.retain(|stored| stored.dialog.local_tag != *local_tag);
            Ok::<_, store::Error>(())
        };
        match self.store.update(&delivery.subscriber, Cause::Notify, remove).await {
            Ok(_) => lane.discard_rest(),
            Err(error) => tracing::error!(%error, "a subscription could not be removed"),
        }
    }

    async fn send(
        &self,
        delivery: &Delivery,
        Notify { dialog, headers }: &Notify,
    ) -> Result<Message, Failure> {
        let flow = match dialog.connection.and_then(|address| self.endpoint.open_flow(address)) {
            Some(flow) => flow,
            None => {
                self.endpoint
                    .resolve(dialog.route_set.first().unwrap_or(&dialog.remote_target))
                    .await?
            }
        };
        let mut hops: Vec<_> = dialog.route_set.iter().collect();
        let mut target = &dialog.remote_target;
        // RFC 3261 12.2.1.1: a strict router expects its own URI as the Request-URI.
        if hops.first().is_some_and(|first| {
            SipUri::parse(first).is_ok_and(|uri| uri.parameter("lr").is_none())
        }) {
            hops.push(target);
            target = hops.remove(0);
        }
        let routes: Vec<_> = hops.iter().map(|uri| ("Route", format!("<{uri}>"))).collect();
        let to = match dialog.remote_tag.as_str() {
            "" => format!("<{}>", dialog.remote_uri),
            tag => format!("<{}>;tag={tag}", dialog.remote_uri),
        };
        let request = Message::request("NOTIFY", target)
            .map_err(Failure::Unreachable)?
            .with_all(&routes)
            .with("From", &format!("<{}>;tag={}", dialog.local_uri, dialog.local_tag))
            .with("To", &to)
            .with("Call-ID", &dialog.call_id)
            .with("CSeq", &format!("{} NOTIFY", dialog.local_cseq))
            .with("Contact", &self.endpoint.contact(flow))
            .with_all(headers)
            .with_body(&delivery.body);
        self.endpoint.request(request, flow, Sending::default()).await
    }
}
