//! The Diameter base protocol (RFC 6733): a codec and a client for Sh, Cx and S6a.

mod client;
pub(crate) mod codec;
#[cfg(any(test, fuzzing))]
pub(crate) mod fuzz;
pub(crate) mod peer;

pub use self::codec::{
    avp::Avp,
    code::AvpCode,
    message::Message,
    result::{Refusal, ResultCode},
};
pub(crate) use self::peer::origin::Origin;
pub use client::{Client, ClientOptions};

pub use self::codec::dictionary;
