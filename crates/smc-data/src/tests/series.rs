use super::*;
use nalgebra::{DVector, Vector2};
use smc_core::Result;

fn series<Y: FromRow>(file: &str) -> Result<Series<Y>> {
    Reader::new().series_from(file.as_bytes())
}

#[test]
fn a_count_is_whole_and_not_negative() {
    let counts = series::<u64>("y\n0\n-0\n3.0\n1e3\nNA\n9007199254740991\n").unwrap();
    assert_eq!(counts[..], [Some(0), Some(0), Some(3), Some(1000), None, Some((1 << 53) - 1)]);
    for (cell, cause) in
        [("-1", "negative"), ("2.5", "not whole"), ("9007199254740993", "too large")]
    {
        let file = format!("t,a,b\n0,1,5\n1,7,{cell}\n");
        assert_refused(series::<[u64; 2]>(&file), &format!("line 3, column \"b\": \"{cell}\""));
        assert_refused(series::<Vec<Option<u64>>>(&file), cause);
    }
    // The line is the file's own, wherever sorting puts the row.
    assert_refused(reader("--order time").series_from::<u64>(&b"t,y\n1,-2\n0,5\n"[..]), "line 2");
    let coded = reader("--missing -1").series_from::<u64>(&b"y\n-1\n5\n"[..]).unwrap();
    assert_eq!(coded[..], [None, Some(5)]);
}

#[test]
fn the_type_says_whether_part_of_a_row_may_be_missing() {
    let file = "t,a,b\n0,7,5\n1,,\n2,,6\n";
    assert_refused(series::<[f64; 2]>(file), "line 4, column \"a\"");
    assert_refused(series::<Vec<u64>>(file), "Option<u64>");
    let options = series::<[Option<u64>; 2]>(file).unwrap();
    assert_eq!(options[..], [Some([Some(7), Some(5)]), None, Some([None, Some(6)])]);
    assert_refused(options.into_complete(), "line 3, column \"a\"");
    let vectors = series::<Vector2<f64>>(file).unwrap();
    assert_eq!(vectors[..2], [Some(Vector2::new(7.0, 5.0)), None]);
    assert!(vectors[2].is_some_and(|y| y[0].is_nan() && y[1] == 6.0));
    assert_eq!(series::<DVector<f64>>(file).unwrap()[0].as_ref().unwrap().as_slice(), [7.0, 5.0]);
    assert_refused(series::<[Option<f64>; 3]>(file), "has 3 values, and the file has 2");
    assert_refused(series::<[Option<f64>; 0]>(file), "has 0 values");
}

#[test]
fn times_are_numbers_as_they_are_and_dates_as_days() {
    // 1 January 2020 is day 18,262.
    let cases: [(&str, &str, &[f64]); _] = [
        ("time,y\n-0.5,7\n0.25,5\n9,6\n", "", &[-0.5, 0.25, 9.0]),
        ("t;y\n1,250;7,5\n1,500;5\n", "", &[1.25, 1.5]),
        ("t\ty\n1.250\t7,5\n1.500\t5\n", "", &[1250.0, 1500.0]),
        (",year,y\n0,1871,7\n1,1875,5\n", "", &[1871.0, 1875.0]),
        ("date,y\n1969-12-31,7\n2020-01-01T18:00,5\n", "", &[-1.0, 18_262.75]),
        ("date,y\n20200101,7\n20200301,5\n", "", &[18_262.0, 18_322.0]),
        ("date,y\n01/01/2020,7\n01/13/2020,5\n", "", &[18_262.0, 18_274.0]),
        ("date,y\n02/01/2020,7\n01/02/2020,5\n", "", &[18_263.0, 18_293.0]),
        ("date,y\n01/01/2020,7\n01/02/2020,5\n", "--dates month-first", &[18_262.0, 18_263.0]),
        ("year,month,y\n2019,12,7\n2020,1,5\n", "", &[18_231.0, 18_262.0]),
        ("day,month,year,y\n31,12,2019,7\n2,1,2020,5\n", "", &[18_261.0, 18_263.0]),
        ("year,quarter,y\n2020,1,7\n2020,2,5\n", "", &[18_262.0, 18_353.0]),
        ("date,time,y\n2020-01-01,06:00,7\n2020-01-01,12:00,5\n", "", &[18_262.25, 18_262.5]),
        ("time,y\n06:00,7\n12:00,5\n", "", &[0.25, 0.5]),
        ("t,y\n8,6\n0,7\n2,5\n", "--order time --fill-gaps", &[0.0, 2.0, 4.0, 6.0, 8.0]),
        ("year,1871,1872,1874\ny,7,5,6\n", "", &[1871.0, 1872.0, 1874.0]),
    ];
    for (file, flags, expected) in cases {
        let series = reader(flags).series_from::<f64>(file.as_bytes()).unwrap();
        assert_eq!((series.times(), series.len()), (Ok(expected), expected.len()), "{file:?}");
    }
    let aged =
        Reader::new().time("age").series_from::<u64>(&b"id,age,y\n9,0.5,7\n3,2,5\n"[..]).unwrap();
    assert_eq!((aged.times().unwrap(), &aged[..]), (&[0.5, 2.0][..], &[Some(7), Some(5)][..]));
}

