//! Divide-and-conquer SMC against enumeration.

use crate::assert_refused;
use rand::RngExt;
use smc_core::{Error, Noise, Stream};
use smc_pf::{DivideAndConquer, Merge, Population, TemperedTree, Tree};
use smc_testing::{assert_mean, assert_unbiased};

const MERGES: [Merge; 3] = [Merge::IndexByIndex, Merge::Permutations(2), Merge::AllPairs];

/// Each node's parent, from node 1 on: balanced; lopsided; and with one, two and three children.
const SHAPES: [&[usize]; 3] = [&[0, 0, 1, 1, 2, 2], &[0, 0, 2, 2, 4, 4], &[0, 0, 0, 1, 3, 3]];

/// A spin at every node, as a bit. A node's target couples all the spins at and below it.
struct Spins {
    parents: &'static [usize],
    /// The log target of each node, at each value of all the spins.
    log_targets: Vec<Vec<f64>>,
    below: Vec<usize>,
}

impl Spins {
    fn new(parents: &'static [usize]) -> Self {
        let (count, mut noise) = (parents.len() + 1, Stream::new(1));
        let mut below: Vec<usize> = (0..count).map(|node| 1 << node).collect();
        (1..count).rev().for_each(|node| below[parents[node - 1]] |= below[node]);
        let pairs = (0..count).flat_map(|i| (i..count).map(move |j| 1 << i | 1 << j));
        let terms: Vec<(usize, f64)> = pairs.map(|pair| (pair, 0.25 * noise.normal())).collect();
        let log_target = |node: usize, spins: usize| {
            let inside = terms.iter().filter(|(pair, _)| pair & !below[node] == 0);
            inside.map(|(pair, size)| size * (-1f64).powi((pair & spins).count_ones() as i32)).sum()
        };
        let table = |node| (0..1 << count).map(|spins| log_target(node, spins)).collect();
        Self { parents, log_targets: (0..count).map(table).collect(), below }
    }

    /// The chance that the proposal sets a node's own spin. It depends on the children's.
    fn chance(&self, node: usize, spins: usize) -> f64 {
        if (spins & self.below[node] & !(1 << node)).count_ones().is_multiple_of(2) {
            0.4
        } else {
            0.65
        }
    }

    /// The log of the children's targets times the proposal.
    fn log_start(&self, node: usize, spins: usize) -> f64 {
        let chance = self.chance(node, spins);
        let children: f64 =
            self.children(&node).iter().map(|child| self.log_targets[*child][spins]).sum();
        children + if spins >> node & 1 == 1 { chance } else { 1.0 - chance }.ln()
    }
}

impl Tree for Spins {
    type Node = usize;
    type Particle = usize;
    type Fresh = usize;

    fn root(&self) -> usize {
        0
    }
    fn children(&self, node: &usize) -> Vec<usize> {
        (1..=self.parents.len()).filter(|child| self.parents[child - 1] == *node).collect()
    }
    fn draw_leaf(&self, leaf: &usize, noise: &mut impl Noise) -> (usize, f64) {
        let spin = self.propose(leaf, &[], noise);
        (spin, self.joined_log_weight(leaf, &spin))
    }
    fn propose(&self, node: &usize, children: &[&usize], noise: &mut impl Noise) -> usize {
        usize::from(noise.uniform() < self.chance(*node, self.join(node, children, 0))) << node
    }
    fn log_weight(&self, node: &usize, children: &[&usize], fresh: &usize) -> f64 {
        self.joined_log_weight(node, &self.join(node, children, *fresh))
    }
    fn join(&self, _: &usize, children: &[&usize], fresh: usize) -> usize {
        children.iter().fold(fresh, |spins, child| spins | *child)
    }
}

impl TemperedTree for Spins {
    fn stages(&self, node: &usize) -> usize {
        4 - node % 4
    }
    fn exponent(&self, _: &usize, fraction: f64) -> f64 {
        fraction * fraction
    }
    fn joined_log_weight(&self, node: &usize, spins: &usize) -> f64 {
        self.log_targets[*node][*spins] - self.log_start(*node, *spins)
    }
    fn mutate(&self, node: &usize, exponent: f64, spins: &mut usize, noise: &mut impl Noise) {
        let log_target = |spins: usize| {
            self.log_start(*node, spins) + exponent * self.joined_log_weight(node, &spins)
        };
        let flipped = *spins ^ (noise.random_range(0..128usize) & self.below[*node]);
        if noise.uniform().ln() < log_target(flipped) - log_target(*spins) {
            *spins = flipped;
        }
    }
}

/// The evidence is unbiased, and so is the evidence times the share of particles with each spin set.
fn assert_exact(what: &str, tree: &Spins, run: impl Fn(u64) -> Population<usize>) {
    let mass = |mask: usize| -> f64 {
        (tree.log_targets[0].iter().enumerate())
            .filter(|(spins, _)| spins & mask == mask)
            .map(|(_, log)| log.exp())
            .sum()
    };
    let runs: Vec<_> = (0..20_000).map(run).collect();
    assert_unbiased(what, runs.iter().map(|run| run.log_evidence), mass(0).ln(), 0.08);
    for mask in (0..7).map(|node| 1 << node).chain([0b110, 0b110_0000]) {
        let share = |run: &Population<usize>| {
            run.mean_and_variance(|spins| f64::from(spins & mask == mask)).0
        };
        assert_mean(
            what,
            runs.iter().map(|run| run.log_evidence.exp() * share(run)),
            mass(mask),
            0.16 * mass(mask),
        );
    }
}

