//! Numbers with a unit, as users write them in the builder and in run files.

use std::f64::consts::PI;
use std::fmt;
use std::ops::{Add, AddAssign, Div, DivAssign, Mul, MulAssign, Neg, Sub, SubAssign};
use std::str::FromStr;

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use super::constants::{ANGSTROM, PARSEC, SOLAR_LUMINOSITY, SOLAR_MASS, SOLAR_RADIUS, YEAR};
use super::expression::convert;
use crate::error::{Error, Result};

/// The spellings of a unit, the usual one first, and its size in cgs.
type Unit = (&'static [&'static str], f64);

/// A stellar radius has no size until there is a star.
const STELLAR_RADIUS: f64 = f64::NAN;

/// The number that `digits` spell, with a decimal comma, a Fortran exponent or gaps between thousands.
fn number(digits: &str) -> Result<Option<f64>> {
    let is_digit = |c: char| c.is_ascii_digit();
    let words: Vec<&str> = digits.split_whitespace().collect();
    let is_second_number = |pair: &[&str]| {
        let group = pair[1].chars().take_while(|&c| is_digit(c)).count();
        pair[0].ends_with(is_digit) && group != 0 && group != 3
    };
    if words.windows(2).any(is_second_number) {
        return Ok(None);
    }
    let digits = words.concat();
    if let Some((whole, tail)) = digits.split_once(',')
        && tail.len() == 3
        && tail.chars().all(is_digit)
        && !whole.trim_start_matches(['+', '-', '0']).is_empty()
    {
        bail!(
            "the comma in \"{digits}\" may mark thousands or decimals; write {whole}{tail} or {whole}.{tail}"
        );
    }
    let digits = digits.replace(',', ".").replace(['d', 'D'], "e").replace('_', "").replace('−', "-");
    Ok(digits.parse().ok().filter(|value: &f64| value.is_finite()))
}

/// The one of `units` that is nearest in size to the unit `stated`, and how many of it make that.
fn nearest_unit(stated: &str, units: &[Unit]) -> Option<(f64, usize)> {
    let squeezed: String = stated.to_lowercase().split_whitespace().collect();
    let spelt = units.iter().position(|unit| unit.0.iter().any(|name| name.to_lowercase() == squeezed));
    let sizes =
        units.iter().enumerate().filter_map(|(index, unit)| Some((convert(stated, unit.0[0])?, index)));
    spelt.map(|index| (1.0, index)).or_else(|| sizes.min_by(|a, b| a.0.ln().abs().total_cmp(&b.0.ln().abs())))
}

/// Splits text such as `2250 km/s`, `1.0D+05cm` or `0,5 AU` into a number and one of `units`.
fn parse(text: &str, what: &str, units: &[Unit]) -> Result<(f64, usize)> {
    let (text, names) = (text.trim(), units.iter().map(|unit| unit.0[0]).collect::<Vec<_>>().join(", "));
    let in_number = |c: char| c.is_ascii_digit() || c.is_whitespace() || ".,_+-−eEdD".contains(c);
    let longest = text.chars().take_while(|&c| in_number(c)).count().min(400);
    let ends: Vec<usize> = text.char_indices().map(|it| it.0).take(longest + 1).collect();
    // A number may end in the first letter of its unit, as in `5deg`, but never within its digits.
    for (digits, stated) in ends.iter().rev().map(|&end| text.split_at(end)) {
        if (digits.ends_with(char::is_whitespace)
            || !stated.starts_with(|c: char| c.is_ascii_digit() || c == '.'))
            && let Some((size, unit)) = nearest_unit(stated, units)
            && let Some(value) = number(digits)?.filter(|value| (value * size).is_finite())
        {
            return Ok((value * size, unit));
        }
    }
    if let Some(found) =
        nearest_unit(text, units).filter(|_| text.starts_with("10^") || text.starts_with("10**"))
    {
        return Ok(found);
    }
    Err(Error::input(if text.parse::<f64>().is_ok_and(f64::is_finite) {
        format!("{text} has no unit; write the {what} like \"{text} {}\", with one of {names}", units[0].0[0])
    } else {
        format!("\"{text}\" is not a {what}; write a finite number and a unit such as {names}")
    }))
}

fn write_number(f: &mut fmt::Formatter<'_>, value: f64) -> fmt::Result {
    if value == 0.0 || (1e-3..1e6).contains(&value.abs()) {
        write!(f, "{value}")
    } else {
        write!(f, "{value:e}")
    }
}

