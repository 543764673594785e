//! An order in which the solver's groups are compact in true distance.
//!
//! The Hilbert order gives every coordinate the same scale, so where one is far wider than another its
//! runs are long and thin, and a coarse plan says little about the finer one.

use super::Side;
use smc_core::Coordinates;

#[derive(Debug, Clone, Copy)]
struct Member {
    /// Its coordinate across the current cut.
    position: f64,
    /// Its place in Hilbert order, which settles ties and so keeps duplicates together.
    rank: u32,
    point: u32,
    mass: u64,
}

#[derive(Debug, Clone, Default)]
pub(super) struct Grouping {
    members: Vec<Member>,
}

impl Grouping {
    /// Reorders `side` so that each aligned run of 2ᵏ is a cell of a k-d tree of its `points`.
    pub fn regroup<S: Coordinates>(&mut self, side: &mut Side, points: &[S]) {
        let member = |(rank, (point, mass)): (u32, (&u32, &u64))| Member {
            position: 0.0,
            rank,
            point: *point,
            mass: *mass,
        };
        self.members.clear();
        self.members.extend((0..).zip(side.points.iter().zip(&side.masses)).map(member));
        cut(&mut self.members, points);
        for (k, member) in self.members.iter().enumerate() {
            (side.points[k], side.masses[k]) = (member.point, member.mass);
        }
    }
}

fn cut<S: Coordinates>(members: &mut [Member], points: &[S]) {
    if members.len() <= 2 {
        return;
    }
    let position = |member: &Member, k| points[member.point as usize].coordinate(k);
    let spread = |k| {
        let values = members.iter().map(|member| position(member, k));
        let mean = values.clone().sum::<f64>() / members.len() as f64;
        (values.map(|value| (value - mean).abs()).sum::<f64>(), k)
    };
    let axes = (0..points[members[0].point as usize].dimension()).map(spread);
    let widest = axes.max_by(|a, b| a.0.total_cmp(&b.0)).map_or(0, |(_, k)| k);
    members.iter_mut().for_each(|member| member.position = position(member, widest));
    // A full sort, as the order that a selection leaves differs among compilers.
    members.sort_unstable_by(|a, b| a.position.total_cmp(&b.position).then(a.rank.cmp(&b.rank)));
    let (low, high) = members.split_at_mut(members.len().next_power_of_two() / 2);
    cut(low, points);
    cut(high, points);
}
