//! Whether a request is ours to serve, and understood (RFC 6733 6.1.4, 7.1).

use crate::diameter::{Avp, Message, Origin, Refusal, ResultCode, codec::dictionary::*};

pub fn check(request: &Message, origin: &Origin) -> Result<(), Refusal> {
    let (application, command) = (request.application, request.command);
    let known = origin.application(application);
    let (code, reason) = match (application, command) {
        _ if request.is_error() => (ResultCode::INVALID_HDR_BITS, "a request has the E bit".into()),
        (0, DEVICE_WATCHDOG | DISCONNECT_PEER) if request.is_proxiable() => {
            (ResultCode::INVALID_HDR_BITS, "a request between peers has the P bit".into())
        }
        (0, DEVICE_WATCHDOG | DISCONNECT_PEER) => {
            return request.required(ORIGIN_HOST).and_then(|_| check_avps(request, origin));
        }
        _ if known.is_some_and(|known| known.served.contains(&command)) => {
            return check_route(request, origin).and_then(|()| check_avps(request, origin));
        }
        _ if application == 0 || known.is_some() => {
            (ResultCode::COMMAND_UNSUPPORTED, format!("command {command} is not served"))
        }
        _ => (
            ResultCode::APPLICATION_UNSUPPORTED,
            format!("application {application} is not served"),
        ),
    };
    Err(Refusal::new(code, reason))
}

fn check_route(request: &Message, origin: &Origin) -> Result<(), Refusal> {
    let Origin { host, realm, .. } = origin.addressed_by(request);
    let is = |avp: &Avp, name: &str| avp.data().eq_ignore_ascii_case(name.as_bytes());
    let (code, reason) =
        match (request.optional(DESTINATION_HOST)?, request.optional(DESTINATION_REALM)?) {
            _ if request.all(ROUTE_RECORD).any(|hop| is(hop, &origin.host)) => (
                ResultCode::LOOP_DETECTED,
                format!("the request has passed {} before", origin.host),
            ),
            (Some(named), _) if !is(named, host) => {
                (ResultCode::UNABLE_TO_DELIVER, format!("this node is {host}"))
            }
            (None, Some(named)) if !is(named, realm) => {
                let realms = Vec::from_iter(origin.with_its_aliases().map(|name| &*name.realm));
                (ResultCode::REALM_NOT_SERVED, format!("this node serves {}", realms.join(" and ")))
            }
            _ => return Ok(()),
        };
    Err(Refusal::new(code, reason))
}

fn check_avps(request: &Message, origin: &Origin) -> Result<(), Refusal> {
    let is_unknown = |avp: &&Avp| avp.is_mandatory() && lookup(avp.code()).is_none();
    let unsupported = |avp: &Avp| {
        Refusal::new(
            ResultCode::AVP_UNSUPPORTED,
            format!("{} is mandatory and unknown", avp.code()),
        )
    };
    for avp in &request.avps {
        match avp.code() {
            _ if is_unknown(&avp) => return Err(unsupported(avp).with_failed(avp.clone())),
            code @ (RESULT_CODE | EXPERIMENTAL_RESULT | FAILED_AVP | REDIRECT_HOST) => {
                let refusal = Refusal::new(
                    ResultCode::AVP_NOT_ALLOWED,
                    format!("{code} belongs in an answer"),
                );
                return Err(refusal.with_failed(avp.clone()));
            }
            // Most peers write it as we do.
            VENDOR_SPECIFIC_APPLICATION_ID
                if origin.vendor_application(request.application).map(Avp::data)
                    == Some(avp.data()) => {}
            VENDOR_SPECIFIC_APPLICATION_ID
                if application_id(avp)?.as_number()? != request.application =>
            {
                return Err(Refusal::invalid(avp, "it differs from the application of the header"));
            }
            AUTH_SESSION_STATE if avp.as_number()? > 1 => {
                return Err(Refusal::invalid(avp, "it is 0 or 1"));
            }
            group @ (USER_IDENTITY | SUPPORTED_FEATURES) => {
                if let Some(member) = avp.members()?.iter().find(is_unknown) {
                    return Err(unsupported(member)
                        .with_failed(Avp::group(group, std::slice::from_ref(member))));
                }
            }
            _ => {}
        }
    }
    Ok(())
}

/// The one application id in a Vendor-Specific-Application-Id (RFC 6733 6.11).
pub fn application_id(group: &Avp) -> Result<Avp, Refusal> {
    let mut ids = group.members()?;
    ids.retain(|member| matches!(member.code(), AUTH_APPLICATION_ID | ACCT_APPLICATION_ID));
    match &ids[..] {
        [] => Err(Refusal::missing(AUTH_APPLICATION_ID)),
        [id] => Ok(id.clone()),
        _ => {
            let refusal = Refusal::new(
                ResultCode::AVP_OCCURS_TOO_MANY_TIMES,
                format!("{} has several ids", group.code()),
            );
            Err(refusal.with_failed(Avp::group(group.code(), &ids)))
        }
    }
}
