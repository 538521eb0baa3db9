//! Importance sampling of emission in an opaque cell, towards the faces through which it escapes.
//!
//! The place slides along a chord of its cell, in one of three perpendicular directions, to a distance from
//! an end that is drawn on the scale of the mean free path. Its weight is the inverse of the mean density
//! of the three choices (the balance heuristic of Veach & Guibas 1995). One of the three is always steep to
//! a face, so the weights stay bounded whatever the shape and the optical depth of the cell. The constants
//! change only the noise, but for the small lengths, which keep rounding out of the result.
//!
//! Where the mean free path is too short for positions to resolve, the place goes onto the face itself.

use glam::DVec3;
use rand_pcg::Pcg64Mcg;

use crate::grid::Ray;
use crate::transport::medium::Medium;
use crate::transport::random::{isotropic, perpendicular, uniform};

/// However deep the gas beyond a face lies, that end of a chord gets this fraction of the places.
const LEAST_END_PROBABILITY: f64 = 0.03;
/// The fraction of the places that stay even along the chord, for the continuum and for a line of finite
/// width.
const EVEN_IN_CONTINUUM: f64 = 0.05;
const EVEN_IN_LINE: f64 = 0.4;
/// Faces are located to about a hundredth of this, in stellar radii.
const THINNEST: f64 = 1e-8;
/// The gas on either side of a face is looked up this far from it, which is the same from all points of a chord.
const BESIDE_FACE: f64 = 0.1 * THINNEST;
/// The normal of a face is found from this far below it, with rays this many radians apart.
const BELOW_FACE: f64 = 1e-4;
const TILT: f64 = 1e-2;
/// A packet from a face starts this fraction of its radius outside, so that it is not taken to be inside.
const OUTSIDE: f64 = 1e-10;

/// The place on a face through which a point of a wholly opaque cell emits.
///
/// Every chord of such a cell emits the source function S at its end. So a point on a chord of
/// length L counts with the emissivity S/L, and the face emits by Lambert's law.
#[derive(Clone, Copy)]
pub struct VisibleFace {
    pub cell: usize,
    pub normal: DVec3,
    /// 1/L in stellar radii, over the probability of this end of the chord.
    pub per_length: f64,
}

/// The distance from a place in a cell to its face or to the edge of the wind, and what lies beyond.
fn distance_to_face(medium: &Medium, cell: usize, ray: &Ray) -> (f64, Option<usize>) {
    let (wind, unit) = (&medium.grid.wind, medium.grid.wind.star_radius());
    let (to_edge, on_star) = ray.distance_to_edge([medium.inner_radius, medium.grid.outer_radius]);
    let to_face = wind.passage(ray.origin * unit, ray.direction, to_edge * unit).length / unit;
    match to_face < to_edge {
        true => (to_face, wind.locate(ray.at(to_face + BESIDE_FACE) * unit)),
        false => (to_edge, on_star.then_some(cell)),
    }
}

/// The layer under the faces of a cell from which its emission escapes.
#[derive(Clone, Copy)]
pub struct SurfaceLayer<'a> {
    pub medium: &'a Medium,
    pub cell: usize,
    /// The optical depths of the middles of all cells.
    pub taus: &'a [f32],
    /// About the mean free path in stellar radii, in gas of this density.
    pub thickness: f64,
    pub density: f64,
    /// A line's escape probability falls as 1/τ, and the continuum's is sampled as 1/τ².
    pub is_of_line: bool,
}

/// The part of a line that lies in one cell.
struct CellChord {
    /// The distances back and ahead to its ends.
    distances: [f64; 2],
    /// The probability of a place near each end, and the thickness of the layer there.
    probabilities: [f64; 2],
    thicknesses: [f64; 2],
}

impl CellChord {
    fn draw_end(&self, rng: &mut Pcg64Mcg) -> usize {
        usize::from(uniform(rng) >= self.probabilities[0])
    }

    fn length(&self) -> f64 {
        self.distances[0] + self.distances[1]
    }
}

