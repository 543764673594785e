//! What is the partition function of the Ising model on a torus?
//!
//! The leaves are rows, which can be drawn almost exactly. Strips of rows are stacked into ever
//! taller ones, and the bonds across each seam are switched on by stages, with a Metropolis sweep
//! after each.
//!
//! Small run: `--size 16`
mod common;

use clap::Parser;
use common::{Outcome, finish};
use smc_kit::math::{exp, ln, log_sum_exp};
use smc_kit::product_form::{DivideAndConquer, Merge, TemperedTree, Tree};
use smc_kit::{Error, Noise};
use std::f64::consts::{LN_2, PI};
use std::io::{Write, stdout};
use std::process::ExitCode;

#[derive(Parser)]
#[command(about = "Estimates ln Z for spins on a torus, with weight exp(β Σ sᵢ sⱼ)")]
pub(crate) struct Flags {
    /// Spins along each side
    #[arg(long, default_value_t = 64)]
    size: usize,
    /// The inverse temperature
    #[arg(long, default_value_t = 0.4407, allow_negative_numbers = true)]
    beta: f64,
    #[arg(long, default_value_t = 1024)]
    particles: usize,
    /// Tempering stages in each merge
    #[arg(long, default_value_t = 64)]
    stages: usize,
    #[arg(long, default_value_t = 0)]
    seed: u64,
    #[arg(long)]
    threads: Option<usize>,
}

/// Each row is a ring in one word, with a bit for each spin, so a whole row is updated at once.
type Strip = Vec<u64>;

struct Ising {
    size: usize,
    beta: f64,
    stages: usize,
}

/// Keeps each set bit of `lanes` with probability `chance`. Every lane compares a uniform number
/// with `chance` one binary digit at a time, and half of them are settled by each digit.
#[inline(always)]
fn thin(lanes: u64, chance: f64, noise: &mut impl Noise) -> u64 {
    if chance >= 1.0 {
        return lanes;
    }
    let (mut unsettled, mut kept, mut digits) = (lanes, 0, (chance * 2f64.powi(64)) as u64);
    while unsettled != 0 {
        for _ in 0..4 {
            let (digit, random) = ((digits as i64 >> 63) as u64, noise.next_u64());
            kept |= unsettled & digit & !random;
            unsettled &= !(digit ^ random);
            digits <<= 1;
        }
    }
    kept
}

impl Ising {
    fn all(&self) -> u64 {
        u64::MAX >> (64 - self.size)
    }

    /// The ring turned by `places`, which is between 1 and `size - 1`.
    fn turn(&self, row: u64, places: usize) -> u64 {
        (row << places | row >> (self.size - places)) & self.all()
    }

    /// `β Σ sᵢ sⱼ` over the bonds that a merge adds, given the strip's `row`s.
    fn seam(&self, height: usize, row: impl Fn(usize) -> u64) -> f64 {
        let bonds = |a, b| self.size as f64 - 2.0 * f64::from((row(a) ^ row(b)).count_ones());
        let around = if height == self.size { bonds(height - 1, 0) } else { 0.0 };
        self.beta * (bonds(height / 2 - 1, height / 2) + around)
    }

    /// Sets of a ring's spins in which no two are neighbours. An odd ring needs a third.
    fn colours(&self) -> [u64; 3] {
        let last = (self.size as u64 % 2) << (self.size - 1);
        let even = 0x5555_5555_5555_5555 & self.all() & !last;
        [even, self.all() & !even & !last, last]
    }
}

impl Tree for Ising {
    /// A strip's height: all strips of one height have the same target.
    type Node = usize;
    type Particle = Strip;
    type Fresh = ();

    fn root(&self) -> usize {
        self.size
    }

    fn children(&self, height: &usize) -> Vec<usize> {
        if *height == 1 { vec![] } else { vec![height / 2, height - height / 2] }
    }

    /// An open chain is drawn exactly, and weighted by the bond that closes it.
    fn draw_leaf(&self, _: &usize, noise: &mut impl Noise) -> (Strip, f64) {
        let changes = thin(self.all(), 1.0 / (1.0 + exp(2.0 * self.beta)), noise);
        let first = noise.next_u64() & 1;
        let row = (1..self.size).fold(first, |row, k| row | (row << 1 ^ changes) & 1 << k);
        let closing = if row >> (self.size - 1) == first { self.beta } else { -self.beta };
        let chain = LN_2 + (self.size - 1) as f64 * log_sum_exp(&[self.beta, -self.beta]);
        (vec![row], chain + closing)
    }

    fn log_weight(&self, height: &usize, halves: &[&Strip], _: &()) -> f64 {
        let split = halves[0].len();
        self.seam(*height, |r| if r < split { halves[0][r] } else { halves[1][r - split] })
    }

    fn join(&self, _: &usize, halves: &[&Strip], _: ()) -> Strip {
        [&halves[0][..], &halves[1][..]].concat()
    }

