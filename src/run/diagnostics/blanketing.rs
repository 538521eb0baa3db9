//! Where the bulk lines of a blanketed run are incomplete, or are not all in its spectrum.

use crate::atomic::completeness::{FE_II, LEAST_COMPLETE_TEMPERATURE, MOST_UNLISTED, is_beyond_lists};
use crate::plasma::atoms::species::ModelIon;
use crate::plasma::{Plasma, Populations};
use crate::run::execution::Outcome;
use crate::warning::Advice::{Key, LeaveOut};
use crate::warning::Warning;

/// A warning is given if over this fraction of the gas is affected.
const MOST_AFFECTED: f64 = 0.05;
/// Below this wavelength in Å, most of the blocking is by lines of computed levels.
const LYMAN_EDGE: f64 = 911.0;

fn has_lines(ion: &ModelIon) -> bool {
    !(ion.data.lines.is_empty() && ion.data.hidden.is_empty())
}

/// The fraction of the wind's radial column density in the cells of which something `holds`.
fn column_fraction(plasma: &Plasma, holds: &dyn Fn(usize) -> bool) -> f64 {
    let wind = &plasma.setup.wind;
    let column = |cell: usize| wind.volumes()[cell] * wind.density(cell) / wind.centre(cell).length_squared();
    let cells = || 0..wind.cells();
    cells().filter(|&cell| holds(cell)).map(column).sum::<f64>() / cells().map(column).sum::<f64>()
}

pub(super) fn check(run: &Outcome, warnings: &mut Vec<Warning>) {
    let (settings, medium) = (&run.simulation.settings, &run.transport.medium);
    if !settings.physics.blanketing {
        return;
    }
    let (plasma, ions, key) = (&medium.plasma, &medium.plasma.setup.species.ions, Key("physics.bulk_lines"));
    let is_cool = |cell: usize| {
        let is_lte = settings.physics.populations == Populations::Lte;
        LEAST_COMPLETE_TEMPERATURE
            > if is_lte { plasma.temperature(cell) } else { medium.surface.temperature }
    };
    let lacks_fe_ii = ions.iter().any(|ion| (ion.element, ion.data.charge) == FE_II && !has_lines(ion));
    if lacks_fe_ii && column_fraction(plasma, &is_cool) > MOST_AFFECTED {
        warnings.push(warning!(
            "lines block and push too little below {LEAST_COMPLETE_TEMPERATURE} K, because the lists have no Fe II or \
             Ni II; give lists that do as {}",
            key
        ));
    }
    let is_unlisted = |ion: &ModelIon| is_beyond_lists(ion.element, ion.data.charge) && !has_lines(ion);
    let unlisted = Vec::from_iter(ions.iter().enumerate().filter(|(_, ion)| is_unlisted(ion)));
    let most = MOST_UNLISTED * settings.composition.up_to_nickel().metals();
    let is_hot = |cell: usize| {
        let masses = unlisted
            .iter()
            .map(|(number, ion)| ion.atoms_per_gram * ion.mass * plasma.ion_fraction(cell, *number));
        masses.sum::<f64>() > most.max(0.0)
    };
    let hot = 100.0 * column_fraction(plasma, &is_hot);
    if hot > 100.0 * MOST_AFFECTED {
        warnings.push(warning!(
            "lines block and push too little in {hot:.0}% of the wind's column, where the metals are ionised beyond \
             the lists; give lists of the stages from IX on as {}",
            key
        ));
    }
    let near = medium.lines_near(&run.instruments.window);
    if plasma.setup.lines[near].iter().any(|line| line.is_computed) {
        warnings.push(warning!(
            "the force needs all lines, so this spectrum also has those between computed levels, which may be \
             thousands of km/s off; to compare it with a star, {}",
            LeaveOut("run.force_table")
        ));
    } else if run.instruments.window.min < LYMAN_EDGE {
        warnings.push(warning!(
            "the spectrum has only the lines between measured levels, so it is too bright below the Lyman edge, where \
             the others block most; with {} it has them all",
            Key("run.force_table")
        ));
    }
}
