//! What transport asks of a grid: a hierarchy of blocks along a ray, with cells at the bottom.

use glam::DVec3;

use super::stretch::{GO_ON, Stretch, Traversal};

/// A straight line with a unit direction.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Ray {
    pub origin: DVec3,
    pub direction: DVec3,
}

impl Ray {
    #[inline]
    pub fn at(&self, distance: f64) -> DVec3 {
        self.origin + self.direction * distance
    }

    /// The least and the greatest r² along a block.
    #[inline]
    pub fn squared_radii(&self, block: &Block) -> [f64; 2] {
        let nearest = (-self.origin.dot(self.direction)).max(block.start).min(block.end);
        let [inner, first, last] =
            [nearest, block.start, block.end].map(|distance| self.at(distance).length_squared());
        [inner, first.max(last)]
    }

    /// The distance to the edge of a shell from inside it, and whether that is its inner edge.
    #[inline]
    pub fn distance_to_edge(&self, [inner, outer]: [f64; 2]) -> (f64, bool) {
        let along = self.origin.dot(self.direction);
        let impact_squared = (self.origin - self.direction * along).length_squared();
        if along < 0.0 && impact_squared < inner * inner {
            ((-along - (inner * inner - impact_squared).sqrt()).max(0.0), true)
        } else {
            (((outer * outer - impact_squared).max(0.0).sqrt() - along).max(0.0), false)
        }
    }
}

/// The part of a ray that lies in one node of the hierarchy.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Block {
    pub node: usize,
    pub start: f64,
    pub end: f64,
}

/// What is certain about q inside a block.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Bounds {
    pub low: f64,
    pub high: f64,
    /// The dq/ds nearest to zero, with its sign. Zero if q may turn round.
    pub least_slope: f64,
    /// q is within `margin` of the line that has the value `middle` at the block's middle.
    pub middle: f64,
    pub slope: f64,
    pub margin: f64,
}

impl Bounds {
    /// The part of `block` in which q can lie between `low` and `high`.
    #[inline]
    pub fn narrowed(&self, block: &Block, low: f64, high: f64) -> Block {
        if self.slope.abs() * (block.end - block.start) <= self.margin {
            return *block;
        }
        let (centre, inverse) = (0.5 * (block.start + block.end), 1.0 / self.slope);
        let a = centre + (low - self.margin - self.middle) * inverse;
        let b = centre + (high + self.margin - self.middle) * inverse;
        Block { node: block.node, start: block.start.max(a.min(b)), end: block.end.min(a.max(b)) }
    }
}

/// A velocity field cut into nested blocks. Every visit goes in order along the ray.
pub(crate) trait Partition {
    /// A part of a ray along which every grid coordinate changes one way only.
    type Leg;

    /// Visits the outermost blocks between the distances `start` and `end`.
    fn roots(
        &self,
        ray: &Ray,
        start: f64,
        end: f64,
        visit: impl FnMut(&Self::Leg, &Block) -> Traversal,
    ) -> Traversal;

    /// Whether the block holds cells and not smaller blocks.
    fn is_leaf(&self, block: &Block) -> bool;

    fn children(&self, leg: &Self::Leg, block: &Block, visit: impl FnMut(&Block) -> Traversal) -> Traversal;

    fn cells(&self, leg: &Self::Leg, leaf: &Block, visit: impl FnMut(&Stretch) -> Traversal) -> Traversal;

    fn bounds(&self, leg: &Self::Leg, block: &Block) -> Bounds;

    /// An upper bound of the density in the block, g/cm³.
    fn max_density(&self, block: &Block) -> f64;

    /// The distance and dq/ds where q has the value `target`, in a block where it is monotonic.
    fn crossing(&self, leg: &Self::Leg, block: &Block, bounds: &Bounds, target: f64) -> Option<(f64, f64)> {
        let block = bounds.narrowed(block, target, target);
        let mut found = None;
        let mut keep = |crossing: Option<(f64, f64)>| {
            found = crossing;
            if found.is_some() { Traversal::Break(()) } else { GO_ON }
        };
        let _ = if self.is_leaf(&block) {
            self.cells(leg, &block, |stretch| keep(stretch.crossing(target)))
        } else {
            self.children(leg, &block, |child| {
                let bounds = self.bounds(leg, child);
                let possible = (bounds.low..=bounds.high).contains(&target);
                keep(possible.then(|| self.crossing(leg, child, &bounds, target)).flatten())
            })
        };
        found
    }
}
