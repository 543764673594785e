//! Dates and times, in their many spellings.

use crate::options::Dates;

pub(crate) const DAY: f64 = 86_400.0;
const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];

/// Seconds from a fixed origin. `order` decides between 1 February and 2 January in `01/02/2024`.
pub(crate) fn seconds(cell: &str, order: Dates) -> Option<f64> {
    let Some(colon) = cell.find(':') else { return day(cell, order) };
    let hours = cell[..colon].trim_end_matches(|c: char| c.is_ascii_digit()).len();
    let time = time_of_day(&cell[hours..])?;
    match cell[..hours].strip_suffix([' ', 'T']) {
        Some(date) => Some(day(date.trim_end_matches([' ', ',']), order)? + time),
        None => (hours == 0).then_some(time),
    }
}

/// The date that a whole number such as 20240201 or 202402 spells.
pub(crate) fn from_digits(number: f64) -> Option<f64> {
    let digits = number as u32;
    match digits {
        _ if number.fract() != 0.0 => None,
        150_001..=299_912 => civil(digits / 100, digits % 100, 1),
        15_000_101..=29_991_231 => civil(digits / 10_000, digits / 100 % 100, digits % 100),
        _ => None,
    }
}

fn whole(text: &str) -> Option<u32> {
    text.parse().ok().filter(|_| text.len() <= 4 && !text.starts_with('+'))
}

fn month_named(word: &str) -> Option<u32> {
    let starts = |name: &&str| name.get(..word.len()).is_some_and(|s| s.eq_ignore_ascii_case(word));
    MONTHS.iter().position(starts).filter(|_| word.len() >= 3).map(|month| month as u32 + 1)
}

fn year(text: &str) -> Option<u32> {
    match (text.len(), whole(text)?) {
        (2, year) => Some(year + if year < 69 { 2000 } else { 1900 }),
        (4, year) => Some(year),
        _ => None,
    }
}

fn day(text: &str, order: Dates) -> Option<f64> {
    let month = |text| whole(text).or_else(|| month_named(text));
    let quarter = |text| whole(text).filter(|q| (1..=4).contains(q)).map(|q| 3 * q - 2);
    if let Some((before, after)) = text.split_once(['Q', 'q']) {
        let (y, q) = match before.trim_end_matches([' ', '-']) {
            "" => after.split_once([' ', '-', '/']).map(|(q, y)| (y, q))?,
            y => (y, after),
        };
        return civil(year(y)?, quarter(q)?, 1);
    }
    if let Some((y, m)) = text.split_once('M').filter(|(y, m)| y.len() == 4 && whole(m).is_some()) {
        return civil(year(y)?, whole(m)?, 1);
    }
    // Numbers that only spaces or commas divide are several cells, and no date.
    let named = text.contains(|c: char| c.is_ascii_alphabetic());
    let separator = text.chars().find(|c| "-/.".contains(*c));
    let divides = |c: char| Some(c) == separator || (named && " ,".contains(c));
    let mut parts = text.split(divides).filter(|part| !(named && part.is_empty()));
    match [parts.next()?, parts.next()?, parts.next().unwrap_or("")] {
        _ if parts.next().is_some() => None,
        [_, _, ""] if !text.ends_with(char::is_alphanumeric) => None,
        [y, m, ""] if y.len() == 4 && whole(y).is_some() => civil(year(y)?, month(m)?, 1),
        [m, y, ""] if named || y.len() == 4 => civil(year(y)?, month(m)?, 1),
        [y, m, d] if y.len() == 4 && whole(y).is_some() => civil(year(y)?, month(m)?, whole(d)?),
        [m, d, y] if month_named(m).is_some() || (order == Dates::MonthFirst && !named) => {
            civil(year(y)?, month(m)?, whole(d)?)
        }
        [d, m, y] => civil(year(y)?, month(m)?, whole(d)?),
    }
}

