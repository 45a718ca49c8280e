//! Rows of Regent's own export that carry their whole subscriber. What has been edited in the other
//! columns since is applied to that.

use super::{columns::Field, export, row::Row};
use crate::{
    import::reading::Reading,
    model::{
        invalid::Invalid,
        record::imported::{Detail, ImportedSubscriber},
        text::reader,
    },
};

/// `None` if the row has no details.
pub fn first(row: &Row, reading: &mut Reading) -> Result<Option<ImportedSubscriber>, Invalid> {
    let Some(details) = row.cell(Field::Details)?.filter(|cell| !cell.trim().is_empty()) else {
        return Ok(None);
    };
    let subscriber = reader::read(details.as_bytes())
        .map_err(|why| Invalid::value(Field::Details.name(), why.to_string()))?;
    let mut whole = ImportedSubscriber {
        has_status: true,
        ..ImportedSubscriber::new(subscriber, Detail::Everything)
    };
    add(&mut whole, 0, row, reading)?;
    Ok(Some(whole))
}

/// `device` counts the subscriber's rows above this one.
pub fn add(
    whole: &mut ImportedSubscriber,
    device: usize,
    row: &Row,
    reading: &mut Reading,
) -> Result<(), Invalid> {
    let subscriber = &mut whole.subscriber;
    if export::is_unedited(row, subscriber, subscriber.private_identities.get(device)) {
        return subscriber
            .private_identities
            .get_mut(device)
            .map_or(Ok(()), |private| row.add_secrets(private));
    }
    let edited = row.read(reading)?;
    *subscriber = edited.joined(Some(subscriber)).subscriber;
    if device == 0 {
        (subscriber.id, subscriber.status) = (edited.subscriber.id, edited.subscriber.status);
    }
    Ok(())
}
