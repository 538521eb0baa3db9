//! Images and cubes as FITS, with world coordinates.
//!
//! The keywords follow Greisen & Calabretta (2002, A&A 395, 1061) and, for the spectral axis,
//! Greisen et al. (2006, A&A 446, 747).

use std::path::Path;

use super::distance::sphere_area;
use super::{Image, doppler_velocity};
use crate::error::{Error, Result};
use crate::tables::write_atomically;
use crate::units::constants::{ANGSTROM, PARSEC, SOLAR_RADIUS};

/// Headers and data are padded to a multiple of this many bytes.
const BLOCK: usize = 2880;
const CARD: usize = 80;

/// Header cards, in ASCII.
#[derive(Default)]
struct FitsHeader(String);

impl FitsHeader {
    /// A card whose value is already formatted. The comment is cut to fit.
    fn card(&mut self, key: &str, value: impl std::fmt::Display, comment: &str) {
        let card = format!("{key:<8}= {value:>20}{}{comment}", if comment.is_empty() { "" } else { " / " });
        self.0 += &format!("{card:<CARD$.CARD$}");
    }

    fn number(&mut self, key: &str, value: f64, comment: &str) {
        self.card(key, format!("{value:.15E}"), comment);
    }

    fn text(&mut self, key: &str, value: &str, comment: &str) {
        self.card(key, format!("{:<20}", format!("'{value:<8}'")), comment);
    }

    /// An axis that has the world coordinate `value` at `pixel`, counted from 1.
    fn axis(
        &mut self,
        axis: usize,
        (kind, unit): (&str, &str),
        [pixel, value, step]: [f64; 3],
        comment: &str,
    ) {
        self.text(&format!("CTYPE{axis}"), kind, comment);
        self.text(&format!("CUNIT{axis}"), unit, "");
        self.number(&format!("CRPIX{axis}"), pixel, "");
        self.number(&format!("CRVAL{axis}"), value, "");
        self.number(&format!("CDELT{axis}"), step, "");
    }
}

impl Image {
    /// Writes a FITS image, or a cube if there are several channels, with the 1σ errors in the
    /// extension `ERROR`.
    ///
    /// The axes are offsets in solar radii and the pixels luminosities, unless
    /// [`at_parsecs`](Self::at_parsecs) makes them right ascension, declination and fluxes. The third
    /// axis is the vacuum wavelength. After [`velocity`](Self::velocity) it is the velocity for evenly
    /// spaced channels; logarithmic ones keep their wavelengths and gain the rest wavelength.
    pub fn save_fits(&self, path: impl AsRef<Path>) -> Result<()> {
        write_atomically(path, &self.fits()?)
    }

    pub(super) fn fits(&self) -> Result<Vec<u8>> {
        let dilution = self.distance.map_or(1.0, sphere_area);
        let mut bytes = Vec::new();
        for (column, extension) in [("luminosity", None), ("luminosity_error", Some("ERROR"))] {
            let mut header = self.structure(extension);
            self.describe(&mut header)?;
            bytes.extend(format!("{}END", header.0).bytes());
            bytes.resize(bytes.len().next_multiple_of(BLOCK), b' ');
            bytes.extend(self.values(column).into_iter().flat_map(|value| (value / dilution).to_be_bytes()));
            bytes.resize(bytes.len().next_multiple_of(BLOCK), 0);
        }
        Ok(bytes)
    }

    /// The cards that the standard requires, in its order.
    fn structure(&self, extension: Option<&str>) -> FitsHeader {
        let mut header = FitsHeader::default();
        match extension {
            None => header.card("SIMPLE", 'T', ""),
            Some(_) => header.text("XTENSION", "IMAGE", ""),
        }
        header.card("BITPIX", -64, "");
        let mut lengths = vec![self.axes[0].len(), self.axes[1].len()];
        lengths.extend(Some(self.channels()).filter(|&channels| channels > 1));
        header.card("NAXIS", lengths.len(), "");
        for (axis, length) in lengths.into_iter().enumerate() {
            header.card(&format!("NAXIS{}", axis + 1), length, "");
        }
        if let Some(name) = extension {
            header.card("PCOUNT", 0, "");
            header.card("GCOUNT", 1, "");
            header.text("EXTNAME", name, "1 sigma");
        } else {
            header.card("EXTEND", 'T', "");
        }
        header
    }

