//! A hash of everything that the state of the plasma depends on.

use xxhash_rust::xxh3::Xxh3;

use super::Setup;
use super::settings::Populations;

pub(super) fn fingerprint(setup: &Setup, populations: Populations, star_temperature: f64) -> u64 {
    let mut hash = Xxh3::with_seed(setup.wind.fingerprint());
    let mut add = |values: &[f64]| values.iter().for_each(|value| hash.update(&value.to_le_bytes()));
    let switches = [setup.electron_scattering, setup.bound_free, setup.free_free];
    add(&switches.map(f64::from));
    let electrons = setup.prescribed.electrons_per_gram.unwrap_or(-1.0);
    add(&[f64::from(populations as u8), setup.damping, star_temperature, electrons]);
    for (&wavelength, line) in setup.wavelengths.iter().zip(&setup.lines) {
        add(&[wavelength, line.coefficient, line.lower_energy, line.gap, line.ion.map_or(-1.0, f64::from)]);
    }
    for ion in &setup.species.ions {
        add(&[ion.atoms_per_gram, ion.data.ionisation, ion.data.metastable as f64]);
        for (level, edge) in ion.data.levels.iter().zip(&ion.edges) {
            add(&[level.energy, level.weight, edge.cross_section]);
            add(edge.shape_values().iter().map(|&value| f64::from(value)).collect::<Vec<_>>().as_slice());
        }
    }
    if let Some(table) = &setup.prescribed.table {
        for column in table.fractions.iter().chain([&table.radii, &table.electrons]) {
            add(column.as_deref().unwrap_or(&[-1.0]));
        }
    }
    hash.digest()
}
