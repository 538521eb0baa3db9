//! Spectra in FITS files: binary tables in the layouts of the archives, and images with a linear axis.

use fitsio_pure::bintable::{
    BinaryColumnData, BinaryColumnDescriptor, parse_binary_table_columns, read_binary_column,
    read_binary_column_physical,
};
use fitsio_pure::hdu::{Hdu, HduInfo, parse_fits};
use fitsio_pure::image::read_image_physical;
use fitsio_pure::value::Value;

use super::columns::{ERROR, EXPOSURE, FLAGS, FLUX, INVERSE_VARIANCE, WAVELENGTH, find_column};
use super::merging::in_orders;
use super::reading::{ObservedColumns, angstroms_in, scale_named};
use super::spectrum::{ObservedPixel, WavelengthScale};
use crate::error::{Error, Result};
use crate::tables::text::plain_name;

/// The bytes of a header's card, and of a block.
const CARD: usize = 80;
const BLOCK: usize = 2880;
/// Telescopes in space, whose archives give vacuum wavelengths.
const IN_SPACE: [&str; 4] = ["HST", "IUE", "FUSE", "JWST"];

fn damaged(cause: impl std::fmt::Display) -> Error {
    input_error!("the FITS file is damaged or cut short ({cause}); fetch it again")
}

/// A header and its data, with the primary header for the keywords that it inherits.
#[derive(Clone, Copy)]
struct FitsUnit<'a> {
    bytes: &'a [u8],
    own: &'a Hdu,
    primary: &'a Hdu,
}

impl<'a> FitsUnit<'a> {
    fn value(&self, key: &str) -> Option<&'a Value> {
        self.own.cards.iter().find(|card| card.keyword_str() == key)?.value.as_ref()
    }

    fn number(&self, key: &str) -> Option<f64> {
        match self.value(key)? {
            Value::Integer(whole) => Some(*whole as f64),
            Value::Float(real) => Some(*real),
            Value::String(text) => text.trim().parse().ok(),
            _ => None,
        }
    }

    fn text(&self, key: &str) -> &'a str {
        if let Some(Value::String(text)) = self.value(key) { text.trim() } else { "" }
    }

    fn inherited(&self, key: &str) -> &'a str {
        Some(self.text(key))
            .filter(|text| !text.is_empty())
            .unwrap_or(Self { own: self.primary, ..*self }.text(key))
    }

    /// Air or vacuum, by the first of `hints` that tells, or else by the telescope.
    fn scale(&self, hints: &[&str]) -> WavelengthScale {
        let stated = hints.iter().copied().chain([self.inherited("AIRORVAC")]).map(scale_named);
        let in_space = IN_SPACE.contains(&self.inherited("TELESCOP")).then_some(WavelengthScale::Vacuum);
        stated
            .chain(in_space)
            .find(|scale| *scale != WavelengthScale::Unstated)
            .unwrap_or(WavelengthScale::Unstated)
    }

    fn is_image(&self) -> bool {
        matches!(self.own.info, HduInfo::Primary { .. } | HduInfo::Image { .. }) && self.own.data_len > 0
    }
}

struct BinaryTable<'a> {
    unit: FitsUnit<'a>,
    columns: Vec<BinaryColumnDescriptor>,
    names: Vec<String>,
    rows: usize,
}

impl<'a> BinaryTable<'a> {
    fn of(unit: FitsUnit<'a>) -> Result<Option<Self>> {
        let HduInfo::BinaryTable { naxis1: width, naxis2: rows, tfields, .. } = unit.own.info else {
            return Ok(None);
        };
        let columns = parse_binary_table_columns(&unit.own.cards, tfields).map_err(damaged)?;
        if columns.iter().fold(0, |sum: usize, column| sum.saturating_add(column.byte_width)) != width {
            return Err(damaged("the columns of a table do not add up to NAXIS1"));
        }
        let names = columns.iter().map(|column| column.name.clone().unwrap_or_default()).collect();
        Ok(Some(Self { unit, columns, names, rows }))
    }

