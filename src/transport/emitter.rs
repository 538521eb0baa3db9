//! The angular distributions of emission and scattering, sampled for a packet or evaluated for an observer.

use glam::{DMat3, DVec3};
use rand_pcg::Pcg64Mcg;

use super::boundary::surface::LimbLaw;
use super::random::{isotropic, on_cone, perpendicular, uniform};
use super::search::skipped_core::SkippedCore;
use crate::units::frames::{ComovingFrequency, Doppler, aberrated};

/// Draws that estimate the mean escape probability for one peel-off. They change only the noise and the cost.
const NORMALISING_DRAWS: u32 = 3;

/// The Sobolev escape probability (1 − e^−τ)/τ.
#[inline]
pub(crate) fn escape_probability(tau: f64) -> f64 {
    match tau {
        ..1e-4 => 1.0 - tau * (0.5 - tau / 6.0),
        ..36.0 => (1.0 - (-tau).exp()) / tau,
        _ => 1.0 / tau,
    }
}

/// An unbiased estimate of the escape probability averaged over directions, for a line with
/// τ(n) = `line_opacity`/|n·G·n|. `shifts` are uniform in (0, 1), and `axis` is best the radial one.
pub(crate) fn mean_escape(gradient: DMat3, line_opacity: f64, axis: DVec3, shifts: [f64; 2]) -> f64 {
    /// They change only the noise and the cost.
    const DIRECTIONS: u32 = 8;
    let escape = |index: u32| {
        // Every other shift is mirrored, which cancels the error of first order.
        let shift = if index.is_multiple_of(2) { shifts[0] } else { 1.0 - shifts[0] };
        let mu = (f64::from(index) + shift) / f64::from(DIRECTIONS);
        let direction = on_cone(axis, mu, shifts[1] + 0.375 * f64::from(index));
        escape_probability(line_opacity / direction.dot(gradient * direction).abs().max(1e-300))
    };
    (0..DIRECTIONS).map(escape).sum::<f64>() / f64::from(DIRECTIONS)
}

/// A bound on |n·G·n| over directions.
#[inline]
pub fn steepest_slope(gradient: DMat3) -> f64 {
    let strain = (gradient + gradient.transpose()) * 0.5;
    let columns = [strain.x_axis, strain.y_axis, strain.z_axis];
    // The row sums and the Frobenius norm both bound the largest eigenvalue.
    let by_rows = (columns[0].abs() + columns[1].abs() + columns[2].abs()).max_element();
    by_rows.min(columns.iter().map(|column| column.length_squared()).sum::<f64>().sqrt())
}

/// The Sobolev escape probability β(n) = (1 − e^−τ)/τ along a direction n (Castor 1970).
///
/// τ = χ_L D²/|n·G·n|, with the line's opacity χ_L summed over its profile, the Doppler factor D and the
/// velocity gradient G.
#[derive(Clone, Copy)]
pub struct ResonanceZone {
    gradient: DMat3,
    line_opacity: f64,
    /// An upper bound of the escape probability over directions.
    majorant: f64,
}

/// The angular distribution of emitted radiation, in the frame of the gas.
#[derive(Clone, Copy)]
#[expect(clippy::large_enum_variant, reason = "a box would cost an allocation at every scattering")]
pub enum AngularPattern {
    /// The same in all directions.
    Isotropic,
    /// From the star or the face of an opaque cell, with limb darkening.
    Surface { normal: DVec3, limb: LimbLaw },
    /// From a Sobolev resonance, in proportion to the escape probability.
    Escape(ResonanceZone),
    /// From a line of finite width, which has drawn the direction together with the frequency.
    Broad(SkippedCore),
    /// Thomson scattering of radiation that has the electric vector `polarisation`, or is unpolarised.
    Dipole { incoming: DVec3, polarisation: Option<DVec3> },
}

impl AngularPattern {
    /// For a line with τ(n) = `line_opacity`·D²/|n·G·n|. Without any gradient it is isotropic.
    #[inline]
    pub fn escape(gradient: DMat3, line_opacity: f64, velocity: DVec3) -> Self {
        let strain = (gradient + gradient.transpose()) * 0.5;
        let steepest = steepest_slope(gradient);
        let majorant = escape_probability(line_opacity * (1.0 - velocity.length()).powi(2) / steepest);
        if majorant > 1e-200 {
            Self::Escape(ResonanceZone { gradient: strain, line_opacity, majorant })
        } else {
            Self::Isotropic
        }
    }

    #[inline]
    pub fn dipole(direction: DVec3, polarisation: Option<DVec3>, velocity: DVec3) -> Self {
        let incoming = aberrated(direction, velocity);
        let polarisation = polarisation.map(|electric| parallel_transported(electric, direction, incoming));
        Self::Dipole { incoming, polarisation }
    }
}

