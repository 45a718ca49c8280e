//! Subscribers as the CSV that the import reads: one row for each private identity.

use super::{cells::needs_mark, columns::Field};
use crate::model::subscriber::{PrivateIdentity, Subscriber, credentials::Key};

const PUBLIC: [Field; 7] = [
    Field::Id,
    Field::Imsi,
    Field::Msisdn,
    Field::PrivateIdentity,
    Field::PublicIdentity,
    Field::DisplayName,
    Field::Profile,
];
const SECRET: [Field; 5] = [Field::Password, Field::K, Field::Opc, Field::Amf, Field::Sqn];

fn fields(with_secrets: bool) -> impl Iterator<Item = Field> {
    PUBLIC.into_iter().chain(SECRET.into_iter().filter(move |_| with_secrets))
}

pub fn heading(with_secrets: bool) -> Result<Vec<u8>, String> {
    write([fields(with_secrets).map(|field| field.name().into()).collect()])
}

pub fn rows(subscribers: &[Subscriber], with_secrets: bool) -> Result<Vec<u8>, String> {
    write(subscribers.iter().flat_map(|subscriber| {
        let private = subscriber.private_identities.iter().map(Some);
        let private = private.chain(subscriber.private_identities.is_empty().then_some(None));
        private.map(move |private| {
            fields(with_secrets)
                .map(|field| cell(field, subscriber, private).unwrap_or_default())
                .collect()
        })
    }))
}

pub fn write(rows: impl IntoIterator<Item = Vec<String>>) -> Result<Vec<u8>, String> {
    let mut writer = csv::Writer::from_writer(Vec::new());
    let inert = |cell: String| if needs_mark(&cell) { format!("'{cell}") } else { cell };
    rows.into_iter()
        .try_for_each(|row| writer.write_record(row.into_iter().map(inert)))
        .map_err(|e| e.to_string())?;
    writer.into_inner().map_err(|error| error.to_string())
}

fn cell(
    field: Field,
    subscriber: &Subscriber,
    private: Option<&PrivateIdentity>,
) -> Option<String> {
    let shown = || subscriber.public_identities.iter().filter(|identity| !identity.barred);
    let aka = || private?.aka.as_ref()?.as_ref();
    let key = |key: &Key| hex::encode(key.0);
    Some(match field {
        Field::Id => subscriber.id.to_string(),
        Field::Imsi => private?.imsi.as_ref()?.to_string(),
        Field::Msisdn => {
            subscriber.msisdns.iter().map(|msisdn| msisdn.as_str()).collect::<Vec<_>>().join(";")
        }
        Field::PrivateIdentity => private?.id.to_string(),
        Field::PublicIdentity => {
            shown().map(|identity| identity.uri.as_str()).collect::<Vec<_>>().join(" ")
        }
        Field::DisplayName => {
            common(shown().map(|identity| identity.display_name.as_ref()))??.to_string()
        }
        Field::Profile => {
            common(subscriber.public_identities.iter().map(|identity| &identity.service_profile))?
                .to_string()
        }
        Field::Password => private?.password.as_ref()?.as_ref()?.0.clone(),
        Field::K => key(aka()?.k.as_ref()?),
        Field::Opc => key(aka()?.opc.as_ref()?),
        Field::Amf => hex::encode(aka()?.amf?.0),
        Field::Sqn => aka()?.sqn?.to_string(),
        _ => return None,
    })
}

/// A cell speaks for all identities, so it is left empty where they differ.
fn common<T: PartialEq>(mut values: impl Iterator<Item = T>) -> Option<T> {
    values.next().filter(|first| values.all(|other| other == *first))
}
