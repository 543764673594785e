//! Lists of signed numbers under one logarithmic scale, so that loops over them are plain arithmetic.

use smc_core::math::{SignedLog, exp, ln, sum_by};
use smc_core::simd::{dispatch, dispatch_with};

/// What an integrand may return: an `f64`, or a [`SignedLog`] where one value can be out of that
/// range, as a likelihood can. Products and sums of values are in log space either way.
pub trait Value: Representation {}

impl Value for f64 {}
impl Value for SignedLog {}

/// What a [`Value`] does. Not exported: the list is closed.
pub trait Representation: Copy + Send + Sync + Into<SignedLog> {
    /// The number 1.
    const ONE: Self;

    /// The values themselves, if they are `f64`s.
    fn plain(values: &[Self]) -> Option<&[f64]>;
}

impl Representation for f64 {
    const ONE: Self = 1.0;

    fn plain(values: &[f64]) -> Option<&[f64]> {
        Some(values)
    }
}

impl Representation for SignedLog {
    const ONE: Self = Self::ONE;

    fn plain(_: &[Self]) -> Option<&[f64]> {
        None
    }
}

/// The numbers `exp(log_scale) · values[n]`.
#[derive(Debug, Clone)]
pub(super) struct Scaled {
    pub log_scale: f64,
    pub values: Vec<f64>,
}

/// A borrowed [`Scaled`].
#[derive(Clone, Copy)]
pub(super) struct Row<'a> {
    log_scale: f64,
    values: &'a [f64],
    /// A bound on the log of the largest magnitude, close enough to scale by.
    log_size: f64,
}

impl Row<'_> {
    pub fn sum(self) -> SignedLog {
        let sum = dispatch(
            #[inline(always)]
            || sum_by(self.values, self.values, |value, _| value),
        );
        SignedLog::from(sum) * SignedLog::from_log(self.log_scale)
    }
}

impl Scaled {
    pub fn zeros(count: usize) -> Self {
        Self { log_scale: f64::NEG_INFINITY, values: vec![0.0; count] }
    }

    /// `count` copies of 1, or with `log_weights`, those weights.
    pub fn weights(count: usize, log_weights: Option<&[f64]>) -> Self {
        let values = match log_weights {
            Some(log_weights) => log_weights.iter().map(|log| exp(*log)).collect(),
            None => vec![1.0; count],
        };
        Self { log_scale: 0.0, values }
    }

    /// Takes finite `numbers`.
    pub fn of(numbers: &[SignedLog]) -> Self {
        let mut scaled = Self::zeros(0);
        scaled.set(numbers.iter().copied());
        scaled
    }

    fn set(&mut self, numbers: impl Iterator<Item = SignedLog> + Clone) {
        self.log_scale = numbers.clone().map(SignedLog::log_abs).fold(f64::NEG_INFINITY, f64::max);
        let unit = SignedLog::from_log(self.log_scale.max(f64::MIN));
        self.values.clear();
        self.values.extend(numbers.map(|number| (number / unit).to_f64()));
    }

    /// `values` times `exp(log_weights)`, using `self` as a buffer. The error is the index of a
    /// value that is not finite and has positive weight.
    pub fn row<'a, V: Value>(
        &'a mut self,
        values: &'a [V],
        log_weights: Option<&[f64]>,
    ) -> Result<Row<'a>, usize> {
        if let (Some(values), None) = (V::plain(values), log_weights) {
            let size = dispatch(
                #[inline(always)]
                || sum_by(values, values, |value, _| value.abs()),
            );
            if size == 0.0 || (1e-100..1e100).contains(&size) {
                return Ok(Row { log_scale: 0.0, values, log_size: ln(size) });
            }
        }
        let numbers = values.iter().enumerate().map(|(n, value)| {
            weigh(SignedLog::from_log(log_weights.map_or(0.0, |logs| logs[n])), || (*value).into())
        });
        if let Some(index) = numbers.clone().position(|number| !number.is_finite()) {
            return Err(index);
        }
        self.set(numbers);
        Ok(Row { log_scale: self.log_scale, values: &self.values, log_size: self.log_scale })
    }

    /// The sum of that [`row`](Self::row).
    pub fn sum<V: Value>(
        &mut self,
        values: &[V],
        log_weights: Option<&[f64]>,
    ) -> Result<SignedLog, usize> {
        if let (Some(values), None) = (V::plain(values), log_weights) {
            // A plain sum that is in range vouches for its terms, which spares a pass over them.
            let sum = Row { log_scale: 0.0, values, log_size: 0.0 }.sum();
            if sum.log_abs().abs() < 230.0 {
                return Ok(sum);
            }
        }
        self.row(values, log_weights).map(Row::sum)
    }

    pub fn as_row(&self) -> Row<'_> {
        let size = dispatch(
            #[inline(always)]
            || sum_by(&self.values, &self.values, |value, _| value.abs()),
        );
        Row { log_scale: self.log_scale, values: &self.values, log_size: self.log_scale + ln(size) }
    }

    /// Adds `factor` times `row`, element by element.
    pub fn add(&mut self, factor: SignedLog, row: Row<'_>) {
        // The scale moves only when a row is far above it, which spares most rows a pass.
        const HEADROOM: f64 = 32.0;
        let log_size = factor.log_abs() + row.log_size;
        if log_size == f64::NEG_INFINITY {
            return;
        }
        if log_size > self.log_scale + HEADROOM {
            let shrink = exp(self.log_scale - log_size);
            self.values.iter_mut().for_each(|value| *value *= shrink);
            self.log_scale = log_size;
        }
        let multiplier = (factor * SignedLog::from_log(row.log_scale - self.log_scale)).to_f64();
        dispatch_with(
            row.values,
            &mut self.values[..],
            &mut (),
            #[inline(always)]
            move |row, sums, ()| {
                for (sum, value) in sums.iter_mut().zip(row) {
                    *sum += multiplier * value;
                }
            },
        );
    }

    /// Lists of one length or another, end to end.
    pub fn concatenate(parts: &[Self]) -> Self {
        let log_scale = parts.iter().map(|part| part.log_scale).fold(f64::NEG_INFINITY, f64::max);
        let mut values = Vec::with_capacity(parts.iter().map(|part| part.values.len()).sum());
        for part in parts {
            let shrink = exp(part.log_scale - log_scale.max(f64::MIN));
            values.extend(part.values.iter().map(|value| value * shrink));
        }
        Self { log_scale, values }
    }

    pub fn mean(&self) -> SignedLog {
        self.as_row().sum() / SignedLog::from(self.values.len() as f64)
    }

    /// The squared standard error of the mean of `self - ratio · other`, a difference whose mean is
    /// 0. It is infinite for a single term.
    pub fn squared_error(mut self, ratio: SignedLog, other: &Self) -> SignedLog {
        let count = self.values.len() as f64;
        if count < 2.0 {
            return SignedLog::from(f64::INFINITY);
        }
        self.add(-ratio, other.as_row());
        let squares = dispatch(
            #[inline(always)]
            || sum_by(&self.values, &self.values, |a, b| a * b),
        );
        SignedLog::from(squares / (count * (count - 1.0)))
            * SignedLog::from_log(2.0 * self.log_scale)
    }
}

/// `weight · value()`. A function need not be defined where the weight is zero.
#[inline(always)]
pub(super) fn weigh(weight: SignedLog, value: impl FnOnce() -> SignedLog) -> SignedLog {
    if weight.is_zero() { weight } else { weight * value() }
}
