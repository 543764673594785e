use super::*;

fn table() -> Covariates {
    Covariates::new([0.0, 0.9, 4.9], [("a", [1.0, 10.0, 2.0]), ("flat", [0.1; 3])]).unwrap()
}

#[test]
fn values_are_interpolated_between_uneven_rows() {
    let (linear, constant) = (table(), table().interpolation(Interpolation::Constant));
    for (time, line, step) in
        [(0.0, 1.0, 1.0), (0.3, 4.0, 1.0), (0.9, 10.0, 10.0), (3.9, 4.0, 10.0), (4.9, 2.0, 2.0)]
    {
        let [flat, a] = linear.at(time, ["flat", "A"]).unwrap();
        assert!((a - line).abs() < 1e-14 && flat == 0.1, "{time}: {a}, {flat}");
        assert_eq!(constant.row(time).unwrap(), [step, 0.1]);
    }
    let huge = Covariates::new([0.0, 1.0], [("a", [-f64::MAX, f64::MAX])]).unwrap();
    assert_eq!(huge.row(0.5).unwrap(), [0.0]);
    assert_eq!(Covariates::new([3.0], [("a", [7.0])]).unwrap().row(3.0).unwrap(), [7.0]);
}

#[test]
fn only_rounding_is_forgiven_at_the_ends_and_at_a_jump() {
    assert_eq!(table().at(4.9f64.next_up(), ["a"]).unwrap(), [2.0]);
    let constant = table().interpolation(Interpolation::Constant);
    assert_eq!(constant.at(3.0 * 0.3, ["a"]).unwrap(), [10.0]);
    assert_eq!(constant.at(0.9 - 1e-12, ["a"]).unwrap(), [1.0]);
    for time in [-1e-12, 4.9 + 1e-12, f64::NAN, f64::INFINITY, f64::NEG_INFINITY] {
        assert_refused(table().row(time), &format!("from 0 to 4.9, but is {time}"));
    }
}

#[test]
fn a_bad_table_or_name_is_refused() {
    let new = |times: &[f64], values: &[f64]| Covariates::new(times, [("a", values)]);
    assert_refused(new(&[], &[]), "at least 1");
    assert_refused(new(&[0.0, 0.0], &[1.0, 2.0]), "time 1 of the covariates must be later than 0");
    assert_refused(new(&[f64::NAN], &[1.0]), "time 0 of the covariates must be finite");
    assert_refused(new(&[-f64::MAX, f64::MAX], &[1.0, 2.0]), "span");
    assert_refused(new(&[0.0, 1.0], &[1.0]), "the length of covariate \"a\"");
    assert_refused(new(&[0.0, 1.0], &[1.0, f64::NAN]), "\"a\" at time 1 must be finite");
    assert_refused(Covariates::new([0.0], [("a", [1.0]); 0]), "the number of covariates");
    assert_refused(Covariates::new([0.0], [("a", [1.0]); 2]), "two covariates are named");
    assert_refused(table().at(0.0, ["b"]), "one of \"a\", \"flat\", but is \"b\"");
    let alike = Covariates::new([0.0], [("Rt", [1.0]), ("rT", [2.0])]).unwrap();
    assert_eq!(alike.column("rT").unwrap(), [2.0]);
    assert_refused(alike.column("rt"), "one of");
}

#[test]
fn columns_that_look_like_an_index_are_covariates_unless_they_tell_the_time() {
    let file = ",time,trend,T\n0,0.5,1,20\n1,1,2,18\n2,2,3,19\n3,4,4,25\n4,8,5,21\n";
    let table = Reader::new().covariates_from(file.as_bytes()).unwrap();
    assert_eq!(table.names(), ["trend", "T"]);
    assert_eq!(table.row(6.0).unwrap(), [4.5, 23.0]);
    assert!(table.notes()[0].starts_with("read 5 steps"));

    let file = "year,month,rain\n1970,2,62\n1970,1,0\n";
    let table = reader("--order time").covariates_from(file.as_bytes()).unwrap();
    assert_eq!(
        (table.times(), table.column("rain").unwrap()),
        (&[0.0, 31.0][..], &[0.0, 62.0][..])
    );

    let table =
        Reader::new().time("age").covariates_from(&b"year,age\n1990,1\n1980,3\n"[..]).unwrap();
    assert_eq!(table.at(2.0, ["year"]).unwrap(), [1985.0]);
}

#[test]
fn a_file_of_covariates_needs_its_times_and_every_value() {
    let cases = [
        ("a,b\n7,5\n1,9\n", "", "no column gives the time"),
        (",age,a\n0,0.5,7\n1,2,5\n", "", "no column gives the time"),
        ("age,trend\n0.5,1\n1,2\n2,3\n4,4\n8,5\n", "", "no column gives the time"),
        ("t,a,b\n0,7,5\n1,NA,9\n", "", "line 3, column \"a\": \"NA\" is missing"),
        ("t,a\n0,7\n1,\n2,5\n", "", "line 3"),
        ("t,a\n0,7\n0,5\n", "", "repeats a time"),
        ("t,a,a\n0,7,5\n", "", "two covariates are named"),
        ("t,a\n0,7\n1,5\n", "--fill-gaps", "cannot apply"),
        ("date,a\n01/01/2020,7\n01/02/2020,5\n", "", ".dates(Dates::DayFirst)"),
    ];
    for (file, flags, cause) in cases {
        assert_refused(reader(flags).covariates_from(file.as_bytes()), cause);
    }
    assert_eq!(reader("--column b").covariates_from(cases[3].0.as_bytes()).unwrap().names(), ["b"]);
}
