//! What the name of a column says about it.

/// The names of index columns, from the most significant to mere row numbers.
const TIME_NAMES: [&[&str]; 8] = [
    &["date", "datetime", "timestamp", "datum", "fecha"],
    &["year", "yr", "jahr", "année", "annee", "año", "anno", "ano", "rok", "år", "год", "年"],
    &["quarter"],
    &["month", "monat", "mois", "mes"],
    &["week"],
    &["day"],
    &["hour", "time", "t", "zeit", "period"],
    &["step", "index", "idx", "id", "row", "rownames", "k", "i", "unnamed: 0", ""],
];
// Places in that list.
pub(crate) const YEAR: usize = 1;
pub(crate) const QUARTER: usize = 2;
pub(crate) const MONTH: usize = 3;
pub(crate) const DAY: usize = 5;
/// The rank of a column that is an index only because it counts.
pub(crate) const COUNTER: usize = TIME_NAMES.len();

pub(crate) fn same_name(a: &str, b: &str) -> bool {
    a.trim().to_lowercase() == b.trim().to_lowercase()
}

/// Whether a column with this name gives a time, and not a number that may also stand for a group.
pub(crate) fn names_time(name: &str) -> bool {
    !name.is_empty() && !same_name(name, "id") && time_rank(name).is_some()
}

/// Whether a program gives this name to the numbers of its rows.
pub(crate) fn is_row_number(name: &str) -> bool {
    ["id", "row", "rownames", "unnamed: 0"].iter().any(|known| same_name(known, name))
}

/// The significance of an index column with this name, which may be followed by a unit.
pub(crate) fn time_rank(name: &str) -> Option<usize> {
    let name = name.to_lowercase();
    // With a unit, T is more likely a temperature.
    let bare =
        name.split_once(['(', '[']).map(|(bare, _)| bare.trim()).filter(|bare| bare.len() > 1);
    TIME_NAMES.iter().position(|names| names.contains(&bare.unwrap_or(&name)))
}