/// Reads a bare number as text too, so that the message can ask for its unit.
struct QuantityText;

impl de::Visitor<'_> for QuantityText {
    type Value = String;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a number with its unit, in quotes")
    }

    fn visit_str<E>(self, text: &str) -> Result<String, E> {
        Ok(text.into())
    }

    fn visit_i64<E>(self, value: i64) -> Result<String, E> {
        Ok(value.to_string())
    }

    fn visit_f64<E>(self, value: f64) -> Result<String, E> {
        Ok(format!("{value:?}"))
    }
}

/// Scales a quantity by a plain number, on either side.
macro_rules! scaled_by {
    ($name:ident, $number:ty) => {
        impl Mul<$number> for $name {
            type Output = Self;

            fn mul(self, factor: $number) -> Self {
                Self { value: self.value * f64::from(factor), ..self }
            }
        }

        impl Mul<$name> for $number {
            type Output = $name;

            fn mul(self, quantity: $name) -> $name {
                quantity * self
            }
        }

        impl Div<$number> for $name {
            type Output = Self;

            fn div(self, divisor: $number) -> Self {
                Self { value: self.value / f64::from(divisor), ..self }
            }
        }

        impl MulAssign<$number> for $name {
            fn mul_assign(&mut self, factor: $number) {
                *self = *self * factor;
            }
        }

        impl DivAssign<$number> for $name {
            fn div_assign(&mut self, divisor: $number) {
                *self = *self / divisor;
            }
        }
    };
}

/// Sums, differences and ratios of two quantities of a kind. The left one gives the unit.
macro_rules! arithmetic {
    ($name:ident) => {
        scaled_by!($name, f64);
        scaled_by!($name, i32);

        impl $name {
            fn value_in(self, unit: usize) -> f64 {
                if unit == self.unit { self.value } else { self.cgs() / Self::UNITS[unit].1 }
            }
        }

        impl Add for $name {
            type Output = Self;

            fn add(self, other: Self) -> Self {
                // A sum that cannot be formed is NaN in stellar radii, whose message says why.
                let unit = if Self::UNITS[other.unit].1.is_nan() { other.unit } else { self.unit };
                Self { value: self.value_in(unit) + other.value_in(unit), unit }
            }
        }

        impl Neg for $name {
            type Output = Self;

            fn neg(self) -> Self {
                Self { value: -self.value, ..self }
            }
        }

        impl Sub for $name {
            type Output = Self;

            fn sub(self, other: Self) -> Self {
                self.add(-other)
            }
        }

        impl AddAssign for $name {
            fn add_assign(&mut self, other: Self) {
                *self = *self + other;
            }
        }

        impl SubAssign for $name {
            fn sub_assign(&mut self, other: Self) {
                *self = *self - other;
            }
        }

        impl Div for $name {
            type Output = f64;

            fn div(self, other: Self) -> f64 {
                self.value_in(other.unit) / other.value
            }
        }
    };
}

macro_rules! quantities {
    ($($(#[$doc:meta])* $name:ident, $what:literal: $($method:ident $spellings:tt $size:expr),+;)+) => {
        /// Gives a number its unit: `19.0.rsun()`, `2250.0.km_per_s()`, `40_000.0.kelvin()`.
        ///
        /// Quantities scale by plain numbers, and two of a kind add, subtract and divide. Stellar
        /// radii have no size until there is a star, so mixing them with another unit gives NaN.
        ///
        /// ```
        /// use windlight::prelude::*;
        ///
        /// assert_eq!(2.0 * 19.0.rsun(), 38.0.rsun());
        /// assert_eq!(2.0.km_per_s() - 500.0.m_per_s(), 1.5.km_per_s());
        /// assert_eq!(3.0.km() / 500.0.m(), 6.0);
        /// ```
        pub trait Units: Into<f64> {
            $($(
                #[doc = concat!("This number as a ", $what, ", in the unit that the method names.")]
                fn $method(self) -> $name {
                    let usual = $spellings[0];
                    let unit = $name::UNITS.iter().position(|unit| unit.0[0] == usual);
                    $name { value: self.into(), unit: unit.unwrap_or_default() }
                }
            )+)+
        }

        $(
            $(#[$doc])*
            #[derive(Clone, Copy, PartialEq)]
            pub struct $name {
                value: f64,
                unit: usize,
            }

            impl $name {
                const UNITS: &[Unit] = &[$((&$spellings, $size)),+];

                /// The value in cgs units, kelvin or radians. A length in stellar radii gives NaN.
                pub fn cgs(self) -> f64 {
                    self.value * Self::UNITS[self.unit].1
                }
            }

            arithmetic!($name);

            impl FromStr for $name {
                type Err = Error;

                fn from_str(text: &str) -> Result<Self> {
                    parse(text, $what, Self::UNITS).map(|(value, unit)| Self { value, unit })
                }
            }

            impl fmt::Display for $name {
                fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                    write_number(f, self.value)?;
                    let (spellings, size) = Self::UNITS[self.unit];
                    write!(f, " {}", spellings[0])?;
                    if self.value.is_nan() && size.is_nan() {
                        f.write_str(" (as from adding Rstar to another unit)")?;
                    }
                    Ok(())
                }
            }

            debug_as_display!($name);

            impl Serialize for $name {
                fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                    serializer.collect_str(self)
                }
            }

            impl<'de> Deserialize<'de> for $name {
                fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                    deserializer.deserialize_any(QuantityText)?.parse().map_err(de::Error::custom)
                }
            }
        )+
    };
}

