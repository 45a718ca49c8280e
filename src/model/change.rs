//! The one way in which a subscriber changes, whichever door the change came through.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{
    catalog::Catalog,
    delivery::{Delivery, Message, Queue, notify_lane},
    event::Event,
    identity::Identity,
    record::Record,
    registration::{
        Registration,
        assignment::{Assignment, RegistrationState},
        binding::{Binding, Ending},
    },
    role::Role,
    subscriber::{
        mobile::ReachedBy,
        repository::{
            MAX_SERVICE_DATA, MAX_SERVICES, RepositoryData, ServiceData, next_sequence_number,
        },
    },
    subscription::RegSubscription,
    text::{Id, PrivateId, ServiceIndication},
    time::Timestamp,
};

/// What a node knows of the deliveries that it owes.
pub trait Lanes: Send + Sync {
    /// Whether a delivery of this lane is yet to be answered.
    fn awaits_answer(&self, lane: &str) -> bool;

    /// Its first delivery has been answered, though the sender is not done yet.
    fn note_answered(&self, lane: &str);
}

pub struct Change {
    pub subscriber: Id,
    pub before: Arc<Record>,
    pub after: Record,
    pub cause: Cause,
    pub at: Timestamp,
    pub catalog: Arc<Catalog>,
    /// The registrations that end, and why.
    pub endings: Vec<(Registration, Ending)>,
    /// Likewise the Cx assignments.
    pub released: Vec<(Arc<Assignment>, Ending)>,
    /// Why single bindings end, by their id, where that is neither time nor the phone.
    pub contact_endings: Vec<(String, Ending)>,
    /// The private identities that have another SIM now.
    pub replaced: Vec<PrivateId>,
    /// A device that the mobile core has just reached. This is an event, and is not stored.
    pub reached: Option<(PrivateId, ReachedBy)>,
    pub deliveries: Vec<Delivery>,
    /// `Some` where this node sends all deliveries, since no other uses the database.
    pub lanes: Option<Arc<dyn Lanes>>,
    /// Those that take no more deliveries.
    pub backed_up: Vec<Queue>,
    /// For webhooks: events that have an entry of their own in the change log, and a position before that.
    pub announced: Option<(Vec<Event>, i64)>,
    /// It is stored even if nothing else is.
    pub answer: Option<KeptAnswer>,
    /// `Some` while the subscriber is traced: the reasons of decisions, shown once it is stored.
    pub notes: Option<Vec<String>>,
    /// A SIM has refused its SQN.
    pub is_resynchronisation: bool,
}

/// The answer to a request that must not be carried out twice.
#[derive(Clone, Debug)]
pub struct KeptAnswer {
    pub name: String,
    pub sealed: String,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case", tag = "by")]
pub enum Cause {
    /// REST, or a document applied at the start.
    Operator {
        /// The name of the token that was used.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        token: Option<Id>,
    },
    /// A peer, filter set or service profile that the subscriber depends on was edited.
    Catalog,
    Timer,
    ShUpdate {
        peer: Id,
    },
    ShSubscribe {
        peer: Id,
    },
    /// A PNA said that the peer does not know the user.
    ShNotify {
        peer: Id,
    },
    /// A third-party REGISTER. Without a peer it is from Regent's own registrar.
    Register {
        peer: Option<Id>,
    },
    /// A REGISTER at the registrar.
    Phone {
        private_identity: PrivateId,
    },
    /// An SAR or MAR, or an answer by which the S-CSCF says what it holds.
    Cx {
        peer: Id,
    },
    /// An MME's request, or an answer by which it says what it holds.
    S6a {
        peer: Id,
    },
    /// An S-CSCF could not be given a new profile or password.
    CxPush,
    /// The flow of a binding has closed or failed.
    Flow,
    /// An AKA challenge took a sequence number.
    Challenge,
    /// The S-CSCF answered the broker's subscription, or sent a NOTIFY.
    Upstream,
    /// Another HSS gave or changed the profile of a visitor.
    Hss {
        peer: Id,
    },
    /// A server answered a third-party REGISTER, or failed to.
    Leg {
        server: String,
    },
    Subscribe,
    /// A watcher answered a NOTIFY, or turned out to be gone.
    Notify,
    /// A call was answered, or has ended.
    Call,
    /// A user's phone has changed its services over XCAP.
    Xcap,
    /// The telephony server was given a feature code, or a message summary.
    Telephony,
}

impl Cause {
    /// Someone has asked for it, and can be told to come back later.
    pub fn is_request(&self) -> bool {
        use Cause::*;

        matches!(
            self,
            Operator { .. }
                | Xcap
                | Telephony
                | ShUpdate { .. }
                | Register { peer: Some(_) }
                | Phone { .. }
                | Cx { .. }
                | S6a { .. }
                | Subscribe
        )
    }
}

impl Change {
    pub fn new(
        subscriber: Id,
        before: Arc<Record>,
        cause: Cause,
        at: Timestamp,
        catalog: Arc<Catalog>,
    ) -> Self {
        let (after, endings, deliveries) = (Record::clone(&before), Vec::new(), Vec::new());
        Self {
            subscriber,
            before,
            after,
            cause,
            at,
            catalog,
            endings,
            released: Vec::new(),
            contact_endings: Vec::new(),
            replaced: Vec::new(),
            reached: None,
            notes: None,
            is_resynchronisation: false,
            lanes: None,
            backed_up: Vec::new(),
            announced: None,
            answer: None,
            deliveries,
        }
    }

