//! The chemical composition, as mass fractions: the `[composition]` section of a run.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::atomic::Element;
use crate::error::{Error, Result};
use crate::warning::Advice::{Either, Key};
use crate::warning::Warning;

/// The mass fraction of all metals in the Sun (Asplund et al. 2009).
const SOLAR_METALS: f64 = 0.0134;
/// The Sun's mass fractions of the further elements that the bulk lines have, from the same source.
const FURTHER_METALS: [(&str, f64); 12] = [
    ("Ne", 1.257e-3),
    ("Na", 2.92e-5),
    ("Mg", 7.08e-4),
    ("Al", 5.56e-5),
    ("Cl", 8.2e-6),
    ("Ar", 7.34e-5),
    ("K", 3.07e-6),
    ("Ca", 6.41e-5),
    ("Cr", 1.66e-5),
    ("Mn", 1.08e-5),
    ("Fe", 1.292e-3),
    ("Ni", 7.12e-5),
];
/// With bulk lines, a composition with metals gets a warning if it does not list these, which drive hot winds.
const DRIVERS: [&str; 8] = ["C", "N", "O", "Ne", "Si", "S", "Ar", "Fe"];
/// A composition that adds up to less than this gets a warning.
const LEAST_TOTAL_FRACTION: f64 = 0.9;
/// The lines by which the winds of hot stars are measured, with their vacuum wavelengths in Å.
const STRONG_LINES: [(&str, f64); 19] = [
    ("S VI", 933.4),
    ("C III", 977.0),
    ("N III", 991.6),
    ("O VI", 1031.9),
    ("S IV", 1073.0),
    ("P V", 1118.0),
    ("C III", 1175.7),
    ("Si III", 1206.5),
    ("N V", 1238.8),
    ("O IV", 1343.5),
    ("O V", 1371.3),
    ("Si IV", 1393.8),
    ("C IV", 1548.2),
    ("He II", 1640.4),
    ("N IV", 1718.6),
    ("He II", 4687.0),
    ("He I", 5877.2),
    ("H I", 6564.6),
    ("He I", 10833.2),
];

/// The mass fractions of the elements. They are not renormalised: what is missing is inert.
///
/// The default is that of Fišák et al.: solar H and He, and a little more carbon than the Sun has.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(try_from = "BTreeMap<String, f64>", into = "BTreeMap<String, f64>")]
pub struct Composition {
    fractions: BTreeMap<String, f64>,
    /// Over the Sun's, if the mixture is a scaled solar one. It sets only the [`FURTHER_METALS`].
    metallicity: Option<f64>,
}

/// Compositions are equal if they list the same mass fractions.
impl PartialEq for Composition {
    fn eq(&self, other: &Self) -> bool {
        self.fractions == other.fractions
    }
}

impl From<Composition> for BTreeMap<String, f64> {
    fn from(composition: Composition) -> Self {
        composition.fractions
    }
}

/// With the key `metallicity`, the elements that a run file lists replace those of that mixture.
impl TryFrom<BTreeMap<String, f64>> for Composition {
    type Error = String;

    fn try_from(mut fractions: BTreeMap<String, f64>) -> Result<Self, String> {
        let given: Vec<_> =
            fractions.extract_if(.., |key, _| key.eq_ignore_ascii_case("metallicity")).collect();
        match given[..] {
            [] => Ok(Self { fractions, metallicity: None }),
            [(_, fraction)] if (0.0..=10.0).contains(&fraction) => {
                let mut mixture = Self::metallicity(fraction);
                let is_given =
                    |symbol: &str| fractions.keys().any(|key| key.trim().eq_ignore_ascii_case(symbol));
                mixture.fractions.retain(|symbol, _| !is_given(symbol));
                mixture.fractions.extend(fractions);
                Ok(mixture)
            }
            [(_, fraction)] => {
                let not_log = if fraction < 0.0 { ", and not as a logarithm" } else { "" };
                Err(format!(
                    "metallicity is {fraction}; give it as a multiple of the Sun's from 0 to 10{not_log}"
                ))
            }
            _ => Err("metallicity is given twice; remove one".into()),
        }
    }
}

