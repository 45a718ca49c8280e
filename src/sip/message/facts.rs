//! What triggers see of a request.

use super::{
    address::pieces,
    body,
    fields::{Field, Message},
};
use crate::model::ifc::{
    evaluation::{Facts, HeaderField},
    trigger::SessionCase,
};

/// A comma in one of these does not separate values (RFC 3261 7.3.1).
const SINGLE_VALUED: [&str; 17] = [
    "Call-ID",
    "Content-Length",
    "Content-Type",
    "CSeq",
    "Date",
    "Expires",
    "From",
    "Max-Forwards",
    "Min-Expires",
    "Organization",
    "Server",
    "SIP-ETag",
    "SIP-If-Match",
    "Subject",
    "Timestamp",
    "To",
    "User-Agent",
];

impl Message {
    pub fn facts(&self, session_case: SessionCase) -> Facts {
        let describe = |field: &Field| {
            let (name, value) = (self.name_of(field), self.at(field.value));
            let is_list = pieces(value, b',').nth(1).is_some()
                && !SINGLE_VALUED.iter().any(|single| single.eq_ignore_ascii_case(name));
            HeaderField {
                name: name.into(),
                compact: field.header.compact(),
                items: pieces(value, b',').take_while(|_| is_list).map(String::from).collect(),
                value: value.into(),
            }
        };
        let sdp = body::parts(self).into_iter().filter(|part| part.is("application/sdp"));
        Facts {
            headers: self.fields.iter().map(describe).collect(),
            sdp: sdp
                .map(|part| format!("{}\n", String::from_utf8_lossy(&part.content).trim()))
                .collect(),
            ..Facts::new(self.method_name(), self.uri(), session_case)
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::ifc::{evaluation::evaluate, trigger::Trigger};

    const INVITE: &str = "INVITE sip:john.doe@ims.example.org:5062;user=phone SIP/2.0\n\
        s: Lunch\nSupported: path,\n gruu\nP-Access-Network-Info: LTE\n\
        Content-Type: multipart/mixed;boundary=b\n\n\
        --b\nContent-Type: text/plain\n\nm=text\n--b\nContent-Type: application/sdp\n\nv=0\nm=video 9\n\n--b--";

    fn matches(trigger: &str, whole_request_uri: bool) -> bool {
        let trigger: Trigger = serde_saphyr::from_str(trigger).unwrap();
        let facts =
            Message::parse_loosely(INVITE.as_bytes()).unwrap().facts(SessionCase::Originating);
        evaluate(Some(&trigger), &Facts { whole_request_uri, ..facts }).matched
    }

    #[test]
    fn triggers_see_a_request_as_ts_29_228_says() {
        for (trigger, expected) in [
            ("method: invite", true),
            ("register: [initial]", false),
            ("request_uri: '^ims.example.org:5062$'", true),
            ("request_uri: john", false),
            ("header: {name: SUBJECT, value: unc}", true),
            ("header: {name: subject, value: lunch}", false),
            ("header: {name: k, value: '^gruu$'}", true),
            ("header: {name: Access}", false),
            ("header: {name: 'P-.*'}", true),
            ("sdp: {line: m, value: '^video'}", true),
            ("sdp: {line: m, value: text}", false),
            ("not: {call_state: busy}", false),
        ] {
            assert_eq!(matches(trigger, false), expected, "{trigger}");
        }
        assert!(matches("request_uri: '^sip:john.*user=phone'", true));
    }
}