#[test]
fn doubtful_times_are_refused_and_leave_the_observations_good() {
    let cases = [
        ("y\n7\n5\n", "", "no column gives the time"),
        ("t,y\n1,7\n0,5\n", "--order file", ".order(Order::File) ignores"),
        ("date,y\n01/01/2020,7\n01/02/2020,5\n", "", "line 3: \"01/02/2020\" may have its day"),
        ("t;y\n1,250;7\n1,500;5\n", "", ".decimal(Decimal::Comma)"),
        ("year,week,y\n2019,52,7\n2020,1,5\n", "", "do not combine"),
        ("date,hour,y\n2020-01-01,23,7\n2020-01-02,0,5\n", "", "do not combine"),
        ("day,time,y\n1,23:00,7\n2,01:00,5\n", "", "do not combine"),
        ("year,month,y\n2020,12,7\n2020,13,5\n", "", "\"2020 13\" is not a time"),
    ];
    for (file, flags, cause) in cases {
        let series = reader(flags).series_from::<u64>(file.as_bytes()).unwrap();
        assert_eq!(series[..], [Some(7), Some(5)]);
        assert_refused(series.times(), cause);
    }
}

#[test]
fn a_column_that_counts_can_be_kept() {
    let file = "x,y\n1,7\n2,5\n3,6\n4,1\n5,9\n";
    assert_eq!(series::<Vec<f64>>(file).unwrap().names(), ["y"]);
    let kept = Reader::new().named_index_only().series_from::<Vec<f64>>(file.as_bytes()).unwrap();
    assert_eq!(kept.names(), ["x", "y"]);
}

#[test]
fn messages_name_methods_and_quote_the_file_as_it_is() {
    assert_refused(series::<f64>("y\nca. 3\n1\n2\n"), ".lines(3..=4)");
    assert_refused(
        series::<f64>("site,t,y\nA,0,1\nA,1,2\nB,0,7\nB,1,5\n"),
        ".group(\"site\", \"A\")",
    );
    assert_refused(
        series::<f64>("t,y\n0,1\n1,a\"--lines\n2,3\n"),
        r#""a\"--lines" is not a number"#,
    );
    let gappy = series::<f64>("t,y\n0,7\n1,5\n3,6\n").unwrap();
    assert!(gappy.notes().last().unwrap().ends_with("unless you use .fill_gaps()"));
    let filled = reader("--fill-gaps").series_from::<f64>(&b"t,y\n0,7\n1,5\n3,6\n"[..]).unwrap();
    assert_refused(filled.into_complete(), ".fill_gaps() added");
}

#[test]
fn errors_name_the_file_or_the_setting() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("cases.csv");
    assert_refused(Series::<u64>::read(&path), "cases.csv: ");
    std::fs::write(&path, "y\n7\n0.5\n5\n").unwrap();
    assert_refused(Series::<u64>::read(&path), "cases.csv: line 3");
    assert_refused(Series::<f64>::read(&path).unwrap().times(), "cases.csv: no column");
    assert_eq!(Reader::new().lines(..3).series::<u64>(&path).unwrap()[..], [Some(7)]);
    assert_eq!(Reader::new().lines(4..).series::<u64>(&path).unwrap()[..], [Some(5)]);
    assert_refused(Reader::new().lines(3..3).series::<f64>(&path), "lines must be");
    assert_refused(Reader::new().encoding("morse").series::<f64>(&path), "no known encoding");
    assert_refused(Reader::new().time("age").series::<f64>(&path), "no column \"age\"");
}
