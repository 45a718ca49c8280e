//! The rows that stand for the model's objects, and the difference between two states.

use foldhash::{HashMap, HashSet};
use serde::Serialize;

use super::{
    records::StoredPeer,
    tables::{Changes, NAMES, PARTS, Table, Type},
    value::{Row, json, row},
};
use crate::{
    model::{
        call::CallRecord,
        catalog::{Catalog, document::Kind, edit::CatalogEdit},
        part::Difference,
        record::Record,
        subscriber::SubscriberStatus,
        text::Id,
    },
    store::Error,
};

/// In the order in which a commit runs them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Action {
    /// Deletes all rows of one object.
    Clear,
    Delete,
    /// Fails if the key is taken.
    Insert,
    Upsert,
}

/// What one statement does, to any number of rows.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Operation(pub Action, pub Table);

impl Operation {
    /// The columns that its rows have.
    pub fn columns(self) -> &'static [(&'static str, Type)] {
        let table = self.1.definition();
        match self.0 {
            Action::Clear => self.1.owner_column(),
            Action::Delete => table.columns.get(..table.key_length).unwrap_or_default(),
            Action::Insert | Action::Upsert => table.columns,
        }
    }

    pub fn column_names(self) -> Vec<&'static str> {
        self.columns().iter().map(|(name, _)| *name).collect()
    }

    /// What follows the values of an insertion. Both databases spell it alike.
    pub fn on_conflict(self) -> String {
        let (table, names) = (self.1.definition(), self.column_names());
        let (Action::Upsert, Changes::Overwritten { kept }) = (self.0, table.changes) else {
            return String::new();
        };
        let key = names.get(..table.key_length).unwrap_or_default().join(", ");
        let others = names.iter().skip(table.key_length + kept);
        let others: Vec<_> = others.map(|name| format!("{name} = excluded.{name}")).collect();
        match others.is_empty() {
            true => " ON CONFLICT DO NOTHING".into(),
            false => format!(" ON CONFLICT ({key}) DO UPDATE SET {}", others.join(", ")),
        }
    }
}

#[derive(Clone, Default)]
pub struct Edits(pub Vec<(Operation, Row)>);

impl Edits {
    pub fn add(&mut self, action: Action, table: Table, row: Row) {
        self.0.push((Operation(action, table), row));
    }

    pub fn write(&mut self, table: Table, row: Row) {
        match table.definition().changes {
            Changes::Reinserted => self.add(Action::Insert, table, row),
            Changes::Overwritten { .. } => self.add(Action::Upsert, table, row),
        }
    }

    pub fn delete(&mut self, table: Table, key: Row) {
        self.add(Action::Delete, table, key);
    }

    /// Deletes all that is stored of a subscriber, whether it can be read or not.
    pub fn clear_record(&mut self, id: &Id) {
        for table in PARTS.map(|(table, _)| table).into_iter().chain(NAMES) {
            self.add(Action::Clear, table, row![id]);
        }
        STATES.into_iter().for_each(|state| self.delete(Table::SubscriberStates, row![state, id]));
    }

