//! The policy that Open5GS's PCRF needs in place of its subscriber database.

use std::collections::BTreeMap;

use axum::{
    extract::RawQuery,
    http::header,
    response::{IntoResponse, Response},
};
use serde_json::{Value, json};

use super::{
    Problem, Session,
    database::refuse_parameters,
    export::yaml,
    http::{spool, warnings::warnings},
};
use crate::model::{
    catalog::data_profile::{Apn, DataProfile, PdnType},
    text::{Id, Imsi},
};

/// The QCIs of voice and video, each with a usual bit rate. The PCRF refuses a call without their rules.
const MEDIA: [(u8, u64); 2] = [(1, 128_000), (2, 1_000_000)];

/// Export the `policy` for Open5GS's pcrf.yaml. Each range of IMSIs has the APNs of its data profile.
#[utoipa::path(get, path = "/v1/export/open5gs-pcrf", tag = "provisioning",
    responses((status = 200, description = "A part of pcrf.yaml.", body = String, content_type = "text/plain")))]
pub async fn export_pcrf_policy(api: Session, query: RawQuery) -> Result<Response, Problem> {
    refuse_parameters(query)?;
    let (mut snapshot, mut sims) = (api.backups.snapshot().await?, Vec::new());
    while let Some(records) = snapshot.page().await? {
        let devices = records.iter().flat_map(|record| record.private_identities());
        sims.extend(
            devices.filter_map(|device| device.imsi.clone().zip(device.data_profile.clone())),
        );
    }
    let policy = ranges(&mut sims).into_iter().filter_map(|(id, ranges)| {
        let profile = snapshot.catalog.data_profile(id)?;
        let sessions = Value::from_iter(profile.apns.iter().map(|apn| session(profile, apn)));
        Some(json!({ "supi_range": ranges, "session": sessions }))
    });
    let text =
        yaml(&json!({ "pcrf": { "policy": Value::from_iter(policy) } })).map_err(spool::failed)?;
    Ok((warnings(&snapshot.findings), [(header::CONTENT_TYPE, "text/plain; charset=utf-8")], text)
        .into_response())
}

/// A range spans the IMSIs that nobody has, since those cannot attach anyway.
fn ranges(sims: &mut [(Imsi, Id)]) -> BTreeMap<&Id, Vec<String>> {
    sims.sort_unstable_by(|(a, _), (b, _)| (a.as_str().len(), a).cmp(&(b.as_str().len(), b)));
    let mut ranges = BTreeMap::<_, Vec<_>>::new();
    for run in
        sims.chunk_by(|(a, one), (b, other)| one == other && a.as_str().len() == b.as_str().len())
    {
        if let Some(((first, profile), (last, _))) = run.first().zip(run.last()) {
            ranges.entry(profile).or_default().push(format!("{first}-{last}"));
        }
    }
    ranges
}

fn session(profile: &DataProfile, apn: &Apn) -> Value {
    let ambr = apn.ambr.unwrap_or(profile.ambr);
    // Open5GS has 1 for disabled, and 2 for enabled.
    let arp = json!({
        "priority_level": apn.arp.priority,
        "pre_emption_vulnerability": 1 + u8::from(apn.arp.may_be_preempted),
        "pre_emption_capability": 1 + u8::from(apn.arp.may_preempt),
    });
    let mut session = json!({
        "name": apn.name,
        "type": 1 + apn.pdn_type().min(PdnType::Both) as u8,
        "ambr": rates(ambr.up, ambr.down),
        "qos": { "index": apn.qci(), "arp": arp },
    });
    if apn.name.as_str() == "ims" {
        let rules = MEDIA.map(|(qci, rate)| json!({ "qos": { "index": qci, "arp": arp, "mbr": rates(rate, rate), "gbr": rates(rate, rate) } }));
        json_patch::merge(&mut session, &json!({ "pcc_rule": rules }));
    }
    session
}

/// Each is `value` times 1000 to the power of `unit`.
fn rates(up: u64, down: u64) -> Value {
    let rate = |mut value: u64| {
        let mut unit = 0;
        while value > 0 && (value.is_multiple_of(1000) || value > i32::MAX as u64) {
            (value, unit) = (value / 1000, unit + 1);
        }
        json!({ "value": value, "unit": unit })
    };
    json!({ "downlink": rate(down), "uplink": rate(up) })
}
