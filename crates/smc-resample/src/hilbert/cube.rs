//! Maps an unbounded coordinate to the unit interval.
//!
//! The centre and scale are the median and interquartile range of a small sample, which outliers do
//! not move. The map has algebraic tails, so far points stay distinct.

use smc_core::Coordinates;

/// The most points in the sample.
const SAMPLE: usize = 255;

/// The map of one coordinate.
#[derive(Debug, Clone, Copy)]
pub(super) struct Axis {
    pub coordinate: usize,
    centre: f64,
    inverse_scale: f64,
}

impl Axis {
    /// Fits `coordinate` of the points that `subset` names. `None` if it is constant.
    pub fn fit<S: Coordinates>(points: &[S], subset: &[u32], coordinate: usize) -> Option<Self> {
        let value =
            |index: &u32| points[*index as usize].coordinate(coordinate).clamp(-1e300, 1e300);
        let mut sample = [0.0; SAMPLE];
        let sample = &mut sample[..((subset.len() / 64) | 1).clamp(15, SAMPLE).min(subset.len())];
        let count = sample.len();
        for (k, slot) in sample.iter_mut().enumerate() {
            *slot = value(&subset[(2 * k + 1) * subset.len() / (2 * count)]);
        }
        sample.sort_unstable_by(f64::total_cmp);
        let centre = Some(sample[count / 2]).filter(|centre| !centre.is_nan()).unwrap_or(0.0);
        let mut scale = sample[3 * count / 4] - sample[count / 4];
        if scale == 0.0 || scale.is_nan() {
            // Most points agree. The geometric mean of the others' distances also resists outliers.
            let distances = subset
                .iter()
                .map(|index| (value(index) - centre).abs())
                .filter(|distance| *distance > 0.0);
            let (sum, others) = distances.fold((0, 0), |(sum, others), distance| {
                (sum + u128::from(distance.to_bits()), others + 1)
            });
            scale = f64::from_bits(sum.checked_div(others)? as u64);
        }
        Some(Self { coordinate, centre, inverse_scale: 1.0 / scale.max(1e-300) })
    }

    /// The same map on a scale that is `factor` times as wide.
    pub fn widened(self, factor: f64) -> Self {
        Self { inverse_scale: self.inverse_scale / factor, ..self }
    }

    /// Which of `2^bits` cells holds `value`. Unless widened, the map is close to a normal
    /// distribution function, so that a typical cloud fills the cube evenly.
    #[inline(always)]
    pub fn cell(&self, value: f64, bits: u32) -> u32 {
        let z = ((value - self.centre) * self.inverse_scale) as f32;
        let z = z.clamp(-1e6, 1e6);
        // In [2, 4), where the mantissa is the position in fixed point.
        let position = (3.0 + z / (1.0 + z * z).sqrt()).clamp(2.0, 4f32.next_down());
        (position.to_bits() << 9) >> (32 - bits)
    }

    /// A key that never decreases with `value`, rounding included, as each operation is monotone.
    #[inline(always)]
    pub fn monotone_key(&self, value: f64) -> u32 {
        let z = (value - self.centre) * self.inverse_scale;
        let position =
            (3.0 + (1.0 - 1.0 / (1.0 + z.abs())).copysign(z)).clamp(2.0, 4f64.next_down());
        (position.to_bits() >> 20) as u32
    }
}
