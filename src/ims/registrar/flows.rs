//! A binding does not outlive the flow that alone reaches its phone (RFC 5626 section 7).

use crate::{
    model::{
        change::{Cause, Change},
        registration::binding::Binding,
        text::Id,
    },
    store,
    store::Subscribers,
};

pub async fn end_lost_bindings(
    subscribers: &Subscribers,
    subscriber: &Id,
    is_lost: impl Fn(&Binding) -> bool,
) {
    let end = |change: &mut Change| {
        change.end_bindings(&is_lost);
        Ok::<_, store::Error>(())
    };
    if let Err(error) = subscribers.update(subscriber, Cause::Flow, end).await {
        tracing::warn!(%error, "a binding whose flow is lost could not be removed");
    }
}
