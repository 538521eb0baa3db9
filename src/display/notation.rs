//! Numbers and units as astronomers write them.

/// 10 to a power, as in 10⁻⁶.
pub(super) fn power_of_ten(power: i32) -> String {
    match power {
        0 => "1".into(),
        1 => "10".into(),
        _ => format!("10{}", raised(power)),
    }
}

/// A whole number as a superscript.
pub(super) fn raised(power: i32) -> String {
    let raise = |sign: char| {
        sign.to_digit(10).and_then(|digit| "⁰¹²³⁴⁵⁶⁷⁸⁹".chars().nth(digit as usize)).unwrap_or('⁻')
    };
    power.to_string().chars().map(raise).collect()
}

/// `value` as a mantissa of `digits` digits, and its power of ten.
fn scientific(value: f64, digits: usize) -> (String, i32) {
    let text = format!("{value:.*e}", digits - 1);
    let (mantissa, power) = text.split_once('e').unwrap_or((&text, "0"));
    (mantissa.into(), power.parse().unwrap_or_default())
}

fn without_trailing_zeros(number: &str) -> &str {
    if number.contains('.') { number.trim_end_matches('0').trim_end_matches('.') } else { number }
}

/// A number to at most `digits` significant digits: 0.25, 2250, 40,000 or 5×10⁻⁶.
pub(super) fn figure(value: f64, digits: usize) -> String {
    if !value.is_finite() {
        return value.to_string();
    }
    let (mantissa, power) = scientific(value.abs(), digits);
    let rounded: f64 = format!("{mantissa}e{power}").parse().unwrap_or_default();
    let size = match (power, without_trailing_zeros(&mantissa)) {
        (4, _) if rounded.fract() == 0.0 => count(rounded as u64),
        (-3..=4, _) => rounded.to_string(),
        (_, "1") => power_of_ten(power),
        (_, mantissa) => format!("{mantissa}×{}", power_of_ten(power)),
    };
    if value < 0.0 { format!("−{size}") } else { size }
}

/// A number to three digits, with its unit.
pub(super) fn amount(value: f64, unit: &str) -> String {
    format!("{} {unit}", figure(value, 3)).trim_end().into()
}

/// A whole number, with commas if it has five digits or more.
pub(super) fn count(number: u64) -> String {
    let mut text = number.to_string();
    if number >= 10_000 {
        (1..text.len()).rev().skip(2).step_by(3).for_each(|place| text.insert(place, ','));
    }
    text
}

/// "1 row" or "12,000 rows".
pub(super) fn counted(number: u64, noun: &str) -> String {
    format!("{} {noun}{}", count(number), if number == 1 { "" } else { "s" })
}

pub(super) fn per_cent(share: f64) -> String {
    match 100.0 * share {
        value if value != 0.0 && value.abs() < 0.001 => "under 0.001%".into(),
        value => format!("{}%", figure(value, 3)),
    }
}

pub(super) fn duration(seconds: f64) -> String {
    match seconds {
        ..0.01 => "under 0.01 s".into(),
        ..1.0 => format!("{seconds:.2} s"),
        ..120.0 => amount(seconds, "s"),
        ..7200.0 => amount(seconds / 60.0, "min"),
        _ => amount(seconds / 3600.0, "h"),
    }
}

/// The least and the greatest of some numbers.
#[derive(Clone, Copy)]
pub(super) struct Extent {
    pub low: f64,
    pub high: f64,
}

impl Extent {
    /// `None` if no value is finite.
    pub fn of(values: impl Iterator<Item = f64>) -> Option<Self> {
        let finite = values.filter(|value| value.is_finite());
        let (low, high) =
            finite.fold((f64::MAX, f64::MIN), |(low, high), value| (low.min(value), high.max(value)));
        (low <= high).then_some(Self { low, high })
    }

    /// Whether the ends agree to the digits that are shown.
    pub fn is_constant(self) -> bool {
        self.high - self.low <= 1e-3 * self.high.abs()
    }

    pub fn in_words(self, unit: &str) -> String {
        let high = amount(self.high, unit);
        if self.is_constant() { high } else { format!("{} to {high}", figure(self.low, 3)) }
    }
}

