//! A response that can be stored, and sent again.

use axum::{
    http::{HeaderName, HeaderValue, StatusCode, header},
    response::{IntoResponse, Response},
};
use serde::{Deserialize, Serialize};

#[derive(Clone, Serialize, Deserialize)]
pub struct Answer {
    status: u16,
    headers: Vec<(String, String)>,
    body: String,
}

impl Answer {
    pub fn empty(status: StatusCode) -> Self {
        Self { status: status.as_u16(), headers: Vec::new(), body: String::new() }
    }

    pub fn done() -> Self {
        Self::empty(StatusCode::NO_CONTENT)
    }

    pub fn json(status: StatusCode, body: &impl Serialize) -> Self {
        let body = serde_json::to_string(body).unwrap_or_default();
        Self { body, ..Self::empty(status) }
            .with([(header::CONTENT_TYPE, "application/json".into())])
    }

    pub fn with(mut self, headers: impl IntoIterator<Item = (impl AsRef<str>, String)>) -> Self {
        self.headers.extend(headers.into_iter().map(|(name, value)| (name.as_ref().into(), value)));
        self
    }

    /// Whether it is lines of JSON, the last of which is a refusal.
    pub fn ends_in_problem(&self) -> bool {
        self.body.lines().next_back().is_some_and(|last| last.starts_with(r#"{"problem":"#))
    }

    pub async fn of(response: Response) -> Self {
        let (head, body) = response.into_parts();
        let body = axum::body::to_bytes(body, usize::MAX).await.unwrap_or_default();
        let headers = head
            .headers
            .iter()
            .filter_map(|(name, value)| Some((name, value.to_str().ok()?.into())));
        Self { body: String::from_utf8_lossy(&body).into(), ..Self::empty(head.status) }
            .with(headers)
    }
}

impl IntoResponse for Answer {
    fn into_response(self) -> Response {
        let mut response = Response::new(self.body.into());
        *response.status_mut() = StatusCode::from_u16(self.status).unwrap_or(StatusCode::OK);
        for (name, value) in self.headers {
            if let (Ok(name), Ok(value)) =
                (HeaderName::try_from(name), HeaderValue::try_from(value))
            {
                response.headers_mut().append(name, value);
            }
        }
        response
    }
}
