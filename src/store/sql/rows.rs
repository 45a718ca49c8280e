//! The rows that stand for the model's objects, and the difference between two states.

use std::{collections::BTreeMap, sync::Arc};

use sea_query::Value;
use serde::{Deserialize, Serialize};

use crate::{
    model::{
        catalog::{Catalog, Collection},
        delivery::Delivery,
        record::Record,
        text::Id,
    },
    store::Error,
};

#[derive(Debug)]
pub struct Table {
    pub name: &'static str,
    /// The primary key comes first.
    pub columns: &'static [&'static str],
    pub key_length: usize,
    /// A changed row is deleted and inserted, not overwritten, so that the database refuses a
    /// name that someone else has, and yet two owners can swap names in one commit.
    pub claims_names: bool,
}

macro_rules! tables {
    ($($constant:ident $name:literal [$($key:literal),+] [$($column:literal),*] $claims:literal;)+) => {
        $(pub const $constant: &Table = &Table {
            name: $name,
            columns: &[$($key,)+ $($column),*],
            key_length: [$($key),+].len(),
            claims_names: $claims,
        };)+
    };
}

tables! {
    CHANGES "changes" ["position"] ["at", "kind", "object_id", "document"] true;
    PEERS "peers" ["id"] ["diameter_host", "sip_authority", "document"] true;
    FILTER_SETS "filter_sets" ["id"] ["number", "document"] true;
    SERVICE_PROFILES "service_profiles" ["id"] ["scim_version", "document"] false;
    PROFILE_FILTER_SETS "profile_filter_sets" ["service_profile_id", "filter_set_id"] [] true;
    TOKENS "tokens" ["id"] ["document"] false;
    SUBSCRIBERS "subscribers" ["id"] ["document"] false;
    PUBLIC_IDENTITIES "public_identities" ["identity"]
        ["subscriber_id", "service_profile_id", "wildcard_key"] true;
    PRIVATE_IDENTITIES "private_identities" ["identity"] ["subscriber_id", "imsi", "external_identifier"] true;
    MSISDNS "msisdns" ["msisdn"] ["subscriber_id"] true;
    CREDENTIALS "credentials" ["subscriber_id", "identity"] ["document"] false;
    IDENTITY_STATES "identity_states" ["subscriber_id", "identity"] ["document"] false;
    PRIVATE_STATES "private_states" ["subscriber_id", "identity"] ["document"] false;
    VISITS "visits" ["subscriber_id"] ["due_at", "document"] false;
    RECEIPTS "receipts" ["subscriber_id"] ["document"] false;
    REPOSITORY_DATA "repository_data"
        ["subscriber_id", "identity", "service_indication"] ["document"] false;
    REGISTRATIONS "registrations"
        ["subscriber_id", "source", "implicit_set"] ["due_at", "document"] false;
    ASSIGNMENTS "assignments" ["subscriber_id", "implicit_set"] ["due_at", "document"] false;
    SH_SUBSCRIPTIONS "sh_subscriptions"
        ["subscriber_id", "peer_id", "user_identity", "data_reference", "further_key"]
        ["due_at", "document"] false;
    REG_SUBSCRIPTIONS "reg_subscriptions" ["local_tag"] ["subscriber_id", "due_at", "document"] false;
    DELIVERIES "deliveries" ["position", "number"]
        ["subscriber_id", "at", "document", "body", "owner", "lane"] true;
    CALL_RECORDS "call_records" ["id"] ["icid", "document"] false;
    CALLS "calls" ["id"] ["node", "due_at", "document"] false;
    MOVED_CALLS "moved_calls" ["node", "id"] ["at"] false;
    META "meta" ["name"] ["value"] false;
    REVIEWS "reviews" ["position"] ["document"] true;
}

/// What a restore replaces. A table comes before those that it refers to.
pub const NETWORK: &[&Table] = &[
    REG_SUBSCRIPTIONS,
    SH_SUBSCRIPTIONS,
    ASSIGNMENTS,
    REGISTRATIONS,
    REPOSITORY_DATA,
    RECEIPTS,
    VISITS,
    PRIVATE_STATES,
    IDENTITY_STATES,
    CREDENTIALS,
    MSISDNS,
    PRIVATE_IDENTITIES,
    PUBLIC_IDENTITIES,
    SUBSCRIBERS,
    PROFILE_FILTER_SETS,
    SERVICE_PROFILES,
    FILTER_SETS,
    PEERS,
];

/// Which subscriptions an edit may concern. It is stored with the edit, and so survives a restart.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Review {
    Everyone,
    /// The users of these service profiles.
    Profiles(Vec<Id>),
}

/// The position of the change, and the delivery's number within it.
pub type DeliveryId = (i64, i64);

pub type Row = Vec<Value>;

