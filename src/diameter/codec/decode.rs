//! Reads AVPs, and their data as a type. A fault is the refusal that answers it.

use bytes::{Buf, Bytes};

use super::{
    avp::{Avp, MANDATORY_BIT, VENDOR_BIT},
    code::AvpCode,
    result::{Refusal, ResultCode},
};

impl Avp {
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

/// The digits of an MSISDN: the low nibble comes first, and an odd count is filled up with f.
pub fn tbcd(number: &Avp) -> String {
    let digits =
        hex::encode(number.data().iter().map(|octet| octet.rotate_left(4)).collect::<Vec<_>>());
    digits.strip_suffix('f').unwrap_or(&digits).into()
}

/// The reverse of [`tbcd`].
pub fn to_tbcd(digits: &str) -> Vec<u8> {
    let nibble = |digit: Option<&u8>| digit.map_or(0xf, |digit| digit & 0xf);
    digits
        .as_bytes()
        .chunks(2)
        .map(|pair| nibble(pair.first()) | nibble(pair.get(1)) << 4)
        .collect()
}
