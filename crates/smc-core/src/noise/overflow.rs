//! The draws of a move that come after those in columns.
//!
//! Each is a function of (key, particle, draw). So one particle can take a run of its own draws from
//! one vector operation, a pack of particles can take one draw each, and both get the same numbers.

use super::columns::COLUMNS;
use super::counter::{fill_normal_pairs, open_unit, word};
use crate::block::PACK;
use crate::simd::dispatch_with;
use std::ops::Range;

/// The index of a particle's random word for one `draw`. Normal draws `2j` and `2j + 1` both come
/// from the word of the first.
#[inline(always)]
fn place(particle: usize, draw: usize) -> u64 {
    (draw as u64) << u8::BITS | particle as u64
}

/// The particle in a `lane` of the pack that begins `particles`. Spare lanes repeat the first.
#[inline(always)]
fn in_lane(particles: &Range<usize>, lane: usize) -> usize {
    let particle = particles.start.wrapping_add(lane);
    if particle < particles.end { particle } else { particles.start }
}

/// The later draws of a block that were computed last. Each particle or pack must
/// ask for its draws in order, from the first that is not in columns.
#[repr(align(64))]
pub(super) struct Overflow {
    normals: [[f64; PACK]; 2],
    uniforms: [f64; PACK],
    /// The block's key.
    pub key: u64,
}

const _: () = assert!(COLUMNS.is_multiple_of(2 * PACK));

impl Overflow {
    pub fn new() -> Self {
        Self { key: 0, normals: [[0.0; PACK]; 2], uniforms: [0.0; PACK] }
    }

    /// The key of normals (0) or of uniforms (1), which follow those of the columns.
    fn key_of(&self, kind: usize) -> u64 {
        word(self.key, (2 * COLUMNS + kind) as u64)
    }

    #[inline]
    pub fn normal(&mut self, particle: u8, draw: usize) -> f64 {
        if draw.is_multiple_of(2 * PACK) {
            self.run_of_normals(particle.into(), draw);
        }
        self.normals[draw % 2][draw / 2 % PACK]
    }

    #[inline]
    pub fn uniform(&mut self, particle: u8, draw: usize) -> f64 {
        if draw.is_multiple_of(PACK) {
            self.run_of_uniforms(particle.into(), draw);
        }
        self.uniforms[draw % PACK]
    }

    /// One `draw` of each of the first pack of `particles`.
    pub fn normals_across(&mut self, particles: Range<usize>, draw: usize) -> &[f64; PACK] {
        if draw.is_multiple_of(2) {
            self.fill_normals(
                #[inline(always)]
                move |lane| place(in_lane(&particles, lane), draw),
            );
        }
        &self.normals[draw % 2]
    }

    pub fn uniforms_across(&mut self, particles: Range<usize>, draw: usize) -> &[f64; PACK] {
        self.fill_uniforms(
            #[inline(always)]
            move |lane| place(in_lane(&particles, lane), draw),
        );
        &self.uniforms
    }

    #[cold]
    #[inline(never)]
    fn run_of_normals(&mut self, particle: usize, first: usize) {
        self.fill_normals(
            #[inline(always)]
            move |pair| place(particle, first | pair << 1),
        );
    }

    #[cold]
    #[inline(never)]
    fn run_of_uniforms(&mut self, particle: usize, first: usize) {
        self.fill_uniforms(
            #[inline(always)]
            move |k| place(particle, first | k),
        );
    }

    #[inline(always)]
    fn fill_normals(&mut self, place: impl Fn(usize) -> u64) {
        let (key, [even, odd]) = (self.key_of(0), &mut self.normals);
        fill_normal_pairs(
            even,
            odd,
            #[inline(always)]
            move |pair| word(key, place(pair)),
        );
    }

    #[inline(always)]
    fn fill_uniforms(&mut self, place: impl Fn(usize) -> u64) {
        let key = self.key_of(1);
        dispatch_with(
            &(),
            &mut self.uniforms,
            &mut (),
            #[inline(always)]
            move |(), uniforms, ()| {
                for (k, value) in uniforms.iter_mut().enumerate() {
                    *value = open_unit(word(key, place(k)));
                }
            },
        );
    }
}
