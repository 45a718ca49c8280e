//! Servers that are invited on busy, no answer and hang-up (MSF agreement 3.5.1).

use crate::support::{
    brokered::Brokered,
    call::{Dialog, sdp},
    sip::Sip,
};

async fn waiting_for(state: &str) -> Brokered {
    Brokered::new(&format!(
        "[{{priority: 1, servers: ['sip:127.0.0.1:5082'], trigger: {{call_state: {state}}}}}]"
    ))
    .await
}

/// Until Alice's `rna_timer` of 12 seconds runs out. Returns the INVITE and its CANCEL.
async fn ring_out(brokered: &Brokered) -> (Sip, Sip) {
    let Brokered { lab, callee } = brokered;
    brokered.invite("").await;
    let invite = callee.expect("INVITE").await;
    callee.respond(&invite, 180, "").await;
    lab.scscf.expect("180").await;
    lab.advance(11.9).await;
    callee.expect_nothing().await;
    lab.advance(0.2).await;
    let cancel = callee.expect("CANCEL").await;
    callee.respond(&cancel, 200, "").await;
    (invite, cancel)
}

#[tokio::test]
async fn busy_is_acknowledged_and_the_server_takes_the_call() {
    let brokered = waiting_for("busy").await;
    let Brokered { lab, callee } = &brokered;
    for (callees, servers, callers) in
        [(486, Some(200), "200"), (486, Some(500), "486"), (404, None, "404")]
    {
        let sent = brokered.invite("").await;
        callee.respond(&callee.expect("INVITE").await, callees, "").await;
        callee.expect("ACK").await;
        if let Some(status) = servers {
            let invite = lab.voicemail.expect("INVITE").await;
            assert_eq!(invite.body, sent.body);
            lab.voicemail.respond(&invite, status, "").await;
        }
        lab.scscf.expect(callers).await;
    }
}

#[tokio::test]
async fn no_answer_is_cancelled_at_the_timer_and_goes_to_the_server() {
    let brokered = waiting_for("no_answer").await;
    let Brokered { lab, callee } = &brokered;
    let (invite, cancel) = ring_out(&brokered).await;
    assert!(cancel.get("Reason").contains("cause=408"));
    callee.respond(&invite, 487, "").await;
    callee.expect("ACK").await;
    lab.voicemail.respond(&lab.voicemail.expect("INVITE").await, 200, "").await;
    Dialog::of_caller(&lab.scscf, &lab.scscf.expect("200").await).send("ACK", "").await;
    lab.voicemail.expect("ACK").await;
}

#[tokio::test]
async fn a_200_that_crosses_the_cancel_gets_the_call() {
    let brokered = waiting_for("no_answer").await;
    let Brokered { lab, callee } = &brokered;
    let (invite, _) = ring_out(&brokered).await;
    callee.respond(&invite, 200, "").await;
    Dialog::of_caller(&lab.scscf, &lab.scscf.expect("200").await).send("ACK", "").await;
    callee.expect("ACK").await;
    lab.advance(3.0).await;
    lab.voicemail.expect_nothing().await;
}

#[tokio::test]
async fn a_200_that_comes_after_the_server_was_invited_is_hung_up_on() {
    let brokered = waiting_for("no_answer").await;
    let Brokered { lab, callee } = &brokered;
    let (invite, _) = ring_out(&brokered).await;
    lab.advance(2.1).await;
    let deposit = lab.voicemail.expect("INVITE").await;
    callee.respond(&invite, 200, "").await;
    callee.expect("ACK").await;
    callee.expect("BYE").await;
    lab.voicemail.respond(&deposit, 200, "").await;
    assert!(lab.scscf.expect("200").await.get("Contact").contains(&lab.voicemail.uri()));
}

#[tokio::test]
async fn after_a_hang_up_the_other_party_is_held_and_then_joined_to_the_server() {
    let brokered = waiting_for("hang_up").await;
    let Brokered { lab, callee } = &brokered;
    let parties =
        [(&lab.scscf, sdp("caller", 1000), "caller"), (callee, sdp("callee", 2000), "callee")];
    for stays in [0, 1] {
        let dialogs = brokered.connect("").await;
        let ((party, description, _), (gone, _, name)) = (&parties[stays], &parties[1 - stays]);
        dialogs[1 - stays].send("BYE", "").await;
        gone.expect("200").await;

        let hold = party.expect("INVITE").await;
        assert!(hold.body.contains("a=inactive") && hold.body.contains(&format!("o={name} 1 2 ")));
        party.respond(&hold, 200, description).await;
        party.expect("ACK").await;
        let invite = lab.voicemail.expect("INVITE").await;
        assert_eq!(&invite.body, description);
        let answer = lab.voicemail.respond(&invite, 200, &sdp("server", 3000)).await;
        lab.voicemail.expect("ACK").await;
        let join = party.expect("INVITE").await;
        assert_eq!(join.body, sdp("server", 3000).replace("server 1 1", &format!("{name} 1 3")));
        party.respond(&join, 200, description).await;
        party.expect("ACK").await;

        dialogs[stays].send("INFO", "").await;
        lab.voicemail.respond(&lab.voicemail.expect("INFO").await, 200, "").await;
        party.expect("200").await;
        let server = Dialog::of_callee(&lab.voicemail, &invite, &answer);
        let (ender, sender, receiver) =
            [(&dialogs[0], *party, &lab.voicemail), (&server, &lab.voicemail, *party)][stays];
        ender.send("BYE", "").await;
        sender.expect("200").await;
        receiver.respond(&receiver.expect("BYE").await, 200, "").await;
        assert_eq!(lab.call_record().await["servers"][0]["call_state"], "hang_up");
    }
}

#[tokio::test]
async fn the_held_party_is_let_go_when_the_server_fails() {
    let brokered = waiting_for("hang_up").await;
    let Brokered { lab, .. } = &brokered;
    brokered.connect("").await[1].send("BYE", "").await;
    lab.scscf.respond(&lab.scscf.expect("INVITE").await, 200, &sdp("caller", 1000)).await;
    lab.scscf.expect("ACK").await;
    lab.voicemail.respond(&lab.voicemail.expect("INVITE").await, 500, "").await;
    lab.scscf.expect("BYE").await;
}
