//! Two other parsers judge ours. sipx-sip is the stricter, and rsip reads only plain messages.

use bytes::Bytes;
use rand::{RngExt, SeedableRng, rngs::StdRng, seq::IndexedRandom};
use rsip::message::HasHeaders;
use sipx_sip::headers as theirs;

use crate::sip::{Header, Message, transaction::arrival::check};

fn text(bytes: &[u8]) -> String {
    String::from_utf8_lossy(bytes).into()
}

/// Folding is white space, of any length.
fn words(value: &str) -> String {
    Vec::from_iter(value.split_ascii_whitespace()).join(" ")
}

fn is_plain_via(via: &str) -> bool {
    let front = via.split(';').next().unwrap_or_default().replace("[::1]", "h");
    let pattern = r"^\w+\s*/\s*[\w.]+\s*/\s*\w+\s+[\w.-]+(:\d{1,4})?\s*$";
    front.is_ascii() && regex::Regex::new(pattern).unwrap().is_match(&front)
}

/// Where we differ from sipx-sip, if we do. Returns whether it has read the message.
pub fn compare_with_sipx(bytes: &[u8]) -> Result<bool, String> {
    let ours = Message::parse(Bytes::copy_from_slice(bytes));
    let other = match sipx_sip::parse_datagram(
        Bytes::copy_from_slice(bytes),
        &sipx_sip::Limits::stream(),
    ) {
        Ok(other) => other,
        // We leave it to the services to say what a URI means.
        Err(sipx_sip::error::ParseError::StartLine(_)) => return Ok(false),
        Err(error) => return ours.map_or(Ok(false), |_| Err(format!("only we read it: {error}"))),
    };
    let ours = match ours {
        Ok(ours) => ours,
        // It takes a quotation mark in a URI of a scheme that it does not know.
        Err(error) if error.to_string().contains("Request-URI") => return Ok(false),
        Err(error) => return Err(format!("only it reads it: {error}")),
    };
    let same = |what: &str, ours: String, other: String| {
        (ours == other).then_some(()).ok_or(format!("{what}: {ours:?} and {other:?}"))
    };
    same("the body", hex::encode(ours.body()), hex::encode(other.body()))?;
    same(
        "the status",
        ours.code().to_string(),
        other.as_response().map_or(0, |response| response.status.code()).to_string(),
    )?;
    same(
        "the count of headers",
        ours.all_lines().count().to_string(),
        other.headers().len().to_string(),
    )?;
    for ((name, value), header) in ours.all_lines().zip(other.headers().iter()) {
        same(
            "a name",
            name.to_ascii_lowercase(),
            text(header.name().canonical()).to_ascii_lowercase(),
        )?;
        if std::str::from_utf8(&header.value()).is_ok() {
            same(name, words(value), words(&text(&header.value())))?;
        }
    }
    let Some(request) = other.as_request() else { return Ok(true) };
    same("the method", ours.method_name().into(), text(request.method.as_bytes()))?;
    same("the URI", ours.uri().into(), text(&request.uri.to_bytes()))?;
    // It takes any bytes for the protocol and the host of a Via, where the grammar has tokens.
    let has_odd_via =
        ours.via().is_none() && ours.list(Header::Via).next().is_some_and(|via| !is_plain_via(via));
    if sipx_sip::validate_request(request).is_empty() && !has_odd_via {
        check(&ours)
            .map_err(|rejection| format!("only it finds it valid: {}", rejection.reason))?;
        let (cseq, via) =
            (request.headers.typed::<theirs::CSeq>(), request.headers.typed::<theirs::Via>());
        same("CSeq", ours.cseq().to_string(), cseq.unwrap().unwrap().sequence.to_string())?;
        same(
            "the port in Via",
            format!("{:?}", ours.via().unwrap().port),
            format!("{:?}", via.unwrap().unwrap().port),
        )?;
        let from = request.headers.typed::<theirs::From>().unwrap().unwrap();
        if let Some(tag) =
            from.tag().map(text).filter(|tag| tag.bytes().all(|byte| byte.is_ascii_alphanumeric()))
        {
            same(
                "the tag",
                ours.tag(Header::From).unwrap_or_default().trim_matches('"').into(),
                tag,
            )?;
        }
    }
    let again = Message::parse(ours.to_bytes())
        .map_err(|error| format!("we cannot read our own: {error}"))?;
    same("what is written", text(&again.to_bytes()), text(&ours.to_bytes())).map(|()| true)
}

