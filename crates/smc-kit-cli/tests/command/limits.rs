//! Under the limits that a shell or a scheduler sets.

use super::*;

#[test]
fn a_checkpoint_that_does_not_fit_costs_neither_the_run_nor_its_results() {
    let folder = Folder::new();
    let whole = folder.run("filter --output whole.csv").0;
    for flags in ["", "--checkpoint-every 0"] {
        let call = format!("filter --checkpoint run --output out.csv {flags}");
        let output = folder.command_after("ulimit -f 40", &call).output().unwrap();
        let said = String::from_utf8(output.stderr).unwrap();
        let last = said.lines().last().unwrap();
        assert!(
            last.starts_with("error: cannot save the checkpoint run: File too large"),
            "{said}"
        );
        assert_eq!(said.matches("the run goes on").count(), usize::from(!flags.is_empty()));
        assert_eq!((output.status.code(), &output.stdout[..]), (Some(1), whole.as_bytes()));
        assert_eq!(folder.read("out.csv"), folder.read("whole.csv"));
        assert_eq!(folder.names(), ["out.csv", "whole.csv"]);
        std::fs::remove_file(folder.path("out.csv")).unwrap();
    }
}

#[test]
fn work_beyond_ulimit_is_refused_and_work_within_it_is_done() {
    let calls = [
        "smooth --particles 300000",
        "smooth --particles 1000000 --method fixed-lag --lag 90",
        "smooth --particles 500000 --method path --ess 0",
        "smooth --particles 300000 --method divide-and-conquer",
        "filter --particles 20000000",
    ];
    let folder = Folder::new();
    for limit in ["ulimit -v 400000", "ulimit -d 200000"] {
        let run =
            |call| folder.command_after(limit, &format!("{call} --threads 1")).output().unwrap();
        for call in calls {
            let output = run(call);
            let said = String::from_utf8(output.stderr).unwrap();
            assert!(
                output.status.code() == Some(1) && said.contains("too large"),
                "{call}: {said}"
            );
        }
        succeeded(run("smooth --particles 40000"));
    }
}
