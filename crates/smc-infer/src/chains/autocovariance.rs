//! Autocovariances at every lag in O(n log n), since a chain that mixes badly needs them all.

use nalgebra::Complex;
use std::f64::consts::TAU;

/// The mean over `chains`, which are of one length n, of `Σ (xᵢ - x̄)(xᵢ₊ₗ - x̄) / n` for each lag l.
pub(super) fn mean_autocovariance(chains: &[&[f64]], means: &[f64]) -> Vec<f64> {
    let n = chains[0].len();
    // Padding to twice the length keeps the ends from wrapping round.
    let size = (2 * n).next_power_of_two();
    let root = |k: usize| {
        let (sin, cos) = libm::sincos(TAU * k as f64 / size as f64);
        Complex::new(cos, sin)
    };
    let roots: Vec<_> = (0..size / 2).map(root).collect();
    let mut power = vec![Complex::default(); size];
    for (chain, mean) in chains.iter().zip(means) {
        let mut spectrum: Vec<_> = chain.iter().map(|value| Complex::from(value - mean)).collect();
        spectrum.resize(size, Complex::default());
        transform(&mut spectrum, &roots);
        power.iter_mut().zip(&spectrum).for_each(|(sum, term)| sum.re += term.norm_sqr());
    }
    // The power spectrum is real and even, so its transform is its inverse transform.
    transform(&mut power, &roots);
    let divisor = size as f64 * n as f64 * chains.len() as f64;
    power[..n].iter().map(|sum| sum.re / divisor).collect()
}

/// The radix-2 Fourier transform, in place.
fn transform(values: &mut [Complex<f64>], roots: &[Complex<f64>]) {
    let (size, bits) = (values.len(), values.len().ilog2());
    for index in 0..size {
        let mirror = index.reverse_bits() >> (usize::BITS - bits);
        if index < mirror {
            values.swap(index, mirror);
        }
    }
    for half in (0..bits).map(|level| 1 << level) {
        for group in values.chunks_mut(2 * half) {
            let (evens, odds) = group.split_at_mut(half);
            let roots = roots.iter().step_by(size / (2 * half));
            for ((even, odd), root) in evens.iter_mut().zip(odds).zip(roots) {
                let turned = *odd * root;
                (*even, *odd) = (*even + turned, *even - turned);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use smc_core::{Noise, Stream};

    #[test]
    fn it_equals_the_direct_sum() {
        let mut noise = Stream::new(1);
        for n in [2, 3, 16, 37] {
            let values: Vec<f64> = (0..n).map(|_| noise.normal()).collect();
            for (lag, fast) in mean_autocovariance(&[&values], &[0.25]).into_iter().enumerate() {
                let products =
                    values.iter().zip(&values[lag..]).map(|(a, b)| (a - 0.25) * (b - 0.25));
                approx::assert_abs_diff_eq!(
                    fast,
                    products.sum::<f64>() / n as f64,
                    epsilon = 1e-12
                );
            }
        }
    }
}
