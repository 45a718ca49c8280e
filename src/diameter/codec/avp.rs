//! Attribute-value pairs (RFC 6733 section 4).

use std::net::IpAddr;

use bytes::{Buf, Bytes, BytesMut};

use super::dictionary;
use crate::diameter::{Refusal, ResultCode};

const VENDOR_BIT: u8 = 0x80;
const MANDATORY_BIT: u8 = 0x40;

/// What identifies an AVP.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct AvpCode {
    /// 0 for the AVPs of the IETF.
    pub vendor: u32,
    /// The number within that vendor's space.
    pub code: u32,
}

impl std::fmt::Display for AvpCode {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match dictionary::lookup(*self) {
            Some(definition) => f.write_str(definition.name),
            None => write!(f, "AVP {} of vendor {}", self.code, self.vendor),
        }
    }
}

/// One AVP. Its data is interpreted only when it is asked for.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Avp {
    code: AvpCode,
    mandatory: bool,
    data: Bytes,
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

    /// Its data as an Unsigned32 or Enumerated.
    pub fn as_number(&self) -> Result<u32, Refusal> {
        let octets = self.data.as_ref().try_into();
        octets.map(u32::from_be_bytes).map_err(|_| wrong_length(self.code, self.mandatory))
    }

    /// Its data as a UTF8String.
    pub fn as_text(&self) -> Result<&str, Refusal> {
        std::str::from_utf8(&self.data).map_err(|_| Refusal::invalid(self, "it is not UTF-8"))
    }

    /// The members of a Grouped AVP.
    pub fn members(&self) -> Result<Vec<Self>, Refusal> {
        let mut members = Vec::new();
        Self::decode_all(self.data.clone(), &mut members).map(|()| members)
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

    /// Keeps those that came before a fault, since the answer needs the Session-Id.
    pub(in crate::diameter) fn decode_all(
        mut input: Bytes,
        avps: &mut Vec<Self>,
    ) -> Result<(), Refusal> {
        while !input.is_empty() {
            let code = input.try_get_u32().unwrap_or(0);
            let [flags, length @ ..] = input.try_get_u32().unwrap_or(0).to_be_bytes();
            let length = length.iter().fold(0, |sum, octet| (sum << 8) | usize::from(*octet));
            let (vendor, header) = match flags & VENDOR_BIT {
                0 => (Some(0), 8),
                _ => (input.try_get_u32().ok(), 12),
            };
            let code = AvpCode { vendor: vendor.unwrap_or(0), code };
            let mandatory = flags & MANDATORY_BIT != 0;
            let size = vendor.and(length.checked_sub(header)).filter(|size| *size <= input.len());
            let data = input.split_to(size.ok_or_else(|| wrong_length(code, mandatory))?);
            input.advance((length.next_multiple_of(4) - length).min(input.len()));
            if flags & VENDOR_BIT != 0 && code.vendor == 0 {
                let refusal = Refusal::new(
                    ResultCode::INVALID_AVP_BITS,
                    format!("{code} has the V bit and no vendor"),
                );
                return Err(refusal.with_failed(Self { code, mandatory, data }));
            }
            avps.push(Self { code, mandatory, data });
        }
        Ok(())
    }
}

fn wrong_length(code: AvpCode, mandatory: bool) -> Refusal {
    Refusal::new(ResultCode::INVALID_AVP_LENGTH, format!("{code} has a wrong length"))
        .with_failed(Avp::stand_in(code).with_mandatory(mandatory))
}
