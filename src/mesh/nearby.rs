//! Scattered points at many places at once. Places that lie close together share one search.
//!
//! A set of places is halved until it is small, and each half keeps only the points that may be among
//! the nearest to one of its places. That runs in single precision, with a margin for its rounding.

use glam::{DVec3, Vec3A, Vec4};

use super::points::{BLENDED, Points};

// These change only the cost.

/// Places are not halved further if there are this few.
const FEW_PLACES: usize = 16;
/// Nor are they if this few points are left for them.
const FEW_POINTS: usize = 20;
/// Places share a search if the diagonal of their box is at most this many radii of a velocity's neighbourhood.
const MAX_DIAGONAL: f64 = 3.0;
/// A bound on the rounding of a distance, in the radius of the search.
const ROUNDING: f32 = 1e-6;

/// A position in the ball of a search, and its index among the places or the points.
type NeighbourPoint = (Vec3A, u32);

/// Moves the items that are `low` to the front, and splits there.
#[inline]
fn partition<T>(items: &mut [T], is_low: impl Fn(&T) -> bool) -> (&mut [T], &mut [T]) {
    let mut low = 0;
    for index in 0..items.len() {
        items.swap(low, index);
        low += usize::from(is_low(&items[low]));
    }
    items.split_at_mut(low)
}

/// The search for the `COUNT` nearest points of each place.
struct NeighbourSearch<'a, const COUNT: usize, Visit> {
    points: &'a Points,
    places: &'a [DVec3],
    /// The points that are left at each depth, one list after the other.
    left: Vec<NeighbourPoint>,
    farthest: Vec<u32>,
    squares: Vec<Vec4>,
    found: Vec<u32>,
    visit: Visit,
}

impl<const COUNT: usize, Visit: FnMut(usize, &[u32])> NeighbourSearch<'_, COUNT, Visit> {
    /// Splits the places until they are close enough to share a ball of points.
    fn split(&mut self, places: &mut [NeighbourPoint]) {
        if places.len() <= 4 {
            return places.iter().for_each(|place| (self.visit)(place.1 as usize, &[]));
        }
        let (all, empty) = (self.places, (DVec3::INFINITY, DVec3::NEG_INFINITY));
        let at = |place: &NeighbourPoint| all[place.1 as usize];
        let (lo, hi) = places.iter().map(at).fold(empty, |(lo, hi), x| (lo.min(x), hi.max(x)));
        let (centre, diagonal, axis) = (lo.midpoint(hi), hi.distance(lo), (hi - lo).max_position());
        let around = self.points.neighbours(centre, BLENDED);
        if diagonal > MAX_DIAGONAL * around[BLENDED - 1].1.sqrt() && centre[axis] > lo[axis] {
            let (below, above) = partition(places, |place| at(place)[axis] < centre[axis]);
            return [below, above].into_iter().for_each(|places| self.split(places));
        }
        let radius = (around[COUNT - 1].1.sqrt() + diagonal).max(around[BLENDED - 1].1.sqrt()) * (1.0 + 1e-6);
        let in_ball = |x: DVec3| ((x - centre) * radius.recip()).as_vec3a();
        places.iter_mut().for_each(|place| place.0 = in_ball(at(place)));
        let found = self.points.within(centre, radius);
        self.left.clear();
        self.left.extend(found.map(|point| (in_ball(self.points.positions[point]), point as u32)));
        self.descend(places, 0);
    }

    /// The points that are left for these places start at `first`.
    fn descend(&mut self, places: &mut [NeighbourPoint], first: usize) {
        let empty = (Vec3A::INFINITY, Vec3A::NEG_INFINITY);
        let (lo, hi) = places.iter().fold(empty, |(lo, hi), place| (lo.min(place.0), hi.max(place.0)));
        let (centre, half, own) = (lo.midpoint(hi), 0.5 * (hi - lo), self.left.len());
        self.sift(first, centre, half);
        let axis = half.max_position();
        if places.len() <= FEW_PLACES || self.left.len() - own <= FEW_POINTS || centre[axis] <= lo[axis] {
            places.chunks(4).for_each(|places| self.choose(places, own));
        } else {
            let (below, above) = partition(places, |place| place.0[axis] < centre[axis]);
            [below, above].into_iter().for_each(|places| self.descend(places, own));
        }
        self.left.truncate(own);
    }

    /// Appends those of the points from `first` on that may be among the nearest to a place in a box.
    fn sift(&mut self, first: usize, centre: Vec3A, half: Vec3A) {
        let farthest = |point: &NeighbourPoint| ((point.0 - centre).abs() + half).length_squared().to_bits();
        self.farthest.clear();
        self.farthest.extend(self.left[first..].iter().map(farthest));
        let reach = f32::from_bits(*self.farthest.select_nth_unstable(COUNT - 1).1).sqrt() + ROUNDING;
        let (end, mut kept) = (self.left.len(), 0);
        self.left.extend_from_within(first..);
        let own = &mut self.left[end..];
        for index in 0..own.len() {
            let gap = ((own[index].0 - centre).abs() - half).max(Vec3A::ZERO);
            own[kept] = own[index];
            kept += usize::from(gap.length_squared() <= reach * reach);
        }
        self.left.truncate(end + kept);
    }

    /// Finds the nearest of the points from `first` on, for up to four places side by side.
    fn choose(&mut self, places: &[NeighbourPoint], first: usize) {
        let along =
            |axis: usize| Vec4::from([0, 1, 2, 3].map(|lane| places[lane.min(places.len() - 1)].0[axis]));
        let ([x, y, z], points) = ([0, 1, 2].map(along), &self.left[first..]);
        self.squares.clear();
        self.squares.extend(points.iter().map(|(at, _)| {
            let (x, y, z) = (x - at.x, y - at.y, z - at.z);
            x * x + y * y + z * z
        }));
        let mut least = [Vec4::INFINITY; COUNT];
        for &square in &self.squares {
            least.iter_mut().fold(square, |rest, rank| std::mem::replace(rank, rank.min(rest)).max(rest));
        }
        self.found.resize(self.found.len().max(points.len()), 0);
        for (lane, place) in places.iter().enumerate() {
            let (limit, mut count) = ((least[COUNT - 1][lane].sqrt() + ROUNDING).powi(2), 0);
            for (point, square) in points.iter().zip(&self.squares) {
                self.found[count] = point.1;
                count += usize::from(square[lane] <= limit);
            }
            (self.visit)(place.1 as usize, &self.found[..count]);
        }
    }
}

