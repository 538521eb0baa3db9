//! Ranges of the speed in a spherical wind with many shocks, to find the shells that may resonate.
//!
//! Along a ray with the impact parameter p, q² = (1 − p²/r²) v². So the ranges of r and v in a group
//! of shells bound q, however often the flow turns round there. Groups have 16 members, which are
//! tested four at a time.

use glam::Vec4;

use super::partition::{Block, Partition, Ray};
use super::shells::{Chord, Shells};
use super::stretch::{GO_ON, Stretch, Traversal};

// These change only the cost.

const MEMBERS: usize = 16;
/// A wind whose speed has fewer maxima and minima than this is monotonic in long blocks.
const LEAST_TURNS: usize = 8;
/// The least height of such a maximum, as a fraction of the greatest speed.
const LEAST_HEIGHT: f64 = 1e-4;
/// Covers single precision, in μ² and in the relative v².
const ROUNDING: f32 = 1e-6;

/// 1/r² at the inner and the outer edge of a member, and its least and greatest v·|v|.
type SpeedBounds = [f32; 4];
/// It holds no value, whatever the ray.
const ABSENT: SpeedBounds = [0.0, 0.0, f32::MAX, f32::MIN];

/// Each of the four quantities, for four members at a time.
struct Group([[Vec4; 4]; MEMBERS / 4]);

impl Group {
    fn new(members: &[SpeedBounds]) -> Self {
        let value = |member: usize, quantity: usize| members.get(member).unwrap_or(&ABSENT)[quantity];
        let four = |first: usize, quantity| Vec4::from([0, 1, 2, 3].map(|k| value(first + k, quantity)));
        Self(std::array::from_fn(|part| [0, 1, 2, 3].map(|quantity| four(4 * part, quantity))))
    }

    /// A bit for each member in which μ² v·|v| may equal one of `goals`.
    #[inline]
    fn reaching(&self, impact_squared: f32, goals: &[f32]) -> u32 {
        let bounds = self.0.each_ref().map(|&[inner, outer, slowest, fastest]| {
            let least = (Vec4::splat(1.0 - ROUNDING) - inner * impact_squared).max(Vec4::ZERO);
            let most = Vec4::splat(1.0 + ROUNDING) - outer * impact_squared;
            [(least * slowest).min(most * slowest), (least * fastest).max(most * fastest)]
        });
        let mut bits = 0;
        for goal in goals.iter().copied().map(Vec4::splat) {
            for (part, [low, high]) in bounds.iter().enumerate() {
                bits |= (low.cmple(goal) & high.cmpge(goal)).bitmask() << (4 * part);
            }
        }
        bits
    }
}

/// The number of maxima and minima of the speed.
fn turns(shells: &Shells) -> usize {
    let (least, mut sign, mut extreme, mut count) = (LEAST_HEIGHT * shells.max_speed(), 1.0, f64::MIN, 0);
    for ([_, speed], _) in shells.speeds() {
        extreme = extreme.max(sign * speed);
        if extreme - sign * speed > least {
            (sign, extreme, count) = (-sign, -sign * speed, count + 1);
        }
    }
    count
}

pub(super) struct ShellSpeeds {
    /// The members of the first level are shells, and those of each further one are the groups before it.
    levels: Vec<Vec<Group>>,
    max_densities: Vec<f64>,
}

/// The inward or the outward part of a flight.
struct Way<'a> {
    shells: &'a Shells,
    chord: &'a Chord,
    block: &'a Block,
    /// The innermost and the outermost shell on it.
    ends: [usize; 2],
    goals: &'a [f32],
}

impl ShellSpeeds {
    /// Nothing for a smooth wind.
    pub fn new(shells: &Shells) -> Option<Self> {
        if turns(shells) < LEAST_TURNS {
            return None;
        }
        let member = |(radii, ([a, b], bend)): ([f64; 2], ([f64; 2], f64))| {
            let margin = bend + f64::from(ROUNDING) * a.abs().max(b.abs());
            let [slowest, fastest] = [a.min(b) - margin, a.max(b) + margin].map(|speed| speed * speed.abs());
            [radii[0].powi(-2), radii[1].powi(-2), slowest, fastest].map(|value| value as f32)
        };
        let mut members: Vec<SpeedBounds> = shells.radii().zip(shells.speeds()).map(member).collect();
        let joined = |a: SpeedBounds, b: SpeedBounds| [a[0], b[1], a[2].min(b[2]), a[3].max(b[3])];
        let mut levels = Vec::new();
        while members.len() > 1 {
            levels.push(members.chunks(MEMBERS).map(Group::new).collect());
            members =
                members.chunks(MEMBERS).flat_map(|group| group.iter().copied().reduce(joined)).collect();
        }
        Some(Self { levels, max_densities: shells.max_densities() })
    }

    pub fn bytes(&self) -> usize {
        self.levels.iter().map(|level| size_of_val(&level[..])).sum::<usize>()
            + size_of_val(&self.max_densities[..])
    }

    /// Visits the shells between two distances in which q may equal one of `targets`, each with a bound
    /// on its density.
    #[inline]
    pub fn visit<const MOST: usize>(
        &self,
        shells: &Shells,
        ray: &Ray,
        [start, end]: [f64; 2],
        targets: &[f64],
        visit: &mut impl FnMut(&Stretch, f64) -> Traversal,
    ) -> Traversal {
        shells.roots(ray, start, end, |chord, block| {
            let mut goals = [0.0; MOST];
            for (goal, target) in goals.iter_mut().zip(targets) {
                *goal = (chord.sign * target * target.abs()) as f32;
            }
            let way =
                Way { shells, chord, block, ends: shells.ends(chord, block), goals: &goals[..targets.len()] };
            // The lowest group that holds both ends.
            let level = ((way.ends[0] ^ way.ends[1] | 1).ilog2() / MEMBERS.ilog2()) as usize;
            self.group(&way, level, way.ends[0] / MEMBERS.pow(level as u32 + 1), visit)
        })
    }

    fn group(
        &self,
        way: &Way,
        level: usize,
        index: usize,
        visit: &mut impl FnMut(&Stretch, f64) -> Traversal,
    ) -> Traversal {
        let first = index * MEMBERS;
        let [inner, outer] = way.ends.map(|shell| shell >> (MEMBERS.ilog2() as usize * level));
        let on_way =
            (u32::MAX << inner.saturating_sub(first)) & ((2 << (outer - first).min(MEMBERS - 1)) - 1);
        let mut bits =
            on_way & self.levels[level][index].reaching(way.chord.impact_squared as f32, way.goals);
        while bits != 0 {
            let bit = if way.chord.sign > 0.0 { bits.trailing_zeros() } else { bits.ilog2() };
            bits ^= 1 << bit;
            let member = first + bit as usize;
            if level > 0 {
                self.group(way, level - 1, member, visit)?;
                continue;
            }
            let stretch = way.shells.clipped(way.chord, way.block, member, way.ends);
            if stretch.end > stretch.start {
                visit(&stretch, self.max_densities[member])?;
            }
        }
        GO_ON
    }
}
