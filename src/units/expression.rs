//! Units as files and people spell them: `km s-1`, `erg/s/cm²/Å`, `10**-17 W.m-2`, `g/cc`.

use std::f64::consts::PI;

use super::constants::{ATOMIC_MASS, ELECTRONVOLT, PARSEC, SOLAR_LUMINOSITY, SOLAR_MASS, SOLAR_RADIUS, YEAR};

/// No unit is spelt with more characters than this, which also bounds the nesting.
const MAX_LENGTH: usize = 200;

/// The powers of length, mass, time, temperature, angle and the stellar radius, which has no size yet.
type Powers = [i32; 6];

const NUMBER: Powers = [0; 6];
const LENGTH: Powers = [1, 0, 0, 0, 0, 0];
const MASS: Powers = [0, 1, 0, 0, 0, 0];
const TIME: Powers = [0, 0, 1, 0, 0, 0];
const ANGLE: Powers = [0, 0, 0, 0, 1, 0];
const ENERGY: Powers = [2, 1, -2, 0, 0, 0];
const POWER: Powers = [2, 1, -3, 0, 0, 0];
const PRESSURE: Powers = [-1, 1, -2, 0, 0, 0];

/// A unit of `factor` × 10^`decade` in cgs. Decades stay whole, so that metric ratios are exact.
#[derive(Clone, Copy)]
struct ScaledUnit {
    factor: f64,
    decade: i32,
    powers: Powers,
}

const fn unit(factor: f64, decade: i32, powers: Powers) -> ScaledUnit {
    ScaledUnit { factor, decade, powers }
}

/// The units that take a prefix. Their case matters, as in `mJy` and `MJy`.
const METRIC: &[(&str, ScaledUnit)] = &[
    ("m", unit(1.0, 2, LENGTH)),
    ("g", unit(1.0, 0, MASS)),
    ("s", unit(1.0, 0, TIME)),
    ("K", unit(1.0, 0, [0, 0, 0, 1, 0, 0])),
    ("Hz", unit(1.0, 0, [0, 0, -1, 0, 0, 0])),
    ("J", unit(1.0, 7, ENERGY)),
    ("W", unit(1.0, 7, POWER)),
    ("Pa", unit(1.0, 1, PRESSURE)),
    ("Jy", unit(1.0, -23, [0, 1, -2, 0, 0, 0])),
    ("eV", unit(ELECTRONVOLT, 0, ENERGY)),
    ("pc", unit(PARSEC, 0, LENGTH)),
    ("yr", unit(YEAR, 0, TIME)),
    ("rad", unit(1.0, 0, ANGLE)),
];

const PREFIXES: &[(&str, i32)] = &[
    ("p", -12),
    ("n", -9),
    ("u", -6),
    ("µ", -6),
    ("μ", -6),
    ("m", -3),
    ("c", -2),
    ("d", -1),
    ("k", 3),
    ("M", 6),
    ("G", 9),
    ("T", 12),
    ("P", 15),
];

