//! The traces and metrics of one node, and the context of its log lines.

use super::{Entry, Metrics, Subject, Traces};
use crate::{
    model::{delivery::Delivery, text::cut},
    runtime::shedding::Sample,
};

#[derive(Default)]
pub struct Observer {
    pub metrics: Metrics,
    pub traces: Traces,
    pub shed: Sample,
}

impl Observer {
    /// Tells the log and the user's trace what went wrong with a delivery.
    pub fn delivery_failed(&self, delivery: &Delivery, what: impl AsRef<str>) {
        let (what, (_, to)) = (what.as_ref(), delivery.addressee());
        let span = Some(tracing::Span::current()).filter(|span| !span.is_none());
        let span = span.unwrap_or_else(|| delivery_span(delivery));
        span.in_scope(|| tracing::warn!(to, "{}", what.replace(char::is_control, " ")));
        let entry = Entry::decision(what)
            .failed((!what.contains(to)).then(|| format!("it was for {to}")).as_deref());
        self.traces.keep(&[Subject::name_of(&delivery.subscriber)], entry);
    }
}

/// The context of the log lines about one user. Its level keeps it on whenever any line is.
pub fn span(identity: &str, call_id: Option<&str>, session_id: Option<&str>) -> tracing::Span {
    tracing::error_span!(parent: None, "user", identity = cut(identity), call_id = call_id.map(cut), session_id = session_id.map(cut))
}

pub fn delivery_span(delivery: &Delivery) -> tracing::Span {
    let (identity, call_id) = delivery.about();
    span(identity, call_id.as_deref(), None)
}