/// rsip must find in what we write what we had read. Returns whether it could read that at all.
pub fn compare_with_rsip(bytes: &[u8]) -> Result<bool, String> {
    let Ok(ours) = Message::parse(Bytes::copy_from_slice(bytes)) else { return Ok(false) };
    let Ok(other) = rsip::SipMessage::try_from(&ours.to_bytes()[..]) else { return Ok(false) };
    let values = other
        .headers()
        .iter()
        .map(|header| header.to_string().split_once(':').map(|(_, value)| words(value)));
    let is_same = values.eq(ours.all_lines().map(|(_, value)| Some(words(value))))
        && other.body() == ours.body();
    is_same.then_some(true).ok_or_else(|| format!("rsip reads {other}"))
}

/// A valid message, in one of the many ways in which it can be written.
fn compose(random: &mut StdRng) -> Vec<u8> {
    let mut pick = |all: &[&'static str]| *all.choose(random).unwrap();
    let method = pick(&["INVITE", "REGISTER", "MESSAGE", "FROB"]);
    let uri = pick(&[
        "sip:bob@h.example",
        "sip:h:5062;lr",
        "tel:+15550100",
        "sip:%61@[::1]",
        "urn:service:sos",
    ]);
    let start = pick(&["", "", "", "SIP/2.0 200 OK", "SIP/2.0 486 "]);
    let mut text = if start.is_empty() { format!("{method} {uri} SIP/2.0") } else { start.into() };
    let (body, cseq) = (
        pick(&["", "v=0\r\n", "a\r\n\r\nb"]),
        format!("{} {method}", pick(&["1", "0007", "2147483647"])),
    );
    let length = body.len().to_string();
    for (name, value) in [
        (
            pick(&["Via", "v", "VIA"]),
            pick(&[
                "SIP/2.0/UDP 192.0.2.1:5060;branch=z9hG4bK1",
                "SIP / 2.0 / TCP h ; rport ;branch = z9hG4bK2, SIP/2.0/UDP [::1]",
            ]),
        ),
        (
            pick(&["From", "f"]),
            pick(&[
                "<sip:a@h>;tag=1",
                "\"A; \\\"<b>\\\", c\" <sip:a@h;tag=no>;x=\"y;tag=no\";tag=2",
                "sip:a@h\r\n ;TAG=3",
            ]),
        ),
        (pick(&["To", "t"]), pick(&["<tel:+1>", "Bob <sip:b@h>", "sip:b@h"])),
        (pick(&["Call-ID", "i", "call-id"]), pick(&["a@b", "x"])),
        ("CSeq", &cseq),
        ("Max-Forwards", pick(&["70", "0", "255"])),
        (pick(&["Subject", "s", "X-Other"]), pick(&["", "a,\r\n\tb", "Zoë"])),
        (pick(&["Content-Length", "l"]), &length),
    ] {
        text += &format!("\r\n{name}{}{value}", pick(&[": ", ": ", ":", " :  ", ":\r\n "]));
    }
    format!("{text}\r\n\r\n{body}").into_bytes()
}

#[test]
fn other_parsers_agree_on_valid_and_on_damaged_messages() {
    let (mut random, mut judged) = (StdRng::seed_from_u64(3261), [0; 2]);
    let mut differences = Vec::new();
    for round in 0..20_000 {
        let mut bytes = compose(&mut random);
        for _ in 0..round % 3 {
            let (place, awkward) =
                (random.random_range(0..bytes.len()), b"\r\n\t \"<>;,:=\\%9a\xff");
            bytes[place] = *awkward.choose(&mut random).unwrap();
        }
        let by_rsip = if round % 3 == 0 { compare_with_rsip(&bytes) } else { Ok(false) };
        for (count, verdict) in judged.iter_mut().zip([compare_with_sipx(&bytes), by_rsip]) {
            match verdict {
                Ok(has_read) => *count += usize::from(has_read),
                Err(why) => differences.push(format!("{why}\n  {}", bytes.escape_ascii())),
            }
        }
    }
    let first = &differences[..differences.len().min(25)];
    assert!(first.is_empty(), "{} differences:\n{}", differences.len(), first.join("\n"));
    assert!(judged[0] > 10_000 && judged[1] > 2000, "{judged:?}");
}