/// Spellings in lower case and without underscores. They match in any case.
const SPELT: &[(&str, ScaledUnit)] = &[
    ("cm centimeter centimetre centimeters centimetres", unit(1.0, 0, LENGTH)),
    ("m meter metre meters metres", unit(1.0, 2, LENGTH)),
    ("km kilometer kilometre kilometers kilometres", unit(1.0, 5, LENGTH)),
    ("um micron microns micrometer micrometre micrometers micrometres", unit(1.0, -4, LENGTH)),
    ("nm nanometer nanometre nanometers nanometres", unit(1.0, -7, LENGTH)),
    ("a å aa ang angstrom angstroms ångström ångstrom angstroem", unit(1.0, -8, LENGTH)),
    ("au", unit(1.495_978_707, 13, LENGTH)),
    ("pc parsec parsecs", unit(PARSEC, 0, LENGTH)),
    ("rsun rsol solrad rsolar r☉", unit(SOLAR_RADIUS, 0, LENGTH)),
    ("rstar r★", unit(1.0, 0, [0, 0, 0, 0, 0, 1])),
    ("cc", unit(1.0, 0, [3, 0, 0, 0, 0, 0])),
    ("g gm gr gram grams", unit(1.0, 0, MASS)),
    ("kg", unit(1.0, 3, MASS)),
    ("amu", unit(ATOMIC_MASS, 0, MASS)),
    ("msun msol solmass msolar m☉", unit(SOLAR_MASS, 0, MASS)),
    ("s sec second seconds", unit(1.0, 0, TIME)),
    ("min", unit(60.0, 0, TIME)),
    ("h hr hour hours", unit(3600.0, 0, TIME)),
    ("d day days", unit(86_400.0, 0, TIME)),
    ("yr yrs year years", unit(YEAR, 0, TIME)),
    ("hz hertz", unit(1.0, 0, [0, 0, -1, 0, 0, 0])),
    ("k kelvin kelvins °k degk", unit(1.0, 0, [0, 0, 0, 1, 0, 0])),
    ("kk", unit(1.0, 3, [0, 0, 0, 1, 0, 0])),
    ("erg ergs", unit(1.0, 0, ENERGY)),
    ("w watt watts", unit(1.0, 7, POWER)),
    ("lsun lsol sollum lsolar l☉", unit(SOLAR_LUMINOSITY, 0, POWER)),
    ("dyn dyne dynes", unit(1.0, 0, [1, 1, -2, 0, 0, 0])),
    ("jy jansky janskys", unit(1.0, -23, [0, 1, -2, 0, 0, 0])),
    ("flam", unit(1.0, 8, [-1, 1, -3, 0, 0, 0])),
    ("rad radian radians", unit(1.0, 0, ANGLE)),
    ("deg ° degree degrees", unit(PI / 180.0, 0, ANGLE)),
    ("sr ster steradian", unit(1.0, 0, [0, 0, 0, 0, 2, 0])),
    ("% percent", unit(1.0, -2, NUMBER)),
];

/// Units that are written without a gap between their factors. `ms-1` is never a rate.
const GLUED: &[(&str, &str)] = &[
    ("kms-1", "km/s"),
    ("kms", "km/s"),
    ("ms-1", "m/s"),
    ("cms-1", "cm/s"),
    ("gcm-3", "g/cm3"),
    ("kgm-3", "kg/m3"),
    ("ergs-1", "erg/s"),
    ("msunyr-1", "Msun/yr"),
];

impl ScaledUnit {
    const ONE: Self = unit(1.0, 0, NUMBER);

    /// This unit times `other` to a power.
    fn times(self, other: Self, power: i32) -> Option<Self> {
        let size = other.factor.powi(power.abs());
        let product = Self {
            factor: if power < 0 { self.factor / size } else { self.factor * size },
            decade: self.decade + power * other.decade,
            powers: std::array::from_fn(|base| self.powers[base] + power * other.powers[base]),
        };
        product.powers.iter().chain([&product.decade]).all(|it| it.abs() < 1000).then_some(product)
    }

    fn named(name: &str) -> Option<Self> {
        let metric = |name: &str| METRIC.iter().find(|it| it.0 == name).map(|it| it.1);
        let plain = name.replace('_', "").to_lowercase();
        let spelt = || SPELT.iter().find(|it| it.0.split(' ').any(|known| known == plain)).map(|it| it.1);
        let prefixed = |(prefix, decade): &(&str, i32)| {
            metric(name.strip_prefix(prefix)?).map(|unit| Self { decade: unit.decade + decade, ..unit })
        };
        metric(name).or_else(spelt).or_else(|| PREFIXES.iter().find_map(prefixed))
    }

    fn parse(text: &str) -> Option<Self> {
        let text = Some(text).filter(|text| text.len() <= MAX_LENGTH).map(plain_spelling)?;
        let squeezed: String = text.split_whitespace().collect();
        let glued = squeezed.to_lowercase().replace(['^', '(', ')'], "");
        let glued = GLUED.iter().find(|it| it.0 == glued).map(|it| it.1);
        let whole = |mut rest: &str| product(&mut rest).filter(|_| rest.is_empty());
        // A name may have a gap in it, as in `R sun`, but two numbers are never joined.
        let joined = || whole(&squeezed).filter(|_| !text.starts_with(|c: char| c.is_ascii_digit()));
        whole(glued.unwrap_or(&text)).or_else(joined)
    }
}

