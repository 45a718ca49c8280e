//! Prints messages as the rungs of a ladder diagram.

use crate::cli::print;

const SPACING: usize = 11;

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

pub fn heading(title: &str) {
    let names: String = NAMES.iter().map(|name| format!("{name:^SPACING$}")).collect();
    print(format!("\n{title}\n{names}"));
}

pub fn arrow(from: Party, to: Party, label: &str) {
    let (start, end) = (from as usize * SPACING, to as usize * SPACING);
    let head = if start < end { (end - 1, '>') } else { (end + 1, '<') };
    let rung = (0..=(NAMES.len() - 1) * SPACING).map(|column| match column {
        _ if column == head.0 => head.1,
        _ if column > start.min(end) && column < start.max(end) => '-',
        _ if column % SPACING == 0 => '|',
        _ => ' ',
    });
    let label = label.replace(char::is_control, " ");
    print(format!("{:margin$}{}  {label}", "", rung.collect::<String>(), margin = SPACING / 2));
}
