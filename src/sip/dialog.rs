//! Requests within a dialog, and the first one of a dialog that we begin (RFC 3261 12.2.1.1).

use std::{net::IpAddr, sync::Arc};

use super::{Endpoint, Failure, Flow, Message, Protocol, Sending, Target, message::body::Part};
use crate::model::identity::uri::SipUri;

/// RFC 3261 section 12.
#[derive(Clone, Debug, PartialEq)]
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

fn uris(message: &Message, header: &str) -> Vec<String> {
    message.addresses(header).into_iter().map(|address| address.uri).collect()
}

fn party(message: &Message, header: &str) -> (String, String) {
    let Some(address) = message.address(header) else { return Default::default() };
    let tag = address.parameter("tag").unwrap_or_default().into();
    (address.uri, tag)
}

impl Dialog {
    /// As the receiver of this request has it.
    pub fn of_request(request: &Message) -> Self {
        let ((local_uri, local_tag), (remote_uri, remote_tag)) =
            (party(request, "To"), party(request, "From"));
        Self {
            call_id: request.header("Call-ID").unwrap_or_default(),
            local_tag,
            remote_tag,
            local_uri,
            remote_uri,
            remote_target: request
                .address("Contact")
                .map(|contact| contact.uri)
                .unwrap_or_default(),
            route_set: uris(request, "Record-Route"),
            local_cseq: 0,
            remote_cseq: request.cseq(),
            flow: None,
        }
    }

    /// As the receiver of this response has it, whose request had `behind` Record-Route values.
    pub fn of_response(response: &Message, behind: usize) -> Self {
        let theirs = Self::of_request(response);
        Self {
            local_tag: theirs.remote_tag,
            remote_tag: theirs.local_tag,
            local_uri: theirs.remote_uri,
            remote_uri: theirs.local_uri,
            route_set: theirs.route_set.into_iter().rev().skip(behind).collect(),
            local_cseq: theirs.remote_cseq,
            remote_cseq: 0,
            ..theirs
        }
    }

    /// With the CSeq that the dialog has, and no Contact or body yet.
    pub fn request(&self, method: &str) -> Result<Message, Failure> {
        let mut hops: Vec<_> = self.route_set.iter().collect();
        let mut uri = &self.remote_target;
        // A strict router expects its own URI as the Request-URI.
        if hops.first().is_some_and(|first| {
            SipUri::parse(first).is_ok_and(|uri| uri.parameter("lr").is_none())
        }) {
            hops.push(uri);
            uri = hops.remove(0);
        }
        let routes: Vec<_> = hops.iter().map(|uri| ("Route", format!("<{uri}>"))).collect();
        let named = |uri: &str, tag: &str| match tag {
            "" => format!("<{uri}>"),
            tag => format!("<{uri}>;tag={tag}"),
        };
        Ok(Message::request(method, uri)
            .map_err(Failure::Unreachable)?
            .with_all(&routes)
            .with("From", &named(&self.local_uri, &self.local_tag))
            .with("To", &named(&self.remote_uri, &self.remote_tag))
            .with("Call-ID", &self.call_id)
            .with("CSeq", &format!("{} {method}", self.local_cseq)))
    }
}

impl Endpoint {
    /// Tries each server of the next hop until one gives an answer other than 503 (RFC 3263 4.3).
    /// With an empty local URI the request is from this endpoint itself, and asserts that.
    pub async fn request_in<K: AsRef<str>>(
        self: &Arc<Self>,
        dialog: &Dialog,
        method: &str,
        headers: &[(K, String)],
        body: &[u8],
    ) -> Result<Message, Failure> {
        let mut outcome = Err(Failure::unreachable("it has no address"));
        for target in &self.targets_of(dialog).await? {
            let mut request = dialog.request(method)?;
            if method != "BYE" {
                request = request.with("Contact", &self.contact(target.flow));
            }
            if dialog.local_uri.is_empty() {
                let local_uri = format!("<sip:{}>", self.sent_by(target.flow));
                request.set("From", [format!("{local_uri};tag={}", dialog.local_tag)]);
                request.set("P-Asserted-Identity", [local_uri]);
            }
            let request = request.with_all(headers).with_body(body);
            outcome = self.request(request, target, &Sending::default()).await;
            if outcome.as_ref().is_ok_and(|response| response.status() != Some(503)) {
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

    pub async fn acknowledge_in(&self, dialog: &Dialog, response: &Message, body: Option<Part>) {
        let (Ok(mut ack), Ok(targets)) = (dialog.request("ACK"), self.targets_of(dialog).await)
        else {
            return;
        };
        ack.set("CSeq", [format!("{} ACK", response.cseq())]);
        if let Some(target) = targets.first() {
            self.acknowledge(ack.with_part(body), target, Some(response)).await;
        }
    }

    /// `reason` is the value of a Reason header (RFC 3326).
    pub async fn hang_up(self: &Arc<Self>, mut dialog: Dialog, reason: &str) {
        dialog.local_cseq = dialog.local_cseq.saturating_add(1);
        let headers = [("Reason", reason.to_owned())];
        if let Err(error) = self.request_in(&dialog, "BYE", &headers, &[]).await {
            tracing::info!(%error, to = dialog.remote_uri, "a BYE was not answered");
        }
    }

    /// The flow to a neighbour, if a dialog's requests should take it and not follow its Contact.
    pub fn way_back(&self, dialog: &Dialog, flow: Flow) -> Option<Flow> {
        Some(flow)
            .filter(|_| dialog.route_set.is_empty() && self.prefers(flow, &dialog.remote_target))
    }

    /// Whether a contact is behind NAT, or on a connection, so that its own URI may not reach it.
    pub fn prefers(&self, flow: Flow, contact: &str) -> bool {
        let is_private = |ip: IpAddr| match ip {
            // RFC 6598 and RFC 7335 too.
            IpAddr::V4(v4) => {
                v4.is_private() || matches!(v4.octets(), [100, 64..=127, ..] | [192, 0, 0, _])
            }
            IpAddr::V6(v6) => v6.is_unique_local() || v6.is_unicast_link_local(),
        };
        let is_hidden = SipUri::parse(contact).is_ok_and(|uri| match uri.ip() {
            Some(ip) => ip != flow.address.ip() && is_private(ip),
            None => uri.host.ends_with(".invalid") || uri.parameter("gr").is_some(),
        });
        self.is_open(flow) && (is_hidden || flow.protocol != Protocol::Udp)
    }

    fn is_open(&self, flow: Flow) -> bool {
        flow.protocol == Protocol::Udp || self.transport.accepted(flow).is_some()
    }
}
