//! The elementary functions against the platform's, and each in a pack against itself alone.

use smc_core::lanes::blocks::Pack;
use smc_core::lanes::{Lanes, Real};
use smc_core::math::{atan2, cos, exp_m1, ln_1p, logistic, normal_cdf, powf, sin, tanh};
use smc_core::simd::at_each_level;
use smc_core::{Noise, Stream};
use std::f64::consts::{FRAC_PI_2, SQRT_2};

fn ulps(a: f64, b: f64) -> u64 {
    if a.is_nan() && b.is_nan() { 0 } else { a.to_bits().abs_diff(b.to_bits()) }
}

/// Numbers of both signs: evenly up to `width`, and of every size below it.
fn up_to(width: f64, seed: u64) -> impl Iterator<Item = f64> {
    let mut noise = Stream::new(seed);
    (0..400_000).map(move |k| {
        let size =
            if k % 2 == 0 { noise.uniform() } else { (-700.0 * noise.uniform().powi(3)).exp() };
        (width * size).copysign(noise.normal())
    })
}

fn special() -> Vec<f64> {
    let sizes = [
        0.0,
        5e-324,
        1e-310,
        0.5,
        1.0,
        2.0,
        3.0,
        709.7,
        710.0,
        9007199254740991.0,
        1e300,
        f64::MAX,
    ];
    sizes.into_iter().chain([f64::INFINITY, f64::NAN]).flat_map(|x| [x, -x]).collect()
}

#[test]
fn functions_of_one_number_have_their_stated_accuracy() {
    type Function = fn(f64) -> f64;
    let exact_logistic =
        |x: f64| if x > 0.0 { 1.0 / (1.0 + (-x).exp()) } else { x.exp() / (1.0 + x.exp()) };
    let cases: [(&str, Function, Function, u64); 4] = [
        ("exp_m1", exp_m1, f64::exp_m1, 4),
        ("ln_1p", ln_1p, f64::ln_1p, 2),
        ("tanh", tanh, f64::tanh, 5),
        ("logistic", logistic, exact_logistic, 4),
    ];
    for (name, ours, exact, most) in cases {
        for x in
            [1.0, 40.0, 750.0, 1e300].into_iter().flat_map(|width| up_to(width, 1)).chain(special())
        {
            assert!(
                ulps(ours(x), exact(x)) <= most,
                "{name}({x:e}): {} ulps",
                ulps(ours(x), exact(x))
            );
        }
    }
}

#[test]
fn sines_and_cosines_have_their_stated_accuracy_at_any_size() {
    let near_zeros = (1..600_000).map(|k| f64::from(k) * FRAC_PI_2);
    for x in [4.0, 1e6, 1e9, 1e308]
        .into_iter()
        .flat_map(|width| up_to(width, 2))
        .chain(near_zeros)
        .chain(special())
    {
        for (ours, exact) in [(sin(x), x.sin()), (cos(x), x.cos())] {
            let far = x.abs() >= 1048576.0 && (ours - exact).abs() < 3e-16;
            assert!(far || ulps(ours, exact) <= 2, "at {x:e}: {ours:e}, not {exact:e}");
        }
    }
}

#[test]
fn the_normal_distribution_function_has_its_stated_accuracy() {
    for x in up_to(37.5, 3) {
        // The last factor undoes the rounding of x / √2, which the far tail magnifies.
        let z = -x / SQRT_2;
        let missed = z.mul_add(-SQRT_2, -x) + z * 9.667293313452913e-17;
        let exact =
            0.5 * libm::erfc(z) - missed * (-0.5 * x * x).exp() / std::f64::consts::TAU.sqrt();
        assert!(
            (normal_cdf(x) / exact - 1.0).abs() < 2e-15,
            "at {x}: {:e}",
            normal_cdf(x) / exact - 1.0
        );
    }
    assert_eq!(
        [f64::NEG_INFINITY, -40.0, 0.0, 9.0, f64::INFINITY].map(normal_cdf),
        [0.0, 0.0, 0.5, 1.0, 1.0]
    );
    assert!(normal_cdf(f64::NAN).is_nan());
}

fn special_pairs() -> impl Iterator<Item = (f64, f64)> {
    special().into_iter().flat_map(|a| special().into_iter().map(move |b| (a, b)))
}

