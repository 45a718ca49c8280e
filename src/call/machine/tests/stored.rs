//! A call that goes on from what was stored of it.

use super::{
    legs::{HANG_UP, TO_CALLEE, taken_over},
    *,
};
use crate::call::{
    machine::{Call, Command},
    token::CallId,
};

/// As another node has it.
fn moved(bench: &Bench, profile: &str) -> Bench {
    restored(&serde_json::to_string(&bench.call.stored()).unwrap(), bench.call.id, profile)
}

fn restored(document: &str, id: CallId, profile: &str) -> Bench {
    let network = Arc::new(network(Role::Broker, profile));
    let mut bench = Bench::new(network.clone());
    bench.call = Call::restore(id, network, serde_json::from_str(document).unwrap(), bench.now);
    bench
}

#[test]
fn a_hang_up_server_is_invited_on_another_node_and_the_joined_call_can_move_again() {
    let mut first = bench(network(Role::Broker, HANG_UP));
    let parties = first.connect(TO_CALLEE);
    let mut second = moved(&first, HANG_UP);
    let (mut caller, mut server) = taken_over(&mut second, parties);
    let mut third = moved(&second, HANG_UP);
    third.send(&mut server, Method::Info, 3).is(&["INFO 2"]);
    third.send(&mut caller, Method::Bye, 2).is(&["200", "487", "BYE 3", "ended by Some(Callee)"]);
}

#[test]
fn a_call_that_moves_in_the_middle_of_a_takeover_is_ended() {
    let mut first = bench(network(Role::Broker, HANG_UP));
    let (_, mut callee) = first.connect(TO_CALLEE);
    first.send(&mut callee, Method::Bye, 5);
    moved(&first, HANG_UP).after(0.0).is(&["BYE 2", "ended by Some(Callee)"]);
}

#[test]
fn a_node_that_stops_during_a_takeover_leaves_the_bye_to_the_next() {
    let mut first = bench(network(Role::Broker, HANG_UP));
    let (_, mut callee) = first.connect(TO_CALLEE);
    let hold = first.send(&mut callee, Method::Bye, 5);
    first.hear_sdp(hold.response(2, 200), sdp("alice", 1000)).is(&["INVITE 3", "ACK 2"]);
    first.step(Input::Command(Command::Stop)).is(&["CANCEL"]);
    assert_eq!(first.call.stored().due_at(), Some(first.now));
    moved(&first, HANG_UP).after(0.0).is(&["BYE 2", "ended by Some(Callee)"]);
}

#[test]
fn its_time_runs_on() {
    let mut first = bench(network(Role::Broker, ""));
    first.connect(TO_CALLEE);
    assert!(!serde_json::to_string(&first.call.stored()).unwrap().contains("m=audio"));
    let mut second = moved(&first, "");
    second.after(3599.0).is(&[]);
    second.after(1.0).is(&["BYE 2", "BYE 5", "ended by Some(Timeout)"]);
}

/// With `REGENT_NEW_FIXTURE=NAME` it first keeps the documents that this version stores.
#[test]
fn the_calls_of_every_release_can_be_ended() {
    let folder = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/calls");
    if let Ok(name) = std::env::var("REGENT_NEW_FIXTURE") {
        let mut bench = bench(network(Role::Broker, HANG_UP));
        let keep = |bench: &Bench, kind| {
            std::fs::write(
                format!("{folder}/{name}-{kind}.json"),
                serde_json::to_string(&bench.call.stored()).unwrap() + "\n",
            )
        };
        let parties = bench.connect(TO_CALLEE);
        keep(&bench, "proxied").unwrap();
        taken_over(&mut bench, parties);
        keep(&bench, "joined").unwrap();
    }
    let files = Vec::from_iter(std::fs::read_dir(folder).unwrap().map(|file| file.unwrap().path()));
    assert!(files.len() >= 2);
    for file in files {
        let mut bench = restored(
            &std::fs::read_to_string(&file).unwrap(),
            CallId::new(Default::default()),
            HANG_UP,
        );
        let other = if file.to_string_lossy().contains("joined") { "BYE 3" } else { "BYE 5" };
        assert_eq!(bench.call.record().unwrap().callee, BOB);
        let ender =
            if other == "BYE 3" { "ended by Some(Callee)" } else { "ended by Some(Timeout)" };
        bench.after(3600.0).is(&["BYE 2", other, ender]);
    }
}