    fn validate(&self) -> smc_kit::Result<()> {
        Error::require((2..=64).contains(&self.size), "--size", self.size, "between 2 and 64")?;
        Error::require(self.beta.abs() <= 20.0, "--beta", self.beta, "between -20 and 20")?;
        let stages = self.stages;
        Error::require((1..=100_000).contains(&stages), "--stages", stages, "between 1 and 100000")
    }
}

impl TemperedTree for Ising {
    fn stages(&self, _: &usize) -> usize {
        self.stages
    }

    fn joined_log_weight(&self, height: &usize, strip: &Strip) -> f64 {
        self.seam(*height, |r| strip[r])
    }

    #[inline(always)]
    fn mutate(&self, &height: &usize, exponent: f64, strip: &mut Strip, noise: &mut impl Noise) {
        // Flipping a spin scales the weight by `bond` for each neighbour that it agreed with, and by
        // the inverse for each other one.
        let (bond, seam) = (exp(-2.0 * self.beta), exp(-2.0 * self.beta * exponent));
        let around = if height == self.size { seam } else { 1.0 };
        let before = |r| {
            if r % height == 0 {
                around
            } else if r == height / 2 {
                seam
            } else {
                bond
            }
        };
        let (two, four) = (bond * bond, (bond * bond) * (bond * bond));
        for colour in self.colours().into_iter().filter(|colour| *colour != 0) {
            for r in 0..height {
                let row = strip[r];
                let [west, east] = [1, self.size - 1].map(|places| !(row ^ self.turn(row, places)));
                let north = !(row ^ strip[if r == 0 { height - 1 } else { r - 1 }]);
                let south = !(row ^ strip[if r == height - 1 { 0 } else { r + 1 }]);
                let (both, one) = (west & east, west ^ east);
                let plain = r > 0 && r < height - 1 && r != height / 2 && r + 1 != height / 2;
                if plain && bond < 1.0 {
                    // Most rows: only three or four agreeing neighbours can refuse a flip.
                    let all = colour & both & north & south;
                    let three = colour & (both & (north ^ south) | one & north & south);
                    strip[r] ^=
                        colour & !(all | three) | thin(all, four, noise) | thin(three, two, noise);
                    continue;
                }
                let (up, down) = (before(r), before(r + 1));
                for (sides, a) in [(both, two), (one, 1.0), (!(west | east), 1.0 / two)] {
                    for (above, b) in [(north, up), (!north, 1.0 / up)] {
                        for (below, c) in [(south, down), (!south, 1.0 / down)] {
                            strip[r] ^= thin(colour & sides & above & below, a * b * c, noise);
                        }
                    }
                }
            }
        }
    }
}

/// Kaufman's closed form, for β > 0.
fn exact_log_z(size: usize, beta: f64) -> f64 {
    let n = size as f64;
    let gamma = |l: usize| match l {
        0 => 2.0 * beta + beta.tanh().ln(),
        _ => ((2.0 * beta).cosh() / (2.0 * beta).tanh() - (PI * l as f64 / n).cos()).acosh(),
    };
    // Products of 2 cosh(nγ/2) and of 2 sinh(nγ/2), over even and over odd l.
    let product = |parity: usize, sign: f64| {
        let halves = (parity..2 * size).step_by(2).map(|l| n * gamma(l).abs() / 2.0);
        halves.map(|x| x + (sign * (-2.0 * x).exp()).ln_1p()).sum::<f64>()
    };
    let top = product(1, 1.0);
    let relative = |parity, sign| (product(parity, sign) - top).exp();
    let sum = 1.0 + relative(1, -1.0) + relative(0, 1.0) + gamma(0).signum() * relative(0, -1.0);
    n * n / 2.0 * ln(2.0 * (2.0 * beta).sinh()) + top + ln(sum / 2.0)
}

pub(crate) fn run(flags: &Flags, out: &mut impl Write) -> Outcome {
    let model = Ising { size: flags.size, beta: flags.beta, stages: flags.stages };
    let merge = Merge::IndexByIndex;
    let mut sampler =
        DivideAndConquer::new(flags.particles).tempered().merge(merge).seed(flags.seed);
    if let Some(threads) = flags.threads {
        sampler = sampler.threads(threads);
    }
    let population = sampler.run(&model)?;
    let log_z = population.log_evidence;
    writeln!(out, "log_z: {log_z:.6}")?;
    if flags.beta > 1e-100 {
        let exact = exact_log_z(flags.size, flags.beta);
        writeln!(out, "exact: {exact:.6}\nerror: {:.6}", log_z - exact)?;
    }
    population.warnings().iter().try_for_each(|warning| writeln!(out, "warning: {warning}"))?;
    Ok(())
}

fn main() -> ExitCode {
    finish(run(&Flags::parse(), &mut stdout()))
}