/// Days from 1 January 1970, for a moment that this module has given in seconds.
pub(crate) fn days(seconds: f64) -> f64 {
    const EPOCH: f64 = 719_469.0 * DAY;
    (seconds - EPOCH) / DAY
}

/// The start of a day of the Gregorian calendar, if there is such a day.
pub(crate) fn civil(year: u32, month: u32, day: u32) -> Option<f64> {
    // Counting from March puts the leap day last.
    let first_of = |month: u32| {
        let (y, m) = (i64::from(year) - i64::from(month < 3), i64::from(month + 9) % 12);
        365 * y + y / 4 - y / 100 + y / 400 + (153 * m + 2) / 5
    };
    let valid = (1..=12).contains(&month)
        && (1..=first_of(month + 1) - first_of(month)).contains(&day.into());
    valid.then(|| (first_of(month) + i64::from(day)) as f64 * DAY)
}

/// `13:05`, with any of seconds, AM or PM, and an offset from UTC.
fn time_of_day(text: &str) -> Option<f64> {
    let clock = |text: &str| {
        let mut parts = text.splitn(3, ':');
        let (hours, minutes) = (whole(parts.next()?)?, whole(parts.next().unwrap_or("0"))?);
        let seconds: f64 = parts.next().unwrap_or("0").parse().ok()?;
        let valid = hours <= 24 && minutes < 60 && (0.0..61.0).contains(&seconds);
        valid.then(|| f64::from(60 * hours + minutes) * 60.0 + seconds)
    };
    let end = text.find(|c: char| !c.is_ascii_digit() && !":.".contains(c)).unwrap_or(text.len());
    let (time, suffix) = (clock(&text[..end])?, text[end..].trim_start().to_ascii_uppercase());
    let offset = |text: &str| match text.split_at_checked(2) {
        Some((hours, minutes)) if whole(text).is_some() && text.len() == 4 => {
            clock(&format!("{hours}:{minutes}"))
        }
        _ => clock(text),
    };
    match &*suffix {
        "" | "Z" | "UTC" | "GMT" => Some(time),
        "AM" => Some(time % (DAY / 2.0)),
        "PM" => Some(time % (DAY / 2.0) + DAY / 2.0),
        // After a space, a signed number is more likely the next cell.
        _ if text[end..].starts_with(' ') && suffix.len() < 5 => None,
        _ => match suffix.split_at_checked(1)? {
            ("+", ahead) => Some(time - offset(ahead)?),
            ("-", behind) => Some(time + offset(behind)?),
            _ => None,
        },
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(cell: &str) -> Option<f64> {
        seconds(cell, Dates::DayFirst)
    }

    #[test]
    fn spellings_of_one_moment_agree() {
        let spellings = "2024/4/1|01.04.2024|1/4/24|1-Apr-24|April 1, 2024|1 Apr 2024|2024-04|\
            04/2024|Apr 2024|2024Q2|Q2 2024|2024M04|2024-04-01T00:00:00Z|2024-04-01 12:00 AM|\
            2024-04-01 02:00:00.0+02:00|2024-03-31T18:30-0530";
        for spelling in spellings.split('|') {
            assert_eq!(read(spelling), from_digits(20_240_401.0), "{spelling}");
        }
        assert_eq!(seconds("4/1/2024", Dates::MonthFirst), read("2024-04-01"));
    }

    #[test]
    fn the_calendar_is_gregorian() {
        // The Unix time of the later date is 1,709,251,200.
        assert_eq!(read("2024-03-01").unwrap() - read("1970-01-01").unwrap(), 1_709_251_200.0);
        assert!(read("2000-02-29").is_some() && read("2023-12-31").is_some());
        let others = "1900-02-29|2023-12-32|2024-13-01|1871 12|12 3 2024|1-5|25:00|2024-|May|1Q";
        others.split('|').for_each(|other| assert_eq!(read(other), None, "{other}"));
    }
}
