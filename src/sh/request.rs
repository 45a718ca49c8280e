//! The AVPs of Sh requests (TS 29.329 clause 6).

use std::str::FromStr;

use super::FEATURES;
use crate::{
    diameter::{Avp, AvpCode, Message, Refusal, ResultCode, dictionary::*},
    model::{
        data_reference::{DataReference, IdentitySet, Operation},
        subscription::{DataKey, UserIdentity},
        time::Timestamp,
    },
};

/// Seconds from 1900 to 1970.
const UNIX_EPOCH: i64 = 2_208_988_800;
/// Bounds the size of an answer.
const MAX_KEYS: usize = 64;

pub struct Request<'a> {
    pub message: &'a Message,
    pub operation: Operation,
    pub origin_host: &'a str,
    pub origin_realm: &'a str,
    pub user: UserIdentity,
    pub user_name: Option<&'a str>,
    pub references: Vec<DataReference>,
}

impl<'a> Request<'a> {
    pub fn read(message: &'a Message) -> Result<Self, Refusal> {
        message.required(SESSION_ID)?;
        message.all(SUPPORTED_FEATURES).try_for_each(check_features)?;
        let references = at_least_one(message, DATA_REFERENCE)?;
        let request = Self {
            message,
            operation: match message.command {
                PROFILE_UPDATE => Operation::Update,
                SUBSCRIBE_NOTIFICATIONS => Operation::Subscribe,
                _ => Operation::Pull,
            },
            origin_host: message.required(ORIGIN_HOST)?.as_text()?,
            origin_realm: message.required(ORIGIN_REALM)?.as_text()?,
            user: user_identity(message.required(USER_IDENTITY)?)?,
            user_name: message.optional(USER_NAME)?.map(Avp::as_text).transpose()?,
            references: references
                .map(|a| numbered(a, DataReference::from_number))
                .collect::<Result<_, _>>()?,
        };
        // What is missing is reported before the procedure's own checks begin.
        match request.operation {
            Operation::Update => drop(request.user_data()?),
            Operation::Subscribe => drop(request.unsubscribes()?),
            Operation::Pull => {}
        }
        for reference in &request.references {
            request.keys_of(*reference)?;
        }
        Ok(request)
    }

    /// Step 3 of each procedure, and then what is asked for.
    pub fn data_keys(&self) -> Result<Vec<DataKey>, Refusal> {
        let by_msisdn = matches!(self.user, UserIdentity::Msisdn(_));
        let no_key = |what: String| {
            Refusal::new(
                ResultCode::OPERATION_NOT_ALLOWED,
                format!("an MSISDN is no key for {what}"),
            )
        };
        let mut keys = Vec::new();
        for reference in &self.references {
            if by_msisdn && !reference.is_keyed_by_msisdn() {
                return Err(no_key(reference.to_string()));
            }
            let unserved = || {
                Refusal::new(ResultCode::UNABLE_TO_COMPLY, format!("{reference} is not supported"))
            };
            for key in self.keys_of(*reference)?.ok_or_else(unserved)? {
                if let DataKey::ImsPublicIdentity(
                    set @ (IdentitySet::Implicit | IdentitySet::Alias),
                ) = key
                    && by_msisdn
                {
                    return Err(no_key(format!("the {set} set")));
                }
                if !keys.contains(&key) {
                    keys.push(key);
                }
            }
        }
        Ok(keys)
    }

    /// `None` for a reference that is not served.
    fn keys_of(&self, reference: DataReference) -> Result<Option<Vec<DataKey>>, Refusal> {
        let message = self.message;
        Ok(Some(match reference {
            // The keys of an update are inside its XML.
            DataReference::RepositoryData if self.operation == Operation::Update => vec![],
            DataReference::RepositoryData => at_least_one(message, SERVICE_INDICATION)?
                .map(|avp| parsed(avp).map(DataKey::RepositoryData))
                .collect::<Result<_, _>>()?,
            // TS 29.328 7.6.2 gives this default, although the table for the SNR demands the AVP.
            DataReference::ImsPublicIdentity if message.find(IDENTITY_SET).is_none() => {
                vec![DataKey::ImsPublicIdentity(IdentitySet::All)]
            }
            DataReference::ImsPublicIdentity => at_least_one(message, IDENTITY_SET)?
                .map(|avp| numbered(avp, IdentitySet::from_number).map(DataKey::ImsPublicIdentity))
                .collect::<Result<_, _>>()?,
            DataReference::ImsUserState => vec![DataKey::ImsUserState],
            DataReference::SCscfName => vec![DataKey::SCscfName],
            DataReference::InitialFilterCriteria if self.operation != Operation::Update => {
                vec![DataKey::InitialFilterCriteria(parsed(message.required(SERVER_NAME)?)?)]
            }
            _ => return Ok(None),
        }))
    }

