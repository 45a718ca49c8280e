//! The keep-alive of a flow over UDP: a STUN Binding request (RFC 5626 section 8, RFC 5389).

use std::net::{IpAddr, SocketAddr};

const BINDING_REQUEST: [u8; 2] = [0x00, 0x01];
const BINDING_SUCCESS: [u8; 2] = [0x01, 0x01];
const MAGIC_COOKIE: [u8; 4] = [0x21, 0x12, 0xa4, 0x42];
const XOR_MAPPED_ADDRESS: [u8; 2] = [0x00, 0x20];

/// Tells the sender where its datagram came from. `None` for what is no Binding request.
pub fn answer(datagram: &[u8], source: SocketAddr) -> Option<Vec<u8>> {
    let (length, rest) = datagram.strip_prefix(&BINDING_REQUEST)?.split_first_chunk::<2>()?;
    // The cookie and the transaction id, which also mask the address.
    let (mask, attributes) = rest.split_first_chunk::<16>()?;
    if !mask.starts_with(&MAGIC_COOKIE)
        || attributes.len() != usize::from(u16::from_be_bytes(*length))
    {
        return None;
    }
    let masked =
        |bytes: &[u8]| Vec::from_iter(bytes.iter().zip(mask).map(|(byte, mask)| byte ^ mask));
    let (family, address) = match source.ip() {
        IpAddr::V4(ip) => (1, masked(&ip.octets())),
        IpAddr::V6(ip) => (2, masked(&ip.octets())),
    };
    let (port, size) = (masked(&source.port().to_be_bytes()), 4 + address.len() as u8);
    let head = [&BINDING_SUCCESS[..], &[0, 4 + size], mask].concat();
    Some([&head[..], &XOR_MAPPED_ADDRESS, &[0, size, 0, family], &port, &address].concat())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_mapped_address_is_that_of_rfc_5769() {
        let id = "2112a442b7e7a701bc34d686fa87dfae";
        let request = hex::decode(format!("00010000{id}")).unwrap();
        for (source, length, attribute) in [
            ("192.0.2.1:32853", "000c", "002000080001a147e112a643"),
            (
                "[2001:db8:1234:5678:11:2233:4455:6677]:32853",
                "0018",
                "002000140002a1470113a9faa5d3f179bc25f4b5bed2b9d9",
            ),
        ] {
            let response = answer(&request, source.parse().unwrap()).unwrap();
            assert_eq!(hex::encode(&response), format!("0101{length}{id}{attribute}"));
            assert_eq!(answer(&response, source.parse().unwrap()), None);
        }
    }
}
