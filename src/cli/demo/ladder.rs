//! The parties of the demo, and its ladder.

use crate::cli::{ladder::Ladder, print};

#[derive(Clone, Copy, PartialEq)]
pub enum Party {
    Operator,
    Scscf,
    Regent,
    Tas,
    Voicemail,
    Partner,
}

const NAMES: [&str; 6] = ["operator", "S-CSCF", "Regent", "tas", "voicemail", "partner"];

impl Party {
    pub fn name(self) -> &'static str {
        NAMES.get(self as usize).unwrap_or(&"")
    }
}

fn ladder() -> Ladder {
    Ladder { parties: NAMES.map(String::from).into(), spacing: 11 }
}

pub fn heading(title: &str) {
    print(format!("\n{title}"));
    ladder().heading("");
}

pub fn arrow(from: Party, to: Party, label: &str) {
    ladder().rung("", Some((from as usize, to as usize)), label);
}
