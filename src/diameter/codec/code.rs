//! How an AVP is named on the wire.

/// What identifies an AVP.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct AvpCode {
    /// 0 for the AVPs of the IETF.
    pub vendor: u32,
    /// The number within that vendor's space.
    pub code: u32,
}
