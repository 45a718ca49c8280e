//! Listing and finding subscribers.

use std::num::NonZeroU32;

use axum::{extract::Query, response::Response};
use serde::Deserialize;
use utoipa::IntoParams;

use super::{
    Problem, Session,
    collections::{Page, page, page_length},
};
use crate::{
    model::{
        invalid::{Fault, Invalid},
        subscriber::{Subscriber, SubscriberStatus},
        text::Id,
    },
    store::{self, Listing},
};

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub struct Parameters {
    /// The `next` of the previous page.
    after: Option<Id>,
    /// 100 unless given; more than 1000 counts as 1000.
    #[param(value_type = Option<u32>, minimum = 1)]
    limit: Option<NonZeroU32>,
    /// Gives one page of those with an id, number, IMSI, ICCID or identity that starts so.
    search: Option<String>,
    /// Gives the one that has this id, number, extension, IMSI, ICCID, user name or identity.
    name: Option<String>,
    #[param(inline)]
    status: Option<SubscriberStatus>,
    /// Those with an identity that has this service profile.
    profile: Option<Id>,
    /// Whether any of its identities is registered.
    registered: Option<bool>,
}

/// List a page. With `status`, `profile` or `registered`, a page can be short or empty and still have a `next`.
#[utoipa::path(get, path = "/v1/subscribers", tag = "subscribers", params(Parameters),
    responses((status = 200, description = "The page.", body = Page<Subscriber>)))]
pub async fn list_subscribers(
    api: Session,
    Query(parameters): Query<Parameters>,
) -> Result<Response, Problem> {
    let Parameters { after, limit, search, name, status, profile, registered } = parameters;
    let is_query = status.is_some() || profile.is_some() || registered.is_some();
    let (directory, limit, position) =
        (&api.directory, page_length(limit), api.change_log.position().await);
    let catalog = api.subscribers.catalog();
    if let Some(id) = profile
        .as_ref()
        .filter(|id| catalog.profile(id).is_none() && catalog.lacking_for(id).is_none())
    {
        return Err(Invalid::value("profile", format!("there is no service profile {id}")).into());
    }
    let (ids, next) = match (name, search.filter(|start| !start.trim().is_empty()), is_query) {
        (Some(name), None, false) => {
            (Vec::from_iter(directory.named(&name, &api.domain).await?), None)
        }
        (None, Some(start), false) => (directory.search(&start, limit).await?, None),
        (None, None, true) => {
            directory
                .query(&store::Query { status, profile, registered }, after.as_ref(), limit)
                .await?
        }
        (None, None, false) => {
            let (mut items, findings) = shown(directory.page(after.as_ref(), limit + 1).await?);
            let has_more = items.len() > limit;
            items.truncate(limit);
            let next = items.last().filter(|_| has_more).map(|last| last.id.clone());
            return Ok(page((items, findings), next, position));
        }
        _ => {
            return Err(Invalid::new(
                Fault::Syntax,
                "",
                "name and search each go without any other filter",
            )
            .into());
        }
    };
    Ok(page(shown(directory.several(&ids).await?), next, position))
}

fn shown(Listing { records, findings }: Listing) -> (Vec<Subscriber>, Vec<store::Finding>) {
    (records.iter().filter_map(|record| Some(record.shown()?.object)).collect(), findings)
}
