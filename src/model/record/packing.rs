//! A record as the cache keeps it, in a fifth of the size. The form may change at any time.

use std::sync::Arc;

use borsh::{BorshDeserialize, BorshSerialize};

use super::{
    Record,
    list::{Item, List},
};
use crate::model::{
    registration::{Registration, assignment::Assignment},
    subscriber::{attachment::Attachment, credentials::Credentials, repository::RepositoryData},
    subscription::{RegSubscription, ShSubscription},
    time::Timestamp,
};

impl Record {
    /// `None` if it has a rare part, or one that would have to be compiled again.
    pub fn pack(&self) -> Option<Vec<u8>> {
        let Self {
            version,
            provisioned,
            visit: None,
            credentials,
            identity_states,
            private_states,
            repository,
            receipts,
            registrations,
            assignments,
            attachments,
            sh_subscriptions,
            reg_subscriptions,
        } = self
        else {
            return None;
        };
        let mut bytes = private_states.is_empty().then(|| Vec::with_capacity(2048))?;
        (version, provisioned, identity_states, receipts).serialize(&mut bytes).ok()?;
        credentials.pack(&mut bytes).ok()?;
        repository.pack(&mut bytes).ok()?;
        registrations.pack(&mut bytes).ok()?;
        assignments.pack(&mut bytes).ok()?;
        attachments.pack(&mut bytes).ok()?;
        sh_subscriptions.pack(&mut bytes).ok()?;
        reg_subscriptions.pack(&mut bytes).ok()?;
        Some(bytes)
    }

    pub fn unpack(bytes: &Arc<[u8]>) -> Option<Self> {
        let rest = &mut &bytes[..];
        let (version, provisioned, identity_states, receipts) =
            BorshDeserialize::deserialize_reader(rest).ok()?;
        Some(Self {
            version,
            provisioned,
            visit: None,
            identity_states,
            private_states: Vec::new(),
            receipts,
            credentials: List::unpack(bytes, rest)?,
            repository: List::unpack(bytes, rest)?,
            registrations: List::unpack(bytes, rest)?,
            assignments: List::unpack(bytes, rest)?,
            attachments: List::unpack(bytes, rest)?,
            sh_subscriptions: List::unpack(bytes, rest)?,
            reg_subscriptions: List::unpack(bytes, rest)?,
        })
    }
}

impl Item for Credentials {}

impl Item for RepositoryData {}

impl Item for Attachment {}

impl Item for Registration {
    fn due(&self) -> Option<Timestamp> {
        self.due_at()
    }
}

impl Item for Assignment {
    fn due(&self) -> Option<Timestamp> {
        self.due_at()
    }
}

impl Item for ShSubscription {
    fn due(&self) -> Option<Timestamp> {
        self.expires_at
    }
}

impl Item for RegSubscription {
    fn due(&self) -> Option<Timestamp> {
        Some(self.expires_at)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::reactions::record;

    fn through_the_cache(record: &Record) -> Record {
        Record::unpack(&record.pack().unwrap().into()).unwrap()
    }

    #[test]
    fn a_record_comes_back_as_it_was_whichever_parts_were_read_or_edited() {
        let mut original = record();
        let mut cached = through_the_cache(&through_the_cache(&original));
        assert_eq!(cached.registrations.due(), original.registrations[0].due_at());
        original.repository.remove(0);
        cached.repository.remove(0);
        original.registrations.clear();
        cached.registrations.clear();
        assert_eq!(cached.registrations.due(), None);
        assert_eq!(through_the_cache(&cached), original);
    }

    /// A list that could not be unpacked would pass for an empty one.
    #[test]
    fn every_kind_of_item_unpacks() {
        let lines = include_str!("../../../tests/fixtures/format-10.backup").lines();
        let records =
            lines.filter_map(|line| line.strip_prefix(r#"{"record":"#)?.strip_suffix('}'));
        let mut all = record();
        for other in records.map(|text| serde_json::from_str::<Record>(text).unwrap()) {
            all.credentials.extend(other.credentials.to_vec());
            all.attachments.extend(other.attachments.to_vec());
            all.reg_subscriptions.extend(other.reg_subscriptions.to_vec());
        }
        let counts = [all.credentials.len(), all.attachments.len(), all.reg_subscriptions.len()];
        assert!(!counts.contains(&0), "{counts:?}");
        assert_eq!(through_the_cache(&all), all);
    }

    #[test]
    fn an_edited_copy_of_a_packed_list_shares_the_items_that_it_kept() {
        let before = through_the_cache(&record());
        let mut after = before.clone();
        after.sh_subscriptions.retain(|_| true);
        after.repository.remove(0);
        assert!(after.sh_subscriptions.is_same(&before.sh_subscriptions));
        assert!(!after.repository.is_same(&before.repository));
        assert!(Arc::ptr_eq(&after.repository[0], &before.repository[1]));
    }
}
