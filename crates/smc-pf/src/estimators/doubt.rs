//! Signs that an estimate is worse than its standard error says.

use super::scaled::Scaled;
use crate::work::is_few;
use serde::{Deserialize, Serialize};
use smc_core::math::sum_by;
use smc_core::simd::dispatch;
use std::fmt::{self, Display, Formatter};

/// Above this relative variance, a product of averages is too skewed for its standard error.
const SKEWED: f64 = 0.5;

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(super) enum Doubt {
    AllZero,
    FewSamples { component: usize, effective: f64 },
    FewCombinations { effective: f64 },
    ManyComponents,
}

/// How evenly terms share the sum of their sizes.
#[derive(Clone, Copy)]
pub(super) struct Evenness {
    /// `(Σ |t|)² / Σ t²`, or 0 if every term is.
    effective: f64,
    count: usize,
}

impl Evenness {
    pub fn of(Scaled { values, .. }: &Scaled) -> Self {
        let effective = dispatch(
            #[inline(always)]
            || match sum_by(values, values, |value, _| value.abs()) {
                0.0 => 0.0,
                size => sum_by(values, values, |value, _| (value / size).powi(2)).recip(),
            },
        );
        Self { effective, count: values.len() }
    }

    /// The effective number of the terms, or else of their `weights`, if it is too small.
    fn few([terms, weights]: [Self; 2]) -> Option<f64> {
        let few = [terms, weights].into_iter().find(|it| is_few(it.effective, it.count));
        few.map(|it| it.effective)
    }

    /// The relative variance of the mean of the sizes.
    fn relative_variance(self) -> f64 {
        self.effective.recip() - (self.count as f64).recip()
    }
}

impl Doubt {
    /// The doubt about an average over some `combinations`, given its numerator and denominator.
    pub fn of_combinations(combinations: [Evenness; 2]) -> Option<Self> {
        if combinations[0].effective == 0.0 {
            return Some(Self::AllZero);
        }
        Evenness::few(combinations).map(|effective| Self::FewCombinations { effective })
    }

    /// The doubt about an average over all combinations, given each component's part of both.
    pub fn of_components(components: &[[Evenness; 2]]) -> Option<Self> {
        if components.iter().all(|[terms, _]| terms.effective == 0.0) {
            return Some(Self::AllZero);
        }
        // A component's terms are all zero where the others' cancel, which says nothing of it.
        let live = || components.iter().enumerate().filter(|(_, [terms, _])| terms.effective > 0.0);
        let few = live().find_map(|(component, both)| {
            Evenness::few(*both).map(|effective| Self::FewSamples { component, effective })
        });
        // Noise that the numerator shares with the denominator cancels.
        let noise = live()
            .map(|(_, [terms, weights])| terms.relative_variance() - weights.relative_variance());
        few.or((noise.sum::<f64>() > SKEWED).then_some(Self::ManyComponents))
    }
}

impl Display for Doubt {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        const REMEDY: &str = "draw more samples, or draw them where the integrand is large";
        const DOUBT: &str = "so the error may be far above the standard error";
        match self {
            Self::AllZero => {
                write!(f, "no sample fell where the integrand differs from zero; {REMEDY}")
            }
            Self::FewSamples { component, effective } => write!(
                f,
                "an effective {effective:.1} samples of component {component} carry the estimate, \
                 {DOUBT}; {REMEDY}"
            ),
            Self::FewCombinations { effective } => write!(
                f,
                "an effective {effective:.1} combinations carry the estimate, {DOUBT}; take all \
                 combinations if the integrand factorises, or {REMEDY}"
            ),
            Self::ManyComponents => write!(
                f,
                "the components' errors together are as large as the estimate, {DOUBT}; draw more \
                 samples of each"
            ),
        }
    }
}
