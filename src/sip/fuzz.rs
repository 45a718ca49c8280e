//! All that is done with a peer's bytes before a service sees them, as a datagram and as a stream.

use bytes::{Bytes, BytesMut};

use super::{
    Flow, Header, Message, Observed, Protocol, Rejection,
    message::{blank, digest, pasted},
    transaction::{
        arrival::{Source, check},
        backlog,
        server::ReturnPath,
    },
    transport::{framing, framing::Frame},
};
use crate::model::ifc::trigger::SessionCase;

static OBSERVED: std::sync::LazyLock<Observed> = std::sync::LazyLock::new(Observed::default);

/// Returns the requests that get through.
pub fn run(bytes: &[u8]) -> Vec<Message> {
    drop((blank::blanked(bytes), pasted::request(&String::from_utf8_lossy(bytes))));
    let (mut stream, mut frames) = (BytesMut::from(bytes), vec![Bytes::copy_from_slice(bytes)]);
    while let Some(Frame::Message(next)) = framing::Framer::default().next(&mut stream) {
        frames.extend(Some(next).filter(|next| next != bytes));
    }
    let flow = Flow { protocol: Protocol::Udp, address: ([127, 0, 0, 1], 9).into() };
    let mut passed = Vec::new();
    for frame in frames {
        backlog::droppable(&Frame::Message(&frame));
        let Some(mut request) =
            Message::parse(frame.clone()).ok().or_else(|| framing::salvage(&frame))
        else {
            continue;
        };
        let is_valid = check(&request).is_ok();
        let source =
            request.via().map(|via| Source::of(&via, &ReturnPath { connection: None, flow }));
        source.map(|source| source.note_in(&mut request));
        let (observed, ends) = (&*OBSERVED, (flow.address, flow));
        let response = Rejection::new(400, request.uri()).response(&request);
        observed.answered(&observed.arrived(&request, ends), (&request, &response), None, ends);
        assert!(!is_valid || Message::parse(response.to_bytes()).is_ok());
        drop(request.facts(SessionCase::Originating));
        let credentials = request.header(Header::Authorization).and_then(digest::Parameters::parse);
        drop(credentials.map(|credentials| credentials.response("REGISTER", b"", request.body())));
        passed.extend(is_valid.then_some(request));
    }
    passed
}