impl Default for Composition {
    fn default() -> Self {
        Self::new([("H", 0.7346), ("He", 0.2485), ("C", 0.0029)])
    }
}

impl Composition {
    /// These elements alone, as in `Composition::new([("He", 0.98), ("N", 0.015)])`.
    pub fn new<S: AsRef<str>>(fractions: impl IntoIterator<Item = (S, f64)>) -> Self {
        let empty = Self { fractions: BTreeMap::new(), metallicity: None };
        fractions.into_iter().fold(empty, |all, (symbol, fraction)| all.with(symbol.as_ref(), fraction))
    }

    /// The H and He of the default, with C, N, O, Si, P and S at the solar values of Asplund et al. (2009).
    pub fn solar() -> Self {
        Self { metallicity: Some(1.0), ..Self::default() }
            .with("C", 2.37e-3)
            .with("N", 6.9e-4)
            .with("O", 5.7e-3)
            .with("Si", 6.6e-4)
            .with("P", 5.8e-6)
            .with("S", 3.1e-4)
    }

    /// The [solar](Self::solar) mixture with this many times its metals. Hydrogen makes room for them.
    pub fn metallicity(times_solar: f64) -> Self {
        let mut mixture = Self::solar();
        for (symbol, fraction) in &mut mixture.fractions {
            match symbol.as_str() {
                "H" => *fraction -= SOLAR_METALS * (times_solar - 1.0),
                "He" => {}
                _ => *fraction *= times_solar,
            }
        }
        Self { metallicity: Some(times_solar), ..mixture }
    }

    /// Whether it is a scaled solar mixture that has metals.
    pub(crate) fn has_metallicity(&self) -> bool {
        self.metallicity.is_some_and(|metallicity| metallicity > 0.0)
    }

    /// A scaled solar mixture with the further elements that it does not list. Any other stays as it is.
    pub(crate) fn up_to_nickel(&self) -> Self {
        let Some(metallicity) = self.metallicity else { return self.clone() };
        let further = FURTHER_METALS.into_iter().filter(|(symbol, _)| !self.lists(symbol));
        further.fold(self.clone(), |all, (symbol, solar)| all.with(symbol, metallicity * solar))
    }

    /// What a run file needs to keep the metallicity: that key, and the elements that differ from its mixture.
    pub(crate) fn written_with_metallicity(mut self) -> Self {
        if let Some(metallicity) = self.metallicity {
            let mixture = Self::metallicity(metallicity);
            self.fractions.retain(|symbol, fraction| mixture.fractions.get(symbol) != Some(fraction));
            self.fractions.insert("metallicity".into(), metallicity);
        }
        self
    }

    /// The same composition, with this mass fraction for one element.
    pub fn with(mut self, symbol: &str, mass_fraction: f64) -> Self {
        self.fractions.retain(|other, _| !other.eq_ignore_ascii_case(symbol));
        self.fractions.insert(symbol.into(), mass_fraction);
        self
    }

    /// The mass fraction of an element, which is 0 if it is absent.
    pub fn mass_fraction(&self, symbol: &str) -> f64 {
        self.entries(symbol).next().unwrap_or(0.0)
    }

    /// Whether an element is given, if only as 0.
    pub(crate) fn lists(&self, symbol: &str) -> bool {
        self.entries(symbol).next().is_some()
    }

    fn entries(&self, symbol: &str) -> impl Iterator<Item = f64> {
        let is_named = move |entry: &(&String, &f64)| entry.0.trim().eq_ignore_ascii_case(symbol);
        self.fractions.iter().filter(is_named).map(|entry| *entry.1)
    }

