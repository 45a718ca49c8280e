//! Requests within a dialog, and the first one of a dialog that we begin (RFC 3261 12.2.1.1).

use super::{Endpoint, Failure, Message, Protocol, Sending, Target};
use crate::model::{subscription::Dialog, uri::SipUri};

impl Endpoint {
    /// Tries each server of the next hop until one gives an answer other than 503 (RFC 3263 4.3).
    /// With an empty local URI the request is from this endpoint itself, and asserts that.
    pub async fn request_in<K: AsRef<str>>(
        &self,
        dialog: &Dialog,
        method: &str,
        headers: &[(K, String)],
        body: &[u8],
    ) -> Result<Message, Failure> {
        let is_open = |flow: &super::Flow| {
            flow.protocol == Protocol::Udp || self.transport.accepted(*flow).is_some()
        };
        let targets = match dialog.flow.filter(is_open) {
            Some(flow) => vec![Target::from(flow)],
            None => self.locate(dialog.route_set.first().unwrap_or(&dialog.remote_target)).await?,
        };
        let mut hops: Vec<_> = dialog.route_set.iter().collect();
        let mut uri = &dialog.remote_target;
        // A strict router expects its own URI as the Request-URI.
        if hops.first().is_some_and(|first| {
            SipUri::parse(first).is_ok_and(|uri| uri.parameter("lr").is_none())
        }) {
            hops.push(uri);
            uri = hops.remove(0);
        }
        let routes: Vec<_> = hops.iter().map(|uri| ("Route", format!("<{uri}>"))).collect();
        let to = match dialog.remote_tag.as_str() {
            "" => format!("<{}>", dialog.remote_uri),
            tag => format!("<{}>;tag={tag}", dialog.remote_uri),
        };
        let mut outcome = Err(Failure::unreachable("it has no address"));
        for target in &targets {
            let own =
                dialog.local_uri.is_empty().then(|| format!("sip:{}", self.sent_by(target.flow)));
            let request = Message::request(method, uri)
                .map_err(Failure::Unreachable)?
                .with_all(&routes)
                .with(
                    "From",
                    &format!(
                        "<{}>;tag={}",
                        own.as_ref().unwrap_or(&dialog.local_uri),
                        dialog.local_tag
                    ),
                )
                .with("To", &to)
                .with("Call-ID", &dialog.call_id)
                .with("CSeq", &format!("{} {method}", dialog.local_cseq))
                .with("Contact", &self.contact(target.flow))
                .with_all(&Vec::from_iter(
                    own.map(|own| ("P-Asserted-Identity", format!("<{own}>"))),
                ))
                .with_all(headers)
                .with_body(body);
            outcome = self.request(request, target, &Sending::default()).await;
            if outcome.as_ref().is_ok_and(|response| response.status() != Some(503)) {
                break;
            }
        }
        outcome
    }
}
