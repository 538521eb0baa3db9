//! The force of the starlight that reaches a cell unscattered, by rays from the stellar disc.
//!
//! A Sobolev line adds g = (κ_L/c) ∮ I_ν T β n dΩ (Castor 1974), where κ_L is its opacity summed over frequency, T the
//! transmission from the star, and β = (1 − e^−τ)/τ for the optical depth along n. The continuum adds
//! (1/c) ∮ ∫ κ_ν I_ν T n dν dΩ. The constants change only the noise and the cost, unless they say otherwise.

use std::f64::consts::PI;

use glam::{DMat3, DVec3};
use rand_pcg::Pcg64Mcg;

use super::deposit::{Absorber, Deposit, FORCE_TERMS, Irradiated, SphericalComponents};
use super::sampling::{LineGas, LineSampler, SpectrumSampler};
use crate::grid::Ray;
use crate::mesh::Places;
use crate::model::Symmetry;
use crate::plasma::dilution;
use crate::transport::emitter::{escape_probability, steepest_slope};
use crate::transport::estimators::tally::Estimate;
use crate::transport::medium::Medium;
use crate::transport::random::{Seed, Sequence, Strata, on_cone, uniform};
use crate::transport::search::sobolev::{Flight, Resonance};
use crate::units::constants::LIGHT_SPEED;
use crate::units::frames::{Doppler, ObserverFrequency};

/// The samples of a cell form this many independent sets, whose scatter gives the error.
const SETS: usize = 8;
/// All cells together get one pair of samples for so many packets, but a set has between these numbers of pairs.
const PACKETS_PER_PAIR: u64 = 8;
const PAIRS: [u64; 2] = [1, 256];
/// A ray meets its own resonance again if the flow differs by less than this fraction of its greatest speed. That
/// covers the error of the search, and changes the result only beside a turning point of the flow.
const SAME_RESONANCE: f64 = 1e-4;

pub(crate) struct StarlightForce<'a> {
    medium: &'a Medium,
    places: &'a Places,
    components: SphericalComponents,
    /// For the scattering by electrons, and for absorption.
    spectra: [SpectrumSampler; 2],
    /// `None` for lines of finite width, whose whole force the packets score.
    lines: Option<LineSampler<'a>>,
    pairs: u64,
    seed: Seed,
}

/// A point of a cell, and a cone of directions around the radius from which it sees the star.
struct LitPoint {
    position: DVec3,
    cell: usize,
    density: f64,
    velocity: DVec3,
    gradient: DMat3,
    /// 1 − cos ϑ of the cone, and the unit vector across the radius from which its azimuths count.
    versine: f64,
    across: DVec3,
    solid_angle: f64,
}

/// A ray from the star to such a point.
struct IncidentRay {
    ray: Ray,
    length: f64,
    doppler: Doppler,
}

/// What gas takes from one ray.
#[derive(Default)]
struct Absorbed {
    /// Per volume and solid angle, if the wind let all starlight through.
    power: f64,
    transmission: f64,
    heated_fraction: f64,
}

/// A deposit per volume in dyn/cm³, and what it would be if the wind let all starlight through.
type Forces = [Deposit; 2];

impl<'a> StarlightForce<'a> {
    /// With about the work of so many `packets`.
    pub fn new(medium: &'a Medium, places: &'a Places, packets: u64, seed: Seed) -> Self {
        let (wind, luminosity) = (&medium.grid.wind, SpectrumSampler::by_luminosity(medium));
        let absorption = luminosity.by_absorption(medium);
        let spectra = [luminosity, absorption];
        let pairs = (packets / (PACKETS_PER_PAIR * (SETS * wind.cells()) as u64)).clamp(PAIRS[0], PAIRS[1]);
        let lines = medium.widths.is_none().then(|| LineSampler::new(medium, &spectra[0]));
        Self { medium, places, components: SphericalComponents::new(wind), spectra, lines, pairs, seed }
    }

