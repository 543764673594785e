use super::*;
use crate::grid::MOST_COLUMNS;
use crate::text::LONGEST_LINE;

/// Asserts that `file` gives `expected`, in which `_` is missing, and that the notes hold `said`.
#[track_caller]
fn assert_reads(file: impl AsRef<[u8]>, flags: &str, wanted: Wanted, expected: &str, said: &str) {
    let shown = String::from_utf8_lossy(file.as_ref());
    let (values, notes) =
        read(file.as_ref(), flags, wanted).unwrap_or_else(|e| panic!("{shown:?}: {e}"));
    let expected: Vec<_> = expected.split(' ').map(|value| value.parse().ok()).collect();
    assert_eq!(values, expected, "{shown:?}: {notes}");
    assert!(notes.contains(said), "{shown:?}: {notes}");
}

#[test]
fn plain_cases_need_no_flag_and_say_what_was_read() {
    let cases = [
        (
            "year,volume\n1871,1120\n1872,\n1873,963",
            "1120 _ 963",
            "3 steps from column \"volume\", lines 2 to 4, with 1 missing",
        ),
        ("1871,1120\n1872,1160\n", "1120 1160", "no header"),
        ("5\n", "5", "1 step"),
        ("1\n2\n3\n4\n5\n6\n", "1 2 3 4 5 6", "one column"),
        ("0,1\n1,2\n2,3\n", "1 2 3", "the time is in column 1"),
        ("y\nNA\n\"\"\n1\n.\nnull\n#N/A\nnan\n", "_ _ 1 _ _ _ _", "6 missing"),
        ("y\n1,5\n2\n-3,25\n", "1.5 2 -3.25", "\"1,5\" for 1.5"),
        ("y\n1,5\n2,5\n\nFrom Cobb, 1978\n", "1.5 2.5", "one column"),
        ("t,y\n-,m\n0,7\n1,5\n", "7 5", "1 line above"),
        ("t;y\n0;1.120,5\n1;1.160\n", "1120.5 1160", "semicolons"),
        ("t,y\n0,\"1,120.5\"\n1, \"1,160\" \n", "1120.5 1160", "for 1120.5"),
        ("t;y\n0;1\u{a0}120\n1;−5\n", "1120 -5", ""),
        ("t,y\n0,1.120\n1,963\n", "1.12 963", "commas"),
        ("t y\n0 1\n1 \n2   3\n", "1 _ 3", "spaces"),
        ("t,y\r\r\n0,1\r\r\n1,2\r\r\n", "1 2", "lines 2 to 3"),
        (
            "Flow, yearly\nStation,5\n\nyear,y\n1871,1\n1872,2\n\nFrom Cobb, 1978\n",
            "1 2",
            "2 lines above",
        ),
        (
            "year,y\n1871,1\n1872,2\n1873,4\nTotal,7\n",
            "1 2 4",
            "below the data, from line 5: \"Total,7\"",
        ),
        ("name,y\na,\nb,2\nc,4\nd,\nTotal,6\n", "_ 2 4 _", "ignored column \"name\""),
        ("year,y\nAD,m3\n1871,1\n1872,2\n", "1 2", "header on line 1"),
        ("When,What\nyear,y\n1871,1\n1872,2\n", "1 2", "header on line 2"),
        ("# t y\n0 1.5\n# restart\n1 2.5\n", "1.5 2.5", "1 line of comment"),
        ("\"\",\"x\"\n\"1\",7\n\"2\",5\n", "7 5", "column \"x\""),
        ("\"x\"\n\"1\" 7\n\"2\" 5\n", "7 5", "column \"x\""),
        (",0\n0,7\n1,5\n", "7 5", "header on line 1"),
        ("y,T,note\n7,0,a, b\n5,1,\"c\nd\"\n", "7 5", "lines 3 to 4 are one row"),
        ("t,y,note\n0,7,\"open\n1,5,x\n2,6,\"shut\" y\n", "7 5 6", ""),
        ("year,month,y\n2020,12,7\n2021,1,5\n2021,2,6\n", "7 5 6", "\"year\", \"month\""),
        ("when,y\n12/31/2020,7\n01/01/2021,5\n", "7 5", "the time is in"),
        ("when,y\n02/01/2020,7\n01/02/2020,5\n", "7 5", "puts the dates in order"),
        ("2020-01-01 10:00 7\n2020-01-01 11:00 5\n", "7 5", "columns 1, 2"),
        (
            "year,y\n1871,7\n1872,5\n\n1875,6\n",
            "7 5 6",
            "1 gap, the first before \"1875\" on line 5",
        ),
    ];
    for (file, expected, said) in cases {
        assert_reads(file, "", Wanted::One, expected, said);
    }
    assert_reads("t,a,b\n0,1,\n1,3,4\n", "", Wanted::All, "1 _ 3 4", "columns \"a\", \"b\"");
    assert_reads("a,b\n,\n1,2\n,\n\n2,4\n", "", Wanted::All, "_ _ 1 2 _ _ 2 4", "4 steps");
    assert_reads("1.0,2.0\n2.0,0.5\n", "", Wanted::All, "1 2 2 0.5", "columns 1, 2");
    assert_reads("t,a,b\n0,1,2\n", "--column B --column 2", Wanted::All, "2 1", "");
    assert_reads(
        b"Ann\xe9e;D\xe9bit\n1871;1,5\n",
        "--column DÉBIT",
        Wanted::One,
        "1.5",
        "windows-",
    );
}