    /// Adds what turns one subscriber's `before` into `after`, and names the parts that differ.
    pub fn add_record(
        &mut self,
        id: &Id,
        before: &Record,
        after: &Record,
    ) -> Result<Vec<&'static str>, Error> {
        let start = self.0.len();
        let (old, new) = (before.provisioned.as_slice(), after.provisioned.as_slice());
        self.parts(Table::Subscribers, Difference::between(old, new), |_| row![id])?;
        if self.0.len() > start {
            for ((table, old), new) in
                NAMES.into_iter().zip(names(id, before)).zip(names(id, after))
            {
                self.difference(table, old, new);
            }
        }
        self.parts(
            Table::Credentials,
            Difference::of(&before.credentials, &after.credentials),
            |c| row![id, c.private_identity.as_str()],
        )?;
        self.parts(
            Table::IdentityStates,
            Difference::between(&before.identity_states, &after.identity_states),
            |s| row![id, &s.identity],
        )?;
        self.parts(
            Table::PrivateStates,
            Difference::between(&before.private_states, &after.private_states),
            |s| row![id, s.identity.as_str()],
        )?;
        self.parts(
            Table::Visits,
            Difference::between(before.visit.as_slice(), after.visit.as_slice()),
            |visit| row![id, visit.reserved_until.map(|at| at.0)],
        )?;
        let (old, new) = (before.receipts.as_slice(), after.receipts.as_slice());
        self.parts(Table::Receipts, Difference::between(old, new), |_| row![id])?;
        self.parts(
            Table::RepositoryData,
            Difference::of(&before.repository, &after.repository),
            |d| row![id, &d.identity, d.service_indication.as_str()],
        )?;
        self.parts(
            Table::Registrations,
            Difference::of(&before.registrations, &after.registrations),
            |r| row![id, r.source.name(), &r.implicit_set, r.due_at().map(|at| at.0)],
        )?;
        self.parts(
            Table::Assignments,
            Difference::of(&before.assignments, &after.assignments),
            |a| row![id, &a.implicit_set, a.due_at().map(|at| at.0)],
        )?;
        self.parts(
            Table::Attachments,
            Difference::of(&before.attachments, &after.attachments),
            |a| row![id, a.imsi.as_str()],
        )?;
        let changed = Difference::of(&before.sh_subscriptions, &after.sh_subscriptions);
        self.parts(Table::ShSubscriptions, changed, |s| {
            let (peer, user) = (&s.addressee.peer, s.addressee.user.key());
            let (reference, key) = (s.data.reference() as i64, s.data.further_key());
            let due = s.expires_at.map(|at| at.0);
            row![id, peer, user, reference, key.unwrap_or_default(), due]
        })?;
        let changed = Difference::of(&before.reg_subscriptions, &after.reg_subscriptions);
        self.parts(Table::RegSubscriptions, changed, |s| {
            row![&s.dialog.local_tag, id, s.expires_at.0]
        })?;
        let added = self.0.get(start..).unwrap_or_default();
        let is_touched = |table| added.iter().any(|(operation, _)| operation.1 == table);
        let parts = PARTS
            .into_iter()
            .filter(|(table, _)| is_touched(*table))
            .map(|(_, part)| part)
            .collect();
        if [Table::Subscribers, Table::Registrations, Table::Assignments]
            .into_iter()
            .any(is_touched)
        {
            self.add_states(id, before, after);
        }
        Ok(parts)
    }

    fn add_states(&mut self, id: &Id, before: &Record, after: &Record) {
        for ((state, was), is) in STATES.into_iter().zip(states(before)).zip(states(after)) {
            match (was, is) {
                (false, true) => self.write(Table::SubscriberStates, row![state, id]),
                (true, false) => self.delete(Table::SubscriberStates, row![state, id]),
                _ => {}
            }
        }
    }

    pub fn add_call_users(&mut self, record: &CallRecord) {
        for subscriber in record.subscribers() {
            self.write(Table::CallUsers, row![&record.id, subscriber]);
        }
    }

    /// It does not rest on what is stored, which may be unreadable.
    pub fn add_catalog(
        &mut self,
        CatalogEdit { written, removed }: &CatalogEdit,
    ) -> Result<(), Error> {
        for (kind, id) in removed {
            self.delete(kind.map_or(Table::Tokens, table_of), row![id]);
            if *kind == Some(Kind::ServiceProfile) {
                self.add(Action::Clear, Table::ProfileFilterSets, row![id]);
            }
        }
        let Catalog { peers, filter_sets, service_profiles, tokens, webhooks, .. } = written;
        for (id, stored) in peers.iter() {
            let host = stored.object.diameter_host.as_ref().map(ToString::to_string);
            let authority = stored.object.uri.as_ref().map(|uri| uri.authority());
            self.delete(Table::Peers, row![id]);
            let secret = written.peer_secrets.get(id).cloned();
            let document = json(&StoredPeer {
                revision: stored.revision,
                object: stored.object.clone(),
                secret,
            })?;
            self.write(Table::Peers, row![id, host, authority, document]);
        }
        let unless_damaged = |kind, id, document| match written.is_unreadable(kind, id) {
            true => String::new(),
            false => document,
        };
        for (id, set) in filter_sets {
            self.delete(Table::FilterSets, row![id]);
            let document = unless_damaged(Kind::FilterSet, id, json(set)?);
            self.write(Table::FilterSets, row![id, i64::from(set.object.number), document]);
        }
        for (id, profile) in service_profiles {
            let document = unless_damaged(Kind::ServiceProfile, id, json(profile)?);
            self.write(Table::ServiceProfiles, row![id, written.scim_version(id), document]);
            self.add(Action::Clear, Table::ProfileFilterSets, row![id]);
            for set in &profile.object.filter_sets {
                self.write(Table::ProfileFilterSets, row![id, set]);
            }
        }
        for (id, webhook) in webhooks {
            self.write(
                Table::Webhooks,
                row![id, json(&(webhook, written.webhook_secrets.get(id)))?],
            );
        }
        for (id, profile) in &written.data_profiles {
            self.write(Table::DataProfiles, row![id, json(profile)?]);
        }
        for (id, plan) in &written.dial_plans {
            self.write(Table::DialPlans, row![id, json(plan)?]);
        }
        for (id, token) in tokens {
            self.write(Table::Tokens, row![id, json(token)?]);
        }
        Ok(())
    }

    /// Only the parts that differ are turned into rows. `columns` gives all but the document.
    fn parts<T: PartialEq + Serialize>(
        &mut self,
        table: Table,
        Difference { removed, added }: Difference<T>,
        columns: impl Fn(&T) -> Row,
    ) -> Result<(), Error> {
        if removed.is_empty() && added.is_empty() {
            return Ok(());
        }
        let mut stored = Keys::of(table, removed.iter().map(|part| columns(part)).collect());
        for part in added {
            let mut row = columns(part);
            if stored.take(&row).and_then(|place| removed.get(place)) != Some(&part) {
                row.push(json(part)?.into());
                self.write(table, row);
            }
        }
        stored.delete_rest(self);
        Ok(())
    }

    fn difference(&mut self, table: Table, before: Vec<Row>, after: Vec<Row>) {
        let kept: HashSet<_> = after.iter().collect();
        for old in before.iter().filter(|old| !kept.contains(old)) {
            self.delete(table, old.iter().take(table.definition().key_length).cloned().collect());
        }
        let stored: HashSet<_> = before.into_iter().collect();
        for new in after.into_iter().filter(|new| !stored.contains(new)) {
            self.write(table, new);
        }
    }
}

