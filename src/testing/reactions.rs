//! A reactor does not look at what a change has left alone. What a peer holds is out of date here
//! from the start, so each delivery shows that a reactor has looked.

use std::sync::Arc;

use serde_json::{Value, from_value, json};

use crate::model::delivery::DiameterRequest;
use crate::{
    hss::{cx, sh},
    model::{
        catalog::Catalog,
        change::{Cause, Change},
        delivery::Message,
        identity::Identity,
        reactor::Reactors,
        record::Record,
        registration::{Registration, binding::Binding},
        role::Role,
        subscriber::repository::ServiceData,
        subscription::data_reference::DataReference::{self, *},
        time::Timestamp,
    },
};

const ALICE: &str = "sip:alice@h";
const NOW: Timestamp = Timestamp(1_000_000);

fn alice() -> Identity {
    ALICE.parse().unwrap()
}

fn revised(object: Value) -> Value {
    json!({ "revision": 1, "object": object })
}

fn catalog() -> Catalog {
    let server = json!({ "id": "as", "role": "application_server", "sh": { "subscribe": "all" } });
    let scscf = json!({ "id": "scscf", "role": "cscf", "diameter_host": "scscf.h" });
    let peers = json!({ "as": revised(server), "scscf": revised(scscf) });
    from_value(
        json!({ "peers": peers, "service_profiles": { "p": revised(json!({ "id": "p" })) } }),
    )
    .unwrap()
}

pub fn record() -> Record {
    let user = json!({ "public": ALICE });
    let to = json!({
        "peer": "as", "realm": "h", "user": user, "named": user, "is_psi": false, "notif_eff": false,
    });
    let subscriptions = [
        json!({ "repository_data": "one" }),
        json!({ "repository_data": "two" }),
        json!({ "plain": "ims_user_state" }),
        json!({ "plain": "charging_information" }),
        json!({ "private": ["ip_address_secure_binding_information", null] }),
    ]
    .map(|data| json!({ "addressee": to, "data": data, "one_time": false, "digest": "old" }));
    let repository = ["one", "two"].map(|name| {
        let data = json!({ "content": "<a/>" });
        json!({ "identity": ALICE, "service_indication": name, "sequence_number": 0, "service_data": data })
    });
    let assignment = json!({
        "implicit_set": "", "identity": ALICE, "users": [], "keeps_profile": true,
        "scscf": { "name": "sip:scscf.h", "host": "scscf.h", "realm": "h" },
        "download": {
            "private_identity": "alice@h", "identities": [ALICE], "has_default": true,
            "features": 0, "profile": "old", "charging": "old", "is_outdated": false,
        },
    });
    let subscriber = json!({
        "id": "alice",
        "private_identities": [{ "id": "alice@h" }],
        "public_identities": [{ "uri": ALICE, "service_profile": "p" }],
    });
    let mut record: Record = from_value(json!({
        "provisioned": revised(subscriber), "repository": repository,
        "sh_subscriptions": subscriptions, "assignments": [assignment],
    }))
    .unwrap();
    record.registrations.push(registration(60).into());
    record
}

fn registration(seconds: u32) -> Registration {
    let mut registration = Registration::new(Role::Registrar, "", "r");
    let binding = Binding::new("sip:phone".into(), ALICE, NOW, seconds);
    registration.bind(&alice(), "sip:regent", vec![binding]);
    registration
}

/// The data of each PNR, and how many PPRs there are.
fn owed(cause: Cause, edit: impl FnOnce(&mut Change)) -> (Vec<DataReference>, usize) {
    let id = "alice".parse().unwrap();
    let mut change = Change::new(id, record().into(), cause, NOW, catalog().into());
    edit(&mut change);
    Reactors::new(vec![Box::new(cx::Supervisor), Box::new(sh::Notifier)]).react(&mut change);
    let (mut references, mut pprs) = (Vec::new(), 0);
    for delivery in change.deliveries {
        match delivery.message {
            Message::Diameter(DiameterRequest::PushNotification(pnr)) => {
                references.extend(pnr.references)
            }
            Message::Diameter(DiameterRequest::PushProfile(_)) => pprs += 1,
            other => panic!("{other:?}"),
        }
    }
    (references, pprs)
}

fn operator() -> Cause {
    Cause::Operator { token: None }
}

#[test]
fn a_review_looks_at_everything() {
    let all = vec![
        RepositoryData,
        RepositoryData,
        ImsUserState,
        ChargingInformation,
        IpAddressSecureBindingInformation,
    ];
    assert_eq!(owed(Cause::Catalog, |_| {}), (all, 1));
}

#[test]
fn a_refresh_or_a_timer_looks_at_no_data() {
    let refresh = |change: &mut Change| change.store_registration(registration(120));
    assert_eq!(owed(Cause::Register { peer: None }, refresh), (vec![], 0));
    assert_eq!(owed(Cause::Timer, |_| {}), (vec![], 0));
}

#[test]
fn a_deregistration_looks_only_at_the_state() {
    let end = |change: &mut Change| change.after.registrations.clear();
    assert_eq!(owed(Cause::Register { peer: None }, end), (vec![ImsUserState], 0));
}

#[test]
fn a_write_of_repository_data_looks_only_at_that_data() {
    let write = |change: &mut Change| {
        let data = Some(ServiceData::default());
        change.write_repository_data(&alice(), &"two".parse().unwrap(), data).unwrap();
    };
    assert_eq!(owed(operator(), write), (vec![RepositoryData], 0));
}

#[test]
fn provisioning_looks_at_all_but_the_repository_data_that_it_has_kept() {
    let provision = |change: &mut Change| {
        let same = Arc::unwrap_or_clone(change.before.provisioned.clone().unwrap());
        change.after.provision(same, &[], (&change.catalog, &change.catalog)).unwrap();
    };
    assert_eq!(
        owed(operator(), provision),
        (vec![ImsUserState, ChargingInformation, IpAddressSecureBindingInformation], 1)
    );
}