#[test]
fn angles_have_their_stated_accuracy() {
    let points =
        [1e-305, 1.0, 1.7e308].into_iter().flat_map(|width| up_to(width, 4).zip(up_to(width, 5)));
    for (y, x) in points.chain(special_pairs()) {
        assert!(ulps(atan2(y, x), y.atan2(x)) <= 3, "atan2({y:e}, {x:e})");
    }
}

#[test]
fn powers_have_their_stated_accuracy() {
    let widths = [(2.0, 3.0), (2.0, 1000.0), (1e300, 1.5), (1e6, 60.0)];
    let pairs = widths.into_iter().flat_map(|(x, y)| up_to(x, 6).map(f64::abs).zip(up_to(y, 7)));
    let whole = up_to(10.0, 8).zip(up_to(40.0, 9).map(f64::round));
    for (x, y) in pairs.chain(whole) {
        assert!(ulps(powf(x, y), x.powf(y)) as f64 <= 2.0 + y.abs() / 8.0, "powf({x:e}, {y:e})");
    }
    for (x, y) in special_pairs() {
        let (ours, exact) = (powf(x, y), x.powf(y));
        let most =
            if exact.is_normal() && exact.abs() != 1.0 { 2 + (y.abs() / 8.0) as u64 } else { 0 };
        assert!(ulps(ours, exact) <= most, "powf({x:e}, {y:e}): {ours:e}, not {exact:e}");
    }
}

fn all_functions<R: Real>(x: R, y: R) -> Vec<R> {
    let mut values =
        vec![x.exp(), x.exp_m1(), x.ln(), x.ln_1p(), x.ln_gamma(), x.tanh(), x.logistic()];
    values.extend([x.normal_cdf(), x.normal_quantile(), x.sin(), x.cos(), x.atan2(y), x.powf(y)]);
    values.extend([x.powi(-3), x.abs(), x.sqrt(), x.floor(), x.ceil(), x.round(), x.clamp(y, 2.0)]);
    values.extend([x.look_up(&[4.0, 5.0, 6.0]), (x.less_than(y) | !x.at_most(1.0)).select(x, -y)]);
    values
}

#[test]
fn a_pack_has_the_bits_of_its_lanes_alone() {
    let ordinary = || up_to(3.0, 10).zip(up_to(3.0, 11)).take(3200);
    let positive = ordinary().map(|(x, y)| (x.abs(), y));
    let pairs: Vec<(f64, f64)> = ordinary().chain(positive).chain(special_pairs()).collect();
    at_each_level(|| {
        for pairs in pairs.chunks(32) {
            let mut packs = <(Pack, Pack)>::repeat(&pairs[0]);
            pairs.iter().enumerate().for_each(|(lane, pair)| assert!(packs.set_lane(lane, pair)));
            let packed = all_functions(packs.0, packs.1);
            for (lane, (x, y)) in pairs.iter().enumerate() {
                let both = packed.get_lane(lane).into_iter().zip(all_functions(*x, *y));
                for (k, (packed, alone)) in both.enumerate() {
                    assert_eq!(ulps(packed, alone), 0, "function {k} at {x:e}, {y:e}");
                }
            }
        }
    });
}

#[test]
fn a_look_up_rounds_down_and_is_nan_outside_its_table() {
    let table = [4.0, 5.0, 6.0];
    assert_eq!(
        [0.0, -0.0, 0.99, 1.0, 2.99].map(|index| index.look_up(&table)),
        [4.0, 4.0, 4.0, 5.0, 6.0]
    );
    assert!([-0.01, 3.0, 1e300, f64::NAN].iter().all(|index| index.look_up(&table).is_nan()));
    assert!(0.0.look_up(&[]).is_nan());
    let cell =
        |(row, column): (f64, f64)| row.look_up_grid(column, &[1.0, 2.0, 3.0, 4.0, 5.0, 6.0], 3);
    assert_eq!([(0.5, 2.9), (1.0, 0.0)].map(cell), [3.0, 4.0]);
    assert!(
        [(1.0, -0.1), (0.0, 3.0), (2.0, 0.0), (-0.1, 2.0)].map(cell).iter().all(|x| x.is_nan())
    );
}
