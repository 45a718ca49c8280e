//! Attribute-value pairs (RFC 6733 section 4).

use std::net::IpAddr;

use bytes::{Bytes, BytesMut};

use super::{code::AvpCode, dictionary};

pub(super) const VENDOR_BIT: u8 = 0x80;
pub(super) const MANDATORY_BIT: u8 = 0x40;

/// One AVP. Its data is interpreted only when it is asked for.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Avp {
    pub(super) code: AvpCode,
    pub(super) mandatory: bool,
    pub(super) data: Bytes,
}

impl Avp {
    /// An AVP with these octets, and the M bit that the dictionary gives it.
    pub fn new(code: AvpCode, data: impl Into<Bytes>) -> Self {
        let mandatory = dictionary::lookup(code).is_some_and(|definition| definition.mandatory);
        Self { code, mandatory, data: data.into() }
    }

    /// A UTF8String or DiameterIdentity.
    pub fn text(code: AvpCode, text: &str) -> Self {
        Self::new(code, Bytes::copy_from_slice(text.as_bytes()))
    }

    /// An Unsigned32 or Enumerated.
    pub fn number(code: AvpCode, number: u32) -> Self {
        Self::new(code, Bytes::copy_from_slice(&number.to_be_bytes()))
    }

    /// An Address.
    pub fn address(code: AvpCode, address: IpAddr) -> Self {
        match address.to_canonical() {
            IpAddr::V4(address) => Self::new(code, [&[0, 1][..], &address.octets()].concat()),
            IpAddr::V6(address) => Self::new(code, [&[0, 2][..], &address.octets()].concat()),
        }
    }

    /// A Grouped AVP.
    pub fn group(code: AvpCode, members: &[Self]) -> Self {
        let mut data =
            BytesMut::with_capacity(members.iter().map(|member| 16 + member.data.len()).sum());
        members.iter().for_each(|member| member.encode(&mut data));
        Self::new(code, data)
    }

    /// The same AVP with its M bit set or cleared.
    pub fn with_mandatory(self, mandatory: bool) -> Self {
        Self { mandatory, ..self }
    }

    /// Its vendor and number.
    pub fn code(&self) -> AvpCode {
        self.code
    }

    /// Whether its M bit is set.
    pub fn is_mandatory(&self) -> bool {
        self.mandatory
    }

    /// Its data, without padding.
    pub fn data(&self) -> &Bytes {
        &self.data
    }

    /// An example of an AVP, for Failed-AVP: zeros of the least length (RFC 6733 7.5).
    pub(in crate::diameter) fn stand_in(code: AvpCode) -> Self {
        Self::new(code, vec![0; dictionary::lookup(code).map_or(0, |d| d.least_length)])
    }

    pub(in crate::diameter) fn encode(&self, out: &mut BytesMut) {
        let has_vendor = self.code.vendor != 0;
        let length = if has_vendor { 12 } else { 8 } + self.data.len();
        let flags =
            (u8::from(has_vendor) * VENDOR_BIT) | (u8::from(self.mandatory) * MANDATORY_BIT);
        let head =
            u64::from(self.code.code) << 32 | u64::from(flags) << 24 | (length as u64 & 0xff_ffff);
        out.extend_from_slice(&head.to_be_bytes());
        if has_vendor {
            out.extend_from_slice(&self.code.vendor.to_be_bytes());
        }
        out.extend_from_slice(&self.data);
        out.resize(out.len() + length.next_multiple_of(4) - length, 0);
    }
}
