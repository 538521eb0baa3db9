//! The two methods for a spectrum, and the choice between them, whose constants change only the cost.

use serde::{Deserialize, Serialize};

use super::mesh::is_smooth_sphere;
use super::wavelengths::RayWavelengths;
use crate::error::Result;
use crate::plasma::LineInteraction;
use crate::transport::{Instruments, Medium};

/// In a scattering wind, rays gain nothing once the window holds more lines than this, or has lines
/// and spans more than so many times the wind's v/c.
const MOST_SCATTERING_LINES: usize = 300;
const WIDEST_SCATTERING_WINDOW: f64 = 20.0;
/// Nor beyond this electron-scattering optical depth, where the noise is that of the few packets that
/// diffuse out.
const MOST_SCATTERING_TAU: f64 = 3.0;
/// Rays are too slow if their wavelengths outnumber both this and the bins, as for wide linear bins.
const MOST_POINTS: usize = 8192;

/// How the spectrum is worked out. It changes the noise and the cost, and never the physics.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Method {
    /// Counts the packets that escape, and peels them off towards observers.
    Packets,
    /// Integrates the transfer equation along rays, and takes the scattered radiation from packets.
    Integral,
}

impl Method {
    /// The method that is `asked` for, unless rays cannot carry the window. Without one, the method
    /// that reaches a given error sooner.
    ///
    /// Rays gain wherever they carry the radiation that is noisy with packets: the wind's own emission in
    /// any wind, and scattered radiation in a smooth sphere. The rule depends on neither the number of
    /// packets nor the observers, so a run keeps its method when it is extended.
    pub(crate) fn chosen(asked: Option<Self>, medium: &Medium, instruments: &Instruments) -> Result<Self> {
        let (window, sampling) = (&instruments.window, RayWavelengths::for_window(medium, instruments));
        let lines = medium.lines_near(window).len();
        let is_narrow = (window.max / window.min).ln() <= WIDEST_SCATTERING_WINDOW * medium.spread();
        let rays_gain = |RayWavelengths { points, .. }: RayWavelengths| {
            let samples_every_line = lines == 0 || points.resolution(points.min) * medium.spread() > 1.0;
            // Only packets fill these tables, and rays would take time from them.
            let counts_packets = instruments.directions[0] > 0 || instruments.measures_cells();
            samples_every_line
                && points.count <= MOST_POINTS.max(window.count)
                && (medium.interaction != LineInteraction::Scatter
                    || !counts_packets
                        && (lines == 0 || lines <= MOST_SCATTERING_LINES && is_narrow)
                        && medium.radial_structure.electron_optical_depths(&medium.plasma)[0]
                            <= MOST_SCATTERING_TAU
                        && is_smooth_sphere(medium, [window.min, window.max]))
        };
        match asked {
            Some(Self::Integral) => sampling.map(|_| Self::Integral),
            None if sampling.is_ok_and(rays_gain) => Ok(Self::Integral),
            _ => Ok(Self::Packets),
        }
    }
}