/// The text without LaTeX, and with one spelling of each operator and symbol.
fn plain_spelling(text: &str) -> String {
    const SUPERSCRIPTS: &str = "⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺";
    let (mut plain, mut raised) = (String::new(), false);
    for letter in text.trim().chars() {
        let place = SUPERSCRIPTS.chars().position(|it| it == letter);
        if place.is_some() && !raised {
            plain.push('^');
        }
        raised = place.is_some();
        plain.push(place.map_or(letter, |place| b"0123456789-+"[place].into()));
    }
    let exchanges: [(&[&str], &str); 8] = [
        (&["\\mathrm", "\\rm ", "\\rm", "$", "{", "}"], ""),
        (&["\\odot", "⊙"], "☉"),
        (&["R_*", "r_*", "R_\\star", "R_\\ast", "R⋆"], "Rstar"),
        (&["\\AA"], "A"),
        (&["\\mu "], "u"),
        (&["**"], "^"),
        (&["−", "–"], "-"),
        (&["\\,", "\\times", "~", "·", "⋅", "×"], " "),
    ];
    for (spellings, usual) in exchanges {
        plain = spellings.iter().fold(plain, |text, spelling| text.replace(spelling, usual));
    }
    // A star after an R is no product, since no unit is called R.
    plain.strip_suffix("r*").map_or_else(|| plain.replace("R*", "Rstar"), |start| format!("{start}Rstar"))
}

/// Takes the longest start of `rest` whose characters all pass.
fn take<'a>(rest: &mut &'a str, passes: impl Fn(char) -> bool) -> &'a str {
    let (taken, after) = rest.split_at(rest.find(|c| !passes(c)).unwrap_or(rest.len()));
    *rest = after;
    taken
}

fn skip(rest: &mut &str, sign: char) -> bool {
    rest.strip_prefix(sign).map(|after| *rest = after).is_some()
}

/// A whole power such as `2`, `-3`, `^2` or `(-3)`. Without one, nothing is taken.
fn power(rest: &mut &str) -> Option<i32> {
    let mut ahead = *rest;
    skip(&mut ahead, '^');
    let bracketed = skip(&mut ahead, '(');
    let power: i8 = take(&mut ahead, |c| c.is_ascii_digit() || "+-".contains(c)).parse().ok()?;
    let fractional = ahead.strip_prefix('.').is_some_and(|it| it.starts_with(|c: char| c.is_ascii_digit()));
    (!fractional && (!bracketed || skip(&mut ahead, ')'))).then(|| *rest = ahead).map(|()| power.into())
}

/// A factor such as `0.1`, `1e10`, `10^10` or `10-17`.
fn number(rest: &mut &str) -> Option<ScaledUnit> {
    let mut digits = take(rest, |c| c.is_ascii_digit() || c == '.');
    digits = digits.strip_suffix('.').unwrap_or(digits);
    if digits == "10"
        && let Some(decade) = power(rest)
    {
        return Some(unit(1.0, decade, NUMBER));
    }
    let mut ahead = rest.strip_prefix(['e', 'E', 'd', 'D']).unwrap_or_default();
    let decade = power(&mut ahead).inspect(|_| *rest = ahead);
    Some(unit(digits.parse().ok()?, decade.unwrap_or(0), NUMBER))
}

/// Factors up to a closing bracket. After a slash they divide, as in `erg/cm2 s`, but for those with a
/// negative power, as in `erg/s cm-2`.
fn product(rest: &mut &str) -> Option<ScaledUnit> {
    let (mut total, mut below, mut is_empty) = (ScaledUnit::ONE, false, true);
    loop {
        let gap = take(rest, |c| c.is_whitespace() || "*/".contains(c) || c == '.' && !is_empty);
        let slash = gap.contains('/');
        if rest.is_empty() || rest.starts_with(')') {
            return (!is_empty && gap.trim().is_empty()).then_some(total);
        }
        if rest.starts_with("x10") || rest.starts_with("x 10") {
            *rest = rest[1..].trim_start();
        }
        let (factor, exponent) = if rest.starts_with(|c: char| c.is_ascii_digit() || c == '.') {
            // A number after a name is more likely its power, set apart.
            (number(rest).filter(|_| total.powers == NUMBER && !below || slash)?, 1)
        } else if skip(rest, '(') {
            (product(rest).filter(|_| skip(rest, ')'))?, power(rest).unwrap_or(1))
        } else {
            (
                ScaledUnit::named(take(rest, |c| c.is_alphabetic() || "_☉★°%".contains(c)))?,
                power(rest).unwrap_or(1),
            )
        };
        total = total.times(factor, if slash || below && exponent > 0 { -exponent } else { exponent })?;
        (below, is_empty) = (below || slash, false);
    }
}