    fn find(&self, names: &[&str]) -> Option<usize> {
        find_column(&self.names, names)
    }

    fn values(&self, column: usize) -> Result<Vec<f64>> {
        let values = read_binary_column_physical(self.unit.bytes, self.unit.own, column).ok();
        values.filter(|values| values.len() == self.rows * self.columns[column].repeat).ok_or_else(|| {
            let name = &self.names[column];
            input_error!("the column {name} does not hold numbers in arrays of fixed length; save it so")
        })
    }

    /// The first of the columns with these names, if it has `count` values.
    fn optional(&self, names: &[&str], count: usize) -> Option<Vec<f64>> {
        self.values(self.find(names)?).ok().filter(|values| values.len() == count)
    }

    fn keyword(&self, stem: &str, column: usize) -> &'a str {
        self.unit.text(&format!("{stem}{}", column + 1))
    }

    /// The wavelength of each of `count` pixels, in Å. IUE gives a start and a step for each row.
    fn wavelengths(&self, column: usize, count: usize) -> Result<Vec<f64>> {
        let (size, given) = (angstroms_in(Some(self.keyword("TUNIT", column)))?, self.values(column)?);
        let length = count / self.rows;
        match self.optional(&["deltaw"], self.rows) {
            _ if given.len() == count => Ok(given.into_iter().map(|at| size * at).collect()),
            Some(steps) if given.len() == self.rows => {
                // High dispersion starts some way into its arrays.
                let firsts = self.optional(&["startpix"], self.rows).unwrap_or(vec![1.0; self.rows]);
                let at =
                    |row: usize, pixel: usize| given[row] + steps[row] * (pixel as f64 + 1.0 - firsts[row]);
                Ok((0..count).map(|index| size * at(index / length, index % length)).collect())
            }
            _ => Err(input_error!("there are {} wavelengths for {count} fluxes", given.len())),
        }
    }

    /// Whether a value of the quality column marks a bad pixel.
    fn is_bad(&self) -> impl Fn(f64) -> bool {
        // FUSE gives the fraction of the exposure that was good. HST names the flags that are serious.
        let is_fraction = self.unit.inherited("TELESCOP") == "FUSE";
        let serious = self.unit.number("SDQFLAGS").map_or(-1, |flags| flags as i64);
        move |flag| if is_fraction { flag == 0.0 } else { flag as i64 & serious != 0 }
    }

    /// The row of IUE's large aperture, if there are two. The small one loses an unknown fraction of the flux.
    fn large_aperture(&self) -> Option<usize> {
        match read_binary_column(self.unit.bytes, self.unit.own, self.find(&["aperture"])?).ok()? {
            BinaryColumnData::Ascii(names) if names.len() == 2 => {
                names.iter().position(|name| name.trim() == "LARGE")
            }
            _ => None,
        }
    }

    fn contents(&self) -> Result<Option<ObservedColumns>> {
        let flux =
            self.find(FLUX).or(self.find(&["abs_cal"])).filter(|&at| self.rows * self.columns[at].repeat > 0);
        let (Some(wavelength), Some(flux)) = (self.find(WAVELENGTH), flux) else { return Ok(None) };
        let fluxes = self.values(flux)?;
        let count = fluxes.len();
        // The NOISE of IUE's high dispersion is not calibrated.
        let stated = self.optional(ERROR, count).filter(|_| plain_name(&self.names[flux]) != "abscal");
        let of_inverse = |values: Vec<f64>| values.iter().map(|inverse| inverse.sqrt().recip()).collect();
        let errors = stated.or_else(|| self.optional(INVERSE_VARIANCE, count).map(of_inverse));
        let (flags, exposure, is_bad) =
            (self.optional(FLAGS, count), self.optional(EXPOSURE, count), self.is_bad());
        let pixel = |(index, at): (usize, f64)| {
            let value = |column: &Option<Vec<f64>>| column.as_ref().map(|values| values[index]);
            let flux = if value(&exposure) == Some(0.0) { f64::NAN } else { fluxes[index] };
            ObservedPixel::new(at, flux, value(&errors), value(&flags).is_some_and(&is_bad))
        };
        let pixels: Vec<ObservedPixel> =
            self.wavelengths(wavelength, count)?.into_iter().enumerate().map(pixel).collect();
        let large = self.large_aperture();
        let rows = pixels.chunks(if count > self.rows { count / self.rows } else { count }).enumerate();
        let rows = rows.filter(|(row, _)| large.is_none_or(|large| large == *row));
        let known = |row: &[ObservedPixel]| {
            row.iter().filter(|pixel| pixel.wavelength.is_normal()).copied().collect()
        };
        // In ESO's standard, a wavelength is in vacuum unless its description adds the atmosphere.
        let description = self.keyword("TUCD", wavelength);
        let standard = if description.starts_with("em.wl") { "vacuum" } else { "" };
        let hints = [&self.names[wavelength], description, standard];
        Ok(Some(ObservedColumns {
            orders: rows.flat_map(|(_, row)| in_orders(known(row))).collect(),
            exposures: Vec::new(),
            unit: self.keyword("TUNIT", flux).into(),
            scale: self.unit.scale(&hints),
            notes: large.map(|_| "of the two apertures, the large one is read".into()).into_iter().collect(),
        }))
    }
}