impl SurfaceLayer<'_> {
    fn chord(&self, position: DVec3, direction: DVec3) -> CellChord {
        let Self { medium, taus, cell, .. } = *self;
        let ends = [-direction, direction].map(|direction| {
            let ray = Ray { origin: position, direction };
            let (distance, beyond) = distance_to_face(medium, cell, &ray);
            // The density may fall steeply towards the face.
            let at_face = medium.grid.matter(ray.at(distance - BESIDE_FACE)).map_or(0.0, |gas| gas.1);
            let thickness =
                (self.thickness * (self.density / at_face).max(1.0)).min(medium.grid.outer_radius);
            let importance = (1.0 + beyond.map_or(0.0, |cell| f64::from(taus[cell]))).powi(-2);
            (distance, importance, thickness.max(THINNEST))
        });
        let back =
            (ends[0].1 / (ends[0].1 + ends[1].1)).clamp(LEAST_END_PROBABILITY, 1.0 - LEAST_END_PROBABILITY);
        let (distances, thicknesses) = (ends.map(|end| end.0), ends.map(|end| end.2));
        CellChord { distances, probabilities: [back, 1.0 - back], thicknesses }
    }

    fn even_fraction(&self) -> f64 {
        if self.is_of_line { EVEN_IN_LINE } else { EVEN_IN_CONTINUUM }
    }

    /// The distance from an end of a chord, for a number in (0, 1).
    fn distance(&self, chord: &CellChord, end: usize, draw: f64) -> f64 {
        let tau = chord.length() / chord.thicknesses[end];
        let free_paths = match self.is_of_line {
            true => (draw * tau.ln_1p()).exp_m1(),
            false => draw * tau / (1.0 + (1.0 - draw) * tau),
        };
        chord.thicknesses[end] * free_paths
    }

    /// The density of places on a chord, over that of even ones.
    fn density(&self, chord: &CellChord) -> f64 {
        let from_end = |end: usize| {
            let tau = (chord.length() / chord.thicknesses[end]).max(1e-100);
            let below = 1.0 + chord.distances[end] / chord.thicknesses[end];
            match self.is_of_line {
                true => chord.probabilities[end] * (tau / (below * tau.ln_1p())),
                false => chord.probabilities[end] * ((1.0 + tau) / (below * below)),
            }
        };
        self.even_fraction() + (1.0 - self.even_fraction()) * (from_end(0) + from_end(1))
    }

    /// A place just outside a face for one that is even in its cell, unless the star hides that face.
    pub fn visible_face(&self, position: DVec3, rng: &mut Pcg64Mcg) -> Option<(DVec3, VisibleFace)> {
        let Self { medium, cell, .. } = *self;
        let along = isotropic(rng);
        let chord = self.chord(position, along);
        let end = chord.draw_end(rng);
        let direction = [-along, along][end];
        let on_face = position + direction * chord.distances[end];
        let origin = on_face - direction * (BELOW_FACE * position.length()).min(0.5 * chord.length());
        let [first, second] = <[DVec3; 2]>::from(direction.any_orthonormal_pair()).map(|across| {
            let ray = Ray { origin, direction: (direction + across * TILT).normalize() };
            ray.at(distance_to_face(medium, cell, &ray).0) - on_face
        });
        let normal = first.cross(second).try_normalize()?;
        let normal = normal * normal.dot(direction).signum();
        let outside = on_face + normal * OUTSIDE * on_face.length();
        let visible_face =
            VisibleFace { cell, normal, per_length: 0.5 / (chord.probabilities[end] * chord.length()) };
        (outside.length() > medium.inner_radius && visible_face.per_length.is_finite())
            .then_some((outside, visible_face))
    }

    /// A new place for one that is even in its cell, and the factor on its weight.
    pub fn moved(&self, position: DVec3, rng: &mut Pcg64Mcg) -> (DVec3, f64) {
        let along = isotropic(rng);
        let across = perpendicular(along, rng);
        let mut chord = self.chord(position, along);
        let (length, mut shift) = (chord.length(), 0.0);
        if uniform(rng) >= self.even_fraction() {
            let end = chord.draw_end(rng);
            let distance = self.distance(&chord, end, uniform(rng));
            shift = [distance, length - distance][end] - chord.distances[0];
        } else if length > 0.0 {
            shift = uniform(rng) * length - chord.distances[0];
        }
        chord.distances = [(chord.distances[0] + shift).max(0.0), (chord.distances[1] - shift).max(0.0)];
        let position = position + along * shift;
        let others = [across, along.cross(across)].map(|direction| self.chord(position, direction));
        (position, 3.0 / (self.density(&chord) + self.density(&others[0]) + self.density(&others[1])))
    }
}