#[test]
fn each_doubt_names_the_flag_that_settles_it() {
    let cases = [
        ("t,a,b\n0,7,5\n", "columns \"a\", \"b\"", "--column b", "5"),
        ("t,a,A \n0,7,5\n1,1,1\n", "could each be", "--column A", "5 1"),
        ("price,sold\n$7,3\n$5,1\n", "could each be", "--column sold", "3 1"),
        ("year\n1871\n1872\n", "no values beside the time", "--column year", "1871 1872"),
        ("t,y\n0,\n1,NA\n", "\"y\" has no values", "--column y", "_ _"),
        (
            "t,y\n0,\"1,234\"\n1,963\n",
            "line 2: the mark in \"1,234\"",
            "--decimal point",
            "1234 963",
        ),
        ("y\n1,234\n5,678\n", "line 2", "--decimal comma", "1.234 5.678"),
        ("t;y\n0;1.234\n1;963\n", "line 2", "--decimal comma", "1234 963"),
        ("t\ty\n0\t1.230\n1\t963\n", "line 2", "--decimal comma", "1230 963"),
        ("7,5\n3,25\n", "one number or several", "--delimiter none", "7.5 3.25"),
        ("y\n1\n\n2\n", "line 3 is blank", "--blank-lines missing", "1 _ 2"),
        ("y\n \n1\n2\n", "line 2 is blank", "--blank-lines skip", "1 2"),
        ("t,y\n0,1\n1,-\n2,3\n", "line 3, column \"y\"", "--missing -", "1 _ 3"),
        ("y\n#DIV/0!\n1\n", "line 2", "--missing #DIV/0!", "_ 1"),
        ("y\nca. 3\n1\n2\n", "line 2", "--lines 3-4", "1 2"),
        ("y\n1\n2\n3*\n", "line 4", "--lines 2-3", "1 2"),
        ("t,y\n0,1\n1,2\nt,y\n0,3\n", "line 4", "--lines -3", "1 2"),
        ("t,y\n0,1\n1,2\n,3\n", "line 4, column \"t\"", "--lines 3-3", "2"),
        ("date,y\n2020-01-02,1\n2020-01-01,2\n", "\"2020-01-01\" on line 3", "--order time", "2 1"),
        ("year,y\n1872,1\n1871,2\n", "out of order", "--order file", "1 2"),
        ("year,y\n1871,1\n1871,2\n", "repeats a time", "--order file", "1 2"),
    ];
    for (file, cause, flags, expected) in cases {
        let message = read(file.as_bytes(), "", Wanted::One).expect_err(file);
        let flag = flags.split(' ').next().unwrap();
        assert!(message.contains(cause) && message.contains(flag), "{file:?}: {message}");
        assert_reads(file, flags, Wanted::One, expected, "");

        let message = Reader::new().series_from::<f64>(file.as_bytes()).unwrap_err().to_string();
        let method = format!(".{}(", flag[2..].replace('-', "_"));
        assert!(message.contains(&method) && !message.contains("--"), "{file:?}: {message}");
    }
}

#[test]
fn flags_sort_fill_and_recode() {
    let swapped = "date,y\n01/02/2020,1\n02/01/2020,2\n";
    let cases = [
        ("year,y\n1871,7\n1872,5\n1875,6\n", "--fill-gaps", "7 5 _ _ 6"),
        ("date,y\n2021-01-31,7\n2021-02-28,5\n2021-05-31,6\n", "--fill-gaps", "7 5 _ _ 6"),
        ("date,y\n20200302,6\n20200227,7\n20200228,5\n", "--fill-gaps --order time", "7 5 _ _ 6"),
        (swapped, "--order time --dates day-first", "2 1"),
        (swapped, "--order time --dates month-first", "1 2"),
        ("y\n-999.0\n1\n", "--missing -999", "_ 1"),
    ];
    for (file, flags, expected) in cases {
        assert_reads(file, flags, Wanted::One, expected, "");
    }
    let flags = "--encoding windows-1251 --column сток";
    assert_reads(b"t,\xf1\xf2\xee\xea\n0,1\n", flags, Wanted::One, "1", "windows-1251");
}

