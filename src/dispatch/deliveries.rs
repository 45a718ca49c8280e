//! Hands the deliveries that are owed to the services that send them.

use std::{collections::HashMap, sync::Arc};

use futures_util::FutureExt;
use tokio::sync::mpsc;
use tracing::Instrument;

use super::{diameter::Diameter, sip::Port};
use crate::{
    ims::fan_out::LaneState,
    model::{
        delivery::{Delivery, Message},
        role::Role,
    },
    runtime::{observe, tasks::Tasks},
    store::Lane,
    webhook::Webhooks,
};

pub struct Senders {
    pub diameter: Arc<Diameter>,
    pub ports: HashMap<Role, Arc<Port>>,
    pub webhooks: Arc<Webhooks>,
}

impl Senders {
    /// Empties each lane as it opens.
    pub async fn run(self: Arc<Self>, mut lanes: mpsc::UnboundedReceiver<Lane>, tasks: Tasks) {
        while let Some(mut lane) = lanes.recv().await {
            let (fence, senders) = (lane.fence(), self.clone());
            // This waits only until the request that caused the delivery has been answered.
            let mut next = lane.next().await;
            let sender = Box::pin(async move {
                let mut server = LaneState::default();
                while let Some(delivery) = next
                    && senders.deliver(&delivery, &mut lane, &mut server).await.is_some()
                {
                    next = lane.next().await;
                }
            });
            let mut sender = fence.around(sender);
            // Tasks start in no fixed order, but a fan-out must start by priority. So each sender
            // takes its first step, which sends the request if nothing has to be awaited, here.
            if (&mut sender).now_or_never().is_none() {
                tasks.spawn_boxed(sender);
            }
        }
    }

    /// `None` if its port is off, in which case it stays stored.
    async fn deliver(
        &self,
        delivery: &Arc<Delivery>,
        lane: &mut Lane,
        server: &mut LaneState,
    ) -> Option<()> {
        // Boxed, so that a lane is only as large as its own kind of sender.
        let sender = match &delivery.message {
            Message::Diameter(request) => self.diameter.deliver(delivery, request, lane),
            Message::Accounting { .. } => self.diameter.rf.deliver(delivery).boxed(),
            Message::Webhook(post) => self.webhooks.deliver(delivery, post).boxed(),
            Message::Register(leg) => {
                self.ports.get(&leg.source)?.fan_out.deliver(delivery, leg, lane, server).boxed()
            }
            Message::Notify(notify) => self
                .ports
                .get(&notify.dialog.port)?
                .reg_event
                .notify(delivery, notify, lane)
                .boxed(),
            Message::Subscribe { dialog, expires } => self
                .ports
                .get(&dialog.port)?
                .reg_event
                .subscribe_upstream(delivery, dialog, *expires)
                .boxed(),
        };
        match delivery.message {
            // The commonest, which have nothing to log but through `Observer::delivery_failed`.
            Message::Register(_) | Message::Notify(_) => sender.await,
            _ => sender.instrument(observe::delivery_span(delivery)).await,
        }
        Some(())
    }
}
