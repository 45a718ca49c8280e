//! The call as a B2BUA.

use rand::{RngExt, SeedableRng, rngs::StdRng};

use super::*;
use crate::{
    call::{
        Chain, Stage,
        machine::{Command, Invitation},
    },
    sip::Failure,
};

pub const HANG_UP: &str = "scim: {filter_criteria: [{priority: 1, servers: ['sip:10.0.0.3'], trigger: {call_state: hang_up}}]}";
pub const TO_CALLEE: &str = "Route: <sip:10.0.0.5;lr>\n";

fn invitation(leg: Option<Serial>, host: u8) -> Input {
    let text = format!(
        "INVITE sip:10.0.0.{host} SIP/2.0\nFrom: <sip:regent@ims.example.org>;tag=r\nTo: <sip:10.0.0.{host}>\nCall-ID: leg{host}\nCSeq: 1 INVITE"
    );
    let request = Message::parse_loosely(text.as_bytes()).unwrap();
    let chain = Chain::new(Stage::Leaving, &request);
    Input::Command(Command::Connect(
        leg,
        Box::new(Invitation { request, chain, is_for_servers: false }),
    ))
}

fn new_leg(step: &Step) -> Serial {
    let leg = |sent: &Sent| {
        if let Sent::Other(Output::Event(Event::LegAnswered(leg))) = sent {
            Some(*leg)
        } else {
            None
        }
    };
    step.0.iter().find_map(leg).unwrap()
}

/// Bob has hung up, and Alice is joined to the server. Returns her view and the server's.
pub fn taken_over(bench: &mut Bench, (caller, mut callee): (Dialog, Dialog)) -> (Dialog, Dialog) {
    let hold = bench.send(&mut callee, Method::Bye, 5).is(&["200", "leg", "INVITE 2"]);
    let invite =
        bench.hear_sdp(hold.response(2, 200), sdp("alice", 1000)).is(&["INVITE 3", "ACK 2"]);
    let offer = bench
        .hear_sdp(invite.response(0, 200), sdp("server", 3000))
        .is(&["leg", "ACK 3", "INVITE 2"]);
    bench.hear_sdp(offer.response(2, 200), sdp("alice", 1000)).is(&["ACK 2"]);
    (caller, invite.dialog(0))
}

#[test]
fn a_call_begins_without_a_request_and_goes_through_any_number_of_legs() {
    let mut bench = bench(network(Role::Broker, ""));
    let first = bench.step(invitation(None, 5)).is(&["INVITE 5"]);
    let origin = text(first.message(0))
        .lines()
        .find(|line| line.starts_with("o="))
        .unwrap()
        .replace(" 1 IN", " 2 IN");
    assert!(!text(first.message(0)).contains("m="));
    let stays = new_leg(
        &bench
            .hear_sdp(first.response(0, 200), first.message(0).body().clone())
            .is(&["leg", "ACK 5"]),
    );

    // RFC 3725, flow IV.
    let second = bench.step(invitation(Some(stays), 6)).is(&["INVITE 6"]);
    assert!(second.message(0).body().is_empty());
    let offer = bench.hear_sdp(second.response(0, 200), sdp("six", 6000)).is(&["leg", "INVITE 5"]);
    assert!(
        text(offer.message(1)).contains(&origin) && text(offer.message(1)).contains("m=audio 6000")
    );
    let acks = bench.hear_sdp(offer.response(1, 200), sdp("five", 5000)).is(&["ACK 5", "ACK 6"]);
    assert_eq!(acks.message(1).body(), &sdp("five", 5000));

    bench.step(Input::Command(Command::ReleaseLeg(new_leg(&offer)))).is(&["BYE 6"]);
    let hold = bench.step(invitation(Some(stays), 7)).is(&["INVITE 5"]);
    assert!(text(hold.message(0)).contains("a=inactive"));
    let third = bench.hear_sdp(hold.response(0, 200), sdp("held", 9)).is(&["INVITE 7", "ACK 5"]);
    assert_eq!(third.message(0).body(), &sdp("five", 5000));
    let offer = bench
        .hear_sdp(third.response(0, 200), sdp("seven", 7000))
        .is(&["leg", "ACK 7", "INVITE 5"]);
    let update =
        bench.hear_sdp(offer.response(2, 200), sdp("five", 5002)).is(&["ACK 5", "INVITE 7"]);
    bench.hear_sdp(update.response(1, 200), sdp("seven", 7000)).is(&["ACK 7"]);
    bench.send(&mut third.dialog(0), Method::Bye, 7).is(&["200", "BYE 5", "ended by Some(Callee)"]);
}

