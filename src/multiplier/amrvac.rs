//! The four tables that MPI-AMRVAC's `init_cak_table` reads.

use super::cak_fit::CakFit;
use super::gas::Mixture;
use crate::numerics::{log_steps, parallel};

/// The numbers of temperatures and of densities, which its reader has built in.
pub(super) const SHAPE: [usize; 2] = [20, 50];
const FILES: [&str; 4] = ["al_TD", "Qb_TD", "Q0_TD", "Ke_TD"];

/// The files by their names, between these ends of the temperature and of the density.
///
/// The first row has a 0 and each log T. Every other row has a log ρ and the values at it.
pub(super) fn files(mixture: &Mixture, ends: [[f64; 2]; 2]) -> Vec<(String, Vec<u8>)> {
    let [temperatures, densities] = [0, 1].map(|axis| log_steps(ends[axis], SHAPE[axis]));
    let columns: Vec<Vec<[f64; 4]>> = parallel::map(&temperatures, |&temperature| {
        let excited = mixture.at(temperature);
        let values = |&density: &f64| {
            let gas = excited.at(density);
            let fit = CakFit::of(|t| gas.lines.multiplier(t));
            [fit.alpha, fit.q_bar, fit.q_0, gas.electron_opacity]
        };
        densities.iter().map(values).collect()
    });
    let row = |first: f64, rest: &dyn Fn(usize) -> f64| {
        let numbers = [first].into_iter().chain((0..SHAPE[0]).map(rest));
        Vec::from_iter(numbers.map(|number| format!("{number:15.8e}"))).join(" ") + "\n"
    };
    let text = |file: usize| {
        let rows = densities.iter().enumerate();
        let rows = rows.map(|(index, density)| row(density.log10(), &|column| columns[column][index][file]));
        row(0.0, &|column| temperatures[column].log10()) + &String::from_iter(rows)
    };
    FILES.iter().enumerate().map(|(file, name)| (name.to_string(), text(file).into())).collect()
}
