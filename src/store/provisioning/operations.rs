//! Steps, patches and deletions of subscribers that exist, any number of them in one commit.

use std::collections::{BTreeSet, HashMap};

use crate::{
    model::{
        catalog::{
            Catalog, Revised,
            document::{Document, Kind, ObjectName, Report, Warning},
        },
        identity::claim::{Claim, ClaimKind},
        invalid::{Fault, Invalid},
        subscriber::{
            Subscriber, SubscriberStatus,
            steps::{Draft, Sims, Step},
        },
        text::{Id, quoted},
    },
    store::{
        Error, Finding, Provision, Provisioning,
        history::sqns,
        sql::{queries, records::Loaded},
    },
};

/// It sees the subscriber as that was before the first operation.
pub type Condition<'a> =
    Box<dyn Fn(&Revised<Subscriber>) -> Result<(), Invalid> + Send + Sync + 'a>;
/// Its result has no secrets but those that it sets.
pub type Patch<'a> = Box<dyn Fn(&Subscriber) -> Result<Subscriber, Invalid> + Send + Sync + 'a>;

pub struct Operation<'a> {
    /// The id, or any other name.
    pub subscriber: String,
    pub condition: Condition<'a>,
    pub action: Action<'a>,
}

pub enum Action<'a> {
    Step(Box<Step>),
    Patch(Patch<'a>),
    Delete,
}

/// Where an operation stands in a batch.
pub fn path(index: usize) -> String {
    format!("operations[{index}]")
}

fn missing(name: &str) -> Invalid {
    Invalid::new(Fault::Missing, "", format!("no subscriber is known as {}", quoted(name)))
}

/// Operations with what has been looked up for them.
struct Batch<'a> {
    provisioning: &'a Provisioning,
    domain: &'a str,
    operations: Vec<(&'a Operation<'a>, Id)>,
    /// The subscribers that are left, in the order of the document, each with its last operation.
    written: Vec<(Id, usize)>,
    sims: Sims,
}

