//! Steps and patches of many subscribers, in one commit.

use axum::{body::Bytes, http::StatusCode};
use serde::Deserialize;
use serde_json::{Map, Value, json};
use utoipa::ToSchema;

use super::{
    Answer, Problem, Session,
    apply::read,
    http::patch::{self, JsonPatchOperation},
    steps::Empty,
};
use crate::{
    model::{
        catalog::{
            Revised,
            document::{Document, Report},
        },
        invalid::{Fault, Invalid},
        subscriber::{
            Subscriber, SubscriberStatus,
            steps::{Device, Plan, Renumber, Step, SwapSim},
        },
        text::{Id, reader},
    },
    store::{Action, Operation, Provision, operations},
};

const MAX_OPERATIONS: usize = 20_000;

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Batch {
    /// At most 20,000. Those of one subscriber are carried out in their order.
    operations: Vec<BatchOperation>,
}

/// It has `subscriber`, perhaps `condition`, and exactly one other key.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct BatchOperation {
    /// The id, or any other name that it had before the batch.
    subscriber: String,
    #[serde(default)]
    condition: Condition,
    suspend: Option<Empty>,
    resume: Option<Empty>,
    renumber: Option<Renumber>,
    swap_sim: Option<SwapSim>,
    plan: Option<Plan>,
    add_device: Option<Device>,
    remove_device: Option<DeviceName>,
    /// A merge patch (RFC 7396).
    #[schema(value_type = Option<std::collections::HashMap<String, Value>>)]
    patch: Option<Map<String, Value>>,
    #[schema(value_type = Option<Vec<JsonPatchOperation>>)]
    json_patch: Option<Vec<Value>>,
    delete: Option<Empty>,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct DeviceName {
    /// Its private identity, IMSI or ICCID.
    id: String,
}

/// All that is given must have held before the batch.
#[derive(Default, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct Condition {
    /// The ETag, without its quotes.
    revision: Option<i64>,
    status: Option<SubscriberStatus>,
    /// One of its identities has it.
    service_profile: Option<Id>,
}

impl Condition {
    fn check(&self, Revised { revision, object }: &Revised<Subscriber>) -> Result<(), Invalid> {
        let has = |profile: &Id| {
            object.public_identities.iter().any(|one| one.service_profile == *profile)
        };
        let (field, found) = if self.revision.is_some_and(|wanted| wanted != *revision) {
            ("revision", format!("is at revision {revision}"))
        } else if self.status.is_some_and(|wanted| wanted != object.status) {
            ("status", format!("has the status {}", object.status))
        } else if let Some(profile) = self.service_profile.as_ref().filter(|profile| !has(profile))
        {
            ("service_profile", format!("does not have {profile}"))
        } else {
            return Ok(());
        };
        Err(Invalid::new(
            Fault::Condition,
            format!("condition.{field}"),
            format!("subscriber {} {found}", object.id),
        ))
    }
}

fn patching(
    apply: impl Fn(&mut Value) -> Result<(), Invalid> + Send + Sync + 'static,
    source: String,
) -> Action<'static> {
    Action::Patch(Box::new(move |stored| {
        let mut value = json!(stored);
        apply(&mut value)?;
        let patched: Subscriber = reader::from_value(value, source.as_bytes())?;
        (patched.id == stored.id)
            .then_some(patched)
            .ok_or_else(|| Invalid::value("id", "a patch cannot change it"))
    }))
}

impl BatchOperation {
    fn into_operation(self) -> Result<Operation<'static>, Invalid> {
        let steps = [
            self.suspend.map(|_| Step::Suspend),
            self.resume.map(|_| Step::Resume),
            self.renumber.map(Step::Renumber),
            self.swap_sim.map(Step::SwapSim),
            self.plan.map(Step::Plan),
            self.add_device.map(Step::AddDevice),
            self.remove_device.map(|device| Step::RemoveDevice(device.id)),
        ];
        let merge = self.patch.map(Value::from).map(|patch| {
            let source = patch.to_string();
            let apply = move |object: &mut Value| {
                json_patch::merge(object, &patch);
                Ok(())
            };
            patching(apply, source)
        });
        let listed =
            self.json_patch.map(|operations| json!(operations).to_string()).map(|source| {
                let text = source.clone();
                patching(move |object| patch::apply_operations(object, text.as_bytes()), source)
            });
        let steps = steps.into_iter().flatten().map(|step| Action::Step(step.into()));
        let mut actions =
            steps.chain(merge).chain(listed).chain(self.delete.map(|_| Action::Delete));
        let (Some(action), None) = (actions.next(), actions.next()) else {
            return Err(Invalid::value(
                "",
                "an operation has exactly one step, patch or delete, as in suspend: {}",
            ));
        };
        let condition = Box::new(move |stored: &Revised<Subscriber>| self.condition.check(stored));
        Ok(Operation { subscriber: self.subscriber, condition, action })
    }
}

/// Take steps for many subscribers, all or nothing. None is created, so a deleted one stays deleted.
#[utoipa::path(post, path = "/v1/batch", tag = "subscribers", request_body = Batch,
    responses((status = 200, description = "What changed.", body = Report)))]
pub async fn batch(api: Session, body: Bytes) -> Result<Answer, Problem> {
    let Batch { operations } = read(body, None).await??;
    if operations.len() > MAX_OPERATIONS {
        return Err(
            Invalid::value("operations", format!("a batch can have {MAX_OPERATIONS}")).into()
        );
    }
    let read = |(index, given): (usize, BatchOperation)| {
        given.into_operation().map_err(|e| e.within(operations::path(index)))
    };
    let operations = operations.into_iter().enumerate().map(read).collect::<Result<Vec<_>, _>>()?;
    let answer = |report: &Report| Answer::json(StatusCode::OK, report);
    let answering = |report: &Report| api.keep(&|| answer(report));
    let call = Provision { answering: Some(&answering), ..api.call(Document::default()) };
    Ok(answer(&api.provisioning.operate(&operations, &api.domain, &call).await?))
}