quantities! {
    /// A length or a vacuum wavelength: `cm`, `m`, `km`, `Rsun`, `Rstar`, `A`, `nm` or `um`.
    Length, "length":
        cm ["cm"] 1.0,
        m ["m"] 1e2,
        km ["km"] 1e5,
        rsun ["Rsun", "R_sun", "Rsol", "R☉"] SOLAR_RADIUS,
        rstar ["Rstar", "R_star", "R*"] STELLAR_RADIUS,
        angstrom ["A", "Å", "AA", "Angstrom"] ANGSTROM,
        nm ["nm"] 1e-7,
        micron ["um", "µm", "micron"] 1e-4;
    /// The distance of a star: `pc` or `kpc`.
    Distance, "distance":
        pc ["pc"] PARSEC,
        kpc ["kpc"] 1e3 * PARSEC;
    /// A speed: `km/s`, `m/s` or `cm/s`.
    Speed, "speed":
        km_per_s ["km/s", "kms-1"] 1e5,
        m_per_s ["m/s", "ms-1"] 1e2,
        cm_per_s ["cm/s", "cms-1"] 1.0;
    /// A temperature: `K`.
    Temperature, "temperature":
        kelvin ["K", "kelvin"] 1.0;
    /// A mass-loss rate: `Msun/yr` or `g/s`.
    MassLossRate, "mass-loss rate":
        msun_per_yr ["Msun/yr", "M_sun/yr", "Msol/yr", "M☉/yr"] SOLAR_MASS / YEAR,
        g_per_s ["g/s"] 1.0;
    /// A luminosity: `Lsun`, `erg/s` or `W`.
    Luminosity, "luminosity":
        lsun ["Lsun", "L_sun", "Lsol", "L☉"] SOLAR_LUMINOSITY,
        erg_per_s ["erg/s", "ergs-1"] 1.0,
        watt ["W"] 1e7;
    /// A mass density: `g/cm3` or `kg/m3`.
    Density, "density":
        g_per_cm3 ["g/cm3", "g/cm^3", "g/cm³", "gcm-3"] 1.0,
        kg_per_m3 ["kg/m3", "kg/m^3", "kg/m³"] 1e-3;
    /// An angle: `deg` or `rad`.
    Angle, "angle":
        deg ["deg", "°", "degrees"] PI / 180.0,
        rad ["rad", "radians"] 1.0;
    /// A rate of rotation: `rad/s`.
    AngularSpeed, "rate of rotation":
        rad_per_s ["rad/s", "/s", "1/s", "s-1"] 1.0;
}

impl Units for f64 {}
impl Units for i32 {}

impl Length {
    /// The length in cm, for a star whose radius is `star_radius` cm.
    pub(crate) fn beside_star(self, star_radius: f64) -> f64 {
        if Self::UNITS[self.unit].1.is_nan() { self.value * star_radius } else { self.cgs() }
    }