    /// python-diameter sends the Cx AVP of the same name.
    pub fn user_data(&self) -> Result<&'a Avp, Refusal> {
        let data = self.message.optional(USER_DATA)?.or(self.message.find(CX_USER_DATA));
        data.ok_or_else(|| Refusal::missing(USER_DATA))
    }

    pub fn unsubscribes(&self) -> Result<bool, Refusal> {
        flag(self.message.required(SUBS_REQ_TYPE)?)
    }

    pub fn wants_data(&self) -> Result<bool, Refusal> {
        self.message.optional(SEND_DATA_INDICATION)?.map_or(Ok(false), flag)
    }

    pub fn expiry(&self) -> Result<Option<Timestamp>, Refusal> {
        let seconds = self.message.optional(EXPIRY_TIME)?.map(Avp::as_number).transpose()?;
        // RFC 4330 section 3: a clear top bit means the era that begins in 2036.
        let era = |seconds: u32| if seconds >> 31 == 0 { 1 << 32 } else { 0 };
        Ok(seconds
            .map(|seconds| Timestamp((i64::from(seconds) + era(seconds) - UNIX_EPOCH) * 1000)))
    }
}

pub fn expiry_time(at: Timestamp) -> Avp {
    Avp::number(EXPIRY_TIME, (at.0 / 1000 + UNIX_EPOCH) as u32)
}

pub fn user_identity_avp(user: &UserIdentity) -> Avp {
    let member = match user {
        UserIdentity::Public(identity) => Avp::text(PUBLIC_IDENTITY, identity.as_str()),
        UserIdentity::Msisdn(number) => {
            let nibble = |digit: Option<&u8>| digit.map_or(0xf, |digit| digit & 0xf);
            let pairs = number.as_str().as_bytes().chunks(2);
            Avp::new(
                MSISDN,
                pairs.map(|p| nibble(p.first()) | (nibble(p.get(1)) << 4)).collect::<Vec<_>>(),
            )
        }
    };
    Avp::group(USER_IDENTITY, &[member])
}

fn user_identity(group: &Avp) -> Result<UserIdentity, Refusal> {
    let members = group.members()?;
    let member = |code| members.iter().find(|member| member.code() == code);
    // What is no URI or number is nobody's identity, which is the plainer answer.
    let unknown = |reason: String| Refusal::new(ResultCode::USER_UNKNOWN, reason);
    match (member(PUBLIC_IDENTITY), member(MSISDN), member(EXTERNAL_IDENTIFIER)) {
        (Some(identity), ..) => {
            identity.as_text()?.parse().map(UserIdentity::Public).map_err(unknown)
        }
        (_, Some(number), _) => {
            // TBCD: the low nibble comes first, and an odd count is filled up with f.
            let swapped: Vec<_> = number.data().iter().map(|octet| octet.rotate_left(4)).collect();
            let digits = hex::encode(swapped);
            digits
                .strip_suffix('f')
                .unwrap_or(&digits)
                .parse()
                .map(UserIdentity::Msisdn)
                .map_err(unknown)
        }
        (.., Some(_)) => Err(unknown("no subscriber has an External-Identifier".into())),
        _ => Err(Refusal::missing(PUBLIC_IDENTITY)),
    }
}

/// TS 29.229 7.2.1: with the M bit, every feature that is named must be supported.
fn check_features(group: &Avp) -> Result<(), Refusal> {
    let members = group.members()?;
    let number =
        |code| members.iter().find(|member| member.code() == code).map_or(Ok(0), Avp::as_number);
    let supported = if number(FEATURE_LIST_ID)? == 1 { FEATURES } else { 0 };
    match number(FEATURE_LIST)? & !supported {
        lacking if lacking != 0 && group.is_mandatory() => Err(Refusal::new(
            ResultCode::FEATURE_UNSUPPORTED,
            format!("features {lacking:#x} are not supported"),
        )),
        _ => Ok(()),
    }
}

fn at_least_one(message: &Message, code: AvpCode) -> Result<impl Iterator<Item = &Avp>, Refusal> {
    message.find(code).ok_or_else(|| Refusal::missing(code))?;
    match message.all(code).nth(MAX_KEYS) {
        Some(surplus) => {
            let reason = format!("{code} occurs more than {MAX_KEYS} times");
            Err(Refusal::new(ResultCode::AVP_OCCURS_TOO_MANY_TIMES, reason)
                .with_failed(surplus.clone()))
        }
        None => Ok(message.all(code)),
    }
}

fn parsed<T: FromStr<Err = String>>(avp: &Avp) -> Result<T, Refusal> {
    avp.as_text()?.trim().parse().map_err(|why| Refusal::invalid(avp, why))
}

fn numbered<T>(avp: &Avp, from_number: fn(u32) -> Option<T>) -> Result<T, Refusal> {
    let number = avp.as_number()?;
    from_number(number).ok_or_else(|| Refusal::invalid(avp, format!("{number} is not defined")))
}

fn flag(avp: &Avp) -> Result<bool, Refusal> {
    numbered(avp, |number| (number <= 1).then_some(number == 1))
}