#[test]
fn a_re_invite_crosses_with_its_late_answer_and_glare_is_refused() {
    let mut bench = bench(network(Role::Broker, HANG_UP));
    let parties = bench.connect(TO_CALLEE);
    let (mut caller, mut server) = taken_over(&mut bench, parties);
    let invite = bench.send(&mut caller, Method::Invite, 2).is(&["INVITE 3"]);
    bench.send(&mut server, Method::Invite, 3).is(&["491"]);
    let ok = bench.hear_sdp(invite.response(0, 200), sdp("server", 3002)).is(&["200"]);
    assert!(text(ok.message(0)).contains("o=bob 1 4 "));
    bench.after(0.5).is(&["again"]);
    let ack = within(&mut caller, Method::Ack, 2).with_part(Some(Part::sdp(sdp("alice", 1002))));
    assert!(text(bench.in_dialog(ack, 2).is(&["ACK 3"]).message(0)).contains("m=audio 1002"));
    bench.after(10.0).is(&[]);
}

#[test]
fn our_re_invite_is_sent_again_after_491() {
    let mut bench = bench(network(Role::Broker, HANG_UP));
    let (_, mut callee) = bench.connect(TO_CALLEE);
    let hold = bench.send(&mut callee, Method::Bye, 5);
    bench.hear(hold.response(2, 491)).is(&[]);
    let again = bench.after(2.1).is(&["INVITE 2"]);
    assert_eq!(
        (again.message(0).body(), again.message(0).cseq()),
        (hold.message(2).body(), hold.message(2).cseq() + 1)
    );
}

#[test]
fn whatever_fails_during_a_takeover_nobody_is_left_up_alone() {
    for seed in 0..400 {
        let (mut random, mut bench) =
            (StdRng::seed_from_u64(seed), bench(network(Role::Broker, HANG_UP)));
        let (mut caller, mut callee) = bench.connect(TO_CALLEE);
        let (mut up, mut open) = (vec![at(2)], bench.send(&mut callee, Method::Bye, 5).0);
        for step in 0..60 {
            let hangs_up = step < 30 && up.contains(&at(2)) && random.random_bool(0.05);
            let input = match open.pop_if(|_| !hangs_up) {
                None if hangs_up => {
                    up.retain(|flow| *flow != at(2));
                    Input::InDialog(bench.received(within(&mut caller, Method::Bye, 2), at(2)))
                }
                Some(Sent::Request(Some(branch), request, flow)) => {
                    let status = [200, 200, 200, 200, 488, 491, 481, 0][random.random_range(0..8)];
                    match request.method() {
                        Method::Bye => up.retain(|other| *other != flow),
                        _ if status == 200 && request.tag(Header::To).is_none() => up.push(flow),
                        _ => {}
                    }
                    let body = random
                        .random_bool(0.9)
                        .then(|| Part::sdp(sdp("x", random.random_range(1..3))));
                    bench.response(
                        branch,
                        Some(status)
                            .filter(|_| status > 0)
                            .map(|_| answer(&request, status, flow).with_part(body))
                            .ok_or(Failure::Timeout),
                    )
                }
                Some(_) => continue,
                None => {
                    open = bench.wait(3.0);
                    continue;
                }
            };
            open.append(&mut bench.give(input));
        }
        assert_ne!(up.len(), 1, "seed {seed}");
        assert_eq!(bench.call.record().is_some(), up.len() == 2, "seed {seed}");
    }
}