    fn describe(&self, header: &mut FitsHeader) -> Result<()> {
        let radius = self.metadata_number("windlight.star_radius");
        let radius =
            radius.ok_or_else(|| Error::input("the images table has lost its key windlight.star_radius"))?;
        let [x, y] = [0, 1].map(|axis| 1.0 - self.axes[axis][0] / self.pixel_size());
        let pixel = self.pixel_size() * radius;
        if let Some(parsecs) = self.distance {
            // Right ascension grows to the east, against x.
            let step = (pixel / (parsecs * PARSEC)).to_degrees();
            header.text("BUNIT", "erg s-1 cm-2 Angstrom-1", "flux per pixel");
            header.axis(1, ("RA---TAN", "deg"), [x, 0.0, -step], "the star is put at (0, 0)");
            header.axis(2, ("DEC--TAN", "deg"), [y, 0.0, step], "north is the projected axis of rotation");
            header.text("RADESYS", "ICRS", "");
            header.number("DISTANCE", parsecs, "[pc]");
        } else {
            header.text("BUNIT", "erg s-1 Angstrom-1", "isotropic-equivalent luminosity per pixel");
            header.axis(1, ("X", "solRad"), [x, 0.0, pixel / SOLAR_RADIUS], "offset to the west");
            header.axis(
                2,
                ("Y", "solRad"),
                [y, 0.0, pixel / SOLAR_RADIUS],
                "offset to the north, the axis of rotation",
            );
        }
        if self.channels() > 1 {
            self.spectral_axis(header);
        }
        if let Some(rest) = self.rest_wavelength() {
            header.number("RESTWAV", 1e-2 * ANGSTROM * rest, "[m] in vacuum");
        }
        header.number("WAVEMIN", self.edges[0], "[Angstrom] in vacuum");
        header.number("WAVEMAX", self.edges[self.channels()], "[Angstrom] in vacuum");
        header.number("RSTAR", radius / SOLAR_RADIUS, "[solRad] stellar radius");
        header.card("OBSINDEX", self.observer(), "observer, counted from 0");
        for (key, column, comment) in [
            ("INCLIN", "inclination", "[deg] from the axis of rotation"),
            ("AZIMUTH", "azimuth", "[deg] from +x towards +y"),
            ("OBLIQUIT", "obliquity", "[deg] of the model's z axis"),
            ("PHASE", "phase", "rotational phase"),
        ] {
            let value = self.slice(0, 1).floats(column).ok().and_then(|mut values| values.pop());
            value
                .filter(|value| value.is_finite())
                .into_iter()
                .for_each(|value| header.number(key, value, comment));
        }
        header.text("CREATOR", concat!("windlight ", env!("CARGO_PKG_VERSION")), "");
        header.card("WLFORMAT", 1, "windlight format version");
        Ok(())
    }

    fn spectral_axis(&self, header: &mut FitsHeader) {
        let (low, high, channels) = (self.edges[0], self.edges[self.channels()], self.channels() as f64);
        let (step, log_step) = ((high - low) / channels, (high / low).ln() / channels);
        let middle = self.channels() / 2;
        let [linear, logarithmic] = [low + middle as f64 * step, low * (middle as f64 * log_step).exp()];
        if (self.edges[middle] - logarithmic).abs() < (self.edges[middle] - linear).abs() {
            // A logarithmic axis is λ = CRVAL exp(CDELT (pixel − CRPIX)/CRVAL).
            let first = low * (0.5 * log_step).exp();
            header.axis(3, ("WAVE-LOG", "Angstrom"), [1.0, first, first * log_step], "in vacuum");
        } else if let Some(rest) = self.rest_wavelength() {
            let [first, step] = [low + 0.5 * step, rest + step].map(|at| doppler_velocity(at, rest));
            header.axis(3, ("VOPT", "km/s"), [1.0, first, step], "c (wavelength/RESTWAV - 1)");
        } else {
            header.axis(3, ("WAVE", "Angstrom"), [1.0, low + 0.5 * step, step], "in vacuum");
        }
        header.text("SPECSYS", "SOURCE", "the rest frame of the star");
    }
}

#[cfg(test)]
mod tests {
    use super::super::synthetic::images;
    use super::*;
    use crate::Units;

    fn card(bytes: &[u8], key: &str) -> String {
        let card = bytes.chunks(CARD).find(|card| card.starts_with(format!("{key:<8}=").as_bytes())).unwrap();
        std::str::from_utf8(&card[10..])
            .unwrap()
            .split(" / ")
            .next()
            .unwrap()
            .trim_matches([' ', '\''])
            .into()
    }

    fn number(bytes: &[u8], key: &str) -> f64 {
        card(bytes, key).parse().unwrap()
    }

    #[test]
    fn an_astronomical_unit_at_a_parsec_is_an_arcsecond() {
        // Pixels of 2 stellar radii, around a star of half an astronomical unit.
        let table =
            images(4, &[1500.0, 1510.0], |_, _, _| 1e38).meta("windlight.star_radius", 7.479_893_535e12);
        let bytes = Image::of_observer(&table, 1).unwrap().at_parsecs(1.0).unwrap().fits().unwrap();
        assert_eq!((bytes.len(), number(&bytes, "NAXIS"), number(&bytes, "CRPIX1")), (4 * BLOCK, 2.0, 2.5));
        assert!((3600.0 * number(&bytes, "CDELT1") + 1.0).abs() < 1e-12);
        let flux = f64::from_be_bytes(bytes[BLOCK..BLOCK + 8].try_into().unwrap());
        assert!((flux * 1.196_495 - 1.0).abs() < 1e-6, "4π pc² is 1.196495e38 cm²");
    }

    #[test]
    fn the_spectral_axis_follows_the_spacing_of_the_channels() {
        let cube = |edges: &[f64]| Image::of_observer(&images(2, edges, |_, _, _| 1.0), 1).unwrap();
        let bytes = cube(&[1000.0, 4000.0, 16000.0]).fits().unwrap();
        assert_eq!(card(&bytes, "CTYPE3"), "WAVE-LOG");
        let first = number(&bytes, "CRVAL3");
        assert!((first * (number(&bytes, "CDELT3") / first).exp() - 8000.0).abs() < 1e-9);

        let bytes = cube(&[999.0, 1000.0, 1001.0]).velocity(100.0.nm()).unwrap().fits().unwrap();
        assert_eq!(card(&bytes, "CTYPE3"), "VOPT");
        assert!((number(&bytes, "CRVAL3") + 149.896_229).abs() < 1e-8);
        assert!((number(&bytes, "CDELT3") - 299.792_458).abs() < 1e-8);
    }
}
