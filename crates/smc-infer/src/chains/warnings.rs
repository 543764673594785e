//! Saying when draws cannot be trusted.

use super::{Chains, Origin, Summary};
use crate::prior::is_end_of_range;
use std::fmt;

/// Chains disagree if R-hat is above the first, or above the second with a small effective size.
/// Sound chains with an effective size of a few hundred often pass 1.01 by chance.
const R_HATS: [f64; 2] = [1.05, 1.01];
/// An effective size below the first is too small alone, and below the second with such an R-hat.
const SIZES: [f64; 2] = [100.0, 400.0];

/// A tuned walk accepts less than this only if its likelihood is very noisy.
pub(crate) const LOW_ACCEPTANCE: f64 = 0.05;

impl<L> Chains<L> {
    /// What is wrong with these draws, and what to try. It is empty if nothing shows.
    ///
    /// It reports chains that disagree or are too short, a stuck path in particle Gibbs, chains that
    /// an error cut short, and draws at the end of an `f64`'s range. The chains of a
    /// [`Tempered`](crate::Tempered) need not agree, and its own warnings judge them.
    pub fn warnings(&self) -> Vec<String> {
        self.warnings_given(self.summary().ok().as_deref())
    }

    pub(super) fn warnings_given(&self, summaries: Option<&[Summary]>) -> Vec<String> {
        let mut warnings = Vec::from_iter(self.uneven());
        if let Origin::Markov(renewals) = &self.origin {
            warnings.extend(match summaries {
                Some(summaries) => self.unconverged(summaries),
                None => {
                    Some("the draws cannot be judged. Run until each chain has at least 4.".into())
                }
            });
            warnings.extend(renewals.warning());
        }
        warnings.extend((0..self.names.len()).filter_map(|index| self.clamped(index)));
        warnings
    }

    fn uneven(&self) -> Option<String> {
        let lengths = self.chains.iter().map(|chain| chain.acceptances.len());
        let (least, most) = (lengths.clone().min()?, lengths.max()?);
        (least < most).then(|| {
            format!(
                "the chains have between {least} and {most} draws, as after an error, and the \
                 summary uses equally many from each that has enough. Mend the cause, and run on."
            )
        })
    }

    fn unconverged(&self, summaries: &[Summary]) -> Option<String> {
        let size = |summary: &Summary| {
            summary.effective_sample_size.min(summary.tail_effective_sample_size)
        };
        let disagree = |summary: &Summary| {
            summary.r_hat > R_HATS[0] || (summary.r_hat > R_HATS[1] && size(summary) < SIZES[1])
        };
        let named = || self.names.iter().zip(summaries);
        let worst = named()
            .filter(|(_, summary)| disagree(summary))
            .max_by(|a, b| a.1.r_hat.total_cmp(&b.1.r_hat));
        let fault = match worst {
            Some((name, summary)) if summary.standard_error == f64::INFINITY => {
                format!("the chains have not converged: {name} never moved")
            }
            Some((name, Summary { r_hat, .. })) => {
                let r_hat = if *r_hat < 100.0 { format!("{r_hat:.3}") } else { "over 100".into() };
                format!(
                    "the chains have not converged: R-hat is {r_hat} for {name}, and should be below 1.01"
                )
            }
            None => {
                let sizes = named().map(|(name, summary)| (name, size(summary)));
                let (name, size) = sizes
                    .filter(|(_, size)| *size < SIZES[0])
                    .min_by(|a, b| a.1.total_cmp(&b.1))?;
                format!(
                    "the chains are too short: the effective sample size is {size:.0} for {name}, and should be above 400"
                )
            }
        };
        let started = self.chains.iter().filter(|chain| !chain.acceptances.is_empty());
        let rate = started.map(|chain| chain.acceptance_rate()).fold(1.0, f64::min);
        let advice = if rate < LOW_ACCEPTANCE {
            format!(
                "A chain accepted only {:.1}% of its proposals: use more particles, which ChooseParticles can count, or a longer warm-up",
                100.0 * rate
            )
        } else if worst.is_some_and(|(_, summary)| summary.r_hat > R_HATS[0]) {
            "Use more warm-up and draws, or a better initial point, or Tempering if there are several modes".into()
        } else {
            "Use more draws".into()
        };
        Some(format!("{fault}. {advice}."))
    }

    fn clamped(&self, index: usize) -> Option<String> {
        let count = self.draws(index).filter(|value| is_end_of_range(*value)).count();
        (count > 0).then(|| {
            format!(
                "{count} of the {} draws of {} are beyond the range of an f64, and are given as its \
                 end. The data do not rule such values out: use a prior that does, if they are absurd.",
                self.draws(index).count(),
                self.names[index]
            )
        })
    }
}

/// Ends a printed result with a line for each of its `warnings`.
pub(crate) fn write_warnings(f: &mut fmt::Formatter<'_>, warnings: &[String]) -> fmt::Result {
    warnings.iter().try_for_each(|warning| write!(f, "\nwarning: {warning}"))
}
