use super::*;
use proptest::prelude::*;
use proptest::sample::select;

/// One way to save a table.
#[derive(Debug, Clone)]
struct Style {
    delimiter: &'static str,
    decimal_comma: bool,
    quotes: bool,
    padding: &'static str,
    missing: &'static str,
    index: &'static str,
    header: bool,
    title: &'static str,
    note: &'static str,
    line_end: &'static str,
    encoding: &'static str,
}

prop_compose! {
    fn styles()(
        delimiter in select(&[",", ";", "\t", " ", "|"]),
        (decimal_comma, quotes, header) in any::<(bool, bool, bool)>(),
        padding in select(&["", " "]),
        missing in select(&["", "NA", "NaN", "null", "#N/A", "."]),
        index in select(&["", "Year", "DATE", "t"]),
        title in select(&["", "Débit du Nil à Assouan\n", "# Exported: 2021-08-20\n# Rows: 12\n"]),
        note in select(&["", "\n", "\nSource: Cobb, 1978\n", "Values are provisional; see the notes"]),
        line_end in select(&["\n", "\r\n", "\r"]),
        encoding in select(&["utf-8", "marked utf-8", "marked utf-16le", "utf-16be", "latin-1"]),
    ) -> Style {
        let decimal_comma = decimal_comma && (delimiter != "," || quotes);
        Style { delimiter, decimal_comma, quotes, padding, missing, index, header, title, note, line_end, encoding }
    }
}

fn save(rows: &[Vec<Option<f64>>], style: &Style) -> Vec<u8> {
    let is_alone = rows[0].len() == 1 && style.index.is_empty();
    let line = |index: String, cells: Vec<String>| {
        let cells = Some(index).filter(|_| !style.index.is_empty()).into_iter().chain(cells);
        let dress = |cell: String| {
            // An empty cell leaves no trace among spaces, or alone on its line.
            let quoted = style.quotes || (cell.is_empty() && (style.delimiter == " " || is_alone));
            let quote = if quoted { "\"" } else { "" };
            format!("{0}{quote}{cell}{quote}{0}", style.padding)
        };
        cells.map(dress).collect::<Vec<_>>().join(style.delimiter) + "\n"
    };
    let mut text = style.title.to_string();
    if style.header {
        text += &line(style.index.into(), (1..=rows[0].len()).map(|k| format!("y{k}")).collect());
    }
    for (t, row) in rows.iter().enumerate() {
        let index = match style.index {
            "Year" => (1871 + t).to_string(),
            "DATE" => format!("2020-{:02}-{:02}", 1 + t / 28, 1 + t % 28),
            _ => t.to_string(),
        };
        let mark = if style.decimal_comma { "," } else { "." };
        let cell = |value: &Option<f64>| {
            value.map_or(style.missing.into(), |value| value.to_string().replace('.', mark))
        };
        text += &line(index, row.iter().map(cell).collect());
    }
    let text = (text + style.note).replace('\n', style.line_end);
    let marked = format!("\u{feff}{text}");
    match style.encoding {
        "utf-8" => text.into_bytes(),
        "marked utf-8" => marked.into_bytes(),
        "marked utf-16le" => marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        "utf-16be" => text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        _ => text.chars().map(|c| c as u8).collect(),
    }
}

/// Tables whose first and last rows are whole, since empty rows at the ends are not steps.
fn tables() -> impl Strategy<Value = Vec<Vec<Option<f64>>>> {
    (1..4usize).prop_flat_map(|width| {
        let whole = || prop::collection::vec((-1e4..1e4).prop_map(Some), width);
        let gappy = prop::collection::vec(prop::option::weighted(0.8, -1e4..1e4), width);
        (whole(), prop::collection::vec(gappy, 3..40), whole())
            .prop_map(|(first, middle, last)| [vec![first], middle, vec![last]].concat())
    })
}

fn scraps() -> impl Strategy<Value = String> {
    let pieces =
        "1|23|0|-|.|,|,|;|\t| |\"|\n|\n|\n|\r|NA|t|y|#|e|é|2020-01-02|:|Total|Q|/|\u{feff}|'";
    prop::collection::vec(select(pieces.split('|').collect::<Vec<_>>()), 0..30)
        .prop_map(|v| v.concat())
}

proptest! {
    #![proptest_config(smc_testing::cases(2000))]

    /// The one doubt that these files can raise is whether `12,5` alone on a line is one number.
    #[test]
    fn every_style_gives_the_clean_values(rows in tables(), style in styles()) {
        let is_bare = rows[0].len() == 1 && style.index.is_empty() && !style.header;
        let flags = if is_bare && style.decimal_comma { "--decimal comma" } else { "" };
        let (values, _) = read(&save(&rows, &style)[..], flags, Wanted::All).map_err(TestCaseError::fail)?;
        prop_assert_eq!(values, rows.concat());
    }

    #[test]
    fn a_spoilt_cell_is_never_read(rows in tables(), style in styles(), at: prop::sample::Index) {
        let mut rows = rows;
        let row = at.index(rows.len());
        rows[row][0] = Some(7_777_777.0);
        let file = save(&rows, &Style { encoding: "utf-8", ..style });
        let file = String::from_utf8(file).unwrap().replace("7777777", "7777x77");
        let outcome = read(file.as_bytes(), "", Wanted::All);
        prop_assert!(outcome.is_err(), "{file:?} gave {outcome:?}");
    }

    #[test]
    fn any_text_is_read_or_refused(
        text in scraps(),
        flags in select(&["", "--column 1", "--lines 2-3", "--fill-gaps --order time", "--blank-lines skip"]),
    ) {
        if let Ok((values, notes)) = read(text.as_bytes(), flags, Wanted::All) {
            prop_assert!(!values.is_empty() && values.iter().flatten().all(|value| value.is_finite()));
            prop_assert!(notes.starts_with("read "));
        }
        if let Ok(series) = reader(flags).series_from::<Vec<Option<u64>>>(text.as_bytes())
            && let Ok(times) = series.times()
        {
            prop_assert!(times.len() == series.len() && times.is_sorted_by(|a, b| a < b));
        }
        if let Ok(table) = reader(flags).covariates_from(text.as_bytes()) {
            prop_assert!(table.row(table.times()[0]).unwrap().iter().all(|value| value.is_finite()));
        }
    }

    #[test]
    fn no_bytes_put_control_characters_in_a_message(bytes: Vec<u8>) {
        let message = read(&bytes[..], "", Wanted::One).map_or_else(|error| error, |(_, notes)| notes);
        prop_assert!(!message.contains(|c: char| c.is_control() && c != '\n'), "{message:?}");
    }
}
