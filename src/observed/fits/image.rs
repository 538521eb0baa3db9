//! An image with its axis of wavelengths, the bands of IRAF's cubes, and the extensions beside a spectrum.

use fitsio_pure::image::read_image_physical;

use super::header::{FitsUnit, damaged};
use crate::error::Result;
use crate::observed::arrays::{NamedArray, SpectrumArrays};
use crate::observed::names::{WavelengthName, is_flux};

/// The starts and the ends of values of `CTYPE1` whose axis is not linear in the wavelength or its logarithm.
const OTHER_AXES: [&str; 10] =
    ["FREQ", "ENER", "WAVN", "VOPT", "VRAD", "VELO", "ZOPT", "BETA", "RA-", "PIXEL"];
const OTHER_ALGORITHMS: [&str; 4] = ["-TAB", "-GRI", "-GRA", "-F2W"];

/// The values of an extension, with NaN for `BLANK`. Anything but an image has none.
pub(super) fn array_of(unit: FitsUnit<'_>) -> NamedArray<'_> {
    // ESO and astropy give any kind of error one name, and say in a keyword which it is.
    let name = match (unit.text("HDUCLAS3"), unit.text("UTYPE")) {
        ("MSE", _) | (_, "VarianceUncertainty") => "variance",
        ("INVMSE", _) | (_, "InverseVariance") => "ivar",
        _ => unit.name(),
    };
    let count = unit.shape().map_or(0, |shape| shape.iter().product());
    let decode = move || read_image_physical(unit.bytes, unit.own).map_err(damaged);
    NamedArray::new(name, unit.text("BUNIT"), count, Box::new(decode))
}

/// The `count` wavelengths along the first axis of an image, or their logarithms, with a name that says which.
fn axis<'a>(image: FitsUnit, count: usize, notes: &mut Vec<String>) -> Result<NamedArray<'a>> {
    let kind = image.text("CTYPE1").to_uppercase();
    let is_standard_log = ["WAVE-LOG", "AWAV-LOG"].contains(&kind.as_str());
    let name = match () {
        () if OTHER_AXES.iter().any(|start| kind.starts_with(start)) => None,
        () if OTHER_ALGORITHMS.iter().any(|end| kind.ends_with(end)) => None,
        () if image.number("DC-FLAG") == Some(1.0) => Some("log10(wavelength)"),
        () if is_standard_log || !(kind.contains("LOG") || kind.starts_with("LN")) => Some("wavelength"),
        () => WavelengthName::of(&kind).map(|_| image.text("CTYPE1")),
    };
    let (Some(name), Some(start), Some(step)) =
        (name, image.number("CRVAL1"), image.number("CD1_1").or(image.number("CDELT1")))
    else {
        bail!(
            "the image has no linear or logarithmic axis of wavelengths (CTYPE1 is \"{kind}\"); it needs CRVAL1, \
             CDELT1 or CD1_1, and a CTYPE1 such as WAVE, WAVE-LOG, log10(wavelength) or ln(wavelength)"
        );
    };
    let step = step * image.number("PC1_1").filter(|_| image.number("CD1_1").is_none()).unwrap_or(1.0);
    let reference = image.number("CRPIX1").unwrap_or_else(|| {
        notes.push(
            "there is no CRPIX1, so CRVAL1 belongs to pixel 0, as the FITS standard has it; if it is the \
             wavelength of the first pixel, add CRPIX1 = 1"
                .into(),
        );
        0.0
    });
    let bracketed = kind.split(['[', ']']).nth(1);
    let of_iraf = image.text("WAT1_001").split_whitespace().find_map(|word| word.strip_prefix("units="));
    let stated = Some(image.text("CUNIT1")).filter(|unit| !unit.is_empty());
    // The standard's own axes are in metres unless they say otherwise.
    let unit = stated.or(bracketed).or(of_iraf).unwrap_or(if start > 0.0 && start < 1e-3 { "m" } else { "" });
    let is_geometric = is_standard_log && name == "wavelength";
    let at = move |pixel: usize| match step * (pixel as f64 + 1.0 - reference) {
        offset if is_geometric => start * (offset / start).exp(),
        offset => start + offset,
    };
    let array = NamedArray::new(name, unit, count, Box::new(move || Ok((0..count).map(at).collect())));
    Ok(NamedArray { description: kind, ..array })
}

/// The bands of a cube of one aperture, each named by the first word of its `BANDIDn`.
fn bands<'a>(image: FitsUnit<'a>, shape: &[usize]) -> Option<Vec<NamedArray<'a>>> {
    let &[length, 1, count] = shape else { return None };
    let band = |band: usize| {
        let name = image.text(&format!("BANDID{}", band + 1)).split([' ', ':']).next()?;
        let decode = move || Ok((array_of(image).decode)()?[band * length..][..length].to_vec());
        (!name.is_empty()).then(|| NamedArray::new(name, image.text("BUNIT"), length, Box::new(decode)))
    };
    (0..count).map(band).collect()
}

/// The arrays of the spectrum in `image`, which has this `shape`, and of the extensions that go with it.
pub(super) fn arrays<'a>(
    image: FitsUnit<'a>,
    shape: &[usize],
    all: &[FitsUnit<'a>],
) -> Result<SpectrumArrays<'a>> {
    if image.text("CTYPE1").starts_with("MULTISPE") {
        bail!(
            "it is in IRAF's multispec format, which is not read; merge its orders into one linear spectrum, or \
             write them as a text table"
        );
    }
    let arrays = bands(image, shape).unwrap_or_else(|| vec![array_of(image)]);
    let mut found = SpectrumArrays { arrays, facts: image.facts(), notes: Vec::new() };
    found.arrays[0].name = "flux".into();
    let (length, count, mut has_wavelengths) = (shape[0], found.arrays[0].count, false);
    for other in all.iter().filter(|other| other.index != image.index) {
        let (array, place) = (array_of(*other), other.index);
        let is_wavelength = WavelengthName::of(&array.name).is_some();
        if is_flux(&array.name) || array.name == image.name() && !array.name.is_empty() {
            let left_out = format!("the spectrum in extension {place} ({}) is left out", array.name);
            found.notes.extend(other.shape().map(|_| left_out));
        } else if array.name.is_empty() && array.count == count {
            found.notes.push(format!(
                "extension {place} has no name, and is not used; if it is an error or a mask, set its EXTNAME to \
                 ERR or MASK"
            ));
        } else if image.goes_with(other) && (!is_wavelength || array.count == count) {
            has_wavelengths |= is_wavelength;
            found.arrays.push(array);
        }
    }
    if !has_wavelengths {
        ensure!(count == length, "the image has more than one row; extract one spectrum from it");
        let axis = axis(image, length, &mut found.notes)?;
        found.arrays.push(axis);
    }
    found.facts.row_length = Some(length);
    Ok(found)
}
