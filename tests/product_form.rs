//! The product-form and divide-and-conquer examples, against answers computed outside the project.

use smc_testing::{assert_agrees, assert_mean};
use std::path::Path;
use std::process::Command;

/// What an example printed.
struct Figures(String);

impl Figures {
    fn of(example: &str, arguments: &str) -> Self {
        let this = std::env::current_exe().unwrap();
        let built = this.ancestors().nth(2).unwrap().join("examples").join(example);
        let built = built.with_extension(std::env::consts::EXE_EXTENSION);
        // `cargo test` builds the examples, unless it is asked for this file alone.
        let mut command =
            Command::new(if built.exists() { &built } else { Path::new(env!("CARGO")) });
        if !built.exists() {
            command.args(["run", "--quiet", "--example", example, "--"]);
        }
        let output = command.args(arguments.split_whitespace()).output().unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        Self(String::from_utf8(output.stdout).unwrap())
    }

    fn list(&self, name: &str) -> Vec<f64> {
        let line = self.0.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(": "));
        line.unwrap().split(' ').map(|number| number.parse().unwrap()).collect()
    }

    fn get(&self, name: &str) -> f64 {
        self.list(name)[0]
    }
}

#[test]
fn the_exponential_of_a_product() {
    let run = Figures::of("product_form", "--a 1.5 --k 10 --samples 1000000");
    assert!((run.get("exact") - 66_846_980.75).abs() < 0.01);
    assert_agrees("estimate", run.get("estimate"), run.get("standard_error"), 66_846_980.75);
    assert!(run.get("standard_error") < 0.02 * run.get("estimate"));
}

#[test]
fn the_hierarchical_model() {
    let run =
        Figures::of("hierarchical", "--data tests/data/hierarchical.csv --samples 100 --repeats 3");
    for (name, exact) in [("mean", 0.611_305), ("log_evidence", -166.742_526)] {
        assert!((run.get(&format!("exact_{name}")) - exact).abs() < 2e-6);
        let error = run.get(&format!("pfis2_{name}_standard_error"));
        assert_agrees(name, run.get(&format!("pfis2_{name}")), error, exact);
    }
    for method in ["is", "is2", "gimh"] {
        assert!(run.get(&format!("pf{method}_ks")) < run.get(&format!("{method}_ks")), "{method}");
    }
}

#[test]
fn the_ising_torus() {
    let run = |size, more: &str| Figures::of("ising", &format!("--size {size} {more}"));
    for (size, exact) in [(4, 15.522_246), (8, 60.143_042), (16, 238.647_169), (64, 3_808.749_314)]
    {
        assert!((run(size, "--particles 1 --stages 1").get("exact") - exact).abs() < 2e-6);
    }
    for size in [2, 5, 16] {
        let ratio = |seed| {
            run(size, &format!("--particles 128 --stages 16 --seed {seed}")).get("error").exp()
        };
        assert_mean("Z", (0..30).map(ratio), 1.0);
    }
}

#[test]
fn the_lattice() {
    let arguments = "--data tests/data/lattice32.csv --particles 512 --bootstrap-particles 5000";
    let run = Figures::of("high_dimensional", arguments);
    assert!((run.get("exact_log_likelihood") + 998.594_014).abs() < 2e-6);
    assert!(run.get("rms_error") < 0.2 && run.get("bootstrap_rms_error") > 1.0);
    for (mean, exact) in run.list("last_mean").into_iter().zip([0.230_256, 0.954_367, 1.229_139]) {
        assert_agrees("last mean", mean, 0.449 * run.get("rms_error"), exact);
    }
}
