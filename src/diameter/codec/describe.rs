//! A message for a trace: its name, its users, and all of it without its secrets.

use std::fmt::Write;

use super::{dictionary, dictionary::*};
use crate::{
    diameter::{Avp, AvpCode, Message, codec::decode::tbcd},
    model::identity::Identity,
    runtime::observe::{Whole, indented},
};

/// Groups that lie deeper are blanked whole.
const MAX_DEPTH: usize = 6;
/// What may be seen of an authentication vector.
const HARMLESS: [AvpCode; 6] = [
    SIP_AUTHENTICATION_SCHEME,
    SIP_ITEM_NUMBER,
    SIP_DIGEST_AUTHENTICATE,
    DIGEST_REALM,
    DIGEST_QOP,
    DIGEST_ALGORITHM,
];
const SECRET: [AvpCode; 11] = [
    RAND,
    XRES,
    AUTN,
    KASME,
    RE_SYNCHRONIZATION_INFO,
    SIP_AUTHENTICATE,
    SIP_AUTHORIZATION,
    SIP_AUTHENTICATION_CONTEXT,
    CONFIDENTIALITY_KEY,
    INTEGRITY_KEY,
    DIGEST_HA1,
];

/// The names of the request and of its answer.
pub fn command(message: &Message) -> [&'static str; 2] {
    match message.command {
        CAPABILITIES_EXCHANGE => ["CER", "CEA"],
        DEVICE_WATCHDOG => ["DWR", "DWA"],
        DISCONNECT_PEER => ["DPR", "DPA"],
        ACCOUNTING => ["ACR", "ACA"],
        USER_AUTHORIZATION => ["UAR", "UAA"],
        SERVER_ASSIGNMENT => ["SAR", "SAA"],
        LOCATION_INFO => ["LIR", "LIA"],
        MULTIMEDIA_AUTH => ["MAR", "MAA"],
        REGISTRATION_TERMINATION => ["RTR", "RTA"],
        PUSH_PROFILE => ["PPR", "PPA"],
        USER_DATA_COMMAND => ["UDR", "UDA"],
        PROFILE_UPDATE => ["PUR", "PUA"],
        SUBSCRIBE_NOTIFICATIONS => ["SNR", "SNA"],
        PUSH_NOTIFICATION => ["PNR", "PNA"],
        UPDATE_LOCATION => ["ULR", "ULA"],
        CANCEL_LOCATION => ["CLR", "CLA"],
        AUTHENTICATION_INFORMATION => ["AIR", "AIA"],
        INSERT_SUBSCRIBER_DATA => ["IDR", "IDA"],
        DELETE_SUBSCRIBER_DATA => ["DSR", "DSA"],
        PURGE_UE => ["S6a-PUR", "S6a-PUA"],
        NOTIFY => ["NOR", "NOA"],
        _ => ["other", "other"],
    }
}

pub fn text(message: &Message, code: AvpCode) -> Option<String> {
    message.find(code).map(|avp| String::from_utf8_lossy(avp.data()).into())
}

/// A public one first.
pub fn names(request: &Message) -> impl Iterator<Item = String> {
    let members =
        request.find(USER_IDENTITY).and_then(|group| group.members().ok()).unwrap_or_default();
    let others = request.all(PUBLIC_IDENTITY).chain(request.all(USER_NAME)).cloned();
    let forms = |avp: Avp| match (avp.code(), String::from_utf8_lossy(avp.data())) {
        (MSISDN, _) => [Some(tbcd(&avp)), None],
        (_, text) => match Identity::parse(&text) {
            Ok(uri) => [Some(uri.key().into()), uri.as_tel().map(|tel| tel.key().into())],
            Err(_) => [Some(text.into()), None],
        },
    };
    members.into_iter().chain(others).take(16).flat_map(forms).flatten()
}

pub fn summary(message: &Message) -> String {
    let [request, answer] = command(message);
    if !message.is_request() {
        return format!(
            "{answer} {}",
            message.result().map_or("without a result".into(), |result| result.to_string())
        );
    }
    let user = names(message).next().or_else(|| text(message, ORIGIN_HOST));
    let details = [DATA_REFERENCE, SERVICE_INDICATION, SERVER_ASSIGNMENT_TYPE]
        .into_iter()
        .filter_map(|code| message.find(code));
    details.fold(format!("{request} {}", user.unwrap_or_default()), |line, avp| {
        format!("{line}, {} {}", avp.code(), value(avp))
    })
}

pub fn whole(message: &Message) -> Whole {
    let avps = message.avps.iter().map(|avp| blanked(avp, false, 0)).collect();
    let (blanked, mut text) = (Message { avps, ..*message }, String::new());
    let Message { command, application, flags, end_to_end, .. } = blanked;
    writeln!(text, "Command {command}, application {application}, flags {flags:#04x}, End-to-End {end_to_end:#010x}").ok();
    write_avps(&blanked.avps, 0, &mut text);
    Whole { bytes: blanked.to_bytes().into(), text }
}

fn is_group(avp: &Avp) -> bool {
    dictionary::lookup(avp.code()).is_some_and(|definition| definition.least_length == 0)
}

fn blanked(avp: &Avp, in_vector: bool, depth: usize) -> Avp {
    let code = avp.code();
    let members = avp.members().ok().filter(|_| is_group(avp) && depth < MAX_DEPTH);
    let is_secret = SECRET.contains(&code) || (in_vector && !HARMLESS.contains(&code));
    let result = match members {
        Some(members) if !is_secret => {
            let in_vector = in_vector || code == SIP_AUTH_DATA_ITEM;
            Avp::group(
                code,
                &members
                    .iter()
                    .map(|member| blanked(member, in_vector, depth + 1))
                    .collect::<Vec<_>>(),
            )
        }
        _ if is_secret || is_group(avp) => Avp::new(code, vec![b'x'; avp.data().len()]),
        _ => return avp.clone(),
    };
    result.with_mandatory(avp.is_mandatory())
}

fn write_avps(avps: &[Avp], depth: usize, text: &mut String) {
    let margin = "  ".repeat(depth);
    for avp in avps {
        if let Some(members) = avp.members().ok().filter(|_| is_group(avp)) {
            writeln!(text, "{margin}{}", avp.code()).ok();
            write_avps(&members, depth + 1, text);
        } else {
            writeln!(
                text,
                "{margin}{}: {}",
                avp.code(),
                value(avp).replace('\n', &format!("\n{margin}  "))
            )
            .ok();
        }
    }
}

fn value(avp: &Avp) -> String {
    let is_number =
        dictionary::lookup(avp.code()).is_some_and(|definition| definition.least_length == 4);
    match (avp.code(), avp.as_number(), avp.as_text()) {
        (MSISDN | STN_SR, ..) => tbcd(avp),
        (_, Ok(number), _) if is_number => number.to_string(),
        (USER_DATA | CX_USER_DATA, _, Ok(text)) => {
            format!("\n{}", indented(text).unwrap_or_else(|| text.into()))
        }
        (.., Ok(text)) if !text.contains(char::is_control) => text.into(),
        _ => format!("0x{}", hex::encode(avp.data())),
    }
}