/// The numbers of a column in one format, so that they line up and can be compared.
///
/// They get `digits` digits: fewer if that loses nothing, and more if rows that differ would all
/// look the same.
pub(super) fn aligned(values: &[f64], digits: usize) -> Vec<String> {
    let finite = || values.iter().copied().filter(|value| value.is_finite());
    let sizes = || finite().map(f64::abs).filter(|size| *size > 0.0);
    let (largest, smallest) = (sizes().fold(0.0, f64::max), sizes().fold(f64::MAX, f64::min));
    let spread = finite().fold(f64::MIN, f64::max) - finite().fold(f64::MAX, f64::min);
    let order = |size: f64| size.log10().floor() as i32;
    let digits = match spread / largest {
        share @ 1e-7.. => (digits as i32).max(1 - order(share)),
        _ => digits as i32,
    };
    let is_plain = largest == 0.0 || (largest < 1e5 && smallest >= 1e-3);
    let most = match is_plain {
        true if largest == 0.0 => 0,
        true => (digits - 1 - order(largest)).max(2 - order(smallest)).max(0),
        false => digits - 1,
    };
    let write = |value: f64, decimals: usize| match is_plain {
        true => format!("{value:.decimals$}"),
        false => format!("{value:.decimals$e}"),
    };
    let is_exact = |decimals: &usize| finite().all(|value| write(value, *decimals).parse() == Ok(value));
    let decimals = (0..most as usize).find(is_exact).unwrap_or(most as usize);
    let text = |&value: &f64| match scientific(value, decimals + 1) {
        _ if is_plain || !value.is_finite() => write(value, decimals),
        _ if value == 0.0 => "0".into(),
        (mantissa, 0) => mantissa,
        (mantissa, power) => format!("{mantissa}×{}", power_of_ten(power)),
    };
    values.iter().map(|value| text(value).replace('-', "−")).collect()
}

/// A unit in astropy's spelling, as people write it.
pub(super) fn readable_unit(unit: &str) -> String {
    let spellings = [
        (" / ", "/"),
        ("Angstrom", "Å"),
        ("1/cm3", "cm⁻³"),
        ("cm3", "cm³"),
        ("cm2", "cm²"),
        ("cm-3", "cm⁻³"),
        ("solRad", "R☉"),
        ("solMass", "M☉"),
        ("solLum", "L☉"),
        ("Rstar", "R*"),
    ];
    if unit == "1" {
        String::new()
    } else {
        spellings.iter().fold(unit.into(), |unit, (from, to)| unit.replace(from, to))
    }
}

/// The title of an axis for a quantity and its unit, which may be empty.
pub(crate) fn label(name: &str, unit: &str) -> String {
    let unit = readable_unit(unit);
    if unit.is_empty() { name.into() } else { format!("{name} ({unit})") }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_figure_is_rounded_and_written_as_in_a_paper() {
        let values = [0.0, 0.25, 2251.3, 39_996.0, 99_999.0, 832_611.0, 5e-6, -1e-7, 0.0012345];
        let expected = "0 0.25 2250 40,000 10⁵ 8.33×10⁵ 5×10⁻⁶ −10⁻⁷ 0.00123";
        assert_eq!(values.map(|value| figure(value, 3)).join(" "), expected);
        assert_eq!([9999, 123_456, 1_000_000].map(count).join(" "), "9999 123,456 1,000,000");
    }

    #[test]
    fn a_column_has_one_format_that_tells_its_rows_apart() {
        let column = |values: &[f64]| aligned(values, 4).join(" ");
        assert_eq!(column(&[0.4571806, 0.0406076]), "0.4572 0.0406");
        assert_eq!(column(&[0.5, 1.0, f64::NAN]), "0.5 1.0 NaN");
        assert_eq!(column(&[1.23456e35, -2e34, 0.0]), "1.235×10³⁵ −2.000×10³⁴ 0");
        assert_eq!(column(&[1.0000213, 1.0000468]), "1.00002 1.00005");
        assert_eq!((column(&[]), column(&[0.0])), ("".into(), "0".into()));
    }
}
