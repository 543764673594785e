//! The product-form and divide-and-conquer examples, against answers computed outside the project.
#![allow(dead_code, reason = "the examples' `main` functions are not called")]
#![allow(clippy::duplicate_mod, reason = "each example declares `common`")]

#[path = "../examples/hierarchical.rs"]
mod hierarchical;
#[path = "../examples/high_dimensional.rs"]
mod high_dimensional;
#[path = "../examples/ising.rs"]
mod ising;
#[path = "../examples/product_form.rs"]
mod product_form;

use clap::Parser;
use smc_testing::{assert_agrees, assert_mean};
use std::fmt::Debug;

/// What an example printed.
struct Figures(String);

impl Figures {
    fn of<F: Parser, E: Debug>(run: fn(&F, &mut Vec<u8>) -> Result<(), E>, flags: &str) -> Self {
        let flags = F::try_parse_from(["example"].into_iter().chain(flags.split_whitespace()));
        let mut printed = Vec::new();
        run(&flags.unwrap(), &mut printed).unwrap();
        Self(String::from_utf8(printed).unwrap())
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
    let run = Figures::of(product_form::run, "--a 1.5 --k 10 --samples 1000000");
    assert!((run.get("exact") - 66_846_980.75).abs() < 0.01);
    assert_agrees("estimate", run.get("estimate"), run.get("standard_error"), 66_846_980.75, 8e6);
    assert!(run.get("standard_error") < 0.02 * run.get("estimate"));
}

#[test]
fn the_hierarchical_model() {
    let run = Figures::of(
        hierarchical::run,
        "--data tests/data/hierarchical.csv --samples 100 --repeats 3",
    );
    for (name, exact, bias) in [("mean", 0.611_305, 0.3), ("log_evidence", -166.742_526, 2.5)] {
        assert!((run.get(&format!("exact_{name}")) - exact).abs() < 2e-6);
        let error = run.get(&format!("pfis2_{name}_standard_error"));
        assert_agrees(name, run.get(&format!("pfis2_{name}")), error, exact, bias);
    }
    for method in ["is", "is2", "gimh"] {
        assert!(run.get(&format!("pf{method}_ks")) < run.get(&format!("{method}_ks")), "{method}");
    }
}

#[test]
fn the_ising_torus() {
    let run = |size, more: &str| Figures::of(ising::run, &format!("--size {size} {more}"));
    for (size, exact) in [(4, 15.522_246), (8, 60.143_042), (16, 238.647_169), (64, 3_808.749_314)]
    {
        assert!((run(size, "--particles 1 --stages 1").get("exact") - exact).abs() < 2e-6);
    }
    for size in [2, 5, 16] {
        let ratio = |seed| {
            run(size, &format!("--particles 128 --stages 16 --seed {seed}")).get("error").exp()
        };
        assert_mean("Z", (0..30).map(ratio), 1.0, 0.55);
    }
}

#[test]
fn the_lattice() {
    let arguments = "--data tests/data/lattice32.csv --particles 512 --bootstrap-particles 5000";
    let run = Figures::of(high_dimensional::run, arguments);
    assert!((run.get("exact_log_likelihood") + 998.594_014).abs() < 2e-6);
    assert!(run.get("rms_error") < 0.2 && run.get("bootstrap_rms_error") > 1.0);
    for (mean, exact) in run.list("last_mean").into_iter().zip([0.230_256, 0.954_367, 1.229_139]) {
        assert_agrees("last mean", mean, 0.449 * run.get("rms_error"), exact, 0.3);
    }
}
