//! What the name of a column, an extension or a band says that it holds.
//!
//! Only letters and digits count, in any case. Each list has the preferred names first.

use std::collections::BTreeSet;

use crate::error::Result;
use crate::units::convert;

const WAVELENGTH: [&str; 9] =
    ["wavelength", "wave", "lambda", "wl", "wvl", "λ", "awav", "wavelengths", "lam"];
/// What may be joined to the name of a wavelength, besides its unit.
const QUALIFIERS: [&str; 4] = ["vacuum", "vac", "air", "obs"];
const FLUX: [&str; 18] = [
    "flux",
    "luminosity",
    "normalisedflux",
    "normalizedflux",
    "normflux",
    "flambda",
    "flam",
    "intensity",
    "fluxnorm",
    "scinorm",
    "fluxreduced",
    "observed",
    "abscal",
    "scifluxnorm",
    "sciflux",
    "fluxdensity",
    "fluxes",
    "sci",
];
/// A pixel is a gap where one of these is 0.
const EXPOSURE: [&str; 3] = ["npts", "dqwgt", "effexptime"];

/// What an array says about the pixels of another.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum QualityKind {
    StandardDeviation,
    Variance,
    InverseVariance,
    /// A measure of the noise whose definition differs between programs.
    OtherNoise,
    /// Not 0 where a pixel is bad.
    Flag,
    /// The same in most programs, but some mark the good pixels under such a name.
    Mask,
    /// 0 where a pixel is bad.
    Good,
}

impl QualityKind {
    pub fn is_mask(self) -> bool {
        matches!(self, Self::Flag | Self::Mask | Self::Good)
    }
}

/// The words for each kind, which stand alone or are joined to the name of a flux.
const QUALITY: [(QualityKind, &str); 7] = [
    (
        QualityKind::StandardDeviation,
        "error err sigma eflux uncertainty noise errors errs std stddev stdev sig uncert unc dflux ferr staterr \
         staterror",
    ),
    (QualityKind::InverseVariance, "ivar invvar inversevariance"),
    (QualityKind::Variance, "var variance"),
    (QualityKind::OtherNoise, "snr sn weight weights wgt stat rms"),
    (QualityKind::Flag, "masked dq quality qual flag flags qualityflag bad badpix badpixel bpm"),
    (QualityKind::Mask, "mask andmask pixmask pixelmask"),
    (QualityKind::Good, "good gpm"),
];

