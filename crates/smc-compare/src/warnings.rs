//! Saying which figures cannot be trusted.

use crate::estimate::short;
use crate::{Report, Row};

/// The variance of a log-likelihood is about the sum, over the steps, of one over the effective
/// sample size. So runs have collapsed if it is above this, and above one for this many steps.
const COLLAPSE: f64 = 10.0;

/// Runs that differ by less than this share of their log-likelihood differ by rounding.
const ROUNDING: f64 = 1e-13;

impl Report {
    /// What is wrong with the figures, and what to try. It is empty if nothing shows.
    ///
    /// It reports runs that lost all their weight, and methods that have no [slope](Self::slope)
    /// because their runs collapsed or are exact.
    pub fn warnings(&self) -> Vec<String> {
        let of_method = |last: &Row| {
            let method = &last.method;
            let rows = || self.rows_of(method);
            let several = rows().count() > 1;
            let vanished = rows().filter(|row| row.vanished_runs > 0).last().map(|row| {
                format!(
                    "every weight became zero in {} of the {} runs of {method} with {} particles, so \
                     that row has no finite error{}. Use more particles or a better proposal.",
                    row.vanished_runs,
                    self.runs,
                    row.particles,
                    if several { " and the method no slope" } else { "" }
                )
            });
            let collapsed =
                rows().filter_map(|row| Some((row.particles, self.collapse(row)?))).last();
            let collapsed = collapsed.map(|(particles, sign)| {
                format!(
                    "the runs of {method} with {particles} particles collapsed: {sign}. That error \
                     follows no rate, so {}gains at that size mislead. Use more particles or a \
                     better proposal.",
                    if several { "there is no slope, and " } else { "" }
                )
            });
            let exact = (several && rows().any(Row::is_exact)).then(|| {
                format!(
                    "the runs of {method} agree to rounding, so there is no slope. It is exact \
                     here: to see a rate, compare on a harder model."
                )
            });
            [vanished, collapsed, exact]
        };
        self.final_rows().iter().flat_map(of_method).flatten().collect()
    }

    /// Whether the error of `row` can lie on a power law.
    pub(crate) fn follows_a_rate(&self, row: &Row) -> bool {
        self.collapse(row).is_none() && !row.is_exact()
    }

    /// The sign that the runs of `row` rest on a few particles, if there is one.
    fn collapse(&self, row: &Row) -> Option<String> {
        let limit = COLLAPSE.max(self.steps as f64 / COLLAPSE);
        let rounded = |value: f64| short(format!("{value:.1e}").parse().unwrap_or(value));
        let variance = row.variance.map(|variance| variance.value).filter(|value| *value > limit);
        // Runs that all miss in the same way have a bias far beyond the usual half of the variance.
        let shortfall = row.bias.map(|bias| -bias.value).filter(|value| *value > limit);
        (variance.map(|value| format!("their log-likelihood has a variance of {}", rounded(value))))
            .or(shortfall
                .map(|value| format!("their log-likelihood is {} too low", rounded(value))))
    }
}

impl Row {
    fn is_exact(&self) -> bool {
        let both = self.variance.zip(self.log_likelihood);
        both.is_some_and(|(variance, mean)| variance.value.sqrt() <= ROUNDING * mean.value.abs())
    }
}
