//! Diameter messages (RFC 6733 section 3).

use std::{
    sync::{
        LazyLock,
        atomic::{AtomicU32, Ordering},
    },
    time::SystemTime,
};

use bytes::{Buf, BufMut, Bytes, BytesMut};

use super::dictionary::*;
use crate::diameter::{Avp, AvpCode, Refusal, ResultCode};

const HEADER_LENGTH: usize = 20;
/// The header allows 16 MiB, which every connection could make the node hold.
const MAX_LENGTH: usize = 1 << 20;

/// Few messages have more.
const USUAL_AVPS: usize = 12;

const REQUEST_BIT: u8 = 0x80;
const PROXIABLE_BIT: u8 = 0x40;
const ERROR_BIT: u8 = 0x20;
const RETRANSMITTED_BIT: u8 = 0x10;

/// RFC 6733 section 3: the count starts at the time, so that a restart repeats no recent id.
fn next_end_to_end() -> u32 {
    static NEXT: LazyLock<AtomicU32> = LazyLock::new(|| {
        let seconds = SystemTime::UNIX_EPOCH.elapsed().map_or(0, |since| since.as_secs());
        AtomicU32::new((seconds as u32) << 20 | rand::random::<u32>() >> 12)
    });
    NEXT.fetch_add(1, Ordering::Relaxed)
}

/// A request or an answer.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Message {
    /// The R, P, E and T bits.
    pub flags: u8,
    /// The command code.
    pub command: u32,
    /// The application id; 0 for the base protocol.
    pub application: u32,
    /// Matches an answer to its request on one connection.
    pub hop_by_hop: u32,
    /// Lets the receiver recognise a duplicate.
    pub end_to_end: u32,
    /// In the order of the wire.
    pub avps: Vec<Avp>,
}

/// What was read from a stream.
pub enum Frame {
    Whole(Message),
    /// As much as could be read of a message with a fault.
    Faulty(Message, Refusal),
    /// Like `Faulty`, but where the next message starts is unknown.
    Unframed(Message, Refusal),
}

impl Message {
    /// A request with a fresh End-to-End id. It is proxiable unless it is of the base protocol.
    pub fn request(application: u32, command: u32, avps: Vec<Avp>) -> Self {
        let flags = if application == 0 { REQUEST_BIT } else { REQUEST_BIT | PROXIABLE_BIT };
        Self { flags, command, application, hop_by_hop: 0, end_to_end: next_end_to_end(), avps }
    }

    /// The answer to this request: its Session-Id, the result, `avps`, and its Proxy-Info.
    pub fn answer(&self, result: ResultCode, avps: impl IntoIterator<Item = Avp>) -> Self {
        let mut all = Vec::with_capacity(USUAL_AVPS);
        all.extend(self.find(SESSION_ID).cloned());
        all.push(result.avp());
        avps.into_iter().for_each(|avp| all.push(avp));
        all.extend(self.all(PROXY_INFO).cloned());
        let error = if result.is_protocol_error() { ERROR_BIT } else { 0 };
        Self { flags: (self.flags & PROXIABLE_BIT) | error, avps: all, ..*self }
    }

    /// Whether the R bit is set.
    pub fn is_request(&self) -> bool {
        self.flags & REQUEST_BIT != 0
    }

    /// Whether the E bit is set.
    pub fn is_error(&self) -> bool {
        self.flags & ERROR_BIT != 0
    }

    /// The first AVP with this code.
    pub fn find(&self, code: AvpCode) -> Option<&Avp> {
        self.all(code).next()
    }

    /// Every AVP with this code.
    pub fn all(&self, code: AvpCode) -> impl Iterator<Item = &Avp> {
        self.avps.iter().filter(move |avp| avp.code() == code)
    }

    /// The Result-Code of an answer, or its Experimental-Result if that is 3GPP's.
    pub fn result(&self) -> Option<ResultCode> {
        if let Some(avp) = self.find(RESULT_CODE) {
            return avp.as_number().ok().map(ResultCode::Base);
        }
        let members = self.find(EXPERIMENTAL_RESULT)?.members().ok()?;
        let number = |code| members.iter().find(|avp| avp.code() == code)?.as_number().ok();
        let is_3gpp = number(VENDOR_ID).is_none_or(|vendor| vendor == VENDOR_3GPP);
        number(EXPERIMENTAL_RESULT_CODE).filter(|_| is_3gpp).map(ResultCode::Experimental)
    }

