//! How images are drawn.

use super::axes::SpectralAxis;
use super::{Ink, Map, Panel, Plot, edges_around, label};
use crate::results::Image;

/// The most maps in one plot, and the most in one row.
const MOST_MAPS: usize = 12;
const MAPS_IN_A_ROW: usize = 4;
/// The faintest pixel that gets a colour of its own, relative to the brightest.
const DYNAMIC_RANGE: f64 = 1e-5;
/// Structure is drawn where a pixel's relative error is below the first of these, and if its rms
/// beyond the noise is above the second.
const MOST_NOISE: f64 = 0.5;
const LEAST_CONTRAST: f64 = 0.15;

impl Image {
    /// A map of each channel on one logarithmic scale, with the star's limb as a circle.
    ///
    /// More than twelve channels are summed in groups. [`summed`](Self::summed) gives one map of all.
    /// A single map that is not round gets a second, with the fall of the light with radius taken out.
    pub fn plot(&self) -> Plot {
        let (channels, maps) = (self.channels(), self.channels().min(MOST_MAPS));
        let groups: Vec<_> = (0..maps)
            .map(|map| self.part(map * channels / maps..(map + 1) * channels / maps).summed())
            .collect();
        let lit = || groups.iter().flat_map(|group| group.values("luminosity")).filter(|light| *light > 0.0);
        let brightest = lit().fold(0.0, f64::max);
        let faintest = lit().fold(brightest, f64::min).max(DYNAMIC_RANGE * brightest);
        let faintest = faintest.max(noise_floor(&groups).min(0.1 * brightest));
        let columns = if maps <= MAPS_IN_A_ROW { maps } else { maps.div_ceil(maps.div_ceil(MAPS_IN_A_ROW)) };
        let [x, y] = self.axes.each_ref().map(|axis| match axis[..] {
            [only] => vec![only - 0.5 * self.pixel_size(), only + 0.5 * self.pixel_size()],
            _ => edges_around(axis),
        });
        let (radius, unit) = self.mas_per_stellar_radius().map_or((1.0, "R*"), |mas| (mas, "mas"));
        let [x, y] = [x, y].map(|edges| Vec::from_iter(edges.into_iter().map(|edge| edge * radius)));
        let (west, north) = (&format!("West ({unit})"), &format!("North ({unit})"));
        let bar = label("Light per pixel", self.unit("luminosity").unwrap_or_default());
        let panel = |(index, group): (usize, &Image)| {
            let map = Map::new(&bar, x.clone(), y.clone(), group.values("luminosity"))
                .log()
                .range(faintest, brightest);
            let x = if index + columns >= maps { west } else { "" };
            let y = if index % columns == 0 { north } else { "" };
            let map = map.with_bar(index % columns == columns - 1);
            Panel::new(x, y).title(&group.band()).equal_axes().map(map).circle(radius, Ink::WHITE.thin())
        };
        let title = format!("Image of observer {}", self.observer());
        let mut panels: Vec<Panel> = groups.iter().enumerate().map(panel).collect();
        let contrast = if let [only] = &groups[..] { only.contrast() } else { None };
        let Some(contrast) = contrast else { return Plot::new(&title, panels).columns(columns) };
        let panel = Panel::new(west, "").title("Over the mean at each radius").equal_axes();
        let map = Map::new("", x, y, contrast).without_outliers();
        panels.push(panel.map(map).circle(radius, Ink::BLACK.thin()));
        Plot::new(&title, panels).columns(2).size(860, 300)
    }

    /// Each pixel of a single channel over the mean at its radius, unless the wind looks round.
    ///
    /// It is NaN on the star, and where the light is too faint to tell.
    fn contrast(&self) -> Option<Vec<f64>> {
        let (light, errors, size) =
            (self.values("luminosity"), self.values("luminosity_error"), self.pixel_size());
        let radii: Vec<f64> =
            self.values("x").into_iter().zip(self.values("y")).map(|(x, y)| x.hypot(y)).collect();
        // For rings of one pixel's width outside the star: the pixels, and their radius, light and variance.
        let ring = |radius: f64| (radius >= 1.0 + size).then(|| ((radius - 1.0 - size) / size) as usize);
        let mut rings = vec![[0.0; 4]; self.axes[0].len() / 2];
        for (pixel, &radius) in radii.iter().enumerate() {
            let Some(sums) = ring(radius).and_then(|ring| rings.get_mut(ring)) else { continue };
            for (sum, term) in sums.iter_mut().zip([1.0, radius, light[pixel], errors[pixel].powi(2)]) {
                *sum += term;
            }
        }
        let means = rings.into_iter().map(|sums| sums.map(|sum| sum / sums[0]));
        let rings: Vec<_> =
            means.take_while(|[_, _, light, variance]| variance.sqrt() < MOST_NOISE * light).collect();
        let (mut contrast, mut excess, mut pixels) = (vec![f64::NAN; radii.len()], 0.0, 0.0);
        for (pixel, &radius) in radii.iter().enumerate() {
            if rings.len() < 2 || ring(radius).is_none_or(|ring| ring >= rings.len()) {
                continue;
            }
            let next = rings.partition_point(|ring| ring[1] <= radius).clamp(1, rings.len() - 1);
            let ([_, inner, bright, _], [_, outer, faint, _]) = (rings[next - 1], rings[next]);
            let mean = bright * (faint / bright).powf((radius / inner).ln() / (outer / inner).ln());
            contrast[pixel] = light[pixel] / mean;
            excess += (contrast[pixel] - 1.0).powi(2) - (errors[pixel] / mean).powi(2);
            pixels += 1.0;
        }
        (excess > LEAST_CONTRAST.powi(2) * pixels).then_some(contrast)
    }

    /// The range of the channels, in words.
    fn band(&self) -> String {
        let ends = [self.edges[0], self.edges[self.channels()]];
        let axis = SpectralAxis::of(self);
        let (ends, unit) =
            (ends.map(|end| axis.position(end)), axis.rest.map_or(axis.unit.symbol, |_| "km/s"));
        let decimals = (1.0 - (ends[1] - ends[0]).log10().floor()).clamp(0.0, 6.0) as usize;
        format!("{:.decimals$} to {:.decimals$} {unit}", ends[0], ends[1]).replace('-', "−")
    }
}

shown_as_card!(plot: Image);

/// The light of a pixel that is twice its own error. Fainter ones hold a packet or two, and would
/// show as speckles. With packets of light w, a pixel's variance is w times its light.
fn noise_floor(images: &[Image]) -> f64 {
    let pixels = images
        .iter()
        .flat_map(|image| image.values("luminosity").into_iter().zip(image.values("luminosity_error")));
    let mut packets: Vec<f64> =
        pixels.filter(|pixel| pixel.0 > 0.0).map(|(light, error)| error / light * error).collect();
    packets.sort_by(f64::total_cmp);
    packets.get(packets.len() / 2).map_or(0.0, |median| 4.0 * median)
}
