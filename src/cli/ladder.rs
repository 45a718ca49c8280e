//! Messages as the rungs of a ladder diagram, in a terminal.

use super::output::line;

pub struct Ladder {
    pub parties: Vec<String>,
    /// The columns from one party to the next.
    pub spacing: usize,
}

impl Ladder {
    /// `margin` stands at the start of the line.
    pub fn heading(&self, margin: &str) {
        let spacing = self.spacing;
        line(
            self.parties
                .iter()
                .fold(margin.to_owned(), |names, name| format!("{names}{name:^spacing$}")),
        );
    }

    /// Without `ends`, only the rails are drawn.
    pub fn rung(&self, margin: &str, ends: Option<(usize, usize)>, label: &str) {
        let (start, end) =
            ends.map_or((0, 0), |(from, to)| (from * self.spacing, to * self.spacing));
        let rung =
            (0..=self.parties.len().saturating_sub(1) * self.spacing).map(|column| match column {
                _ if start < end && column + 1 == end => '>',
                _ if start > end && column == end + 1 => '<',
                _ if column > start.min(end) && column < start.max(end) => '-',
                _ if column % self.spacing == 0 => '|',
                _ => ' ',
            });
        line(format!(
            "{margin}{:half$}{}  {label}",
            "",
            rung.collect::<String>(),
            half = self.spacing / 2
        ));
    }
}
