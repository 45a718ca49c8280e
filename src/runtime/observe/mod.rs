//! What an operator can see of a node: traces, metrics, and the context of log lines.

pub mod capture;
mod entry;
mod indent;
mod metrics;
mod traces;

pub use self::{
    entry::{Entry, Party, Passage, Protocol, Whole},
    indent::indented,
    metrics::{Metrics, Outcome},
    traces::{Subject, Traces},
};
use super::shedding::Sample;
use crate::model::{delivery::Delivery, text::cut};

#[derive(Default)]
pub struct Observer {
    pub metrics: Metrics,
    pub traces: Traces,
    pub shed: Sample,
}

/// The context of the log lines about one user. Its level keeps it on whenever any line is.
pub fn span(identity: &str, call_id: Option<&str>, session_id: Option<&str>) -> tracing::Span {
    tracing::error_span!(parent: None, "user", identity = cut(identity), call_id = call_id.map(cut), session_id = session_id.map(cut))
}

pub fn delivery_span(delivery: &Delivery) -> tracing::Span {
    let (identity, call_id) = delivery.about();
    span(identity, call_id.as_deref(), None)
}
