//! The headers of a FITS file, and what they say of its spectrum.

use fitsio_pure::hdu::{Hdu, HduInfo, parse_fits};
use fitsio_pure::value::Value;

use crate::error::{Error, Result};
use crate::observed::arrays::HeaderFacts;
use crate::observed::spectrum::WavelengthScale;
use crate::observed::wavelengths::{first_stated, scale_named};

/// The bytes of a header's card, and of a block.
const CARD: usize = 80;
const BLOCK: usize = 2880;
/// The most extensions that a file may have.
const MAX_EXTENSIONS: usize = 2000;
/// Telescopes in space, whose archives give vacuum wavelengths.
const IN_SPACE: [&str; 4] = ["HST", "IUE", "FUSE", "JWST"];

pub(super) fn damaged(cause: impl std::fmt::Display) -> Error {
    input_error!("the FITS file is damaged or cut short ({cause}); fetch it again")
}

/// The headers of a file. The parser trusts their counts, and stops quietly at a faulty extension.
pub(super) fn headers(bytes: &[u8]) -> Result<Vec<Hdu>> {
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
    let extensions = bytes.chunks(BLOCK).filter(|block| block.starts_with(b"XTENSION")).count();
    if extensions > MAX_EXTENSIONS {
        return Err(limit_error!(
            "there are {extensions} extensions, and the limit is {MAX_EXTENSIONS}; save those of one spectrum"
        ));
    }
    let hdus = parse_fits(bytes).map_err(damaged)?.hdus;
    let end = hdus.last().map_or(0, |last| (last.data_start + last.data_len).next_multiple_of(BLOCK));
    if bytes.get(end..).is_some_and(|rest| rest.starts_with(b"XTENSION")) {
        return Err(damaged(format!("the header of extension {} cannot be read", hdus.len())));
    }
    Ok(hdus)
}

/// A header and its data, with the primary header for the keywords that it inherits.
#[derive(Clone, Copy)]
pub(super) struct FitsUnit<'a> {
    pub bytes: &'a [u8],
    /// Its place in the file. The primary one has 0.
    pub index: usize,
    pub own: &'a Hdu,
    pub primary: &'a Hdu,
}

impl<'a> FitsUnit<'a> {
    fn value(&self, key: &str) -> Option<&'a Value> {
        self.own.cards.iter().find(|card| card.keyword_str() == key)?.value.as_ref()
    }

    pub fn number(&self, key: &str) -> Option<f64> {
        match self.value(key)? {
            Value::Integer(whole) => Some(*whole as f64),
            Value::Float(real) => Some(*real),
            Value::String(text) => text.trim().parse().ok(),
            _ => None,
        }
    }

    pub fn text(&self, key: &str) -> &'a str {
        match self.value(key) {
            Some(Value::String(text)) => text.trim(),
            Some(Value::Logical(true)) => "T",
            Some(Value::Logical(false)) => "F",
            _ => "",
        }
    }

    fn inherited(&self, key: &str) -> &'a str {
        Some(self.text(key))
            .filter(|text| !text.is_empty())
            .unwrap_or(Self { own: self.primary, ..*self }.text(key))
    }

    pub fn name(&self) -> &'a str {
        self.text("EXTNAME")
    }

    /// The lengths of the axes, if this is an image with data.
    pub fn shape(&self) -> Option<&'a [usize]> {
        match &self.own.info {
            HduInfo::Primary { naxes, .. } | HduInfo::Image { naxes, .. } if self.own.data_len > 0 => {
                Some(naxes)
            }
            _ => None,
        }
    }

    /// Whether `other` is another extension with data, and not that of another exposure.
    pub fn goes_with(&self, other: &Self) -> bool {
        let versions = self.number("EXTVER").zip(other.number("EXTVER"));
        other.index != self.index
            && other.own.data_len > 0
            && versions.is_none_or(|(own, other)| own == other)
    }

    /// Air or vacuum, by a keyword, or else by the custom of the instrument.
    fn scale(&self) -> WavelengthScale {
        let of_sdss = match self.inherited("VACUUM").to_uppercase().as_str() {
            "T" | "TRUE" | "YES" => WavelengthScale::Vacuum,
            "F" | "FALSE" | "NO" => WavelengthScale::Air,
            _ => WavelengthScale::Unstated,
        };
        let is_hermes = self.inherited("INSTRUME") == "HERMES" || self.text("CTYPE1") == "log(wavelength)";
        let usual = match () {
            () if IN_SPACE.contains(&self.inherited("TELESCOP")) => WavelengthScale::Vacuum,
            () if is_hermes => WavelengthScale::Air,
            () => WavelengthScale::Unstated,
        };
        first_stated(&[scale_named(self.inherited("AIRORVAC")), of_sdss, usual])
    }

    pub fn facts(&self) -> HeaderFacts {
        let telescope = self.inherited("TELESCOP");
        HeaderFacts {
            scale: self.scale(),
            // In other archives, the primary header may have the unit of the raw image.
            flux_unit: if telescope.starts_with("SDSS") { self.inherited("BUNIT") } else { "" }.into(),
            serious_flags: self.number("SDQFLAGS").map(|flags| flags as i64),
            quality_is_fraction: telescope == "FUSE",
            ..HeaderFacts::default()
        }
    }
}
