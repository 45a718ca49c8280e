//! How SIP messages travel, and where to (RFC 3261 section 18, RFC 3263).

mod datagrams;
pub mod framing;
pub mod locate;
pub mod sockets;
mod stun;