#[test]
fn every_merge_is_unbiased_with_four_particles() {
    for (tree, merge) in
        SHAPES.into_iter().flat_map(|shape| MERGES.map(|merge| (Spins::new(shape), merge)))
    {
        let sampler = |seed| DivideAndConquer::new(4).merge(merge).seed(seed).threads(1);
        assert_exact(&format!("{merge:?}"), &tree, |seed| sampler(seed).run(&tree).unwrap());
    }
}

#[test]
fn tempered_merges_are_unbiased_with_four_particles() {
    for (shape, merge) in [(0, 1), (1, 0), (2, 0), (2, 2)] {
        let (tree, merge) = (Spins::new(SHAPES[shape]), MERGES[merge]);
        let sampler = |seed| DivideAndConquer::new(4).tempered().merge(merge).seed(seed).threads(1);
        assert_exact(&format!("tempered {merge:?}"), &tree, |seed| {
            sampler(seed).run(&tree).unwrap()
        });
    }
}

#[test]
fn threads_and_subtrees_solved_elsewhere_change_no_bit() {
    for (tree, merge) in
        SHAPES.into_iter().flat_map(|shape| MERGES.map(|merge| (Spins::new(shape), merge)))
    {
        let sampler = DivideAndConquer::new(40).tempered().merge(merge).seed(3);
        let whole = sampler.clone().threads(1).run(&tree).unwrap();
        assert_eq!(sampler.clone().threads(3).run(&tree).unwrap(), whole);
        for count in [1, 2, 3, 100] {
            let cut = sampler.subtrees(&tree, count).unwrap();
            assert!(cut.len() >= count.min(4));
            let sent = |subtree| {
                serde_json::to_string(&sampler.run_subtree(&tree, subtree).unwrap()).unwrap()
            };
            let mut solved: Vec<(_, Population<usize>)> = cut
                .into_iter()
                .map(|subtree| (subtree, serde_json::from_str(&sent(subtree)).unwrap()))
                .collect();
            assert_eq!(sampler.finish(&tree, solved.clone()).unwrap(), whole);
            // The results are used, rather than computed again.
            solved[0].1.log_evidence += 100.0;
            assert!(
                sampler.finish(&tree, solved).unwrap().log_evidence > whole.log_evidence + 99.0
            );
        }
    }
}

/// Node `k` has `arity` children: node `k - 1`, and leaves. A particle is a leaf's uniform draw, then
/// its last child's.
struct Comb<F> {
    depth: usize,
    arity: usize,
    log_weight: F,
}

impl<F: Fn(&[&f64]) -> f64 + Sync> Tree for Comb<F> {
    type Node = usize;
    type Particle = f64;
    type Fresh = ();

    fn root(&self) -> usize {
        self.depth
    }
    fn children(&self, node: &usize) -> Vec<usize> {
        node.checked_sub(1).map_or(vec![], |next| [vec![next], vec![0; self.arity - 1]].concat())
    }
    fn draw_leaf(&self, _: &usize, noise: &mut impl Noise) -> (f64, f64) {
        (noise.uniform(), 0.0)
    }
    fn log_weight(&self, _: &usize, children: &[&f64], _: &()) -> f64 {
        (self.log_weight)(children)
    }
    fn join(&self, _: &usize, children: &[&f64], _: ()) -> f64 {
        *children[self.arity - 1]
    }
}

#[test]
fn a_very_deep_tree_needs_little_stack() {
    let comb = Comb { depth: 50_000, arity: 2, log_weight: |_: &[&f64]| -1.0 };
    let log_evidence = DivideAndConquer::new(2).threads(1).run(&comb).unwrap().log_evidence;
    assert!((log_evidence + 50_000.0).abs() < 1e-6);
}

#[test]
fn all_pairs_of_equal_weight_lose_no_particle() {
    let comb = Comb { depth: 1, arity: 2, log_weight: |_: &[&f64]| 0.0 };
    let mut particles =
        DivideAndConquer::new(300).merge(Merge::AllPairs).run(&comb).unwrap().particles;
    particles.sort_by(f64::total_cmp);
    particles.dedup();
    assert_eq!(particles.len(), 300);
}

#[test]
fn bad_input_is_named() {
    let comb = |depth, arity, log: f64| Comb { depth, arity, log_weight: move |_: &[&f64]| log };
    let sampler = || DivideAndConquer::new(100);
    assert_refused(DivideAndConquer::new(0).run(&comb(1, 2, 0.0)), "particles");
    for count in [0, 101] {
        assert_refused(
            sampler().merge(Merge::Permutations(count)).run(&comb(1, 2, 0.0)),
            "permutations",
        );
    }
    assert_refused(sampler().merge(Merge::AllPairs).run(&comb(1, 9, 0.0)), "100^9 combinations");
    assert_refused(
        sampler().run(&comb(3, 2, f64::NAN)),
        "at node 1, particle 0 has the invalid weight NaN",
    );
    assert_refused(sampler().run(&comb(3, 2, f64::INFINITY)), "invalid weight inf");
    assert_refused(sampler().run(&comb(3, 2, f64::MAX)), "overflows");
    assert_refused(sampler().run(&comb(usize::MAX, 1000, 0.0)), "does every branch end?");
    assert_refused(sampler().run_subtree(&comb(1, 2, 0.0), 3), "below 3");
    assert!(matches!(
        sampler().run(&comb(3, 2, f64::NEG_INFINITY)),
        Err(Error::ZeroWeights { .. })
    ));
}
