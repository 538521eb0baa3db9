//! Ranges, ticks and labels.

use crate::display::notation::{Extent, power_of_ten};

/// Values beyond this are not drawn, so that differences of values cannot overflow.
const LARGEST: f64 = 1e300;

/// What is asked of an axis. Its title is like `Wavelength (Å)`.
#[derive(Clone, Default)]
pub(super) struct PlotAxis {
    pub title: String,
    pub log: bool,
    pub range: Option<[f64; 2]>,
    /// Whether only whole numbers get ticks.
    pub whole: bool,
}

/// An axis whose range is settled.
#[derive(Clone, Copy)]
pub(super) struct AxisScale {
    /// The ends, as logarithms on a logarithmic axis.
    low: f64,
    high: f64,
    log: bool,
}

/// The marks along an axis, as fractions of its length, and its title with any common factor.
pub(super) struct AxisTicks {
    pub major: Vec<(f64, String)>,
    pub minor: Vec<f64>,
    pub title: String,
}

impl PlotAxis {
    pub fn titled(title: &str) -> Self {
        Self { title: title.into(), ..Self::default() }
    }

    /// The range that was asked for, or else that of `values` with `margin` of it added at each end.
    pub fn scale(&self, values: &mut dyn Iterator<Item = f64>, margin: f64) -> AxisScale {
        let extent = |values: &mut dyn Iterator<Item = f64>| {
            let bound = if self.log { LARGEST.log10() } else { LARGEST };
            let drawn = values.map(|value| if self.log { value.log10() } else { value });
            Extent::of(drawn.filter(|value| value.abs() < bound)).map(|Extent { low, high }| [low, high])
        };
        let is_wide = |[low, high]: &[f64; 2]| high - low > (1e-11 * low.abs()).max(1.0 / LARGEST);
        let given = self.range.and_then(|range| extent(&mut range.into_iter())).filter(is_wide);
        let [low, high] = given.unwrap_or_else(|| match extent(values) {
            Some(ends @ [low, high]) if is_wide(&ends) => {
                let pad = margin * (high - low);
                // What cannot be negative starts at zero.
                [
                    if !self.log && !self.whole && low >= 0.0 { (low - pad).max(0.0) } else { low - pad },
                    high + pad,
                ]
            }
            Some([value, _]) if !self.log && value.abs() > 1e-250 => {
                [value - 0.1 * value.abs(), value + 0.1 * value.abs()]
            }
            Some([value, _]) => [value - 1.0, value + 1.0],
            None => [0.0, 1.0],
        });
        AxisScale { low, high, log: self.log }
    }

    /// At most about `most` labelled ticks, but enough to read the scale from.
    pub fn ticks(&self, scale: AxisScale, most: f64) -> AxisTicks {
        let ticks = self.spaced_ticks(scale, most);
        if ticks.major.len() < 2 { self.spaced_ticks(scale, 2.0 * most.max(2.5)) } else { ticks }
    }

