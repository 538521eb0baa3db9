//! What macro-atoms cost in a model of 10⁶ cells, against the same wind in 400.

use windlight::prelude::*;

use crate::Result;
use crate::measure::{peak_megabytes, repeat, timed};

const PACKETS: u64 = 200_000;

/// A wind of 5×10⁻⁵ solar masses a year, in which packets are absorbed often.
/// In 3D it has waves in density and temperature that share no symmetry.
fn wind(resolution: &[usize]) -> Model {
    let waves = if resolution.len() == 1 { 0.0 } else { 1.0 };
    let gas = move |[x, y, z]: [f64; 3]| {
        let radius = (x * x + y * y + z * z).sqrt();
        let speed = 20.0 + 2230.0 * (1.0 - 1.0 / radius).max(0.0);
        let wave = (1.3 * x + 0.4).sin() * (0.9 * y + 1.0).sin() + (1.1 * z + 0.7 * x).sin();
        Gas::new(
            (1.44e-9 / (radius * radius * speed) * (-waves * wave).exp()).g_per_cm3(),
            (30_000.0 + waves * 3000.0 * (2.0 * y + z).sin()).kelvin(),
            [x, y, z].map(|along| (along * speed / radius).km_per_s()),
        )
    };
    Model::from_fn(Star::new(1.32e12.cm(), 40_000.0.kelvin()), 10.0.rstar(), gas)
        .symmetry(if resolution.len() == 1 { Symmetry::Spherical } else { Symmetry::None })
        .resolution(resolution.to_vec())
}

/// The CPU seconds of a run that fills its own tables. They include the populations and the
/// grouping of cells, but not the model and the grid.
fn seconds(simulation: &Simulation) -> Result<f64> {
    // A run without atoms drops the plasma of the last.
    simulation.populations(Populations::Lte).no_atomic_data().method(Method::Packets).packets(1).run()?;
    let atoms = simulation.line_interaction(LineInteraction::MacroAtom).method(Method::Packets);
    Ok(timed(|| Ok(atoms.packets(PACKETS).run()?))?.1)
}

pub fn cells() -> Result<()> {
    let pairs: [[&[usize]; 2]; 2] = [[&[400], &[1_000_000]], [&[16, 5, 5], &[100, 100, 100]]];
    let simulation = |resolution: &[usize]| -> Result<Simulation> {
        let simulation = wind(resolution).grid(Grid::regular(48))?.populations(Populations::Nebular);
        Ok(simulation.window(6500.0.angstrom(), 6630.0.angstrom(), 13).log_packets(0).quiet().threads(1))
    };
    for pair in pairs {
        let (few, many) = (simulation(pair[0])?, simulation(pair[1])?);
        repeat(&format!("cost with 10⁶ cells over 400, in {}D", pair[0].len()), |seed| {
            let (few, many) = (seconds(&few.seed(seed))?, seconds(&many.seed(seed))?);
            println!("{few:.2} and {many:.2} CPU s for {PACKETS} packets");
            Ok(many / few)
        })?;
    }
    println!("peak memory: {:.0} MB", peak_megabytes("self").unwrap_or(f64::NAN));
    Ok(())
}
