//! The descriptions that are generated from the handlers and the model.

use std::collections::BTreeMap;

use serde_json::json;
use utoipa::{
    OpenApi, PartialSchema, ToSchema,
    openapi::{
        Content, Ref, RefOr, ResponseBuilder, Schema,
        schema::AdditionalProperties,
        security::{Http, HttpAuthScheme, SecurityRequirement, SecurityScheme},
    },
};

use super::{Problem, http::problem};
use crate::model::catalog::document::Document;

#[derive(OpenApi)]
#[openapi(
    info(
        title = "Regent",
        description = "Provisioning and live state of an IMS subscriber backend."
    ),
    components(schemas(Problem))
)]
struct Base;

pub fn openapi_yaml() -> String {
    let mut api = Base::openapi().merge_from(super::documented_routes().into_openapi());
    api.components.iter_mut().for_each(|components| close_triggers(&mut components.schemas));
    let bearer = SecurityScheme::Http(Http::new(HttpAuthScheme::Bearer));
    api.components.get_or_insert_default().add_security_scheme("token", bearer);
    let refusal = ResponseBuilder::new()
        .description("A refusal. Nothing was stored.")
        .content(problem::MEDIA_TYPE, Content::new(Some(Ref::from_schema_name("Problem"))))
        .build();
    for (path, item) in &mut api.paths.paths {
        let operations =
            [&mut item.get, &mut item.put, &mut item.post, &mut item.patch, &mut item.delete];
        for operation in operations.into_iter().flatten() {
            operation.responses.responses.insert("default".into(), refusal.clone().into());
            let token = vec![SecurityRequirement::new("token", Vec::<String>::new())];
            operation.security = path.starts_with("/v1").then_some(token);
        }
    }
    let value = serde_json::to_value(api).map_err(|error| error.to_string());
    value
        .and_then(|value| super::export::yaml(&value))
        .unwrap_or_else(|error| format!("# {error}\n"))
}

/// The JSON Schema of the provisioning document. The schemas of OpenAPI 3.1 are JSON Schema.
pub fn provisioning_schema() -> String {
    let mut definitions = Vec::new();
    Document::schemas(&mut definitions);
    let mut definitions = definitions.into_iter().collect();
    close_triggers(&mut definitions);
    let mut schema = json!(Document::schema());
    let heading = json!({
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": "Regent provisioning document",
        "$defs": definitions,
    });
    json_patch::merge(&mut schema, &heading);
    format!("{schema:#}\n").replace("#/components/schemas/", "#/$defs/")
}

/// utoipa cannot derive that a trigger has no key beside its one.
fn close_triggers(schemas: &mut BTreeMap<String, RefOr<Schema>>) {
    let Some(RefOr::T(Schema::OneOf(trigger))) = schemas.get_mut("Trigger") else { return };
    for kind in &mut trigger.items {
        if let RefOr::T(Schema::Object(object)) = kind {
            object.additional_properties = Some(Box::new(AdditionalProperties::FreeForm(false)));
        }
    }
}