    /// The length in Å, exactly as given if that was its unit.
    pub(crate) fn angstroms(self) -> f64 {
        // Microns go by way of nm, since stored checkpoints hold a window that was rounded so.
        let Self { value, unit } = if self.unit == 1.micron().unit { (1e3 * self.value).nm() } else { self };
        value * (Self::UNITS[unit].1 / ANGSTROM)
    }
}

impl Angle {
    /// The angle in degrees, exactly as given if that was its unit.
    pub(crate) fn degrees(self) -> f64 {
        self.value * (Self::UNITS[self.unit].1 / (PI / 180.0))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_common_spelling_gives_the_same_quantity() {
        for text in ["2250 km/s", "2250km/s", " 2.25D+03  KM/S ", "2250,0 km s-1", "2.25e8 cm/s"] {
            assert_eq!(text.parse::<Speed>().unwrap().cgs(), 2.25e8, "{text}");
        }
        for text in ["2 Lsun", "7.656e33 erg/s", "7.656e26 W"] {
            assert!((text.parse::<Luminosity>().unwrap().cgs() / 7.656e33 - 1.0).abs() < 1e-15, "{text}");
        }
        assert_eq!("150 nm".parse::<Length>().unwrap().cgs(), 150.0 * 1e-7);
        let infrared = "9.7 µm".parse::<Length>().unwrap();
        assert_eq!(infrared.to_string(), "9.7 um");
        assert_eq!(infrared.angstroms(), (9.7 * convert("um", "nm").unwrap()).nm().angstroms());
        assert_eq!("1548.2 Å".parse::<Length>().unwrap().angstroms(), 1548.2);
        assert_eq!("10 Rstar".parse::<Length>().unwrap().beside_star(3.0), 30.0);
    }

    #[test]
    fn any_unit_of_the_right_kind_will_do() {
        for (text, cm) in [
            ("2 AU", 2.991_957_414e13),
            ("2.2 micron", 2.2e-4),
            ("6cm", 6.0),
            ("10^10 cm", 1e10),
            ("2.5 1e10 cm", 2.5e10),
            ("3x10^2 km", 3e7),
            ("40 000 km", 4e9),
        ] {
            assert!((text.parse::<Length>().unwrap().cgs() / cm - 1.0).abs() < 1e-15, "{text}");
        }
        assert_eq!("40 kK".parse::<Temperature>().unwrap(), 40_000.kelvin());
        assert_eq!("5deg".parse::<Angle>().unwrap(), 5.deg());
        assert_eq!("2 R_*".parse::<Length>().unwrap(), 2.rstar());
        assert_eq!("1e-6 solMass yr-1".parse::<MassLossRate>().unwrap(), 1e-6.msun_per_yr());
    }

    #[test]
    fn a_quantity_survives_printing_bit_for_bit() {
        for rate in [5e-6.msun_per_yr(), (1.0 / 3.0).g_per_s()] {
            assert_eq!(rate.to_string().parse::<MassLossRate>().unwrap(), rate);
        }
    }

    #[test]
    fn arithmetic_keeps_the_unit_on_the_left() {
        assert_eq!((2.0 * 19.0.rsun()).to_string(), "38 Rsun");
        assert_eq!(3 * 2.0.rstar() / 4.0 - 1.0.rstar(), 0.5.rstar());
        assert_eq!((1.0.km() + 500.0.m(), 500.0.m() - 1.0.km()), (1.5.km(), -500.0.m()));
        assert_eq!((6.0.rstar() / 2.0.rstar(), 1.0.km() / 250.0.m()), (3.0, 4.0));
        let mut speed = 10.0.km_per_s();
        speed += 2000.0.m_per_s();
        speed *= 3.0;
        speed -= 6.0.km_per_s();
        speed /= 2;
        assert_eq!(speed, 15.0.km_per_s());
    }

    #[test]
    fn stellar_radii_do_not_add_to_another_unit() {
        for sum in [1.0.rstar() + 1.0.rsun(), 1.0.rsun() + 1.0.rstar()] {
            assert!(sum.beside_star(1.0).is_nan() && sum.to_string().contains("adding Rstar"));
        }
    }

    #[test]
    fn a_missing_wrong_or_ambiguous_part_is_named() {
        let message = |text: &str| text.parse::<Temperature>().unwrap_err().to_string();
        assert!(message("40000").contains("has no unit"));
        assert!(message("40000 km").contains("is not a temperature"));
        assert!(message("nan K").contains("finite"));
        assert!(message("40,000 K").contains("thousands or decimals"));
    }
}
