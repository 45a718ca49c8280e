//! What an SAA holds. `tests/peers/test_cx.py` validates it against the schemas.

use regent::diameter::dictionary::*;

use crate::support::{cx::*, *};

/// The identities and the priorities of each ServiceProfile.
pub fn outline(profile: &str) -> Vec<String> {
    let one = |part| {
        [texts(part, "Identity"), texts(part, "Priority"), texts(part, "SharedIFCSetID")]
            .concat()
            .join(" ")
    };
    texts(profile, "ServiceProfile").into_iter().map(one).collect()
}

#[tokio::test]
async fn an_saa_has_exactly_the_set_that_was_asked_for_with_its_default_first() {
    let (lab, mut cscf) = Cscf::start().await;
    lab.apply(CAROL).await;
    assert_eq!(
        outline(&cscf.assign(("phone", "tel:+2"), 1).await),
        ["sip:work@x 10 20 30 100", "tel:+2"]
    );
    assert_eq!(outline(&cscf.assign(("tablet", "tel:+1"), 1).await), ["sip:home@x", "tel:+1"]);
    let bob = cscf.assign(("", BOB_BARRED), 3).await;
    assert_eq!(outline(&bob), [BOB, BOB_BARRED, "tel:+15550101"]);
    assert_eq!(
        ["PrivateID", "BarringIndication", "IMSI"].map(|name| texts(&bob, name).concat()),
        [BOB_ID, "010", "001010000000001"]
    );
}

#[tokio::test]
async fn shared_sets_and_alias_groups_are_sent_only_when_negotiated() {
    let (lab, mut cscf) = Cscf::start().await;
    let both = format!("{ALICE} {ALICE_TEL}");
    for (list, expected) in [
        (0, vec![format!("{ALICE} 10 20 30 100"), format!("{ALICE_TEL} 10 20 30 100")]),
        (2, vec![format!("{both} 10 20 30 100")]),
        (15, vec![format!("{both} 10 20 30 1")]),
    ] {
        cscf.extra = vec![features(list)];
        let answer = cscf.sar(AS_ALICE, 1).await;
        let profile = text(&answer, CX_USER_DATA).unwrap();
        assert_eq!(
            (outline(profile), answer.find(SUPPORTED_FEATURES)),
            (expected, Some(&features(15)))
        );
        let groups = texts(profile, "AliasIdentityGroupID");
        assert!(if list == 0 { groups.is_empty() } else { groups[0] != groups[1] });
    }
    // The S-CSCF has its own copy of a set that goes by number.
    lab.ok("PUT", "/v1/filter-sets/sms", "{number: 1, filter_criteria: [{priority: 100, server: 'sip:a', dsai: [sms]}, {priority: 101, server: 'sip:a'}]}").await;
    cscf.assert_quiet().await;
    lab.ok("PUT", &format!("/v1/identities/{ALICE}/dsai/sms"), "state: inactive").await;
    assert_eq!(
        outline(&cscf.pushed().await),
        [format!("{ALICE} 10 20 30 101"), format!("{ALICE_TEL} 10 20 30 1")]
    );

    cscf.extra.clear();
    lab.apply(&CAROL.replace("implicit_set: home", "implicit_set: home, alias_group: a")).await;
    assert_eq!(outline(&cscf.assign(("phone", "tel:+1"), 1).await), ["sip:home@x tel:+1"]);
}

#[tokio::test]
async fn the_profile_is_left_out_only_while_the_scscf_has_the_present_one() {
    let (lab, mut cscf) = Cscf::start().await;
    lab.ok("PATCH", "/v1/peers/scscf", "cx: {profile_change: wait}").await;
    for is_sent in [true, false] {
        let answer = cscf.sar_with(AS_ALICE, 2, 1).await;
        let ccf = answer
            .find(CHARGING_INFORMATION)
            .map(|group| member(group, PRIMARY_CHARGING_COLLECTION_FUNCTION_NAME).data().clone());
        assert_eq!(
            (answer.find(CX_USER_DATA).is_some(), ccf),
            (is_sent, is_sent.then_some("aaa://ccf.ims.example.org".into()))
        );
    }
    lab.ok("PATCH", "/v1/service-profiles/business", "filter_sets: []").await;
    lab.until(ALICE, |status| status["assignment"]["profile_changed"] == true).await;
    cscf.assert_quiet().await;
    assert_eq!(
        outline(text(&cscf.sar_with(AS_ALICE, 2, 1).await, CX_USER_DATA).unwrap())[0],
        format!("{ALICE} 10 20 30")
    );
    assert_eq!(cscf.sar_with(AS_ALICE, 2, 1).await.find(CX_USER_DATA), None);
}

#[tokio::test]
async fn a_single_object_is_warned_about_in_a_header() {
    let lab = Lab::start().await;
    let answer = lab
        .ok(
            "PATCH",
            "/v1/subscribers/bob",
            "public_identities: [{uri: 'sip:b@x', service_profile: basic, barred: true}]",
        )
        .await;
    assert!(
        answer
            .header("regent-warning")
            .starts_with("public_identities[0]: its whole implicit set is barred")
    );
}