    /// The mean acceleration of the gas that lies above the inner boundary, cm/s².
    ///
    /// A ray is mostly either blocked or not, and all of a cell's may be alike by chance. So the error also has the
    /// force of one sample that is not blocked.
    pub fn in_cell(&self, cell: usize) -> [Estimate; FORCE_TERMS] {
        let sets: [_; SETS] = std::array::from_fn(|set| {
            let mut rng = self.seed.child(cell as u64).child(set as u64).stream();
            let (sequence, mut force, mut mass) = (Sequence::new(&mut rng), [[0.0; FORCE_TERMS]; 2], 0.0);
            let mut squared_masses = 0.0;
            for sample in 0..2 * self.pairs {
                // The two cones of a pair lie as far from the centre of the disc as from its limb.
                let mu = sequence.at(sample / 2).mu;
                let strata =
                    Strata { mu: if sample % 2 == 0 { mu } else { 1.0 - mu }, ..sequence.at(sample) };
                let Some((point, volume)) = self.point(cell, &strata) else { continue };
                mass += volume * point.density;
                squared_masses += (volume * point.density).powi(2);
                for (absorber, per_volume) in self.forces(&point, &strata, &mut rng) {
                    for (sums, per_volume) in force.iter_mut().zip(per_volume) {
                        let terms = self.components.terms(per_volume * volume, point.position, absorber);
                        sums.iter_mut().zip(terms).for_each(|(sum, term)| *sum += term);
                    }
                }
            }
            (force, mass, squared_masses)
        });
        let mass = sets.iter().map(|set| set.1).sum::<f64>().max(f64::MIN_POSITIVE);
        // This is 1/N for N samples of equal mass. In a cell that the edge of the wind cuts, one may outweigh the rest.
        let share_of_one = sets.iter().map(|set| set.2 / mass).sum::<f64>() / mass;
        std::array::from_fn(|term| {
            let [value, unblocked] =
                [0, 1].map(|part| sets.iter().map(|set| set.0[part][term]).sum::<f64>() / mass);
            let scatter: f64 = sets.iter().map(|set| ((set.0[0][term] - value * set.1) / mass).powi(2)).sum();
            let one_sample = unblocked * share_of_one;
            Estimate { value, error: (scatter * SETS as f64 / (SETS - 1) as f64).sqrt().hypot(one_sample) }
        })
    }

    /// A point in a cell, and the volume that it stands for, in proportion.
    fn point(&self, cell: usize, strata: &Strata) -> Option<(LitPoint, f64)> {
        let (grid, wind) = (&self.medium.grid, &self.medium.grid.wind);
        let drawn = wind.place(self.places, cell, [strata.taus[0], strata.place[0], strata.place[1]]);
        // The edge of the wind cuts some cells to slivers that no draw hits. Their centres then stand for them.
        let (place, volume) =
            drawn.map_or((wind.centre(cell), 1e-9), |it| (it.0, it.1 / wind.volumes()[cell]));
        let position = place / wind.star_radius();
        let radius = Some(position.length() / self.medium.surface.radius).filter(|radius| *radius > 1.0)?;
        let ((cell, density), (velocity, gradient)) =
            (grid.matter(position).filter(|gas| gas.1 > 0.0)?, grid.motion(position));
        let (versine, solid_angle) = (2.0 * dilution(radius) * strata.mu, 4.0 * PI * dilution(radius));
        let across = on_cone(position.normalize(), 0.0, strata.azimuth);
        Some((LitPoint { position, cell, density, velocity, gradient, versine, across, solid_angle }, volume))
    }