    fn spaced_ticks(&self, scale: AxisScale, most: f64) -> AxisTicks {
        let place = |value: f64| Some(scale.fraction(value)).filter(|at| (-1e-9..=1.0 + 1e-9).contains(at));
        let (span, most) = (scale.high - scale.low, most.max(2.5));
        let decades = scale.low.floor() as i32..=scale.high.ceil() as i32;
        let multiples = |factors: &'static [f64]| {
            decades
                .clone()
                .flat_map(move |power| factors.iter().map(move |factor| factor * 10_f64.powi(power)))
        };
        let minor = if scale.log && span < 9.0 {
            multiples(&[2.0, 3.0, 4.0, 5.0, 6.0, 7.0, 8.0, 9.0]).filter_map(place).collect()
        } else {
            Vec::new()
        };
        if scale.log && span >= 2.0 {
            let every = (span / most).ceil() as i32;
            let powers = decades.clone().filter(|power| power % every == 0);
            let major =
                powers.filter_map(|power| Some((place(10_f64.powi(power))?, power_of_ten(power)))).collect();
            return AxisTicks { major, minor, title: self.title.clone() };
        }
        let [low, high] = scale.ends();
        let largest = low.abs().max(high.abs());
        let power = if (1e-2..1e5).contains(&largest) { 0 } else { largest.log10().floor() as i32 };
        let unit = 10_f64.powi(power);
        let values: Vec<(f64, usize)> = if scale.log && span >= 0.8 {
            let decimals = |value: f64| (-(value / unit * 1.001).log10().floor()).max(0.0) as usize;
            let factors: &[f64] =
                if span < 1.1 && most > 5.0 { &[1.0, 2.0, 3.0, 5.0, 7.0] } else { &[1.0, 2.0, 5.0] };
            multiples(factors).map(|value| (value, decimals(value))).collect()
        } else {
            let rough = ((high - low) / most).max(if self.whole { 1.0 } else { 0.0 });
            let decade = 10_f64.powf(rough.log10().floor());
            let step =
                decade * [1.0, 2.0, 5.0].into_iter().find(|factor| factor * decade >= rough).unwrap_or(10.0);
            let decimals = (-(step / unit * 1.001).log10().floor()).max(0.0) as usize;
            let first = (low / step).floor();
            (0..most as usize + 3).map(|index| ((first + index as f64) * step, decimals)).collect()
        };
        let text =
            |value: f64, decimals: usize| format!("{:.decimals$}", value / unit + 0.0).replace('-', "−");
        let major = values
            .into_iter()
            .filter_map(|(value, decimals)| Some((place(value)?, text(value, decimals))))
            .collect();
        let title = match self.title.split_once(" (") {
            _ if power == 0 => self.title.clone(),
            Some((name, unit)) => format!("{name} ({} {unit}", power_of_ten(power)),
            None => format!("{} (×{})", self.title, power_of_ten(power)),
        };
        AxisTicks { major, minor, title }
    }
}

impl AxisScale {
    /// How far along the axis `value` lies: from 0 to 1 inside it. It is NaN for what cannot be drawn.
    pub fn fraction(self, value: f64) -> f64 {
        let value = if self.log { value.log10() } else { value };
        if value.abs() < LARGEST {
            ((value - self.low) / (self.high - self.low)).clamp(-1e6, 1e6)
        } else {
            f64::NAN
        }
    }

    /// The value that lies at `fraction` of the axis.
    pub fn value(self, fraction: f64) -> f64 {
        let value = self.low + fraction * (self.high - self.low);
        if self.log { 10_f64.powf(value) } else { value }
    }

    pub fn ends(self) -> [f64; 2] {
        [self.value(0.0), self.value(1.0)]
    }

    pub fn span(self) -> f64 {
        self.high - self.low
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn marks(log: bool, range: [f64; 2]) -> (String, String) {
        let axis = PlotAxis { log, ..PlotAxis::titled("L (erg/s)") };
        let ticks = axis.ticks(axis.scale(&mut range.into_iter(), 0.0), 5.0);
        (ticks.major.into_iter().map(|tick| tick.1).collect::<Vec<_>>().join(" "), ticks.title)
    }

    #[test]
    fn ticks_are_round_and_just_long_enough_to_differ() {
        assert_eq!(marks(false, [1497.75, 1498.15]).0, "1497.8 1497.9 1498.0 1498.1");
        assert_eq!(marks(false, [-0.25, 0.2]).0, "−0.2 −0.1 0.0 0.1 0.2");
        assert_eq!(marks(false, [0.0, 7.3e35]), ("0 2 4 6".into(), "L (10³⁵ erg/s)".into()));
        assert_eq!(marks(true, [1.0, 30.0]).0, "1 2 5 10 20");
        assert_eq!(marks(true, [3e-17, 2e-10]).0, "10⁻¹⁶ 10⁻¹⁴ 10⁻¹² 10⁻¹⁰");
    }
}