/// The letters and digits of a name, in lower case.
pub(super) fn letters(name: &str) -> String {
    name.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

/// `name` without `word`, if it holds that.
fn without(name: &str, word: &str) -> Option<String> {
    name.contains(word).then(|| name.replacen(word, "", 1))
}

/// The index of this name, as [`letters`] spells it.
pub(super) fn position(names: &[&str], wanted: &str) -> Option<usize> {
    names.iter().position(|name| letters(name) == wanted)
}

/// The name of the least `rank`. Of two spellings of it, the plain one is taken.
fn preferred(names: &[&str], what: &str, rank: &dyn Fn(&str) -> Option<usize>) -> Result<Option<usize>> {
    let ranked = |(index, name): (usize, &&str)| Some(((rank(name)?, letters(name) != *name), index));
    let mut found: Vec<_> = names.iter().enumerate().filter_map(ranked).collect();
    found.sort_unstable();
    if let [(best, first), (next, second), ..] = found[..]
        && best == next
    {
        bail!(
            "columns {} (\"{}\") and {} (\"{}\") could both be {what}; rename or remove one",
            first + 1,
            names[first],
            second + 1,
            names[second]
        );
    }
    Ok(found.first().map(|best| best.1))
}

/// The base of a logarithm.
#[derive(Clone, Copy)]
pub(super) enum LogarithmBase {
    Ten,
    Natural,
    Unstated,
}

/// A name such as `WAVE`, `wavelength_air_nm` or `loglam`.
pub(super) struct WavelengthName {
    pub logarithm: Option<LogarithmBase>,
    /// Empty if the name has none.
    pub unit: String,
    rank: usize,
}

impl WavelengthName {
    pub fn of(name: &str) -> Option<Self> {
        let name = letters(name);
        let (logarithm, name) = match () {
            () if name == "loglam" => (Some(LogarithmBase::Ten), "lam"),
            () if name.starts_with("log10") => (Some(LogarithmBase::Ten), &name[5..]),
            () if name.starts_with("log") => (Some(LogarithmBase::Unstated), &name[3..]),
            () if name.starts_with("ln") => (Some(LogarithmBase::Natural), &name[2..]),
            () => (None, &name[..]),
        };
        WAVELENGTH.iter().enumerate().find_map(|(place, word)| {
            let rest = without(name, word)?;
            let qualified = (1..).zip(QUALIFIERS).find_map(|(at, word)| Some((at, without(&rest, word)?)));
            let (qualifier, unit) = qualified.unwrap_or((0, rest));
            let form = 2 * usize::from(logarithm.is_some()) + usize::from(!unit.is_empty());
            let rank = (form * (QUALIFIERS.len() + 1) + qualifier) * WAVELENGTH.len() + place;
            (unit.is_empty() || convert(&unit, "A").is_some()).then_some(Self { logarithm, unit, rank })
        })
    }
}

/// Whether this is iSpec's name for its wavelengths, which are in nm. `wave_obs` is not.
pub(super) fn is_of_ispec(name: &str) -> bool {
    name.eq_ignore_ascii_case("waveobs")
}

pub(super) fn find_wavelength(names: &[&str]) -> Result<Option<usize>> {
    preferred(names, "wavelength", &|name| Some(WavelengthName::of(name)?.rank))
}

fn flux_rank(name: &str) -> Option<usize> {
    let name = letters(name);
    FLUX.iter().position(|flux| *flux == name)
}

pub(super) fn find_flux(names: &[&str]) -> Result<Option<usize>> {
    preferred(names, "flux", &flux_rank)
}

pub(super) fn is_flux(name: &str) -> bool {
    flux_rank(name).is_some()
}

pub(super) fn is_exposure(name: &str) -> bool {
    EXPOSURE.contains(&&*letters(name))
}

/// Which array an error or a mask belongs to, from the most certain to be that of the spectrum.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Owner {
    /// It names the flux, as `SCI_NORM_ERR` does `SCI_NORM`, and `ERR_REDUCED` does `FLUX_REDUCED`.
    Named,
    /// It names nothing, as `ERR`.
    Implied,
    /// It has another name for the flux, as `flux_err` beside `flam`.
    Synonym,
    /// It names another array of the file, as `NET_ERROR` beside `NET`.
    Other,
    /// The rest of its name is not understood, as in `err_sys`.
    Unknown,
}

/// The ways in which errors and masks refer to arrays of these names.
fn references(names: &[&str]) -> BTreeSet<String> {
    let mut references = BTreeSet::new();
    for name in names.iter().map(|name| letters(name)) {
        let short = name.replace("flux", "");
        references.extend([short.replace("sci", ""), short, name]);
    }
    references.remove("");
    references
}

/// An array whose name is that of an error or a mask.
#[derive(Clone, Copy)]
pub(super) struct QualityName {
    pub index: usize,
    pub kind: QualityKind,
    pub owner: Owner,
    /// The place of its word in [`QUALITY`].
    rank: usize,
}

/// The errors and masks among `names`, with the most certain to belong to the arrays named `own` first.
pub(super) fn quality_names(names: &[&str], own: &[&str]) -> Vec<QualityName> {
    let known = [
        (Owner::Named, references(own)),
        (Owner::Other, references(names)),
        (Owner::Synonym, references(&FLUX)),
    ];
    let mut found = Vec::new();
    for (index, name) in names.iter().enumerate().filter(|(_, name)| !is_exposure(name)) {
        let (joined, mut readings) = (letters(name), Vec::new());
        let words = QUALITY.iter().flat_map(|(kind, words)| words.split(' ').map(|word| (*kind, word)));
        for (rank, (kind, word)) in words.enumerate() {
            let Some(rest) = without(&joined, word) else { continue };
            let is_whole = name.split(|c: char| !c.is_alphanumeric()).any(|it| it.eq_ignore_ascii_case(word));
            let owner = match known.iter().find(|(_, references)| references.contains(&rest)) {
                Some((owner, _)) => *owner,
                None if rest.is_empty() => Owner::Implied,
                None if is_whole => Owner::Unknown,
                None => continue,
            };
            // Only astropy names a mask so, and it marks the bad values.
            let kind = if name.ends_with(".mask") { QualityKind::Flag } else { kind };
            readings.push(QualityName { index, kind, owner, rank });
        }
        found.extend(readings.into_iter().min_by_key(|reading| reading.owner));
    }
    found.sort_by_key(|name| (name.owner, name.rank));
    found
}

/// Whether a name is that of an error, a mask or an exposure, whatever else the file holds.
pub(super) fn is_quality(name: &str) -> bool {
    is_exposure(name) || !quality_names(&[name], &[]).is_empty()
}