#[test]
fn faults_are_refused_with_their_place() {
    let cases: [(&[u8], &str, &str); _] = [
        (b"", "", "empty"),
        (b"year,y\n", "", "no row of numbers"),
        (b"t,y\n0,1\n1,inf\n", "", "line 3, column \"y\": \"inf\" is not a finite number"),
        (b"t,y\n0,1\n1,1e999\n", "", "not a finite number"),
        (b"t,y\n0,ca. 1\n1,2\n", "", "line 2, column \"y\""),
        (b"t,y\n0,$1\n1,$2\n", "", "line 2, column \"y\""),
        (b"a,b\nx,1.5\n2.5,3.5\n4.5,5.5\n", "--column a", "line 2, column \"a\""),
        (b"t;y\n0;1.5\n1;2,5\n", "", "line 2 has a decimal point"),
        (b"t,y\n0,963\n1,1,120\n2,964\n", "", "line 3 has 3 cells"),
        (b"t,y\n0,1,120\n1,1,160\n", "", "does not name all the columns"),
        (b"t a b\n0 1 2\n1 3\n2 4 5\n", "--column a", "line 3 has 2 cells"),
        (b"t,y\n0,1\n", "--column z", "no column \"z\": it has columns \"t\", \"y\""),
        (b"t,y,y\n0,1,2\n", "--column y", "columns 2 and 3 are both named"),
        (b"t,a,b\n0,1,2\n", "--column a --column b", "observes one number"),
        (b"t,a,b\n0,1,2\n", "--column a --column 2", "twice"),
        (b"date,y\n01/02/2020,1\n02/01/2020,2\n", "--order time", "--dates day-first"),
        (b"y\n1\n2\n", "--fill-gaps", "no column gives the time"),
        (b"t,y\n0,1\n2,2\n5,2\n", "--fill-gaps", "not a whole number of steps"),
        (b"t,y\n0,1\n1,2\n1e18,2\n", "--fill-gaps", "over the limit"),
        (b"t,y\n0,1\n", "--blank-lines missing", "cannot apply"),
        (b"y\n\xff\n", "--encoding utf-8", "line 2 is not valid UTF-8"),
        (b"PK\x03\x04rest", "", "workbook"),
        (b"1\n\0\0\0\0\n", "", "not text"),
    ];
    for (file, flags, cause) in cases {
        let message = read(file, flags, Wanted::One).expect_err(cause);
        assert!(message.contains(cause), "{message}");
        let message = reader(flags).series_from::<f64>(file).unwrap_err().to_string();
        assert!(!message.contains("--"), "{message}");
    }
}

#[test]
fn limits_hold_at_their_edges_and_stop_an_endless_line() {
    let padded = |length: usize| format!("1\n{}2\n3\n", " ".repeat(length - 1));
    assert_reads(padded(LONGEST_LINE), "", Wanted::One, "1 2 3", "");
    let message = read(padded(LONGEST_LINE + 1).as_bytes(), "", Wanted::One).unwrap_err();
    assert!(message.contains("line 2 is longer than the limit"), "{message}");
    assert!(read(std::io::repeat(b'7'), "", Wanted::One).unwrap_err().contains("line 1 is longer"));

    let wide = |columns| vec!["1.5"; columns].join(",");
    assert_eq!(read(wide(MOST_COLUMNS).as_bytes(), "", Wanted::All).unwrap().0.len(), MOST_COLUMNS);
    let message = read(wide(MOST_COLUMNS + 1).as_bytes(), "", Wanted::All).unwrap_err();
    assert!(message.contains("limit of 10000 columns"), "{message}");
}