    fn irradiated(&self, point: &LitPoint, wavelength: f64, ray: &IncidentRay) -> Irradiated<'a> {
        let LitPoint { position, cell, density, .. } = *point;
        let frequency = ObserverFrequency::from_angstroms(wavelength).comoving(ray.doppler);
        Irradiated { medium: self.medium, position, cell, density, frequency }
    }

    /// The force through each absorber.
    fn forces(
        &self,
        point: &LitPoint,
        strata: &Strata,
        rng: &mut Pcg64Mcg,
    ) -> [(Absorber, Forces); Absorber::COUNT] {
        let plasma = &self.medium.plasma;
        let gas = LineGas { cell: point.cell, density: point.density, slope: steepest_slope(point.gradient) };
        let line = self.lines.as_ref().and_then(|lines| lines.draw(gas, [strata.wavelength, strata.taus[1]]));
        // Four azimuths are exact for the lateral force of a thick line, and two cancel that of a uniform star.
        let of_lines = line.map_or_else(Forces::default, |(line, count)| {
            let absorbed =
                |ray: &IncidentRay, rng: &mut Pcg64Mcg| self.absorbed_in_line(point, line, ray, rng);
            self.around_cone(point, 4, rng, &absorbed).map(|force| force * count)
        });
        let mut of_continuum = |is_there: bool, absorber: Absorber, spectrum: &SpectrumSampler| {
            let (wavelength, width) = spectrum.draw(strata.wavelength);
            let absorbed = |ray: &IncidentRay, rng: &mut Pcg64Mcg| {
                let gas = self.irradiated(point, wavelength, ray);
                let (opacity, heated_fraction) = match absorber {
                    _ if gas.is_opaque() => return Absorbed::default(),
                    Absorber::Electrons => (gas.scattering(), 0.0),
                    _ => (gas.absorption(), gas.heated_fraction()),
                };
                let [intensity, transmission] = self.starlight(ray, wavelength, &|_| false, rng);
                let power = opacity * point.density * ray.doppler.0 * width * intensity;
                Absorbed { power, transmission, heated_fraction }
            };
            (absorber, if is_there { self.around_cone(point, 2, rng, &absorbed) } else { Forces::default() })
        };
        [
            (Absorber::Lines, of_lines),
            of_continuum(plasma.electron_opacity(point.cell) > 0.0, Absorber::Electrons, &self.spectra[0]),
            of_continuum(plasma.has_absorption(), Absorber::Continuum, &self.spectra[1]),
        ]
    }

    /// The force, from what is `absorbed` along some rays of the cone.
    ///
    /// All rays get the same random numbers, so that their noise cancels in the lateral force.
    fn around_cone(
        &self,
        point: &LitPoint,
        azimuths: usize,
        rng: &mut Pcg64Mcg,
        absorbed: &dyn Fn(&IncidentRay, &mut Pcg64Mcg) -> Absorbed,
    ) -> Forces {
        let LitPoint { position, velocity, versine, across, .. } = *point;
        let (outward, radius, surface) =
            (position.normalize(), position.length(), self.medium.surface.radius);
        let (cosine, sine) = (1.0 - versine, (versine * (2.0 - versine)).sqrt());
        let length = radius * cosine - (surface * surface - (radius * sine).powi(2)).max(0.0).sqrt();
        let sides = [across, -across, outward.cross(across), across.cross(outward)];
        let count = if self.medium.grid.wind.symmetry() == Symmetry::Spherical { 1 } else { azimuths };
        let common = Seed::new(uniform(rng).to_bits());
        let force = |side: &DVec3| {
            let direction = outward * cosine + side * sine;
            let (ray, doppler) =
                (Ray { origin: position - direction * length, direction }, Doppler::new(direction, velocity));
            let Absorbed { power, transmission, heated_fraction } =
                absorbed(&IncidentRay { ray, length, doppler }, &mut common.stream());
            // Emission carries off the momentum of its own motion. Only the radial part of that drag is kept.
            let momentum = direction - outward * (doppler.0 * velocity.dot(outward));
            let deposit = momentum.extend(heated_fraction * doppler.0) * power / LIGHT_SPEED;
            [transmission, 1.0].map(|factor| deposit * factor * point.solid_angle / count as f64)
        };
        sides[..count]
            .iter()
            .map(force)
            .fold(Forces::default(), |sums, ray| [sums[0] + ray[0], sums[1] + ray[1]])
    }

    /// I_λ at the start of a ray, and the transmission along it without the resonances that are `left_out`.
    fn starlight(
        &self,
        &IncidentRay { ray, length, .. }: &IncidentRay,
        wavelength: f64,
        left_out: &dyn Fn(&Resonance) -> bool,
        rng: &mut Pcg64Mcg,
    ) -> [f64; 2] {
        let (surface, normal) = (&self.medium.surface, ray.origin.normalize());
        let area = 4.0 * PI * (surface.radius * self.medium.grid.wind.star_radius()).powi(2);
        let emitted =
            surface.luminosity(wavelength, normal) * surface.limb.intensity(normal.dot(ray.direction));
        let flight =
            Flight { ray, frequency: ObserverFrequency::from_angstroms(wavelength), length, departed: None };
        let draws = [uniform(rng), uniform(rng)];
        [emitted / (PI * area), self.medium.transmission_without(&flight, None, left_out, draws, rng)]
    }

    /// A line absorbs the power λ I_λ χ_L D β(τ) from a ray.
    fn absorbed_in_line(
        &self,
        point: &LitPoint,
        line: usize,
        incident: &IncidentRay,
        rng: &mut Pcg64Mcg,
    ) -> Absorbed {
        let (medium, IncidentRay { ray, length, doppler }) = (self.medium, incident);
        let (grid, wavelengths) = (&medium.grid, medium.plasma.line_wavelengths());
        let wavelength = wavelengths[line] * doppler.0;
        if self.irradiated(point, wavelength, incident).is_opaque() {
            return Absorbed::default();
        }
        let crossing = (*length, ray.direction.dot(point.gradient * ray.direction));
        let slope = grid.settle(ray, 1.0 - doppler.0, crossing).1.abs().max(1e-100);
        let opacity = |line: usize| medium.line_opacity(line, point.cell, point.density);
        let tau = |line: usize| opacity(line) * doppler.0 * doppler.0 / slope;
        // Lines of one wavelength take the radiation in the order of the list.
        let coincides = |other: &usize| wavelengths[*other] == wavelengths[line];
        let ahead: f64 = (0..line).rev().take_while(coincides).map(tau).sum();
        let is_here = |met: &Resonance| {
            coincides(&met.line) && (length - met.distance) * slope < SAME_RESONANCE * grid.max_speed
        };
        let [intensity, transmission] = self.starlight(incident, wavelength, &is_here, rng);
        let absorbing = opacity(line) * doppler.0 * escape_probability(tau(line)) / grid.wind.star_radius();
        Absorbed {
            power: wavelength * intensity * absorbing,
            transmission: transmission * (-ahead).exp(),
            heated_fraction: 0.0,
        }
    }
}