impl ResonanceZone {
    /// The escape probability along a direction in the observer's frame, over its majorant.
    #[inline]
    fn acceptance(&self, direction: DVec3, velocity: DVec3) -> f64 {
        let (slope, doppler) =
            (direction.dot(self.gradient * direction), Doppler::new(direction, velocity).0);
        escape_probability(self.line_opacity * doppler * doppler / slope.abs().max(1e-300)) / self.majorant
    }

    /// A direction drawn by rejection, and the number of trials that it took.
    #[inline]
    fn draw(&self, velocity: DVec3, rng: &mut Pcg64Mcg) -> (DVec3, u32) {
        let mut trials = 0;
        loop {
            trials += 1;
            let direction = aberrated(isotropic(rng), -velocity);
            if uniform(rng) < self.acceptance(direction, velocity) {
                return (direction, trials);
            }
        }
    }
}

/// A vector across the direction `from`, turned with it to `to`. A boost acts so on polarisation.
#[inline]
fn parallel_transported(across: DVec3, from: DVec3, to: DVec3) -> DVec3 {
    across - (from + to) * (across.dot(to) / (1.0 + from.dot(to)))
}

/// An emission at a point, with its frequency and energy in the frame of the gas.
#[derive(Clone, Copy)]
pub(crate) struct Emitter {
    pub velocity: DVec3,
    pub frequency: ComovingFrequency,
    pub energy: f64,
    pub pattern: AngularPattern,
}

impl Emitter {
    #[inline]
    pub fn skipped(&self) -> Option<&SkippedCore> {
        if let AngularPattern::Broad(skipped) = &self.pattern { Some(skipped) } else { None }
    }

    /// A direction and a polarisation, in the observer's frame.
    #[inline]
    pub fn draw(&self, rng: &mut Pcg64Mcg) -> (DVec3, Option<DVec3>) {
        match &self.pattern {
            AngularPattern::Isotropic => (aberrated(isotropic(rng), -self.velocity), None),
            AngularPattern::Surface { normal, limb } => {
                (on_cone(*normal, limb.mu(uniform(rng)), uniform(rng)), None)
            }
            AngularPattern::Escape(zone) => (zone.draw(self.velocity, rng).0, None),
            AngularPattern::Broad(skipped) => (skipped.direction, None),
            AngularPattern::Dipole { incoming, polarisation } => {
                // Unpolarised radiation is a mixture of all electric vectors across its direction.
                let electric = polarisation.unwrap_or_else(|| perpendicular(*incoming, rng));
                loop {
                    let outgoing = isotropic(rng);
                    let across = electric - outgoing * electric.dot(outgoing);
                    if uniform(rng) < across.length_squared() {
                        let direction = aberrated(outgoing, -self.velocity);
                        return (
                            direction,
                            Some(parallel_transported(across.normalize(), outgoing, direction)),
                        );
                    }
                }
            }
        }
    }

    /// An unbiased estimate of the factor that normalises [`Self::towards`] over directions.
    ///
    /// The mean number of rejection trials is exactly that factor, so no quadrature is needed.
    pub fn normalisation(&self, rng: &mut Pcg64Mcg) -> f64 {
        let AngularPattern::Escape(zone) = &self.pattern else { return 1.0 };
        let trials: u32 = (0..NORMALISING_DRAWS).map(|_| zone.draw(self.velocity, rng).1).sum();
        f64::from(trials) / f64::from(NORMALISING_DRAWS)
    }

    /// 4π times the probability per solid angle of leaving along `direction`, as Stokes I, Q and U.
    #[inline]
    pub fn towards(&self, direction: DVec3, north: DVec3) -> DVec3 {
        let beaming =
            (1.0 - self.velocity.length_squared()) / Doppler::new(direction, self.velocity).0.powi(2);
        let stokes = match &self.pattern {
            AngularPattern::Isotropic | AngularPattern::Broad(_) => DVec3::X,
            AngularPattern::Surface { normal, limb } => DVec3::X * limb.pattern(normal.dot(direction)),
            AngularPattern::Escape(zone) => DVec3::X * zone.acceptance(direction, self.velocity),
            AngularPattern::Dipole { incoming, polarisation } => {
                let outgoing = aberrated(direction, self.velocity);
                let north = parallel_transported(north, direction, outgoing);
                let east = outgoing.cross(north);
                let coherence = |a: DVec3, b: DVec3| match polarisation {
                    Some(electric) => electric.dot(a) * electric.dot(b),
                    None => 0.5 * (a.dot(b) - incoming.dot(a) * incoming.dot(b)),
                };
                let (along, across) = (coherence(north, north), coherence(east, east));
                1.5 * DVec3::new(along + across, along - across, 2.0 * coherence(north, east))
            }
        };
        stokes * beaming
    }
}