/// The wavelengths in Å along the first axis of an image.
fn axis(image: FitsUnit, count: usize) -> Result<Vec<f64>> {
    let kind = image.text("CTYPE1").to_uppercase();
    let is_other =
        ["FREQ", "VOPT", "VRAD", "VELO", "RA-", "PIXEL"].iter().any(|start| kind.starts_with(start))
            || ["-TAB", "-GRI", "-GRA", "-F2W"].iter().any(|end| kind.ends_with(end));
    let (Some(start), Some(step), false) =
        (image.number("CRVAL1"), image.number("CD1_1").or(image.number("CDELT1")), is_other)
    else {
        bail!(
            "the image has no linear or logarithmic axis of wavelengths (CTYPE1 is \"{kind}\"); it needs CRVAL1, and \
             CDELT1 or CD1_1"
        );
    };
    let step = step * image.number("PC1_1").filter(|_| image.number("CD1_1").is_none()).unwrap_or(1.0);
    let bracketed = kind.split(['[', ']']).nth(1);
    let of_iraf = image.text("WAT1_001").split_whitespace().find_map(|word| word.strip_prefix("units="));
    let stated = Some(image.text("CUNIT1")).filter(|unit| !unit.is_empty());
    // The standard's own axes are in metres unless they say otherwise.
    let size =
        angstroms_in(stated.or(bracketed).or(of_iraf).or((start > 0.0 && start < 1e-3).then_some("m")))?;
    let (first, is_decadic) = (image.number("CRPIX1").unwrap_or(1.0), image.number("DC-FLAG") == Some(1.0));
    let at = |pixel: usize| match step * (pixel as f64 + 1.0 - first) {
        offset if is_decadic => 10f64.powf(start + offset),
        offset if kind.ends_with("-LOG") => start * (offset / start).exp(),
        offset => start + offset,
    };
    Ok((0..count).map(|pixel| size * at(pixel)).collect())
}

