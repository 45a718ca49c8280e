//! A trace as a pcapng file.
//!
//! Its packets are Wireshark's "exported PDUs", which name their protocol. So a message is
//! dissected on any port, and also if it came over TLS. Decisions are given as syslog lines.

use std::{net::IpAddr, sync::Arc, time::UNIX_EPOCH};

use pcap_file::{
    DataLink,
    pcapng::{
        PcapNgWriter,
        blocks::{
            enhanced_packet::EnhancedPacketBlock, interface_description::InterfaceDescriptionBlock,
        },
    },
};

use super::{Entry, Protocol};

/// The tags of an exported PDU.
const END: u16 = 0;
const DISSECTOR: u16 = 12;
const IPV4_SOURCE: u16 = 20;
const IPV6_SOURCE: u16 = 22;
const PORT_TYPE: u16 = 24;
const SOURCE_PORT: u16 = 25;

pub fn pcapng(entries: &[Arc<Entry>]) -> Result<Vec<u8>, Box<dyn std::error::Error>> {
    let mut file = PcapNgWriter::new(Vec::new())?;
    file.write_pcapng_block(InterfaceDescriptionBlock::new(DataLink::WIRESHARK_UPPER_PDU, 0))?;
    for entry in entries {
        let data = packet(entry);
        file.write_pcapng_block(EnhancedPacketBlock {
            interface_id: 0,
            timestamp: entry.at.duration_since(UNIX_EPOCH)?,
            original_len: data.len().try_into()?,
            data: data.into(),
            options: Vec::new(),
        })?;
    }
    Ok(file.into_inner())
}

fn packet(entry: &Entry) -> Vec<u8> {
    let mut data = Vec::new();
    let mut tag = |number: u16, value: &[u8]| {
        let length = value.len().next_multiple_of(4);
        data.extend([number, length as u16].map(u16::to_be_bytes).concat());
        data.extend(value.iter().chain(std::iter::repeat(&0)).take(length));
    };
    let message = entry.passage.as_ref().zip(entry.whole.as_ref());
    let dissector = match message.map(|(passage, _)| passage.protocol) {
        Some(Protocol::Sip) => "sip",
        Some(Protocol::Diameter) => "diameter",
        Some(Protocol::Rest) => "http",
        None => "syslog",
    };
    tag(DISSECTOR, dissector.as_bytes());
    if let Some(passage) = &entry.passage {
        let ends = if passage.is_inbound {
            [passage.remote, passage.local]
        } else {
            [passage.local, passage.remote]
        };
        tag(PORT_TYPE, &[0, 0, 0, if passage.is_udp { 3 } else { 2 }]);
        // Each tag of the destination follows that of the source.
        for (end, step) in ends.into_iter().zip(0..) {
            match end.ip().to_canonical() {
                IpAddr::V4(address) => tag(IPV4_SOURCE + step, &address.octets()),
                IpAddr::V6(address) => tag(IPV6_SOURCE + step, &address.octets()),
            }
            tag(SOURCE_PORT + step, &u32::from(end.port()).to_be_bytes());
        }
    }
    tag(END, &[]);
    let line = || {
        // The facility "user", with the severity "warning" or "informational".
        let priority = if entry.is_failure { 12 } else { 14 };
        let reason = entry.reason.as_ref().map(|reason| format!(": {reason}")).unwrap_or_default();
        format!("<{priority}>{}{reason}", entry.summary).into_bytes()
    };
    data.extend(message.map_or_else(line, |(_, whole)| whole.bytes.clone()));
    data
}
