use super::*;

#[test]
fn a_resumed_run_with_more_rows_equals_an_uninterrupted_one() {
    let folder = Folder::new();
    let gappy = |rows| nile(rows).replace("1873,963", "1873,NA");
    let settings =
        ["", "--method sqmc", "--method smg --proposal auxiliary", "--method fearnhead-clifford"];
    for flags in settings {
        let call = format!("filter --data y.csv --particles 700 --seed 3 {flags}");
        folder.write("y.csv", gappy(40));
        folder.run(&format!("{call} --checkpoint run --threads 1"));
        folder.write("y.csv", gappy(100));
        let whole = folder.json(&call);
        assert_eq!(folder.json(&format!("{call} --resume run --checkpoint run")), whole);
        // Now there is nothing left to do.
        let (text, said) = folder.run(&format!("{call} --resume run"));
        assert!(said.contains("after 100 of 100 steps") && text == folder.run(&call).0);
    }
}

#[test]
fn anything_changed_is_refused_with_the_reason() {
    let folder = Folder::new();
    folder.write("y.csv", nile(40));
    folder.write("short.csv", nile(39));
    folder.write("edited.csv", nile(50).replace("1873,963", "1873,"));
    folder.run("filter --data y.csv --checkpoint run");
    let mut bytes = std::fs::read(folder.path("run")).unwrap();
    folder.write("cut", &bytes[..1000]);
    bytes[1000] ^= 1;
    folder.write("flipped", bytes);
    let cases = [
        ("run --data short.csv", "the data have only 39"),
        ("run --data edited.csv", "at step 2, counting from 0, 963.0 is now missing"),
        ("run --param obs_var=15099.000001", "obs_var=15099.000001"),
        ("run --data y.csv --model growth", "is now growth"),
        ("run --particles 9", "particles was 10000"),
        ("run --seed 1", "seed was 0"),
        ("run --ess 1", "ESS threshold"),
        ("run --method ssp", "resampler was systematic"),
        ("run --proposal guided", "proposal was bootstrap"),
        ("cut", "truncated"),
        ("flipped", "checksum"),
        ("y.csv", "not an smc-kit checkpoint"),
        ("absent", "absent"),
    ];
    for (flags, cause) in cases {
        folder.assert_refused(&format!("filter --resume {flags}"), cause);
    }
}

#[test]
fn the_steps_before_a_bad_row_are_kept() {
    let folder = Folder::new();
    folder.write("y.csv", nile(10).replace("1877,813", "1877,1e200"));
    folder.assert_refused("filter --data y.csv --checkpoint run", "at step 6");
    assert!(folder.run("filter --resume run").1.contains("after 6 of 100 steps"));
    assert_eq!(folder.json("filter --resume run"), folder.json("filter"));
}

#[test]
fn what_the_checkpoint_file_held_survives() {
    let folder = Folder::new();
    folder.write("notes", "a thesis");
    for flags in ["", "--continue"] {
        folder.assert_refused(&format!("filter --checkpoint notes {flags}"), "not an smc-kit");
    }
    assert_eq!(folder.read("notes"), "a thesis");

    // An empty file, as `mktemp` makes, holds nothing to lose.
    folder.write("run", "");
    folder.run("filter --checkpoint run --seed 1");
    folder.run("filter --checkpoint run --seed 1 --resume ./run");
    folder.assert_refused("filter --checkpoint run --param obs_var=-1", "obs_var");
    assert_eq!(folder.names(), ["notes", "run"]);

    let said = folder.run("filter --particles 9 --checkpoint run --checkpoint-every 0").1;
    assert!(said.contains("kept as run.~1~"), "{said}");
    folder.run("filter --checkpoint run --seed 1 --resume run.~1~");
    folder.run("filter --particles 9 --resume run.~2~");
    assert_eq!(folder.names(), ["notes", "run", "run.~1~", "run.~2~"]);
}

#[test]
fn one_command_line_starts_or_resumes() {
    let (folder, call) = (Folder::new(), "filter --data y.csv --checkpoint run --continue");
    folder.write("y.csv", nile(40));
    assert!(!folder.run(call).1.contains("resuming"));
    folder.write("y.csv", nile(100));
    let (text, said) = folder.run(call);
    assert!(said.contains("after 40 of 100 steps") && text == folder.run("filter --data y.csv").0);
    folder.assert_refused(&format!("{call} --seed 1"), "seed was 0");
    assert_eq!(folder.names(), ["run", "y.csv"]);
}

#[test]
fn vectors_of_fixed_and_of_any_size_resume() {
    for dimension in [2, 3] {
        let folder = Folder::new();
        let call = format!("filter --model linear-gaussian --particles 50 --dimension {dimension}");
        folder.run(&format!("{call} --steps 5 --checkpoint run"));
        assert_eq!(folder.json(&format!("{call} --resume run")), folder.json(&call));
    }
}

