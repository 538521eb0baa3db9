//! At which wavelengths packets start, and with what energy.
//!
//! Wavelengths follow a piecewise flat density that favours the requested window. A packet's energy
//! is the star's L_λ over that density, so the choice changes the noise and nothing else.

use super::bins::{Bins, Spacing};
use super::photosphere::StarSpectrum;
use super::reach::Reach;
use crate::error::{Error, Result};

const STEPS: usize = 512;
const GUIDE_SIZE: usize = 4096;
/// The share of the packets that go to the window when the whole spectrum has to be followed.
const WINDOW_SHARE: f64 = 0.4;
/// Fainter steps get fewer packets, not lighter ones, which keeps them in the range of the tallies.
const FAINTEST: f64 = 1e-15;
const LYMAN_LIMIT: f64 = 912.0;

#[derive(Clone)]
pub(crate) struct Launch {
    edges: Vec<f64>,
    /// The probability of starting below each edge.
    below: Vec<f64>,
    guide: Vec<u32>,
    /// The luminosity in erg/s of a run whose packets all have the energy 1.
    pub unit: f64,
}

/// The edges of equal steps in ln λ.
fn steps([low, high]: [f64; 2], count: usize) -> impl Iterator<Item = f64> {
    let bins = Bins::new(low, high, count, Spacing::Log);
    (0..=count).map(move |step| bins.edges(step)[0])
}

impl Launch {
    /// Mixes a share `focus` of the density `interest` per Å with the star's own spectrum.
    fn new(
        star: &StarSpectrum,
        mut edges: Vec<f64>,
        focus: f64,
        interest: impl Fn(f64) -> f64,
    ) -> Result<Self> {
        edges.sort_by(f64::total_cmp);
        edges.dedup();
        let light: Vec<f64> = edges.windows(2).map(|pair| star.between([pair[0], pair[1]])).collect();
        let unit: f64 = light.iter().sum();
        if !unit.is_normal() {
            return Err(Error::input(format!(
                "the star emits nothing between {:.6} A and {:.6} A; move spectrum.min and spectrum.max, or check \
                 the star's temperature and spectrum",
                edges[0],
                edges[edges.len() - 1]
            )));
        }
        let wanted = edges.windows(2).map(|pair| interest(pair[0].midpoint(pair[1])) * (pair[1] - pair[0]));
        let wanted: Vec<f64> =
            wanted.zip(&light).map(|(wanted, light)| wanted * (light / (FAINTEST * unit)).min(1.0)).collect();
        let total = wanted.iter().sum::<f64>().max(f64::MIN_POSITIVE);
        let mut below = vec![0.0];
        for (wanted, light) in wanted.iter().zip(&light) {
            below.push(below[below.len() - 1] + focus * wanted / total + (1.0 - focus) * light / unit);
        }
        let all = below[light.len()];
        below.iter_mut().for_each(|sum| *sum /= all);
        let guide = (0..GUIDE_SIZE)
            .map(|slot| below[1..].partition_point(|&sum| sum <= slot as f64 / GUIDE_SIZE as f64) as u32);
        Ok(Self { guide: guide.collect(), edges, below, unit })
    }

    fn window_edges(window: &Bins, reach: &Reach) -> Vec<f64> {
        let [low, high] = reach.band(window);
        let margins = steps([low, window.min], STEPS / 8).chain(steps([window.max, high], STEPS / 8));
        margins.chain(steps([window.min, window.max], STEPS)).collect()
    }

    /// For scattering, which only shifts wavelengths: the window and what can reach it.
    pub fn near_window(star: &StarSpectrum, window: &Bins, reach: &Reach) -> Result<Self> {
        Self::new(star, Self::window_edges(window, reach), 1.0, |wavelength| {
            reach.interest(window, wavelength)
        })
    }

    /// For physics that can move energy into the window from any wavelength.
    pub fn everywhere(star: &StarSpectrum, window: &Bins, max_speed: f64) -> Result<Self> {
        let reach = Reach::of_one_scattering(max_speed);
        let edges = steps(star.extent(), 2 * STEPS).chain(Self::window_edges(window, &reach)).collect();
        Self::new(star, edges, WINDOW_SHARE, |wavelength| reach.interest(window, wavelength))
    }

    /// For the ionisation balance, which the faint far ultraviolet decides.
    pub fn ionising(star: &StarSpectrum) -> Result<Self> {
        let interest = |wavelength: f64| if wavelength < LYMAN_LIMIT { wavelength.recip() } else { 0.0 };
        Self::new(star, steps(star.extent(), 2 * STEPS).collect(), 0.5, interest)
    }

    /// The least and the greatest wavelength at which packets start.
    pub fn band(&self) -> [f64; 2] {
        [self.edges[0], self.edges[self.edges.len() - 1]]
    }

    /// The wavelength for a number in (0, 1), and the energy of its packet per unit of L_λ.
    #[inline]
    pub(super) fn draw(&self, draw: f64) -> (f64, f64) {
        let mut step = self.guide[(draw * GUIDE_SIZE as f64) as usize] as usize;
        while self.below[step + 1] <= draw {
            step += 1;
        }
        let spread = (self.edges[step + 1] - self.edges[step]) / (self.below[step + 1] - self.below[step]);
        (self.edges[step] + (draw - self.below[step]) * spread, spread / self.unit)
    }
}