fn of_image(image: FitsUnit, all: &[FitsUnit]) -> Result<ObservedColumns> {
    if image.text("CTYPE1").starts_with("MULTISPE") {
        bail!(
            "it is in IRAF's multispec format, which is not read; merge its orders into one linear spectrum, or \
             write them as a text table"
        );
    }
    let read = |image: &FitsUnit| read_image_physical(image.bytes, image.own).map_err(damaged);
    let fluxes = read(&image)?;
    if image.number("NAXIS1") != Some(fluxes.len() as f64) {
        bail!("the image has more than one row; extract one spectrum from it");
    }
    let named = |names: &[&str]| {
        let is_named =
            |other: &&FitsUnit| other.is_image() && names.contains(&&*other.text("EXTNAME").to_lowercase());
        Ok::<_, Error>(
            all.iter().find(is_named).map(read).transpose()?.filter(|values| values.len() == fluxes.len()),
        )
    };
    let (errors, flags) = (named(&["err", "errs", "error", "sigma"])?, named(FLAGS)?);
    let pixel = |(index, at): (usize, f64)| {
        let masked = flags.as_ref().is_some_and(|flags| flags[index] != 0.0);
        ObservedPixel::new(at, fluxes[index], errors.as_ref().map(|errors| errors[index]), masked)
    };
    let pixels = axis(image, fluxes.len())?.into_iter().enumerate().map(pixel);
    Ok(ObservedColumns {
        orders: in_orders(pixels.filter(|pixel| pixel.wavelength.is_finite()).collect()),
        exposures: Vec::new(),
        unit: image.text("BUNIT").into(),
        scale: image.scale(&[image.text("CTYPE1")]),
        notes: Vec::new(),
    })
}

/// The headers of a file. The parser trusts their counts, and stops quietly at a faulty extension.
fn headers(bytes: &[u8]) -> Result<Vec<Hdu>> {
    for card in bytes
        .chunks_exact(CARD)
        .filter(|card| [b"NAXIS   =", b"TFIELDS ="].iter().any(|key| card.starts_with(*key)))
    {
        let card = String::from_utf8_lossy(card);
        let count = card[9..].split('/').next().unwrap_or_default().trim();
        if !count.parse::<u16>().is_ok_and(|count| count <= 999) {
            return Err(damaged(format!("{} is {count}", card[..8].trim())));
        }
    }
    let hdus = parse_fits(bytes).map_err(damaged)?.hdus;
    let end = hdus.last().map_or(0, |last| (last.data_start + last.data_len).next_multiple_of(BLOCK));
    if bytes.get(end..).is_some_and(|rest| rest.starts_with(b"XTENSION")) {
        return Err(damaged(format!("the header of extension {} cannot be read", hdus.len())));
    }
    Ok(hdus)
}

/// The spectra of all tables that are named like the first to hold one, or else that of the first image.
pub(super) fn contents(bytes: &[u8]) -> Result<ObservedColumns> {
    let hdus = headers(bytes)?;
    let units: Vec<FitsUnit> = hdus.iter().map(|own| FitsUnit { bytes, own, primary: &hdus[0] }).collect();
    let (mut found, mut names) = (None::<(ObservedColumns, &str)>, Vec::new());
    for &unit in &units {
        let Some(table) = BinaryTable::of(unit)? else { continue };
        names.extend_from_slice(&table.names);
        let Some(more) = table.contents()? else { continue };
        match &mut found {
            None => found = Some((more, unit.text("EXTNAME"))),
            Some((all, name)) if *name == unit.text("EXTNAME") && all.unit == more.unit => {
                all.exposures.push(all.orders.len());
                all.orders.extend(more.orders);
            }
            Some((all, _)) => {
                all.notes.push(format!("the spectrum in extension {} is left out", unit.text("EXTNAME")))
            }
        }
    }
    match (found, units.iter().find(|unit| unit.is_image())) {
        (Some((contents, _)), _) => Ok(contents),
        (None, Some(image)) => of_image(*image, &units),
        (None, None) if names.is_empty() => {
            Err(Error::input("the FITS file holds no image and no binary table"))
        }
        (None, None) => Err(input_error!(
            "no table has both a column WAVELENGTH and a column FLUX: the columns are {}",
            names[..names.len().min(40)].join(", ")
        )),
    }
}
