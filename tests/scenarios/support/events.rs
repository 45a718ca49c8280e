//! A client of server-sent events.

use serde_json::Value;

use super::within;

pub struct Events {
    pub response: reqwest::Response,
    pub waiting: String,
}

impl Events {
    /// The id and data of the next event; `None` when the stream has ended.
    pub async fn next(&mut self) -> Option<(String, Value)> {
        loop {
            while let Some(end) = self.waiting.find("\n\n") {
                let event: String = self.waiting.drain(..end + 2).collect();
                let field = |name| event.lines().find_map(|line| line.strip_prefix(name));
                if let Some(data) = field("data: ") {
                    return Some((field("id: ").unwrap_or_default().into(), data.parse().unwrap()));
                }
            }
            self.waiting += str::from_utf8(&within(self.response.chunk()).await.unwrap()?).unwrap();
        }
    }
}
