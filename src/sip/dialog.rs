//! Requests within a dialog, and the first one of a dialog that we begin (RFC 3261 12.2.1.1).

use std::{net::IpAddr, sync::Arc};

use serde::{Deserialize, Serialize};

use super::{Endpoint, Failure, Flow, Header, Message, Method, Protocol, Sending, Status, Target};
use crate::model::identity::uri::SipUri;

/// RFC 3261 section 12. It is part of a stored call.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Dialog {
    pub call_id: String,
    pub local_tag: String,
    pub remote_tag: String,
    pub local_uri: String,
    pub remote_uri: String,
    pub remote_target: String,
    pub route_set: Vec<String>,
    pub local_cseq: u32,
    pub remote_cseq: u32,
    /// Used in place of the route while it lasts: the connection that the latest request came
    /// over, or the address of a phone that has proved itself and may be behind NAT.
    pub flow: Option<Flow>,
}

impl Dialog {
    /// As the receiver of this request has it.
    pub fn of_request(request: &Message) -> Self {
        let uri = |header| request.uris(header).next().unwrap_or_default().into();
        let tag = |header| request.tag(header).unwrap_or_default().into();
        Self {
            call_id: request.call_id().into(),
            local_tag: tag(Header::To),
            remote_tag: tag(Header::From),
            local_uri: uri(Header::To),
            remote_uri: uri(Header::From),
            remote_target: uri(Header::Contact),
            route_set: request.uris(Header::RecordRoute).map(String::from).collect(),
            local_cseq: 0,
            remote_cseq: request.cseq(),
            flow: None,
        }
    }

    /// As the receiver of this response has it, whose request had `behind` Record-Route values.
    pub fn of_response(response: &Message, behind: usize) -> Self {
        let mut theirs = Self::of_request(response);
        theirs.route_set.truncate(theirs.route_set.len().saturating_sub(behind));
        theirs.route_set.reverse();
        Self {
            local_tag: theirs.remote_tag,
            remote_tag: theirs.local_tag,
            local_uri: theirs.remote_uri,
            remote_uri: theirs.local_uri,
            local_cseq: theirs.remote_cseq,
            remote_cseq: 0,
            ..theirs
        }
    }

    /// With the CSeq that the dialog has, and no Contact or body yet.
    pub fn request(&self, method: Method) -> Result<Message, Failure> {
        self.request_named(method.name())
    }

    pub fn request_named(&self, method: &str) -> Result<Message, Failure> {
        let mut request =
            Message::request_named(method, &self.remote_target).map_err(Failure::Unreachable)?;
        self.route_set.iter().for_each(|uri| request.add_parts(Header::Route, &["<", uri, ">"]));
        request.suit_strict_router();
        for (header, uri, tag) in [
            (Header::From, &self.local_uri, &self.local_tag),
            (Header::To, &self.remote_uri, &self.remote_tag),
        ] {
            request
                .add_parts(header, &["<", uri, if tag.is_empty() { ">" } else { ">;tag=" }, tag]);
        }
        Ok(request
            .with_parts(Header::CallId, &[&self.call_id])
            .with(Header::CSeq, format_args!("{} {method}", self.local_cseq)))
    }

    /// The flow to a neighbour, if requests should take it and not follow the remote target.
    pub fn way_back(&self, flow: Flow) -> Option<Flow> {
        Some(flow).filter(|_| self.route_set.is_empty() && needs_flow(flow, &self.remote_target))
    }
}

/// Whether a contact is behind NAT, or on a connection, so that its own URI may not reach it.
pub fn needs_flow(flow: Flow, contact: &str) -> bool {
    let is_private = |ip: IpAddr| match ip {
        // RFC 6598 and RFC 7335 too.
        IpAddr::V4(v4) => {
            v4.is_private() || matches!(v4.octets(), [100, 64..=127, ..] | [192, 0, 0, _])
        }
        IpAddr::V6(v6) => v6.is_unique_local() || v6.is_unicast_link_local(),
    };
    flow.protocol != Protocol::Udp
        || SipUri::parse(contact).is_ok_and(|uri| match uri.ip() {
            Some(ip) => ip != flow.address.ip() && is_private(ip),
            None => uri.host.ends_with(".invalid") || uri.parameter("gr").is_some(),
        })
}

impl Endpoint {
    /// Tries each server of the next hop until one gives an answer other than 503 (RFC 3263 4.3).
    /// With an empty local URI the request is from this endpoint itself, and asserts that.
    pub async fn request_in<K: AsRef<str>>(
        self: &Arc<Self>,
        dialog: &Dialog,
        method: Method,
        headers: &[(K, String)],
        body: &[u8],
    ) -> Result<Message, Failure> {
        let mut outcome = Err(Failure::unreachable("it has no address"));
        for target in &self.targets_of(dialog).await? {
            let mut request =
                dialog.request(method)?.with_parts(Header::Contact, &[&self.contact(target.flow)]);
            if dialog.local_uri.is_empty() {
                let local_uri = format!("<sip:{}>", self.sent_by(target.flow));
                request.set(Header::From, [format!("{local_uri};tag={}", dialog.local_tag)]);
                request.set(Header::PAssertedIdentity, [local_uri]);
            }
            let request = request.with_all(headers).with_body(body);
            outcome = self.request(request, target, &Sending::default()).await;
            if outcome
                .as_ref()
                .is_ok_and(|response| response.status() != Some(Status::SERVICE_UNAVAILABLE))
            {
                break;
            }
        }
        outcome
    }

    pub async fn targets_of(&self, dialog: &Dialog) -> Result<Vec<Target>, Failure> {
        match dialog.flow.filter(|flow| self.is_open(*flow)) {
            Some(flow) => Ok(vec![Target::from(flow)]),
            None => self.locate(dialog.route_set.first().unwrap_or(&dialog.remote_target)).await,
        }
    }
}
