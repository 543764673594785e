use super::*;
use std::fs::File;

#[test]
fn a_file_or_standard_input_gives_the_result_of_the_built_in_data() {
    let folder = Folder::new();
    folder.write("nile.csv", nile(100));
    let built_in = folder.json("filter");
    let mut piped = folder.command("filter --json --data -");
    let (out, err) =
        succeeded(piped.stdin(File::open(folder.path("nile.csv")).unwrap()).output().unwrap());
    assert!(err.starts_with("standard input: read 100 steps from column \"volume\""), "{err}");
    for json in [serde_json::from_str(&out).unwrap(), folder.json("filter --data nile.csv")] {
        assert!(["log_likelihood", "mean", "sd"].iter().all(|key| json[key] == built_in[key]));
    }
    let (text, _) = folder.run("filter");
    assert!(
        text.contains(&format!("last_mean: {:.6}\n", number(&built_in["mean"][99][0]))),
        "{text}"
    );
}

#[test]
fn each_reading_flag_reaches_the_reader() {
    let swapped = "date,y\n01/02/2020,7\n02/01/2020,5\n";
    let cases = [
        ("t,a,b\n0,1,7\n1,9,5\n", "--column b", "7 5"),
        ("site,y\nA,1\nB,7\nB,5\n", "--group site=B", "7 5"),
        ("a,b\n7,5\n", "--transpose", "7 5"),
        ("7,5\n3,25\n", "--delimiter none", "7.5 3.25"),
        ("7,5\n3,25\n", "--delimiter , --column 2", "5 25"),
        ("t;y\n0;1.234\n", "--decimal comma", "1234"),
        ("t;y\n0;1.234\n", "--decimal point", "1.234"),
        ("y\n7\n-999\n5\n", "--missing -999", "7 NA 5"),
        ("y\n7\n\n5\n", "--blank-lines missing", "7 NA 5"),
        ("y\n7\n\n5\n", "--blank-lines skip", "7 5"),
        ("y\n1\n7\n5\n9\n", "--lines 3-4", "7 5"),
        ("t,y\n1,7\n0,5\n", "--order file", "7 5"),
        (swapped, "--order time --dates day-first", "5 7"),
        (swapped, "--order time --dates month-first", "7 5"),
        ("t,y\n0,7\n1,5\n3,6\n", "--fill-gaps", "7 5 NA 6"),
        ("é,y\n7,1\n", "--encoding latin1 --column Ã©", "7"),
    ];
    let folder = Folder::new();
    for (file, flags, values) in cases {
        folder.write("saved.csv", file);
        folder.write("clean.csv", values.replace(' ', "\n"));
        let saved = folder.json(&format!("filter --particles 9 --data saved.csv {flags}"));
        let clean = folder.json("filter --particles 9 --data clean.csv");
        assert_eq!(saved["log_likelihood"], clean["log_likelihood"], "{flags}");
    }
}

#[test]
fn the_csv_holds_the_numbers_of_the_json() {
    let folder = Folder::new();
    folder.write("out.csv", "old ".repeat(1000));
    let json = folder.json("filter --model linear-gaussian --steps 3 --output out.csv");
    let text = folder.read("out.csv");
    let lines: Vec<_> = text.lines().collect();
    assert_eq!((lines[0], lines.len()), ("t,mean1,mean2,sd1,sd2,ess", 4));
    let (mean, sd) = (&json["mean"][2], &json["sd"][2]);
    let expected = [&2.into(), &mean[0], &mean[1], &sd[0], &sd[1], &json["ess"][2]].map(number);
    assert_eq!(
        lines[3].split(',').map(|cell| cell.parse().unwrap()).collect::<Vec<f64>>(),
        expected
    );
    assert_eq!(folder.names(), ["out.csv"]);
    assert!(folder.run("smooth --particles 50 --output -").0.starts_with("t,mean,sd\n0,"));
}

#[test]
fn a_bad_output_is_found_before_the_data_are_read_and_harms_nothing() {
    let folder = Folder::new();
    folder.write("data.csv", "no numbers");
    folder.write("out.csv", "old");
    std::fs::hard_link(folder.path("data.csv"), folder.path("link.csv")).unwrap();
    let cases = [
        (
            "filter --output nowhere/out.csv",
            "--output nowhere/out.csv: cannot write there: its folder does not exist",
        ),
        ("filter --checkpoint nowhere/run", "--checkpoint nowhere/run: cannot write"),
        ("compare --report .", "it is a folder"),
        ("smooth --output new/", "it is a folder"),
        ("filter --output ./data.csv", "overwrite the file of --data"),
        ("filter --checkpoint run --output ./run", "overwrite the file of --checkpoint"),
        ("filter --resume out.csv --output out.csv", "overwrite the file of --resume"),
        ("filter --output - --json", "--json also writes"),
        ("filter --checkpoint -", "not a regular file"),
        ("filter --output out.csv", "no row of numbers"),
        #[cfg(unix)]
        ("compare --report link.csv", "overwrite the file of --data"),
    ];
    for (call, cause) in cases {
        folder.assert_refused(&format!("{call} --data data.csv"), cause);
    }
    assert_eq!((&*folder.read("data.csv"), &*folder.read("out.csv")), ("no numbers", "old"));
    assert_eq!(folder.names(), ["data.csv", "link.csv", "out.csv"]);
}

#[cfg(unix)]
#[test]
fn standard_output_by_its_path_is_written_in_place() {
    let folder = Folder::new();
    let (piped, summary) = folder.run("filter --output /dev/stdout");
    assert!(piped.lines().count() == 101 && summary.contains("log_likelihood"));

    folder.write("log", "earlier\n");
    let log = File::options().append(true).open(folder.path("log")).unwrap();
    succeeded(folder.command("filter --output /dev/stdout").stdout(log).output().unwrap());
    assert_eq!(folder.read("log"), format!("earlier\n{piped}"));
    assert_eq!(folder.run("filter --output /dev/stderr").1, piped);
}

#[test]
fn a_closed_pipe_is_no_failure() {
    let calls =
        ["filter --model growth --json", "smooth --particles 9 --output -", "compare --runs 2"];
    for call in calls {
        let closed = || std::io::pipe().unwrap().1;
        let status = Folder::new().command(call).stdout(closed()).stderr(closed()).status();
        assert_eq!(status.unwrap().code(), Some(0), "{call}");
    }
}

#[cfg(unix)]
#[test]
fn a_link_to_a_file_that_does_not_exist_yet_is_followed() {
    use std::os::unix::fs::symlink;
    let folder = Folder::new();
    std::fs::create_dir(folder.path("sub")).unwrap();
    let links = [
        ("out", "sub/next"),
        ("sub/next", "states.csv"),
        ("run", "sub/run.smc"),
        ("astray", "nowhere/out.csv"),
        ("loop", "loop"),
    ];
    links.iter().for_each(|(link, target)| symlink(target, folder.path(link)).unwrap());
    folder.assert_refused("filter --output astray", "its folder does not exist");
    folder.assert_refused("filter --output loop", "cannot write there");
    folder.assert_refused("filter --checkpoint run --output sub/run.smc", "would overwrite");

    folder.run("filter --output out --checkpoint run");
    assert!(links.iter().all(|(link, _)| folder.path(link).is_symlink()));
    assert_eq!(folder.read("sub/states.csv").lines().count(), 101);
    folder.run("filter --resume sub/run.smc");
}