    /// Those of `elements` that are present, each with its atoms per gram. `data` names the elements' source.
    pub(crate) fn select<'a>(&self, elements: &'a [Element], data: &str) -> Result<Vec<(&'a Element, f64)>> {
        let fault = |message: String| Err(Error::input(message).at("[composition]"));
        for (symbol, &fraction) in &self.fractions {
            if !(0.0..=1.0).contains(&fraction) {
                return fault(format!("{symbol} is {fraction}; give a mass fraction from 0 to 1"));
            }
            if self.entries(symbol.trim()).count() > 1 {
                return fault(format!("{symbol} is given twice; remove one"));
            }
            if fraction > 0.0
                && !elements.iter().any(|element| element.symbol.eq_ignore_ascii_case(symbol.trim()))
            {
                let known: Vec<&str> = elements.iter().map(|element| element.symbol.as_str()).collect();
                return fault(format!(
                    "there are no data for {symbol} in {data}, only for {}; remove it, or give atomic_data that have it",
                    known.join(", ")
                ));
            }
        }
        self.check_total()?;
        let atoms =
            elements.iter().map(|element| (element, self.mass_fraction(&element.symbol) / element.mass));
        Ok(atoms.filter(|entry| entry.1 > 0.0).collect())
    }

    /// A warning if strong lines between two wavelengths in Å belong to elements that are not listed.
    pub(crate) fn missing_lines(&self, [blue, red]: [f64; 2]) -> Option<Warning> {
        let is_listed = |ion: &str| ion.split(' ').next().is_some_and(|symbol| self.lists(symbol));
        let missing = STRONG_LINES.iter().filter(|line| (blue..red).contains(&line.1) && !is_listed(line.0));
        let names: Vec<String> = missing.map(|(ion, wavelength)| format!("{ion} {wavelength:.0}")).collect();
        let (names, solar) = (names.join(", "), Either("`metallicity = 1`", "`Composition::solar()`"));
        let finding = warning!("the window holds {names} A, of elements that {} lacks", Key("[composition]"));
        let or_list = "or list them, with 0 if they are meant to be absent";
        (!names.is_empty()).then(|| warning!("{}; give it {}, {or_list}", finding, solar))
    }

    /// The mass fraction of all elements beyond helium.
    pub(crate) fn metals(&self) -> f64 {
        self.total() - self.mass_fraction("H") - self.mass_fraction("He")
    }

    /// A warning if it has metals, and does not list all the [`DRIVERS`].
    pub(crate) fn missing_drivers(&self) -> Option<Warning> {
        let absent = Vec::from_iter(DRIVERS.into_iter().filter(|symbol| !self.lists(symbol))).join(", ");
        let (key, solar) = (Key("[composition]"), Either("`metallicity = 1`", "`Composition::solar()`"));
        let or_list = "or list them, with 0 if they are meant to be absent";
        (!absent.is_empty() && self.metals() > 1e-12).then(|| {
            warning!("{} lacks {absent}, whose lines drive a wind; give it {}, {or_list}", key, solar)
        })
    }

    /// A warning if much of the mass is not accounted for.
    pub(crate) fn incomplete_total(&self) -> Option<Warning> {
        let (total, rest) = (self.total(), "the rest gives no electrons or opacity");
        (total < LEAST_TOTAL_FRACTION).then(|| {
            warning!("{}: the mass fractions add up to {total:.3}, and {rest}", Key("[composition]"))
        })
    }

    pub(crate) fn check_total(&self) -> Result<()> {
        let fault = |message: String| Err(Error::input(message).at("[composition]"));
        let total = self.total();
        if total == 0.0 {
            return fault("it has no element; give mass fractions such as H = 0.74, or a metallicity".into());
        }
        if total > 1.02 {
            return fault(format!(
                "the mass fractions add up to {total:.4}; they must add up to between 0 and 1"
            ));
        }
        Ok(())
    }

    fn total(&self) -> f64 {
        self.fractions.values().sum()
    }
}