/// The keys of some stored rows, each with its place among them.
struct Keys(Table, HashMap<Row, usize>);

impl Keys {
    fn of(table: Table, mut rows: Vec<Row>) -> Self {
        rows.iter_mut().for_each(|row| row.truncate(table.definition().key_length));
        Self(table, rows.into_iter().zip(0..).collect())
    }

    fn take(&mut self, row: &Row) -> Option<usize> {
        self.1.remove(row.get(..self.0.definition().key_length)?)
    }

    fn delete_rest(self, edits: &mut Edits) {
        self.1.into_keys().for_each(|key| edits.delete(self.0, key));
    }
}

pub fn table_of(kind: Kind) -> Table {
    match kind {
        Kind::Peer => Table::Peers,
        Kind::FilterSet => Table::FilterSets,
        Kind::ServiceProfile => Table::ServiceProfiles,
        Kind::Subscriber => Table::Subscribers,
        Kind::Webhook => Table::Webhooks,
        Kind::DataProfile => Table::DataProfiles,
        Kind::DialPlan => Table::DialPlans,
    }
}

pub const STATES: [&str; 3] = ["registered", "suspended", "stock"];

/// Whether it is in each of [`STATES`].
pub fn states(record: &Record) -> [bool; 3] {
    let is_ours = record.provisioned.is_some() && record.visit.is_none();
    let is = |status| record.status() == status;
    [
        is_ours && record.has_registered_set(),
        is(SubscriberStatus::Suspended),
        is(SubscriberStatus::Stock),
    ]
}

/// A subscriber's rows in each of [`NAMES`].
pub fn names(id: &Id, record: &Record) -> [Vec<Row>; 3] {
    let public = record.identities().iter().map(|identity| {
        let profile = record.visit.is_none().then_some(&identity.service_profile);
        let wildcard = identity.uri.wildcard().map(|wildcard| wildcard.index_key());
        row![identity.uri.key(), id, profile, wildcard]
    });
    let private = record.private_identities().iter().map(|private| {
        let external = private.external_identifier.as_ref().map(ToString::to_string);
        let imsi = private.imsi.as_ref().map(ToString::to_string);
        let iccid = private.iccid.as_ref().map(ToString::to_string);
        let login = private.digest_username.as_ref().map(ToString::to_string);
        row![private.id.as_str(), id, imsi, external, iccid, login, private.data_profile.as_ref()]
    });
    let numbers = record.subscriber().into_iter().flat_map(|subscriber| &subscriber.msisdns);
    [public.collect(), private.collect(), numbers.map(|number| row![number.as_str(), id]).collect()]
}