    /// An answer without a result counts as a failure.
    pub(crate) fn verdict(&self) -> ResultCode {
        self.result().unwrap_or(ResultCode::UNABLE_TO_COMPLY)
    }

    /// The message as it goes on the wire.
    pub fn to_bytes(&self) -> Bytes {
        let mut out = BytesMut::new();
        self.encode(&mut out);
        out.freeze()
    }

    /// Takes the first message from the front of `buffer`, or `None` if more bytes are needed.
    /// A faulty message is taken too. After a wrong version or length the whole buffer is, and
    /// the stream should be closed.
    pub fn decode(buffer: &mut BytesMut) -> Result<Option<Self>, Refusal> {
        match Self::frame(buffer) {
            None => Ok(None),
            Some(Frame::Whole(message)) => Ok(Some(message)),
            Some(Frame::Faulty(_, refusal)) => Err(refusal),
            Some(Frame::Unframed(_, refusal)) => {
                buffer.clear();
                Err(refusal)
            }
        }
    }

    pub(in crate::diameter) fn is_proxiable(&self) -> bool {
        self.flags & PROXIABLE_BIT != 0
    }

    pub(crate) fn mark_retransmitted(&mut self) {
        self.flags |= RETRANSMITTED_BIT;
    }

    /// An AVP that may occur at most once.
    pub(crate) fn optional(&self, code: AvpCode) -> Result<Option<&Avp>, Refusal> {
        let mut found = self.all(code);
        match (found.next(), found.next()) {
            (first, None) => Ok(first),
            (_, Some(second)) => {
                let reason = format!("{code} occurs more than once");
                Err(Refusal::new(ResultCode::AVP_OCCURS_TOO_MANY_TIMES, reason)
                    .with_failed(second.clone()))
            }
        }
    }

    pub(crate) fn required(&self, code: AvpCode) -> Result<&Avp, Refusal> {
        self.optional(code)?.ok_or_else(|| Refusal::missing(code))
    }

    pub(in crate::diameter) fn encode(&self, out: &mut BytesMut) {
        let start = out.len();
        out.put_u32(0);
        out.put_u8(self.flags);
        out.put_uint(self.command.into(), 3);
        out.put_u32(self.application);
        out.put_u32(self.hop_by_hop);
        out.put_u32(self.end_to_end);
        self.avps.iter().for_each(|avp| avp.encode(out));
        let length = (out.len() - start) as u64;
        if let Some(mut first_word) = out.get_mut(start..) {
            first_word.put_u8(1);
            first_word.put_uint(length, 3);
        }
    }

    pub(in crate::diameter) fn frame(buffer: &mut BytesMut) -> Option<Frame> {
        let mut header = buffer.get(..HEADER_LENGTH)?;
        let (version, length) = (header.get_u8(), header.get_uint(3) as usize);
        let mut message = Self {
            flags: header.get_u8(),
            command: header.get_uint(3) as u32,
            application: header.get_u32(),
            hop_by_hop: header.get_u32(),
            end_to_end: header.get_u32(),
            avps: Vec::new(),
        };
        if version != 1 {
            let refusal =
                Refusal::new(ResultCode::UNSUPPORTED_VERSION, format!("version {version}"));
            return Some(Frame::Unframed(message, refusal));
        }
        if !(HEADER_LENGTH..=MAX_LENGTH).contains(&length) || !length.is_multiple_of(4) {
            let reason =
                format!("the length {length} is not a multiple of 4 from 20 to {MAX_LENGTH}");
            return Some(Frame::Unframed(
                message,
                Refusal::new(ResultCode::INVALID_MESSAGE_LENGTH, reason),
            ));
        }
        if buffer.len() < length {
            return None;
        }
        message.avps.reserve(USUAL_AVPS);
        let body = buffer.split_to(length).freeze().slice(HEADER_LENGTH..);
        Some(match Avp::decode_all(body, &mut message.avps) {
            Ok(()) => Frame::Whole(message),
            Err(refusal) => Frame::Faulty(message, refusal),
        })
    }
}
