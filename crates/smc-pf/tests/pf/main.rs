//! Product-form estimators and divide-and-conquer SMC, against exact answers.

mod evaluations;
mod hierarchical;
mod smoother;
mod spatial;
mod trees;
mod variances;

/// Asserts that `outcome` is an error whose message holds `words`.
#[track_caller]
fn assert_refused<T>(outcome: smc_core::Result<T>, words: &str) {
    let message = outcome.err().expect("an error").to_string();
    assert!(message.contains(words), "{message:?} lacks {words:?}");
}