/// How many of the unit `wanted` are in one `stated`, if both are units of the same kind.
///
/// An empty `wanted` is a pure number. `Rstar` is a kind of its own.
pub(crate) fn convert(stated: &str, wanted: &str) -> Option<f64> {
    let wanted = if wanted.is_empty() { ScaledUnit::ONE } else { ScaledUnit::parse(wanted)? };
    let ratio = ScaledUnit::parse(stated)?.times(wanted, -1).filter(|ratio| ratio.powers == NUMBER)?;
    let size: f64 = format!("{}e{}", ratio.factor, ratio.decade).parse().ok()?;
    size.is_normal().then_some(size)
}

/// Whether the text is a unit of any kind, and not just a number.
pub(crate) fn is_unit(text: &str) -> bool {
    ScaledUnit::parse(logarithm_of(text).unwrap_or(text)).is_some_and(|unit| unit.powers != NUMBER)
}

/// The unit of the quantity whose decimal logarithm has the unit `log cm-3` or `dex(g/cm3)`.
pub(crate) fn logarithm_of(unit: &str) -> Option<&str> {
    let rest = ["log10", "log", "dex"].iter().find_map(|prefix| unit.strip_prefix(prefix))?.trim();
    Some(rest.strip_prefix('(').and_then(|rest| rest.strip_suffix(')')).unwrap_or(rest))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_spelling_has_its_size() {
        for (wanted, size, spellings) in [
            ("g/cm3", 1.0, "g/cm**3|g/cc|gm/cm^3|g cm⁻³|g.cm-3|g / cm3|gcm-3|g cm^(-3)|$\\rm g\\,cm^{-3}$"),
            ("g/cm3", 1e-3, "kg m-3|kg/m³|KG/M3|mg/cm3"),
            ("cm/s", 1e5, "km/sec|km s-1|km*s**-1|KM/S|kms-1|km s^-1|1000 m/s|10+3m/s|km·s−1"),
            ("cm/s", 1e2, "m s-1|ms-1"),
            ("cm", 1e10, "1e10 cm|10^10 cm|10**10cm|10+10cm|1D10 cm|1x10^8 m|10(5) km"),
            ("cm", 1.495_978_707e13, "AU|au"),
            ("cm", 6.957e10, "solRad|R_sun|R☉|R_{\\odot}|R sun"),
            ("Rstar", 1.0, "R_*|R*|r*|R_star|RSTAR"),
            ("A", 1.0, "Angstroms|Å|\u{212b}|0.1nm|AA"),
            ("A", 1e4, "micron|um|µm"),
            ("K", 1e4, "10 kK|10^4K|1e4 K"),
            ("cm-3", 1e-6, "m-3|1/m3|/m^3"),
            ("erg/s/cm2/A", 1.0, "ergs/cm2/s/A|erg / (Angstrom s cm2)|erg/cm2 s A|erg/s cm-2 A-1|FLAM"),
            ("erg/s/cm2/A", 1e-17, "10**(-17) erg s-1 cm-2 Angstrom-1|1E-17 erg/cm^2/s/Ang|10-19W/m2/nm"),
            ("erg/s/cm2/Hz", 1e-26, "mJy"),
            ("erg/s/cm2/Hz", 1e-17, "MJy"),
            ("", 0.01, "%|cm/m"),
        ] {
            for stated in spellings.split('|') {
                assert_eq!(convert(stated, wanted), Some(size), "{stated}");
            }
        }
    }

    #[test]
    fn what_is_unknown_or_of_another_kind_has_no_size() {
        for stated in
            ["", "mph", "km/", "km/s2", "(km/s", "km/s)", "0 km/s", "km/s 2", "km2.5/s", "1e999 m/s"]
        {
            assert_eq!(convert(stated, "cm/s"), None, "{stated}");
        }
        assert_eq!(convert("Rstar", "cm"), None);
        assert_eq!(convert(&format!("{}m{}", "(".repeat(30), ")99".repeat(30)), "cm"), None);
    }
}
