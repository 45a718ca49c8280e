//! A trigger, its XML and the trigger read back from that must agree on every request.

use proptest::{
    prelude::*,
    sample::{select, subsequence},
    test_runner::{Config, RngSeed},
};

use super::{
    Writer,
    filter_criteria::{read_trigger_point, write_trigger_point},
    reader::{Element, document},
};
use crate::model::ifc::{
    evaluation::{Facts, HeaderField, evaluate},
    trigger::*,
};

const METHODS: &[&str] = &["REGISTER", "INVITE", "MESSAGE"];
const PATTERNS: &[&str] = &["a", "^b$", "<&\"'>", " a\t", "\r|]]>", ""];
const VALUES: &[&str] = &["a", "b", "<&\"'>", " a\t", "]]>"];

fn leaf(for_call_state: bool) -> BoxedStrategy<Trigger> {
    let shared = prop_oneof![
        select(SessionCase::ALL).prop_map(Trigger::SessionCase),
        select(Calendar::ALL).prop_map(Trigger::Calendar),
    ];
    if for_call_state {
        return prop_oneof![shared, select(CallState::ALL).prop_map(Trigger::CallState)].boxed();
    }
    let pattern = || select(PATTERNS).prop_map(|text| text.parse().unwrap());
    let test = |names: &'static [&str]| {
        (select(names).prop_map(|name| name.parse().unwrap()), proptest::option::of(pattern()))
    };
    prop_oneof![
        shared,
        select(METHODS).prop_map(|name| Trigger::Method(name.parse().unwrap())),
        subsequence(RegistrationType::ALL, 1..=3).prop_map(Trigger::Register),
        pattern().prop_map(Trigger::RequestUri),
        test(&["subject", "s", "X-.*"])
            .prop_map(|(name, value)| Trigger::Header(HeaderTest { name, value })),
        test(&["m", "a"]).prop_map(|(line, value)| Trigger::Sdp(SdpTest { line, value })),
    ]
    .boxed()
}

fn tree(for_call_state: bool) -> impl Strategy<Value = Trigger> {
    leaf(for_call_state).prop_recursive(4, 12, 3, |inner| {
        prop_oneof![
            prop::collection::vec(inner.clone(), 1..4).prop_map(Trigger::All),
            prop::collection::vec(inner.clone(), 1..4).prop_map(Trigger::Any),
            inner.prop_map(|member| Trigger::Not(Box::new(member))),
        ]
    })
}

prop_compose! {
    fn request()(
        method in select(METHODS),
        uri in select(&["sip:b@a", "sip:a@b", "tel:+1"][..]),
        case in select(SessionCase::ALL),
        kind in select(RegistrationType::ALL),
        call_state in select(CallState::ALL),
        calendar in select(Calendar::ALL),
        headers in prop::collection::vec((select(&["Subject", "X-A", "To"][..]), select(VALUES)), 0..3),
        sdp in prop::collection::vec((select(&["m", "a", "c"][..]), select(VALUES)), 0..3),
    ) -> Facts {
        let field = |(name, value): (&str, &str)| HeaderField {
            name: name.into(),
            compact: (name == "Subject").then_some('s'),
            value: value.into(),
            items: Vec::new(),
        };
        Facts {
            registration: (method == "REGISTER").then_some(kind),
            call_state: Some(call_state),
            calendar,
            headers: headers.into_iter().map(field).collect(),
            sdp: sdp.iter().map(|(line, value)| format!("{line}={value}\r\n")).collect(),
            ..Facts::new(method, uri, case)
        }
    }
}

/// Evaluates a TriggerPoint as an S-CSCF would, straight from TS 29.228 annex B and C. It shares
/// neither the reader of triggers nor the evaluation with the code under test.
fn xml_matches(point: &Element, facts: &Facts) -> bool {
    let text = |element: &Element, name| element.child(name).map(|child| child.text.clone());
    let search = |pattern: Option<String>, subject: &str| {
        regex::Regex::new(&pattern.unwrap_or_default()).unwrap().is_match(subject)
    };
    let holds = |spt: &Element| {
        let test = &spt.children[2];
        let types: Vec<u8> =
            spt.all("Extension").flat_map(|e| &e.children).map(|t| t.number().unwrap()).collect();
        let name = |child| text(test, child).map(|name| format!("(?i)^({name})$"));
        let held = match test.name.as_str() {
            "Method" => {
                test.text == facts.method
                    && (types.is_empty() || types.contains(&(facts.registration.unwrap() as u8)))
            }
            "RequestURI" => search(
                Some(test.text.clone()),
                facts.request_uri.rsplit(['@', ':']).next().unwrap(),
            ),
            "SIPHeader" => facts.headers.iter().any(|header| {
                let names = [header.name.clone(), header.compact.into_iter().collect()];
                names.iter().any(|form| search(name("Header"), form))
                    && search(text(test, "Content"), &header.value)
            }),
            "SessionDescription" => facts.sdp.lines().any(|line| {
                search(name("Line"), &line[..1]) && search(text(test, "Content"), &line[2..])
            }),
            "SessionCase" => test.number() == Ok(facts.session_case as u8),
            "CallState" => test.number() == Ok(facts.call_state.unwrap() as u8),
            "Calendar" => test.number() == Ok(facts.calendar as u8),
            other => panic!("{other}"),
        };
        held != (text(spt, "ConditionNegated").unwrap() == "1")
    };
    let mut groups = std::collections::HashMap::<_, Vec<_>>::new();
    point.all("SPT").for_each(|spt| groups.entry(text(spt, "Group")).or_default().push(spt));
    match text(point, "ConditionTypeCNF").unwrap() == "1" {
        true => groups.values().all(|group| group.iter().any(|spt| holds(spt))),
        false => groups.values().any(|group| group.iter().all(|spt| holds(spt))),
    }
}

proptest! {
    #![proptest_config(Config { rng_seed: RngSeed::Fixed(29228), failure_persistence: None, ..Config::with_cases(256) })]

    #[test]
    fn a_tree_its_xml_and_the_tree_read_back_agree(
        tree in prop_oneof![4 => tree(false), 1 => tree(true)],
        requests in prop::collection::vec(request(), 12),
    ) {
        let mut xml = Writer::default();
        write_trigger_point(&mut xml, &tree.compile().unwrap());
        let xml = xml.finish();
        let point = document(&xml).unwrap();
        let read_back = read_trigger_point(&point).unwrap();
        prop_assert_eq!(&serde_json::from_str::<Trigger>(&serde_json::to_string(&tree).unwrap()).unwrap(), &tree);
        for facts in &requests {
            let verdict = evaluate(Some(&tree), facts);
            prop_assert!(!verdict.reasons().is_empty());
            prop_assert_eq!(xml_matches(&point, facts), verdict.matched, "{}", xml);
            prop_assert_eq!(evaluate(Some(&read_back), facts).matched, verdict.matched, "{}", read_back);
        }
    }
}

#[test]
fn an_spt_may_belong_to_several_groups() {
    let xml = "<TriggerPoint><ConditionTypeCNF>false</ConditionTypeCNF>\
        <SPT><Group>0</Group><Group>1</Group><Method>INVITE</Method></SPT>\
        <SPT><Group>0</Group><SessionCase>0</SessionCase></SPT>\
        <SPT><ConditionNegated>true</ConditionNegated><Group>1</Group><RequestURI>x</RequestURI></SPT>\
        </TriggerPoint>";
    assert_eq!(
        read_trigger_point(&document(xml).unwrap()).unwrap().to_string(),
        r#"((method is INVITE and session case is originating) or (method is INVITE and not Request-URI has "x"))"#
    );
}
