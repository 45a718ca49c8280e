//! All that is done with a peer's bytes before an application sees them.

use bytes::BytesMut;

use super::{
    Message, Origin,
    codec::{describe, dictionary::APPLICATIONS, message::Frame},
    peer::state::Peer,
};

pub fn run(bytes: &[u8]) {
    let origin = Origin::new("hss", "ims.example.org", &APPLICATIONS);
    let (mut peer, mut input) =
        (Peer::new(&origin, vec![[127, 0, 0, 1].into()], "tas"), BytesMut::from(bytes));
    while let Some(frame) = Message::frame(&mut input) {
        let is_last = matches!(frame, Frame::Unframed(..));
        if let Frame::Whole(message) = &frame {
            drop((
                describe::names(message).count(),
                describe::summary(message),
                describe::whole(message),
            ));
            let written = message.to_bytes();
            let again = Message::decode(&mut BytesMut::from(&written[..])).ok().flatten();
            assert_eq!(again.map(|again| again.to_bytes()), Some(written));
        }
        peer.on_frame(frame, || Ok(()));
        if is_last {
            return;
        }
    }
}