impl Points {
    /// Visits each place with its `COUNT` nearest points and any that tie with them, in any order.
    /// One that lies too far from the others comes with none.
    fn search<const COUNT: usize>(&self, places: &[DVec3], visit: impl FnMut(usize, &[u32])) {
        let mut sites: Vec<NeighbourPoint> =
            (0..places.len() as u32).map(|place| (Vec3A::ZERO, place)).collect();
        let (left, farthest, squares, found) = Default::default();
        NeighbourSearch::<COUNT, _> { points: self, places, left, farthest, squares, found, visit }
            .split(&mut sites);
    }

    /// [`Self::nearest`] at each place.
    pub fn all_nearest(&self, places: &[DVec3]) -> Vec<usize> {
        let mut nearest = vec![0; places.len()];
        self.search::<1>(places, |place, found| {
            // The tree settles a tie, as it does for a packet.
            nearest[place] = if let &[only] = found { only as usize } else { self.nearest(places[place]) };
        });
        nearest
    }

    /// [`Self::velocity`] at each place.
    pub fn velocities(&self, places: &[DVec3]) -> Vec<DVec3> {
        let (mut velocities, mut neighbours) = (vec![DVec3::ZERO; places.len()], Vec::new());
        self.search::<BLENDED>(places, |place, found| {
            let x = places[place];
            neighbours.clear();
            neighbours.extend(
                found.iter().map(|&it| (it as usize, self.positions[it as usize].distance_squared(x))),
            );
            if found.len() > BLENDED {
                neighbours.sort_unstable_by_key(|it| it.1.to_bits());
            }
            velocities[place] =
                neighbours.get(..BLENDED).map_or_else(|| self.velocity(x), |it| self.blend(x, it));
        });
        velocities
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};
    use rand_pcg::Pcg64;

    use super::*;
    use crate::mesh::Cells;

    #[test]
    fn places_that_share_a_search_get_what_each_gets_alone() {
        let mut random = Pcg64::seed_from_u64(1);
        let mut in_cube = || DVec3::from([(); 3].map(|()| random.random_range(-1.0..1.0)));
        let lattice = |side: i32, step: f64| {
            let node =
                move |index: i32| DVec3::from([1, side, side * side].map(|it| f64::from(index / it % side)));
            (0..side.pow(3)).map(move |index| node(index) * step - 1.0)
        };
        let even: Vec<DVec3> = (0..500).map(|_| in_cube()).collect();
        // Eight decades of scale are more than single precision resolves, and a lattice is full of ties.
        let clustered = (0..500).map(|point| 0.3 + in_cube() * 0.1f64.powi(point % 9)).collect();
        for positions in [even, clustered, lattice(9, 0.25).collect()] {
            let mut cells = Cells::default();
            positions.iter().for_each(|_| cells.push(1.0, 1.0, in_cube()));
            let mut places: Vec<DVec3> = lattice(18, 0.125).collect();
            places.extend(positions.iter().flat_map(|&x| [x, x + 1e-8 * in_cube()]));
            let points = Points::new(positions, cells).unwrap();
            let found = points.all_nearest(&places).into_iter().zip(points.velocities(&places));
            for (&x, (nearest, velocity)) in places.iter().zip(found) {
                assert_eq!(nearest, points.nearest(x), "{x}");
                assert!(velocity.distance(points.velocity(x)) < 1e-10 * (1.0 + velocity.length()), "{x}");
            }
        }
    }
}