/// The file was written by release 0.1.0, and must never be written again.
#[test]
fn files_of_each_version_still_open() {
    assert_opens(
        include_bytes!("../fixtures/version-1.smc"),
        [-7.919822156931663, 1.1217105695090366, 0.6241325577645342, 13.101070181065765],
    );
    assert_opens(
        include_bytes!("../fixtures/version-2.smc"),
        [-8.13662692321521, 0.5169481212317699, 0.8129226738000253, 13.473722934379827],
    );
}

/// Asserts that a checkpoint gives the figures that were `written` to it, and can go on.
fn assert_opens(checkpoint: &[u8], written: [f64; 4]) {
    let folder = Folder::new();
    folder.write("run", checkpoint);
    let call = "filter --model linear-gaussian --data y.csv --particles 16 --seed 1 --resume run";
    folder.write("y.csv", "a,b\n0.5,-1\nNA,2\n1.5,0\n");
    let saved = folder.json(call);
    let figures =
        [&saved["log_likelihood"], &saved["mean"][1][1], &saved["sd"][2][0], &saved["ess"][0]];
    assert_eq!(figures.map(number), written);

    folder.write("y.csv", "a,b\n0.5,-1\nNA,2\n1.5,0\n1,1\n");
    let longer = folder.json(call);
    assert!(longer["steps"] == 4 && longer["mean"][2] == saved["mean"][2]);
}

#[cfg(unix)]
mod signals {
    use super::*;
    use std::io::{BufRead, BufReader};
    use std::process::Child;

    /// So many steps that the run is still going when it is stopped.
    const LONG: usize = 1_000_000;

    /// Asserts that the checkpoint `run` goes on to the bits of an uninterrupted `call`, and returns
    /// how many steps it held.
    fn assert_resumes(folder: &Folder, call: &str) -> usize {
        let refusal = folder.command(&format!("{call} --resume run --steps 1")).output().unwrap();
        let refusal = String::from_utf8(refusal.stderr).unwrap();
        let stated = refusal.split_once("it has filtered ").map(|(_, rest)| rest.split(' ').next());
        let done = stated.flatten().map_or(1, |steps| steps.parse().unwrap());
        let call = format!("{call} --steps {}", done + 3);
        assert_eq!(folder.json(&format!("{call} --resume run")), folder.json(&call));
        done
    }

    fn signal(child: &Child, name: &str) {
        let kill = format!("kill -s {name} {}", child.id());
        assert!(Command::new("sh").args(["-c", &kill]).status().unwrap().success());
    }

    /// Asserts that a run started after `setup` is saved on the `signals`, and ends with `code`.
    fn assert_saves(setup: &str, signals: &[&str], code: i32) {
        let (folder, call) = (Folder::new(), "filter --model volatility --method sqmc");
        let long = format!("{call} --steps {LONG} --checkpoint run --checkpoint-every 1e6 --json");
        let mut child = folder.command_after(setup, &long).spawn().unwrap();
        let mut said = BufReader::new(child.stderr.take().unwrap()).lines().map(Result::unwrap);
        assert!(said.any(|line| line.contains("Ctrl-C saves")));
        assert!(folder.names().is_empty());
        for (index, name) in signals.iter().enumerate() {
            // Long enough for the signal before to have ended the run, if it were to.
            std::thread::sleep(std::time::Duration::from_millis(300 * index as u64));
            signal(&child, name);
        }
        let (last, output) = (said.last().unwrap(), child.wait_with_output().unwrap());
        assert!(output.status.code() == Some(code) && output.stdout.is_empty(), "{last}");
        let done = assert_resumes(&folder, call);
        assert!(last.starts_with(&format!("interrupted after {done} of {LONG} steps")), "{last}");
    }

    #[test]
    fn ctrl_c_and_a_scheduler_save_and_stop() {
        assert_saves(":", &["INT"], 130);
        assert_saves(":", &["TERM"], 143);
        #[cfg(target_os = "linux")]
        assert_saves(":", &["USR2"], 128 + signal_hook::consts::SIGUSR2);
    }

    #[test]
    fn a_hangup_that_is_ignored_as_under_nohup_stays_so() {
        assert_saves("trap '' HUP", &["HUP", "TERM"], 143);
    }

    #[test]
    fn a_kill_in_the_middle_of_a_save_leaves_the_last_good_one() {
        let (folder, call) = (Folder::new(), "filter --model volatility --particles 200000");
        let long = format!("{call} --steps {LONG} --checkpoint run --checkpoint-every 0");
        // A temporary file that outlives the process shows that it was killed before the rename.
        let is_mid_save = || matches!(&folder.names()[..], [_temporary, run] if run == "run");
        for _ in 0..100 {
            let _ = std::fs::remove_file(folder.path("run"));
            let mut child = folder.command(&long).spawn().unwrap();
            while !is_mid_save() {
                assert!(child.try_wait().unwrap().is_none(), "the run ended early");
                std::thread::sleep(std::time::Duration::from_micros(200));
            }
            child.kill().unwrap();
            child.wait().unwrap();
            if is_mid_save() {
                assert_resumes(&folder, call);
                return;
            }
        }
        panic!("no kill fell within a save");
    }
}
