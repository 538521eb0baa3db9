//! The `[[observers]]` of a run file, and the lines of sight that they need at each rotational phase.

use std::f64::consts::TAU;

use glam::DQuat;
use serde::{Deserialize, Serialize};

use crate::error::Result;
use crate::transport::View;
use crate::units::{Angle, Units};

/// Directions whose cosines from the model's axis differ by less than this are one. It covers only rounding.
const SAME_COSINE: f64 = 1e-12;

/// A distant observer of a model that may rotate about an axis other than its own z.
///
/// At the phase φ, the angle α between the line of sight and the model's z axis follows from
/// cos α = cos i cos β + sin i sin β cos 2πφ, for the inclination i and the obliquity β: the oblique rotator.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Observer {
    /// From the axis of rotation, which is north on the sky.
    pub inclination: Angle,
    /// In the model, of the plane that holds the observer and both axes at phase 0.
    #[serde(default = "no_angle")]
    pub azimuth: Angle,
    pub phases: Option<u32>,
    pub obliquity: Option<Angle>,
}

fn no_angle() -> Angle {
    0.0.deg()
}

/// An observer at one phase. It has a number of its own in the tables.
#[derive(Clone, Copy)]
pub(crate) struct ObserverAtPhase {
    pub phase: Option<f64>,
    /// The index of the line of sight that serves it.
    pub view: usize,
    /// The position angle of that view's north on this observer's sky, in radians from north through east.
    pub position_angle: f64,
}

impl Observer {
    pub fn fixed(inclination: Angle, azimuth: Angle) -> Self {
        Self { inclination, azimuth, phases: None, obliquity: None }
    }

    pub fn count(&self) -> usize {
        self.phases.unwrap_or(1) as usize
    }

    /// The phase of a step below [`Self::count`], if it has phases.
    pub fn phase(&self, step: usize) -> Option<f64> {
        self.phases.map(|count| step as f64 / f64::from(count))
    }

    pub fn check(&self) -> Result<()> {
        let Self { inclination, azimuth, phases, obliquity } = self;
        // Whole turns written in radians to a few digits overshoot a little.
        let is_polar = |angle: &Angle| (0.0..=180.001).contains(&angle.degrees());
        ensure!(
            is_polar(inclination),
            "the inclination is {inclination}; it is measured from +z, so give 0 to 180 deg"
        );
        ensure!(
            (-360.001..=360.001).contains(&azimuth.degrees()),
            "the azimuth is {azimuth}; give -360 to 360 deg"
        );
        ensure!(*phases != Some(0), "phases is 0; give the number of phases in one rotation, such as 24");
        match obliquity.filter(|obliquity| !is_polar(obliquity)) {
            Some(obliquity) => bail!("the obliquity is {obliquity}; give 0 to 180 deg"),
            None => Ok(()),
        }
    }

    /// The line of sight and the axes of the sky at a phase, in the model's coordinates.
    fn view(&self, phase: f64) -> View {
        let (inclination, azimuth) = (self.inclination.cgs(), self.azimuth.cgs());
        let Some(obliquity) = self.obliquity else { return View::new(inclination, azimuth - TAU * phase) };
        let turn = DQuat::from_rotation_z(azimuth) * DQuat::from_rotation_y(-obliquity.cgs());
        let View { direction, north, west } = View::new(inclination, -TAU * phase);
        View { direction: turn * direction, north: turn * north, west: turn * west }
    }
}

/// The lines of sight of some `observers`, and each of their phases.
///
/// If `may_share`, as for a wind with an axis of symmetry, phases at the same angle from that axis have one.
pub(super) fn lines_of_sight(observers: &[Observer], may_share: bool) -> (Vec<View>, Vec<ObserverAtPhase>) {
    let (mut views, mut phases) = (Vec::<View>::new(), Vec::new());
    for observer in observers {
        let first = views.len();
        for step in 0..observer.count() {
            let phase = observer.phase(step);
            let own = observer.view(phase.unwrap_or(0.0));
            let (mut view, mut position_angle) = (views.len(), 0.0);
            if may_share && phase.is_some() {
                let cosine = own.direction.z.clamp(-1.0, 1.0);
                let is_same = |other: &View| (other.direction.z - cosine).abs() < SAME_COSINE;
                match views[first..].iter().position(is_same) {
                    Some(earlier) => view = first + earlier,
                    None => views.push(View::new(cosine.acos(), 0.0)),
                }
                // That view has the model's z axis as its north.
                position_angle = (-own.west.z).atan2(own.north.z);
            } else {
                views.push(own);
            }
            phases.push(ObserverAtPhase { phase, view, position_angle });
        }
    }
    (views, phases)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_oblique_rotator_has_its_closed_form_and_mirrored_phases_share_a_line_of_sight() {
        let (i, beta) = (60f64.to_radians(), 45f64.to_radians());
        let observer =
            Observer { phases: Some(24), obliquity: Some(beta.rad()), ..Observer::fixed(i.rad(), 20.deg()) };
        let ((own, _), (shared, phases)) =
            (lines_of_sight(&[observer], false), lines_of_sight(&[observer], true));
        assert_eq!((own.len(), shared.len()), (24, 13));
        for (view, at) in own.iter().zip(phases) {
            let (sine, cosine) = (TAU * at.phase.unwrap()).sin_cos();
            let along = i.cos() * beta.cos() + i.sin() * beta.sin() * cosine;
            assert!((view.direction.z - along).abs() + (shared[at.view].direction.z - along).abs() < 1e-12);
            // The near side of the star moves to the west, which is a negative position angle.
            let north = i.sin() * beta.cos() - i.cos() * beta.sin() * cosine;
            assert!((at.position_angle - (-beta.sin() * sine).atan2(north)).abs() < 1e-12);
        }
    }
}
