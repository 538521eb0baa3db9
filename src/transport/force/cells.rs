//! The radiative acceleration of the cells of a finished run: that of direct starlight, and that of its packets.

use glam::DVec3;

use super::deposit::{Absorber, FORCE_TERMS, HEATING, SphericalComponents};
use super::starlight::direct_forces;
use crate::mesh::Places;
use crate::model::{Symmetry, Wind};
use crate::numerics::{kronecker_point, parallel};
use crate::transport::estimators::list::Estimators;
use crate::transport::estimators::tally::{Estimate, Totals};
use crate::transport::medium::Medium;
use crate::transport::problem::Transport;
use crate::units::constants::LIGHT_SPEED;

/// The points at which the density of a cell is averaged, and their strides. They change its mass by their accuracy.
const MASS_POINTS: usize = 64;
const STRIDES: [f64; 3] = [1.0 / MASS_POINTS as f64, 0.754_877_666_246_693, 0.569_840_290_998_053];
/// The step of the central difference for the inertia, over the radius. It lies well inside any cell.
const DIFFERENCE_STEP: f64 = 1e-7;

/// A model cell that holds gas above the inner boundary.
pub(crate) struct AcceleratedCell {
    pub cell: usize,
    /// Of that gas, g.
    pub mass: f64,
    /// The terms before the heating, cm/s².
    pub acceleration: [Estimate; HEATING],
    /// Of the electrons, erg/(s g).
    pub heating: Estimate,
    pub cooling: f64,
    /// Along r, θ and φ at the cell's centre, cm/s.
    pub velocity: [f64; 3],
    /// The radial component of (v·∇)v there, cm/s².
    pub inertia: f64,
}

/// The mass of a cell above the inner boundary, with the density that radiation meets between the centres of cells.
fn mass(medium: &Medium, places: &Places, cell: usize) -> f64 {
    let wind = &medium.grid.wind;
    let density = |place: DVec3| {
        let is_above = place.length() > medium.surface.radius * wind.star_radius();
        wind.matter(place).filter(|_| is_above).map_or(0.0, |gas| gas.1)
    };
    let points =
        (0..MASS_POINTS).filter_map(|index| wind.place(places, cell, kronecker_point(index, STRIDES)));
    let (mass, volume) =
        points.fold((0.0, 0.0), |sums, (place, volume)| (sums.0 + volume * density(place), sums.1 + volume));
    wind.volumes()[cell] * if volume > 0.0 { mass / volume } else { density(wind.centre(cell)) }
}

/// The radial component of (v·∇)v, which is v·∇v_r − (v_θ² + v_φ²)/r, in the model's own velocity field.
fn radial_inertia(wind: &Wind, place: DVec3) -> f64 {
    let (velocity, radius) = (wind.velocity(place), place.length());
    let (radial, step) = (|at: DVec3| wind.velocity(at).dot(at.normalize()), DIFFERENCE_STEP * radius);
    let offset = velocity.normalize_or_zero() * step;
    let slope = (radial(place + offset) - radial(place - offset)) / (2.0 * step);
    velocity.length() * slope - velocity.reject_from(place).length_squared() / radius
}

pub(crate) fn accelerated_cells(
    transport: &Transport,
    estimators: &Estimators,
    totals: &Totals,
) -> Vec<AcceleratedCell> {
    let (medium, wind) = (&transport.medium, &transport.medium.grid.wind);
    let (places, components) = (wind.places(), SphericalComponents::new(wind));
    let masses = parallel::map_indices(wind.cells(), |cell| mass(medium, &places, cell));
    let direct = direct_forces(medium, &places, &masses, totals.packets, transport.seed.child(3));
    let per_force = LIGHT_SPEED / transport.launch.unit;
    let absorbing =
        direct.iter().zip(&masses).map(|(direct, mass)| direct.absorbing.map(|own| own * mass * per_force));
    let absorbing = Vec::from_iter(absorbing);
    // Scattered light is what the whole wind takes from the star, and the most that any cell's lines miss.
    let taken: f64 = absorbing.iter().flat_map(|sinks| &sinks[..Absorber::COUNT]).sum();
    let scattered = (taken + direct.iter().map(|direct| direct.shadowed).fold(0.0, f64::max)).min(1.0);
    let of_packets = estimators.force.forces(medium, totals, &masses, &absorbing, scattered);
    let accelerated = |&cell: &usize| {
        let (position, direct) = (wind.centre(cell) / wind.star_radius(), direct[cell].terms);
        let velocity = components.of(wind.velocity(wind.centre(cell)), position);
        let [acceleration @ .., absorbed]: [Estimate; FORCE_TERMS] = std::array::from_fn(|term| {
            let diffuse = of_packets[cell][term].times((per_force * masses[cell]).recip());
            // The Poynting-Robertson drag of direct starlight on lateral motion is left out, and counts as an error.
            let drag = match term {
                1 | 2 if wind.symmetry() == Symmetry::Spherical => return Estimate::default(),
                1 | 2 => direct[0].value * velocity[term] / LIGHT_SPEED,
                _ => 0.0,
            };
            let error = direct[term].error.hypot(diffuse.error).hypot(drag);
            Estimate { value: direct[term].value + diffuse.value, error }
        });
        let inertia = radial_inertia(wind, wind.centre(cell));
        let ([collisional, cooling], absorbed) =
            (medium.plasma.local_heating_and_cooling(cell), absorbed.times(LIGHT_SPEED));
        let heating = Estimate { value: absorbed.value + collisional, ..absorbed };
        AcceleratedCell { cell, mass: masses[cell], acceleration, heating, cooling, velocity, inertia }
    };
    parallel::map(&Vec::from_iter((0..wind.cells()).filter(|&cell| masses[cell] > 0.0)), accelerated)
}
