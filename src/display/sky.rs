//! How images and dynamic spectra are drawn.

use super::spectra::spectral_title;
use super::{Card, Ink, Map, Panel, Plot, Ramp, edges_around, label};
use crate::error::Result;
use crate::results::{Image, doppler_velocity};
use crate::tables::{Table, brief_number};

/// The most maps in one plot, and the most in one row.
const MOST_MAPS: usize = 12;
const MAPS_IN_A_ROW: usize = 4;
/// The faintest pixel that gets a colour of its own, relative to the brightest.
const DYNAMIC_RANGE: f64 = 1e-5;

impl Image {
    /// A map of each channel on one logarithmic scale, with the star's limb as a circle.
    ///
    /// More than twelve channels are summed in groups. [`summed`](Self::summed) gives one map of all.
    pub fn plot(&self) -> Plot {
        let (channels, maps) = (self.channels(), self.channels().min(MOST_MAPS));
        let groups: Vec<_> = (0..maps)
            .map(|map| self.part(map * channels / maps..(map + 1) * channels / maps).summed())
            .collect();
        let lit = || groups.iter().flat_map(|group| group.values("luminosity")).filter(|light| *light > 0.0);
        let brightest = lit().fold(0.0, f64::max);
        let faintest = lit().fold(brightest, f64::min).max(DYNAMIC_RANGE * brightest);
        let columns = if maps <= MAPS_IN_A_ROW { maps } else { maps.div_ceil(maps.div_ceil(MAPS_IN_A_ROW)) };
        let [x, y] = self.axes.each_ref().map(|axis| match axis[..] {
            [only] => vec![only - 0.5 * self.pixel_size(), only + 0.5 * self.pixel_size()],
            _ => edges_around(axis),
        });
        let bar = label("Light per pixel", self.unit("luminosity").unwrap_or_default());
        let panel = |(index, group): (usize, &Image)| {
            let map = Map::new(&bar, x.clone(), y.clone(), group.values("luminosity"))
                .log()
                .range(faintest, brightest);
            let x = if index + columns >= maps { "West (R*)" } else { "" };
            let y = if index % columns == 0 { "North (R*)" } else { "" };
            let map = map.with_bar(index % columns == columns - 1);
            Panel::new(x, y).title(&group.band()).equal_axes().map(map).circle(1.0, Ink::WHITE.thin())
        };
        let title = format!("Image of observer {}", self.observer());
        Plot::new(&title, groups.iter().enumerate().map(panel).collect()).columns(columns)
    }

    /// The range of the channels, in words.
    fn band(&self) -> String {
        let ends = [self.edges[0], self.edges[self.channels()]];
        let (ends, unit) = match self.rest_wavelength() {
            Some(rest) => (ends.map(|end| doppler_velocity(end, rest)), "km/s"),
            None => (ends, "Å"),
        };
        let decimals = (1.0 - (ends[1] - ends[0]).log10().floor()).clamp(0.0, 6.0) as usize;
        format!("{:.decimals$} to {:.decimals$} {unit}", ends[0], ends[1]).replace('-', "−")
    }

    pub(crate) fn card(&self) -> Card {
        self.plot().card()
    }
}

shown_as_card!(Image);

/// The residuals of a ring of observers as a greyscale, with dark for more absorption, over the mean profile.
pub(super) fn dynamic_spectrum(table: &Table) -> Result<Plot> {
    let (phases, flux, residual) = (table.floats("phase")?, table.floats("flux")?, table.floats("residual")?);
    let bins = table.floats("observer")?.chunk_by(|a, b| a == b).next().map_or(1, <[f64]>::len);
    let edges = edges_around(&table.slice(0, bins).floats("velocity")?);
    let number = |key| table.metadata(key).and_then(|text| text.parse::<f64>().ok());

    // Phase is periodic, so the last row is repeated below the first, and the first above the last.
    let rows: Vec<_> = phases.iter().copied().step_by(bins).zip(residual.chunks(bins)).collect();
    let turned =
        |row: Option<&(f64, &[f64])>, turn: f64| row.map(|&(phase, values)| (phase + turn, values.to_vec()));
    let inner = rows.iter().filter_map(|row| turned(Some(row), 0.0));
    let (phases, values): (Vec<_>, Vec<_>) =
        turned(rows.last(), -1.0).into_iter().chain(inner).chain(turned(rows.first(), 1.0)).unzip();
    let reach = residual.iter().fold(0.0, |reach: f64, value| reach.max(value.abs()));
    let map = Map::new("Flux less its mean", edges.clone(), edges_around(&phases), values.concat());
    let grey =
        Panel::new("", "Rotational phase").map(map.ramp(Ramp::Grey).range(-reach, reach)).y_range(0.0, 1.0);

    let over_ring = |pick: fn(f64, f64) -> f64| -> Vec<f64> {
        (0..bins).map(|bin| flux.iter().skip(bin).step_by(bins).copied().fold(f64::NAN, pick)).collect()
    };
    let (lowest, highest) = (over_ring(f64::min), over_ring(f64::max));
    let middle: Vec<_> = lowest.iter().zip(&highest).map(|(low, high)| 0.5 * (low + high)).collect();
    let half: Vec<_> = lowest.iter().zip(&highest).map(|(low, high)| 0.5 * (high - low)).collect();
    let mean: Vec<_> =
        flux.iter().zip(&residual).take(bins).map(|(flux, residual)| flux - residual).collect();
    let profile = Panel::new(&spectral_title(number("windlight.rest_wavelength")), "Normalised flux")
        .short()
        .rule(1.0)
        .step_errors("range over phase", &edges, &middle, &half, Ink::nth(0))
        .steps("mean", &edges, &mean, Ink::nth(0));
    let seen = number("windlight.inclination").map(|angle| format!(" at i = {}°", brief_number(angle)));
    Ok(Plot::new(&format!("Dynamic spectrum{}", seen.unwrap_or_default()), vec![grey, profile]))
}
