//! What an interferometer measures of an image: visibilities, phases and the photocentre.

use std::f64::consts::{PI, TAU};

use super::Image;
use super::tabulate::WAVELENGTH;
use crate::error::Result;
use crate::machine::say;
use crate::tables::{Table, brief_number};
use crate::transport::Estimate;
use crate::units::constants::{ANGSTROM, PARSEC};
use crate::units::{Angle, Length};

/// A fringe must span this many pixels, or else the structure inside them matters.
const PIXELS_PER_FRINGE: f64 = 4.0;
/// A frame that misses this fraction of the observer's luminosity gets a warning.
const MOST_OUTSIDE: f64 = 0.01;

/// The pixels of one channel.
struct Channel {
    wavelength: f64,
    luminosities: Vec<f64>,
    errors: Vec<f64>,
}

impl Channel {
    /// The mean of one of `values` for each pixel, weighted by the luminosity. Pixels count as independent.
    fn mean(&self, values: &[f64]) -> Estimate {
        let total: f64 = self.luminosities.iter().sum();
        let value = self.luminosities.iter().zip(values).map(|(own, value)| own * value).sum::<f64>() / total;
        let variance: f64 =
            self.errors.iter().zip(values).map(|(error, own)| (error / total * (own - value)).powi(2)).sum();
        Estimate { value, error: variance.sqrt() }
    }

    /// The modulus and the argument in radians of the mean of exp(iψ), for the `angles` ψ of the pixels.
    fn mean_phasor(&self, angles: &[f64]) -> [Estimate; 2] {
        let mean =
            |of: &dyn Fn(f64) -> f64| self.mean(&Vec::from_iter(angles.iter().map(|angle| of(*angle))));
        let phase = mean(&f64::sin).value.atan2(mean(&f64::cos).value);
        let (along, across) = (mean(&|angle| (angle - phase).cos()), mean(&|angle| (angle - phase).sin()));
        [along, Estimate { value: phase, error: (across.error / along.value).min(PI) }]
    }
}

impl Image {
    fn by_channel(&self) -> Vec<Channel> {
        let of_channel = |image: Image| Channel {
            wavelength: image.values("wavelength")[0],
            luminosities: image.values("luminosity"),
            errors: image.values("luminosity_error"),
        };
        (0..self.channels()).map(|channel| of_channel(self.part(channel..channel + 1))).collect()
    }

    /// An empty table of this observer, with a warning if the frame misses some of the light.
    fn measurements(&self, name: &str) -> Table {
        let table = Table::new(name).with_metadata_of(self).meta("windlight.observer", self.observer());
        if self.outside_frame <= MOST_OUTSIDE {
            return table;
        }
        let warning = format!(
            "{:.1}% of the observer's luminosity lies outside the image, and is left out; widen the image",
            100.0 * self.outside_frame
        );
        say(&format!("warning: {warning}"));
        table.meta("windlight.warnings", warning)
    }

    /// The complex visibility V = ∫ I exp[−2πi(uα + vδ)] dΩ/∫ I dΩ in each channel, for each of `baselines`.
    ///
    /// A baseline is its projected length and its position angle, from north through east. α and δ are the
    /// offsets from the star's centre to the east and to the north. The image needs a distance. V is divided
    /// by the transform of a square pixel, and a baseline whose fringes span fewer than four pixels is refused.
    ///
    /// The table has `baseline`, `position_angle`, `wavelength`, `visibility` (|V|) and `phase` (deg), with errors.
    pub fn visibilities(&self, baselines: &[(Length, Angle)]) -> Result<Table> {
        let (Some(parsecs), Some(radius)) = (self.distance, self.metadata_number("windlight.star_radius"))
        else {
            bail!("visibilities need a distance; call `at_parsecs` first, or run with spectrum.distance");
        };
        let (pixel, channels) = (self.channel(0)?, self.by_channel());
        let places: Vec<(f64, f64)> = pixel.values("x").into_iter().zip(pixel.values("y")).collect();
        let (mut rows, mut measured) = (Vec::new(), Vec::new());
        for &(length, angle) in baselines {
            ensure!(
                (0.0..f64::INFINITY).contains(&length.cgs()) && angle.cgs().is_finite(),
                "a baseline is {length} at {angle}; give a length such as 100 m, and a finite position angle"
            );
            let (east, north) = angle.cgs().sin_cos();
            for channel in &channels {
                let fringes = length.cgs() / (channel.wavelength * ANGSTROM) * radius / (parsecs * PARSEC);
                let per_pixel = fringes * self.pixel_size();
                ensure!(
                    per_pixel * PIXELS_PER_FRINGE <= 1.0,
                    "a baseline of {length} has fringes of {} Rstar at {} A, which need pixels of at most {} Rstar, \
                     and not {}; give the image more pixels, or a smaller half-width",
                    brief_number(fringes.recip()),
                    brief_number(channel.wavelength),
                    brief_number(fringes.recip() / PIXELS_PER_FRINGE),
                    brief_number(self.pixel_size())
                );
                let angles = places.iter().map(|(west, y)| -TAU * fringes * (north * y - east * west));
                let [modulus, phase] = channel.mean_phasor(&Vec::from_iter(angles));
                let sinc = |x: f64| if x == 0.0 { 1.0 } else { (PI * x).sin() / (PI * x) };
                let of_pixel = sinc(per_pixel * east) * sinc(per_pixel * north);
                rows.push([1e-2 * length.cgs(), angle.degrees(), channel.wavelength]);
                measured.push([modulus.times(of_pixel.recip()), phase.times(180.0 / PI)]);
            }
        }
        let column = |index: usize| rows.iter().map(|row| row[index]).collect();
        Ok((self.measurements("visibilities"))
            .float("baseline", "m", column(0))
            .float("position_angle", "deg", column(1))
            .float("wavelength", WAVELENGTH, column(2))
            .estimates("visibility", "", measured.iter().map(|row| row[0]))
            .estimates("phase", "deg", measured.iter().map(|row| row[1])))
    }

    /// The centre of light of each channel, as `x` to the west and `y` to the north in stellar radii, with errors.
    ///
    /// With a distance, `x_mas` and `y_mas` are the same in milliarcseconds.
    pub fn photocentre(&self) -> Result<Table> {
        let (pixel, channels) = (self.channel(0)?, self.by_channel());
        let wavelengths = channels.iter().map(|channel| channel.wavelength).collect();
        let mut table = self.measurements("photocentre").float("wavelength", WAVELENGTH, wavelengths);
        for axis in ["x", "y"] {
            let places = pixel.values(axis);
            let centres: Vec<Estimate> = channels.iter().map(|channel| channel.mean(&places)).collect();
            table = table.estimates(axis, "", centres.iter().copied());
            if let Some(mas) = self.mas_per_stellar_radius() {
                table =
                    table.estimates(&format!("{axis}_mas"), "mas", centres.iter().map(|it| it.times(mas)));
            }
        }
        Ok(table)
    }
}
