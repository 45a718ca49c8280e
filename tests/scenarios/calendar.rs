//! The state that `calendar` triggers see (MSF agreement 3.5.2).

use jiff::{SignedDuration, Timestamp};

use crate::support::{ALICE, ALICE_TEL, Lab, brokered::Brokered};

const PATH: &str = "/v1/identities/sip:alice@ims.example.org/calendar";

fn calendar(parts: &str) -> String {
    format!("BEGIN:VCALENDAR\nVERSION:2.0\nPRODID:-//test//EN\n{parts}END:VCALENDAR\n")
        .replace('\n', "\r\n")
}

/// So many hours from now, without a zone.
fn at(hours: f64) -> String {
    (Timestamp::now() + SignedDuration::from_secs_f64(hours * 3600.0))
        .strftime("%Y%m%dT%H%M%S")
        .to_string()
}

async fn state(lab: &Lab) -> String {
    lab.identity(ALICE).await["calendar"].as_str().unwrap().into()
}

#[tokio::test]
async fn a_call_goes_by_the_state_that_was_set() {
    let criteria =
        "[{priority: 1, servers: ['sip:127.0.0.1:5081'], trigger: {calendar: unobtainable}},
        {priority: 2, servers: ['sip:127.0.0.1:5082'], trigger: {calendar: busy}}]";
    let brokered = Brokered::new(criteria).await;
    let Brokered { lab, callee } = &brokered;
    for (state, receiver) in [("", &lab.tas), ("busy", &lab.voicemail), ("free", callee)] {
        if !state.is_empty() {
            lab.ok("PUT", PATH, &format!("state: {state}")).await;
        }
        brokered.invite("").await;
        receiver.respond(&receiver.expect("INVITE").await, 200, "").await;
        lab.scscf.expect("200").await;
    }
}

#[tokio::test]
async fn the_state_follows_events_their_recurrences_and_their_zones() {
    let mut lab = Lab::start().await;
    // Tokyo is nine hours ahead all year.
    let file = calendar(&format!(
        "BEGIN:VEVENT\nUID:daily\nDTSTART;TZID=Asia/Tokyo:{}\nDURATION:PT2H\nRRULE:FREQ=DAILY;COUNT=4\n\
         EXDATE;TZID=Asia/Tokyo:{}\nEND:VEVENT\n\
         BEGIN:VEVENT\nUID:daily\nRECURRENCE-ID;TZID=Asia/Tokyo:{}\nDTSTART:{}Z\nDTEND:{}Z\nSTATUS:TENTATIVE\nEND:VEVENT\n\
         BEGIN:VEVENT\nUID:idle\nDTSTART:{}Z\nDTEND:{}Z\nTRANSP:TRANSPARENT\nEND:VEVENT\n",
        at(10.0),
        at(34.0),
        at(58.0),
        at(52.0),
        at(54.0),
        at(-1.0),
        at(1.0),
    ));
    lab.ok("PUT", PATH, &file).await;
    lab.restart().await;
    let mut now = 0.0;
    for (hours, expected) in [
        (0.0, "free"),
        (2.0, "busy"),
        (4.0, "free"),
        (26.0, "free"),
        (50.0, "free"),
        (53.0, "busy_tentative"),
        (74.0, "busy"),
        (98.0, "free"),
    ] {
        lab.advance((hours - now) * 3600.0).await;
        now = hours;
        assert_eq!(state(&lab).await, expected, "after {hours} hours");
    }
}

#[tokio::test]
async fn free_busy_times_say_nothing_outside_their_range() {
    let lab = Lab::start().await;
    let (start, end) = (at(-1.0), at(3.0));
    let times =
        format!("DTSTART:{start}Z\nDTEND:{end}Z\nFREEBUSY;FBTYPE=BUSY-UNAVAILABLE:{start}Z/PT2H\n");
    let file = calendar(&format!("BEGIN:VFREEBUSY\n{times}END:VFREEBUSY\n"));
    let utf16: Vec<u8> = file.encode_utf16().flat_map(u16::to_le_bytes).collect();
    let marked = format!("\u{feff}{}", file.replace("\r\n", "\n"));
    for saved in [[&[0xff, 0xfe], &utf16[..]].concat(), marked.into(), file.to_lowercase().into()] {
        lab.ok("PUT", PATH, "state: free").await;
        let answer = lab.send("PUT", PATH, &[], saved).await;
        assert_eq!(
            (answer.status, &*state(&lab).await),
            (204, "busy_unavailable"),
            "{}",
            answer.text
        );
    }
    assert_eq!(lab.identity(ALICE_TEL).await["calendar"], "busy_unavailable");
    for expected in ["free", "unobtainable"] {
        lab.advance(7200.0).await;
        assert_eq!(state(&lab).await, expected);
    }
}

#[tokio::test]
async fn a_faulty_file_is_refused_with_its_cause_and_changes_nothing() {
    let lab = Lab::start().await;
    lab.ok("PUT", PATH, "state: busy").await;
    let event = |lines: &str| {
        calendar(&format!("BEGIN:VEVENT\nSUMMARY:Lunch\n{lines}DURATION:PT1S\nEND:VEVENT\n"))
    };
    for (file, cause) in [
        (event("DTSTART;TZID=Nowhere/Else:20300101T120000\n"), "Nowhere/Else"),
        (event("DTSTART:noon\n"), "has no valid DTSTART"),
        (event("DTSTART:20200101T120000Z\nRRULE:FREQ=SECONDLY\n"), "occurrences"),
        ("BEGIN:VCALENDAR\nBEGIN:VEVENT\n".into(), "END"),
    ] {
        lab.call("PUT", PATH, &file).await.assert_refused(422, cause);
    }
    assert_eq!(state(&lab).await, "busy");
}

#[tokio::test]
async fn a_listed_date_counts_after_the_rule_has_ended() {
    let lab = Lab::start().await;
    let (first, until, listed) = (at(-200.0), at(-100.0), at(-0.5));
    let times = format!("DTSTART:{first}Z\nRRULE:FREQ=DAILY;UNTIL={until}Z\nRDATE:{listed}Z\n");
    lab.ok("PUT", PATH, &calendar(&format!("BEGIN:VEVENT\n{times}DURATION:PT1H\nEND:VEVENT\n")))
        .await;
    assert_eq!(state(&lab).await, "busy");
}

#[tokio::test]
async fn spaces_at_the_ends_of_lines_and_folds_change_nothing() {
    let lab = Lab::start().await;
    let times = format!("DTSTART:{}Z\nDURA\n TION:PT1H\n", at(-0.5));
    for (status, expected) in [("TENTATIVE", "busy_tentative"), ("CANCELLED", "free")] {
        let file = calendar(&format!("BEGIN:VEVENT\n{times}STATUS:{status}\nEND:VEVENT\n"));
        lab.ok("PUT", PATH, &file.replace("\r\n", " \t\r\n").replace("DURA \t", "DURA")).await;
        assert_eq!(state(&lab).await, expected);
    }
}
