//! Fits to the total rates between an ion and the ground level of the next, in cm³/s.

use super::builtin::{number, rows};
use super::energy::HERTZ_PER_EV;
use super::ion::Ion;

pub(super) fn numbers(field: &str) -> Vec<f64> {
    field.split_whitespace().map(number).collect()
}

#[derive(Clone, Debug, Default)]
pub(crate) struct RateFits {
    /// Voronov's (1997) threshold in eV, P, A, X and K.
    ionisation: Vec<f64>,
    /// Badnell's (2006) A, B, T₀ and T₁, and for some ions C and T₂.
    radiative: Vec<f64>,
    /// The strength of each dielectronic resonance, and its energy in K (Badnell et al. 2003).
    dielectronic: Vec<(f64, f64)>,
    /// The logarithms of an ion's own table of all its recombination, which takes the place of both.
    tabulated: Vec<f64>,
}

impl RateFits {
    /// Those of each ion of an element that has an electron, by charge.
    pub fn of_element(element: usize) -> Vec<Self> {
        let fits = |row: Vec<&str>| Self {
            ionisation: numbers(row[2]),
            radiative: numbers(row[3]),
            dielectronic: numbers(row[4]).into_iter().zip(numbers(row[5])).collect(),
            tabulated: Vec::new(),
        };
        rows(include_str!("../../data/nlte/rates.csv"))
            .filter(|row| number(row[0]) == element as f64)
            .map(fits)
            .collect()
    }

    /// These fits, unless the ion has a table of its recombination.
    pub fn or_table_of(self, ion: &Ion) -> Self {
        if ion.recombination.is_empty() {
            return self;
        }
        Self {
            tabulated: ion.recombination.iter().map(|rate| rate.ln()).collect(),
            dielectronic: Vec::new(),
            ..self
        }
    }

    /// Collisional ionisation of a term with this `edge`, without the factor exp(−`edge` h/kT).
    pub fn ionisation(&self, edge: f64, h_over_kt: f64) -> Option<f64> {
        let [threshold, p, a, x, k] = self.ionisation[..] else { return None };
        // The fit has a threshold of its own. One that is rounded below the edge would outrun it in cold gas.
        let u = (threshold * HERTZ_PER_EV).max(edge) * h_over_kt;
        Some(a * (1.0 + p * u.sqrt()) * u.powf(k) / (x + u) * (edge * h_over_kt - u).exp())
    }

    /// Radiative recombination to all levels.
    pub fn radiative(&self, temperature: f64) -> Option<f64> {
        if let [_, _, ..] = self.tabulated[..] {
            // Beyond its ends, the table goes on as T^−0.7.
            let place = 10.0 * (temperature.log10() - 3.5);
            let inside = place.clamp(0.0, (self.tabulated.len() - 1) as f64);
            let row = (inside as usize).min(self.tabulated.len() - 2);
            let rise = (self.tabulated[row + 1] - self.tabulated[row]) * (inside - row as f64);
            return Some((self.tabulated[row] + rise).exp() * 10f64.powf(-0.07 * (place - inside)));
        }
        let [a, b, t0, t1, ref rest @ ..] = self.radiative[..] else { return None };
        let b = if let [c, t2] = *rest { b + c * (-t2 / temperature).exp() } else { b };
        let [low, high] = [t0, t1].map(|scale| (temperature / scale).sqrt());
        Some(a / (low * (1.0 + low).powf(1.0 - b) * (1.0 + high).powf(1.0 + b)))
    }

    /// Dielectronic recombination, and that times the mean energy of the captured electrons in K.
    pub fn dielectronic(&self, temperature: f64) -> [f64; 2] {
        let sums = self.dielectronic.iter().fold([0.0; 2], |sums, &(strength, energy)| {
            let rate = strength * (-energy / temperature).exp();
            [sums[0] + rate, sums[1] + rate * energy]
        });
        sums.map(|sum| sum.max(0.0) / (temperature * temperature.sqrt()))
    }
}