impl Provisioning {
    /// `call` has an empty document, and says how the operations are carried out.
    pub async fn operate(
        &self,
        operations: &[Operation<'_>],
        domain: &str,
        call: &Provision<'_>,
    ) -> Result<Report, Error> {
        let names = Vec::from_iter(operations.iter().map(|one| one.subscriber.as_str()));
        let found = self.subscribers.identify(&names, domain).await?;
        let named = operations.iter().zip(found).enumerate().map(|(index, (operation, id))| {
            Ok((operation, id.ok_or_else(|| missing(&operation.subscriber).within(path(index)))?))
        });
        let operations = named.collect::<Result<Vec<_>, Invalid>>()?;
        let ambiguities = self.ambiguities(&operations).await?;
        let last: HashMap<_, _> =
            operations.iter().zip(0..).map(|((_, id), index)| (id, index)).collect();
        let written = operations.iter().zip(0..).filter(|((operation, id), index)| {
            last.get(id) == Some(index) && !matches!(operation.action, Action::Delete)
        });
        let written = written.map(|((_, id), index)| (id.clone(), index)).collect();
        let sims = self.look_up_sims(&operations).await?;
        let ids: BTreeSet<_> = last.into_keys().chain(sims.owners.values()).cloned().collect();
        let batch = Batch { provisioning: self, domain, operations, written, sims };
        let derive = |stored: &_, catalog: &_| {
            let mut derived = batch.call(stored, catalog, call)?;
            derived.warnings.extend_from_slice(&ambiguities);
            Ok(derived)
        };
        match self.run(call, &Vec::from_iter(ids), Some(&derive)).await {
            Err(Error::Invalid(invalid)) => {
                Err(Invalid { field: batch.locate(&invalid.field), ..invalid }.into())
            }
            Ok(mut report) => {
                report.warnings.iter_mut().for_each(|one| one.field = batch.locate(&one.field));
                Ok(report)
            }
            failed => failed,
        }
    }

    /// An id that was made from a number stays when the number passes to someone else.
    async fn ambiguities(
        &self,
        operations: &[(&Operation<'_>, Id)],
    ) -> Result<Vec<Warning>, Error> {
        let by_id = operations.iter().enumerate().filter(|(_, (operation, id))| {
            operation.subscriber == id.as_str() && id.as_str().bytes().all(|b| b.is_ascii_digit())
        });
        let (places, numbers): (Vec<_>, Vec<_>) = by_id
            .map(|(index, (_, id))| ((index, id), Claim::new(ClaimKind::Msisdn, id.as_str())))
            .unzip();
        let owners = queries::owners(&mut *self.subscribers.pool.take().await, &numbers).await?;
        let warning = |((index, id), number): ((usize, &Id), &Claim)| {
            let owner = owners.get(number).filter(|owner| *owner != id)?;
            let detail =
                format!("{id} was taken as an id; as a number it belongs to subscriber {owner}");
            Some(Warning { field: path(index), detail })
        };
        Ok(places.into_iter().zip(&numbers).filter_map(warning).collect())
    }

    async fn look_up_sims(&self, operations: &[(&Operation<'_>, Id)]) -> Result<Sims, Error> {
        let steps = operations.iter().filter_map(|(operation, _)| match &operation.action {
            Action::Step(step) => Some(&**step),
            _ => None,
        });
        let steps = Vec::from_iter(steps);
        let claims = Vec::from_iter(steps.iter().flat_map(|step| step.sim()));
        if claims.is_empty() {
            return Ok(Sims::default());
        }
        let mut db = self.subscribers.pool.take().await;
        let owners = queries::owners(&mut db, &claims).await?.into_iter().collect();
        let retired =
            sqns::retired_sims(&mut db, steps.iter().filter_map(|step| step.imsi()).collect())
                .await?;
        Ok(Sims { owners, retired, ..Sims::default() })
    }
}

impl Batch<'_> {
    /// A field of the derived document, as one of the operation that last changed its subscriber.
    fn locate(&self, field: &str) -> String {
        let place = field.strip_prefix("subscribers[").and_then(|rest| rest.split_once(']'));
        let located = place.and_then(|(index, rest)| {
            Some(path(self.written.get(index.parse::<usize>().ok()?)?.1) + rest)
        });
        located.unwrap_or_else(|| field.into())
    }

    fn call(
        &self,
        stored: &HashMap<Id, Loaded>,
        catalog: &Catalog,
        how: &Provision,
    ) -> Result<Provision<'static>, Error> {
        let revealed = |loaded: &Loaded| self.provisioning.vault.revealed(&loaded.record, drop);
        let owners = self.sims.owners.values().filter_map(|id| Some((id, stored.get(id)?)));
        let stock = owners.filter(|(_, loaded)| loaded.record.status() == SubscriberStatus::Stock);
        let stock =
            stock.filter_map(|(id, loaded)| Some((id.clone(), revealed(loaded)?))).collect();
        let mut sims = Sims {
            owners: self.sims.owners.clone(),
            retired: self.sims.retired.clone(),
            stock,
            taken: Vec::new(),
        };
        // `None` stands for one that has been deleted.
        let mut drafts = HashMap::<&Id, Option<Draft>>::new();
        for (index, (operation, id)) in self.operations.iter().enumerate() {
            let loaded = stored.get(id);
            if let Some(reason) = loaded.and_then(Loaded::damage) {
                return Err(Finding::of_subscriber(id, reason).into_error());
            }
            let draft =
                drafts.entry(id).or_insert_with(|| loaded.and_then(revealed).map(Draft::new));
            let taken = self.check(operation, id, loaded).and_then(|()| {
                let present = draft.as_mut().ok_or_else(|| missing(&operation.subscriber))?;
                match &operation.action {
                    Action::Step(step) => present.take(step, (catalog, self.domain), &mut sims)?,
                    Action::Patch(patch) => {
                        present.subscriber =
                            with_secrets(patch(&present.subscriber)?, &present.subscriber)
                    }
                    Action::Delete => *draft = None,
                }
                Ok(())
            });
            taken.map_err(|invalid| invalid.within(path(index)))?;
        }
        if let Some(id) = sims.taken.iter().find(|id| drafts.contains_key(id)) {
            let reason =
                format!("the SIM of subscriber {id} is given out, so no operation can change that");
            return Err(Invalid::conflict("", reason).into());
        }
        let mut call = Provision::new(Document::default(), how.cause.clone());
        for (id, Draft { subscriber, renamings }) in
            self.written.iter().filter_map(|(id, _)| Some((id, drafts.remove(id)??)))
        {
            call.document.subscribers.push(subscriber);
            call.renamings.insert(id.clone(), renamings);
        }
        for stock in sims.taken.iter().filter_map(|id| stored.get(id)?.record.subscriber()) {
            call.warnings.extend(stock.msisdns.first().map(|number| Warning {
                field: String::new(),
                detail: format!("the SIM in stock had the number {number}, which is free now"),
            }));
        }
        let deleted: BTreeSet<_> = drafts.into_keys().chain(&sims.taken).collect();
        call.delete = deleted
            .into_iter()
            .map(|id| ObjectName { kind: Kind::Subscriber, id: id.clone() })
            .collect();
        call.document.check()?;
        Ok(call)
    }

    /// The name may have passed to another subscriber since it was looked up.
    fn check(
        &self,
        operation: &Operation,
        id: &Id,
        loaded: Option<&Loaded>,
    ) -> Result<(), Invalid> {
        let (name, record) = (&operation.subscriber, loaded.map(|loaded| &loaded.record));
        let record = record.filter(|record| {
            id.as_str() == name
                || Claim::meanings(name, self.domain).iter().any(|claim| record.holds(claim))
        });
        (operation.condition)(
            record.and_then(|record| record.provisioned.as_ref()).ok_or_else(|| missing(name))?,
        )
    }
}

/// An earlier step may have renamed a device, whose secrets the store then does not know.
fn with_secrets(mut patched: Subscriber, earlier: &Subscriber) -> Subscriber {
    let known: HashMap<_, _> =
        earlier.private_identities.iter().map(|one| (&one.id, one)).collect();
    for private in &mut patched.private_identities {
        let Some(old) = known.get(&private.id) else { continue };
        private.password = private.password.take().or_else(|| old.password.clone());
        match (&mut private.aka, &old.aka) {
            (None, old) => private.aka.clone_from(old),
            (Some(Some(aka)), Some(Some(old))) if aka.k.is_none() => {
                aka.k.clone_from(&old.k);
                aka.opc = aka.opc.take().or_else(|| old.opc.clone().filter(|_| aka.op.is_none()));
            }
            _ => {}
        }
    }
    patched
}