#[test]
fn a_series_along_a_row_is_read() {
    let cases = [
        ("1120,1160,963\n", "", "1120 1160 963"),
        ("1120, ,NA,963,", "", "1120 _ _ 963"),
        ("1 2 3 4 5 6\n", "", "1 2 3 4 5 6"),
        ("Flow of the Nile\n\nvolume;1,5;2,25;3\n", "", "1.5 2.25 3"),
        ("year,1871,1872,1873\nvolume,7,,5\n\nSource: Cobb\n", "", "7 _ 5"),
        ("date\t2020-01-01\t2020-01-02\na\t1\t2\nb\t7\t5\n", "--column b", "7 5"),
        ("year,1873,1871,1872\ny,6,7,5\n", "--order time", "7 5 6"),
        ("1871,1872,1873\n7,5,6\n", "--transpose", "7 5 6"),
        ("V1,V2,V3\n7,5,6\n", "--transpose", "7 5 6"),
        ("7,5,6\n1,9,2\n", "--transpose --lines 2-2", "1 9 2"),
        (
            "Country,Code,1960,1961\nAruba,ABW,1,2\nChad,TCD,7,5\n",
            "--transpose --column Chad",
            "7 5",
        ),
    ];
    for (file, flags, expected) in cases {
        assert_reads(file, flags, Wanted::One, expected, "rows and columns were exchanged");
    }
    assert_reads("t,0,1,2\na,7,5,6\nb,1,9,2\n", "", Wanted::All, "7 1 5 9 6 2", "3 steps");
    assert_reads("7,5,6,\n", "", Wanted::One, "7 5 6", "skipped the empty cells at the end");
    let long = vec!["1.5"; 3 * MOST_COLUMNS].join(",");
    assert_eq!(read(long.as_bytes(), "", Wanted::One).unwrap().0.len(), 3 * MOST_COLUMNS);

    // These are one step.
    assert_reads("7,5,6\n", "", Wanted::All, "7 5 6", "1 step");
    assert_reads("7,5,6\n", "--column 2", Wanted::One, "5", "1 step");
    assert_reads("# year month y\n2020 12 7\n", "", Wanted::One, "7", "1 step");
    assert_reads("year,month,y\n2020,11,5\n2020,12,7\n", "--lines 3-3", Wanted::One, "7", "1 step");
    for (file, cause) in [("V1,V2,V3\n7,5,6\n", "--transpose"), ("7,5,x,6\n", "line 3, column 1")] {
        let message = read(file.as_bytes(), "", Wanted::One).expect_err(file);
        assert!(message.contains(cause), "{message}");
    }
}

#[test]
fn one_of_several_stacked_series_is_picked() {
    let blocks = "site,year,y\nA,1871,1\nA,1872,2\n\nB,1871,7\nB,1872,\nB,1873,5\n";
    let cases = [
        (blocks, "--group site=B", "7 _ 5"),
        (blocks, "--group SITE=a", "1 2"),
        ("year,site,y\n1871,A,1\n1871,B,7\n1872,A,2\n1872,B,5\n", "--group 2=B", "7 5"),
        ("site,t,y\n10,0,1.5\n10,1,2.5\n20,0,7\n20,1,5\n", "--group site=20.0", "7 5"),
        ("id,t,y\n1,0,1\n2,0,7\n1,1,2\n2,1,5\n", "--group id=2", "7 5"),
        ("site,y\nA,1\nA,2\nB,7\nB,5\n", "--group site=B", "7 5"),
    ];
    for (file, flags, expected) in cases {
        assert_reads(file, flags, Wanted::One, expected, "picked the");
        let said = read(file.as_bytes(), "", Wanted::One).map_or_else(|e| e, |(_, notes)| notes);
        assert!(said.contains("pick one as in --group"), "{file:?}: {said}");
    }
    let nested = "site,what,y\nA,flow,1\nB,rain,2\nB,flow,7\nB,flow,5\n";
    assert_reads(nested, "--group site=B --group what=flow", Wanted::One, "7 5", "");
    assert_reads("g,a,b\n1,0,0\n2,7,5\n2,6,1\n", "--group g=2", Wanted::All, "7 5 6 1", "");

    let refusals = [
        (blocks, "--group site=C", "no row has \"C\" in column \"site\": it has \"A\", \"B\""),
        (blocks, "--group place=A", "no column \"place\""),
        ("site,t,y\nA,0,1\n,1,2\nB,0,7\n,1,5\n", "--group site=A", "line 3 has nothing in"),
    ];
    for (file, flags, cause) in refusals {
        let message = read(file.as_bytes(), flags, Wanted::One).expect_err(cause);
        assert!(message.contains(cause), "{message}");
    }
    // A label beside times that do not repeat is no group.
    let (_, notes) = read(&b"t,era,y\n0,a,1\n1,a,2\n2,b,7\n3,b,5\n"[..], "", Wanted::One).unwrap();
    assert!(!notes.contains("--group"), "{notes}");
}
