//! What an operator can see of a node: traces, metrics, and the context of log lines.

pub mod capture;
mod entry;
mod indent;
mod metrics;
mod observer;
mod traces;

pub use self::{
    entry::{Entry, Party, Passage, Protocol, Whole},
    indent::indented,
    metrics::{Metrics, ResultLabel},
    traces::{Subject, Traces},
};

pub use self::observer::{Observer, delivery_span, span};