    /// The words are made only if someone will read them.
    pub fn note<I: IntoIterator<Item = String>>(&mut self, words: impl FnOnce() -> I) {
        if let Some(notes) = &mut self.notes {
            notes.extend(words());
        }
    }

    /// `reset` says what a SIM's AUTS has done, if there was one.
    pub fn note_resynchronisation(&mut self, reset: Option<String>) {
        self.is_resynchronisation |= reset.is_some();
        self.note(|| reset);
    }

    pub fn send(&mut self, message: Message, body: Vec<u8>) {
        self.send_with_tail(message, body, None);
    }

    pub fn send_with_tail(&mut self, message: Message, body: Vec<u8>, tail: Option<Arc<str>>) {
        let subscriber = self.subscriber.clone();
        self.deliveries.push(Delivery { subscriber, at: self.at, message, body, tail });
    }

    /// Whether a NOTIFY is on its way, so that the next waits for its answer.
    pub fn is_in_flight(&self, subscription: &RegSubscription) -> bool {
        let awaits =
            |lanes: &Arc<dyn Lanes>| lanes.awaits_answer(&notify_lane(&subscription.dialog));
        subscription.in_flight || self.lanes.as_ref().is_some_and(awaits)
    }

    /// Lets bindings of the registrar run out now, so that they end as expired ones do.
    pub fn end_bindings(&mut self, is_meant: impl Fn(&Binding) -> bool) {
        for registration in
            self.after.registrations.iter_mut().filter(|stored| stored.source == Role::Registrar)
        {
            if registration.active.iter().flat_map(|grant| &grant.bindings).any(&is_meant) {
                let bindings = Arc::make_mut(registration)
                    .active
                    .iter_mut()
                    .flat_map(|grant| &mut grant.bindings);
                for binding in bindings.filter(|binding| is_meant(binding)) {
                    self.contact_endings.push((binding.id(), Ending::Deactivated));
                    binding.expires_at = self.at;
                }
            }
        }
    }

    /// Ends what a device has registered, since it is no longer the one that did so.
    pub fn end_registrations_of(&mut self, private: &PrivateId) {
        self.end_bindings(|one| {
            one.device.as_ref().is_some_and(|device| device.private_identity == *private)
        });
        self.replaced.push(private.clone());
    }

    /// Adds a registration, or replaces the one with its id.
    pub fn store_registration(&mut self, registration: Registration) {
        self.after.registrations.retain(|stored| stored.id != registration.id);
        self.after.registrations.push(Arc::new(registration));
    }

    /// Removes a registration. The reactors tell its watchers.
    pub fn end_registration(&mut self, ended: &Registration, ending: Ending) {
        if self.after.registrations.extract_if(.., |stored| stored.id == ended.id).count() > 0 {
            self.endings.push((ended.clone(), ending));
        }
    }

    /// Adds or replaces the assignment of a set. One that has come to mean nothing is removed.
    pub fn store_assignment(&mut self, assignment: Assignment) {
        self.after.assignments.retain(|stored| stored.implicit_set != assignment.implicit_set);
        if assignment.state() != RegistrationState::NotRegistered {
            self.after.assignments.push(Arc::new(assignment));
        }
    }

    /// Removes a set's assignment. Unless the S-CSCF has asked for that, a reactor sends it an RTR.
    pub fn release(&mut self, set: &str, ending: Ending) {
        let removed = self.after.assignments.extract_if(.., |stored| stored.implicit_set == set);
        self.released.extend(removed.map(|assignment| (assignment, ending)));
    }

    /// Why a set that was registered no longer is.
    pub fn ending_of_set(&self, set: &str) -> Option<Ending> {
        let released = self.released.iter().find(|(assignment, _)| assignment.implicit_set == set);
        let of_registration =
            self.before.in_force(set).and_then(|registration| self.ending(registration));
        of_registration.or(released.map(|(_, ending)| *ending))
    }

    fn ending(&self, registration: &Registration) -> Option<Ending> {
        self.endings
            .iter()
            .find_map(|(ended, ending)| (ended.id == registration.id).then_some(*ending))
    }

    /// Stores repository data under the next sequence number, which it returns; `None` deletes.
    /// The error says which limit is passed, and the change must then be given up.
    pub fn write_repository_data(
        &mut self,
        identity: &Identity,
        indication: &ServiceIndication,
        service_data: Option<ServiceData>,
    ) -> Result<u16, String> {
        if service_data.as_ref().is_some_and(|data| data.size() > MAX_SERVICE_DATA) {
            return Err(format!("ServiceData can have at most {MAX_SERVICE_DATA} bytes"));
        }
        let key = self.after.repository_key(identity).unwrap_or_default().to_owned();
        let stored = self.after.repository_data(identity, indication).cloned();
        let sequence_number = next_sequence_number(stored.as_ref().map(|s| s.sequence_number));
        self.after.repository.retain(|data| !stored.as_ref().is_some_and(|s| Arc::ptr_eq(s, data)));
        self.after.repository.extend(service_data.map(|service_data| {
            Arc::new(RepositoryData {
                identity: key,
                service_indication: indication.clone(),
                sequence_number,
                service_data,
            })
        }));
        match self.after.repository_of(identity).count() {
            count if count <= MAX_SERVICES || stored.is_some() => Ok(sequence_number),
            _ => Err(format!("an identity can have data under at most {MAX_SERVICES} indications")),
        }
    }
}
