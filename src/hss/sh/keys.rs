//! Step 3 of each procedure: whether the identity is a key for the data, and which data is meant.

use super::{
    data::View,
    request::{Request, at_least_one},
};
use crate::{
    diameter::{Avp, Refusal, ResultCode, dictionary::*},
    hss::common::{numbered, parsed},
    model::{
        identity::uri::ServerUri,
        subscription::{
            DataKey,
            data_reference::{DataReference, IdentitySet, KeyKind, Operation},
        },
        text::{DsaiTag, PrivateId},
    },
};

pub fn data_keys(
    request: &Request,
    view: &View,
    user_name: Option<&PrivateId>,
) -> Result<Vec<DataKey>, Refusal> {
    let mut keys: Vec<DataKey> = Vec::new();
    for reference in request.references.iter().copied() {
        if !reference.is_keyed_by(view.kind()) {
            return Err(no_key(view, reference));
        }
        for key in keys_of(reference, request, view, user_name)? {
            if !keys.iter().any(|earlier| earlier.is(&key)) {
                keys.push(key);
            }
        }
    }
    Ok(keys)
}

fn no_key(view: &View, what: impl std::fmt::Display) -> Refusal {
    let kind = match view.kind() {
        KeyKind::User => "a public user identity",
        KeyKind::Psi => "a PSI",
        KeyKind::Msisdn => "an MSISDN",
        KeyKind::External => "an External-Identifier",
    };
    Refusal::new(ResultCode::OPERATION_NOT_ALLOWED, format!("{kind} is no key for {what}"))
}

fn keys_of(
    reference: DataReference,
    request: &Request,
    view: &View,
    user_name: Option<&PrivateId>,
) -> Result<Vec<DataKey>, Refusal> {
    let message = request.message;
    let each = |code, key: &dyn Fn(&Avp) -> Result<DataKey, Refusal>| {
        at_least_one(message, code)?.map(key).collect()
    };
    match reference {
        _ if reference.is_per_private_identity() => {
            Ok(vec![DataKey::Private(reference, private_identity(reference, view, user_name)?)])
        }
        _ if request.operation == Operation::Update => Ok(Vec::new()),
        DataReference::RepositoryData => {
            each(SERVICE_INDICATION, &|avp| parsed(avp).map(DataKey::RepositoryData))
        }
        // TS 29.328 7.6.2 gives this default, although the table for the SNR demands the AVP.
        DataReference::ImsPublicIdentity if message.find(IDENTITY_SET).is_none() => {
            Ok(vec![DataKey::ImsPublicIdentity(IdentitySet::All)])
        }
        DataReference::ImsPublicIdentity => {
            each(IDENTITY_SET, &|avp| match (numbered(avp, IdentitySet::from_number)?, view.kind())
            {
                (
                    set @ (IdentitySet::Implicit | IdentitySet::Alias),
                    KeyKind::Msisdn | KeyKind::External,
                )
                | (set @ IdentitySet::Alias, KeyKind::Psi) => {
                    Err(no_key(view, format_args!("the {set} set")))
                }
                (set, _) => Ok(DataKey::ImsPublicIdentity(set)),
            })
        }
        DataReference::InitialFilterCriteria => {
            Ok(vec![DataKey::InitialFilterCriteria(parsed(message.required(SERVER_NAME)?)?)])
        }
        DataReference::Dsai => dsai_keys(request, view),
        _ => Ok(vec![DataKey::Plain(reference)]),
    }
}

/// A pull passes over the tags that are not there, as over any absent data.
fn dsai_keys(request: &Request, view: &View) -> Result<Vec<DataKey>, Refusal> {
    let name: Option<ServerUri> = request.message.optional(SERVER_NAME)?.map(parsed).transpose()?;
    let mut keys = Vec::new();
    for avp in at_least_one(request.message, DSAI_TAG)? {
        let tag: DsaiTag = parsed(avp)?;
        // A subscription can be ended even when its tag has gone.
        if matches!(request.unsubscribes(), Ok(true))
            && view.has_subscription_to(&DataKey::Dsai(tag.clone()))
            || view
                .servers_of_dsai(&tag)
                .iter()
                .any(|server| name.as_ref().is_none_or(|name| name.covers(server)))
        {
            keys.push(DataKey::Dsai(tag));
        } else if request.operation == Operation::Subscribe {
            return Err(Refusal::new(
                ResultCode::DSAI_NOT_AVAILABLE,
                format!("the user has no DSAI {tag:?} at that server"),
            ));
        }
    }
    Ok(keys)
}

fn private_identity(
    reference: DataReference,
    view: &View,
    user_name: Option<&PrivateId>,
) -> Result<Option<PrivateId>, Refusal> {
    match (reference, user_name, view.private_identities().count()) {
        (DataReference::IpAddressSecureBindingInformation, _, 2..) => {
            let reason =
                "several private identities share the identity, so it has no one IP address";
            Err(Refusal::new(ResultCode::OPERATION_NOT_ALLOWED, reason))
        }
        (_, None, 2..) if reference != DataReference::Msisdn => Err(Refusal::missing(USER_NAME)),
        _ => Ok(user_name.cloned()),
    }
}
