pub mod application;
pub mod binary;
pub mod brokered;
pub mod call;
mod certificates;
pub mod clock;
pub mod cx;
mod events;
mod lab;
pub mod mme;
pub mod office;
pub mod phone;
pub mod sh;
pub mod sim;
pub mod sip;
pub mod telephony;
pub mod webhook;
pub mod wire;

pub use certificates::certificates;
pub use clock::{eventually, settle, while_time_passes, within};
pub use lab::{ALICE, ALICE_TEL, Answer, BOB, BOB_BARRED, Lab};

/// The text between each `<name>` and the following `</name>`.
pub fn texts<'a>(xml: &'a str, name: &str) -> Vec<&'a str> {
    let (open, close) = (format!("<{name}>"), format!("</{name}>"));
    xml.split(&open).skip(1).map(|rest| rest.split_once(&close).unwrap().0).collect()
}