/// Builds a row from values of different types.
macro_rules! row {
    ($($value:expr),+ $(,)?) => { vec![$(sea_query::Value::from($value)),+] };
}
pub(in crate::store) use row;

/// What a commit does to each table. All deletions run before the first insertion.
#[derive(Clone, Default)]
pub struct Edits(pub BTreeMap<&'static str, TableEdits>);

#[derive(Clone)]
pub struct TableEdits {
    pub table: &'static Table,
    pub deleted_keys: Vec<Row>,
    pub written: Vec<Row>,
}

pub fn json(value: &impl Serialize) -> Result<String, Error> {
    let mut bytes = Vec::with_capacity(512);
    serde_json::to_writer(&mut bytes, value).map_err(Error::unavailable)?;
    String::from_utf8(bytes).map_err(Error::unavailable)
}

impl Edits {
    pub fn write(&mut self, table: &'static Table, row: Row) {
        self.of(table).written.push(row);
    }

    pub fn delete(&mut self, table: &'static Table, key: Row) {
        self.of(table).deleted_keys.push(key);
    }

    pub fn extend(&mut self, other: Self) {
        if self.0.is_empty() {
            return *self = other;
        }
        for edits in other.0.into_values() {
            let ours = self.of(edits.table);
            ours.deleted_keys.extend(edits.deleted_keys);
            ours.written.extend(edits.written);
        }
    }

    /// Adds what turns one subscriber's `before` into `after`, and names the parts that differ.
    pub fn add_record(
        &mut self,
        id: &Id,
        before: &Record,
        after: &Record,
    ) -> Result<Vec<&'static str>, Error> {
        let mut edits = Self::default();
        let id = id.as_str();
        let (old, new) = (before.provisioned.as_slice(), after.provisioned.as_slice());
        if old != new {
            edits.parts(SUBSCRIBERS, old, new, |_| row![id])?;
            for ((table, old), (_, new)) in claims(id, before).into_iter().zip(claims(id, after)) {
                edits.difference(table, old, new);
            }
        }
        edits.parts(CREDENTIALS, &before.credentials, &after.credentials, |c| {
            row![id, c.private_identity.as_str()]
        })?;
        edits.parts(IDENTITY_STATES, &before.identity_states, &after.identity_states, |s| {
            row![id, &s.identity]
        })?;
        edits.parts(PRIVATE_STATES, &before.private_states, &after.private_states, |s| {
            row![id, s.identity.as_str()]
        })?;
        edits.parts(VISITS, before.visit.as_slice(), after.visit.as_slice(), |visit| {
            row![id, visit.reserved_until.map(|at| at.0)]
        })?;
        edits
            .parts(RECEIPTS, before.receipts.as_slice(), after.receipts.as_slice(), |_| row![id])?;
        edits.parts(REPOSITORY_DATA, &before.repository, &after.repository, |d| {
            row![id, &d.identity, d.service_indication.as_str()]
        })?;
        edits.parts(REGISTRATIONS, &before.registrations, &after.registrations, |r| {
            row![id, r.source.name(), &r.implicit_set, r.due_at().map(|at| at.0)]
        })?;
        edits.parts(ASSIGNMENTS, &before.assignments, &after.assignments, |a| {
            row![id, &a.implicit_set, a.due_at().map(|at| at.0)]
        })?;
        edits.parts(SH_SUBSCRIPTIONS, &before.sh_subscriptions, &after.sh_subscriptions, |s| {
            let (peer, user) = (s.addressee.peer.as_str(), s.addressee.user.key());
            let (reference, key) = (s.data.reference() as i64, s.data.further_key());
            let due = s.expires_at.map(|at| at.0);
            row![id, peer, user, reference, key.unwrap_or_default(), due]
        })?;
        edits.parts(
            REG_SUBSCRIPTIONS,
            &before.reg_subscriptions,
            &after.reg_subscriptions,
            |s| row![&s.dialog.local_tag, id, s.expires_at.0],
        )?;
        let parts = [
            (SUBSCRIBERS, "provisioned"),
            (CREDENTIALS, "credentials"),
            (IDENTITY_STATES, "identity_states"),
            (PRIVATE_STATES, "private_states"),
            (VISITS, "visit"),
            (RECEIPTS, "receipts"),
            (REPOSITORY_DATA, "repository_data"),
            (REGISTRATIONS, "registrations"),
            (ASSIGNMENTS, "assignments"),
            (SH_SUBSCRIPTIONS, "sh_subscriptions"),
            (REG_SUBSCRIPTIONS, "reg_subscriptions"),
        ];
        let touched = parts.into_iter().filter(|(table, _)| edits.0.contains_key(table.name));
        let touched = touched.map(|(_, part)| part).collect();
        self.extend(edits);
        Ok(touched)
    }

    pub fn add_delivery(
        &mut self,
        (position, number): (i64, i64),
        Delivery { subscriber, at, message, body }: &Delivery,
        (owner, lane): (i64, &str),
    ) -> Result<(), Error> {
        let (id, document) = (subscriber.as_str(), json(message)?);
        self.write(
            DELIVERIES,
            row![position, number, id, at.0, document, body.clone(), owner, lane],
        );
        Ok(())
    }

    pub fn add_catalog(&mut self, before: &Catalog, after: &Catalog) -> Result<(), Error> {
        fn all<T>(objects: &Collection<T>) -> Vec<Arc<crate::model::catalog::Revised<T>>> {
            objects.values().cloned().collect()
        }
        self.parts(PEERS, &all(&before.peers), &all(&after.peers), |stored| {
            let peer = &stored.object;
            let host = peer.diameter_host.as_ref().map(ToString::to_string);
            let authority = peer.uri.as_ref().map(|uri| uri.authority().to_owned());
            row![peer.id.as_str(), host, authority]
        })?;
        self.parts(FILTER_SETS, &all(&before.filter_sets), &all(&after.filter_sets), |set| {
            row![set.object.id.as_str(), i64::from(set.object.number)]
        })?;
        let (old, new) = (all(&before.service_profiles), all(&after.service_profiles));
        self.parts(SERVICE_PROFILES, &old, &new, |profile| {
            let id = &profile.object.id;
            row![id.as_str(), after.scim_version(id)]
        })?;
        self.parts(TOKENS, &all(&before.tokens), &all(&after.tokens), |token| {
            row![token.object.name.as_str()]
        })?;
        let links = |catalog: &Catalog| {
            let profiles = catalog.service_profiles.iter();
            let links = profiles.flat_map(|(id, profile)| {
                profile.object.filter_sets.iter().map(|set| row![id.as_str(), set.as_str()])
            });
            links.collect()
        };
        self.difference(PROFILE_FILTER_SETS, links(before), links(after));
        Ok(())
    }

    /// Only the parts that differ are turned into rows. `columns` gives all but the document.
    fn parts<T: PartialEq + Serialize>(
        &mut self,
        table: &'static Table,
        before: &[Arc<T>],
        after: &[Arc<T>],
        columns: impl Fn(&T) -> Row,
    ) -> Result<(), Error> {
        fn only_in<'p, T>(these: &'p [Arc<T>], those: &[Arc<T>]) -> Vec<&'p T> {
            let unshared = these.iter().filter(|part| !those.iter().any(|o| Arc::ptr_eq(part, o)));
            unshared.map(|part| &**part).collect()
        }
        let (old, new) = (only_in(before, after), only_in(after, before));
        let mut rows = Vec::new();
        for part in new.iter().filter(|part| !old.contains(part)) {
            let mut row = columns(part);
            row.push(json(part)?.into());
            rows.push(row);
        }
        let gone = old.iter().filter(|part| !new.contains(part)).map(|part| columns(part));
        self.difference(table, gone.collect(), rows);
        Ok(())
    }

    fn difference(&mut self, table: &'static Table, before: Vec<Row>, after: Vec<Row>) {
        let key = |row: &Row| row.iter().take(table.key_length).cloned().collect::<Row>();
        for old in before.iter().filter(|old| !after.contains(old)).map(key) {
            if table.claims_names || !after.iter().any(|new| new.starts_with(&old)) {
                self.delete(table, old);
            }
        }
        for new in after.into_iter().filter(|new| !before.contains(new)) {
            self.write(table, new);
        }
    }

    fn of(&mut self, table: &'static Table) -> &mut TableEdits {
        let empty = || TableEdits { table, deleted_keys: Vec::new(), written: Vec::new() };
        self.0.entry(table.name).or_insert_with(empty)
    }
}

fn claims(id: &str, record: &Record) -> [(&'static Table, Vec<Row>); 3] {
    let public = record.identities().iter();
    let public = public.map(|identity| {
        let profile = record.visit.is_none().then(|| identity.service_profile.to_string());
        row![
            identity.uri.key(),
            id,
            profile,
            identity.uri.wildcard().map(|w| w.index_key().to_owned())
        ]
    });
    let private = record.subscriber().into_iter().flat_map(|s| &s.private_identities);
    let private = private.map(|p| {
        let external = p.external_identifier.as_ref().map(ToString::to_string);
        row![p.id.as_str(), id, p.imsi.as_ref().map(ToString::to_string), external]
    });
    let numbers = record.subscriber().into_iter().flat_map(|s| &s.msisdns);
    [
        (PUBLIC_IDENTITIES, public.collect()),
        (PRIVATE_IDENTITIES, private.collect()),
        (MSISDNS, numbers.map(|number| row![number.as_str(), id]).collect()),
    ]
}
