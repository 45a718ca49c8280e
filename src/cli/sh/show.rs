//! Answers, for people.

use crate::{
    diameter::{Message, ResultCode, dictionary::*},
    hss::sh::avps,
    model::text::quoted,
    runtime::observe::indented,
    xml::reader,
};

/// The User-Data, indented. What is not XML is shown as it is, less what would steer a terminal.
pub fn user_data(message: &Message) -> Option<String> {
    let bytes = avps::find_user_data(message).ok()??.data();
    let text = reader::decode(bytes).unwrap_or_else(|_| String::from_utf8_lossy(bytes));
    let text = indented(reader::without_declaration(&text)).unwrap_or_else(|| text.into());
    Some(crate::cli::printable(&text))
}

/// The result, what it means, and what else the answer says, on one line.
pub fn refusal(answer: &Message) -> String {
    let Some(code) = answer.result() else { return "the answer has no result code".into() };
    let mut parts = vec![format!("{code}: {}.", meaning(code))];
    let texts = |code| answer.all(code).flat_map(|avp| avp.as_text()).map(quoted);
    parts.extend(texts(ERROR_MESSAGE).map(|text| format!("The HSS says {text}.")));
    let failed = answer.all(FAILED_AVP).flat_map(|avp| avp.members()).flatten();
    parts.extend(failed.map(|avp| format!("It concerns {}.", avp.code())));
    parts.extend(texts(REDIRECT_HOST).map(|uri| format!("Try --hss {uri}.")));
    parts.join(" ")
}

fn meaning(code: ResultCode) -> &'static str {
    match code {
        ResultCode::USER_UNKNOWN => "the HSS has no such identity",
        ResultCode::IDENTITIES_DONT_MATCH => "the --user-name does not belong to that identity",
        ResultCode::TOO_MUCH_DATA => "the data is larger than the HSS takes",
        ResultCode::FEATURE_UNSUPPORTED => "the HSS lacks a feature that the request needs",
        ResultCode::USER_DATA_NOT_RECOGNIZED => "the data was not understood",
        ResultCode::OPERATION_NOT_ALLOWED => {
            "that cannot be done with this kind of identity or data"
        }
        ResultCode::USER_DATA_CANNOT_BE_READ => "this server has no permission to pull that data",
        ResultCode::USER_DATA_CANNOT_BE_MODIFIED => "this server may not update that data",
        ResultCode::USER_DATA_CANNOT_BE_NOTIFIED => {
            "this server has no permission to subscribe to that data"
        }
        ResultCode::TRANSPARENT_DATA_OUT_OF_SYNC => {
            "the sequence number is not the next one; someone else may have written"
        }
        ResultCode::SUBS_DATA_ABSENT => {
            "nothing is stored under that name, so there is nothing to watch"
        }
        ResultCode::DSAI_NOT_AVAILABLE => "the user has no DSAI with that tag",
        ResultCode::USER_DATA_NOT_AVAILABLE
        | ResultCode::PRIOR_UPDATE_IN_PROGRESS
        | ResultCode::TOO_BUSY => "the HSS is busy; try again",
        ResultCode::COMMAND_UNSUPPORTED | ResultCode::APPLICATION_UNSUPPORTED => {
            "the HSS does not have this procedure"
        }
        ResultCode::UNABLE_TO_DELIVER
        | ResultCode::REALM_NOT_SERVED
        | ResultCode::LOOP_DETECTED => {
            "the request found no HSS; check --destination-realm and --destination-host"
        }
        ResultCode::REDIRECT_INDICATION => "another HSS serves that identity",
        ResultCode::UNKNOWN_PEER => "the HSS does not know the name given with --as",
        ResultCode::MISSING_AVP => "that data needs another option; see --help",
        ResultCode::INVALID_AVP_VALUE => "a value is wrong",
        _ => "the HSS refused the request",
    }
}
