//! Which release wrote a checkpoint of format 1, and whether it did so for this run.

use xxhash_rust::xxh3::xxh3_64;

use crate::atomic::{CORRECTED_LINES, CrossSection, Ion, atoms_of_tables};
use crate::error::Result;
use crate::integral::Method;
use crate::plasma::populations::matter::{PlasmaInputs, fingerprint, load};
use crate::plasma::{AtomicSource, Composition, Physics};
use crate::run::checkpoint::corrections::{CORRECTIONS, bearing_on};
use crate::run::checkpoint::identity::{PHYSICS, RunInputs, check_same_run, other_run};

/// How many of the corrections each release had, the latest first.
const RELEASES: [usize; 2] = [8, FIRST_RELEASE];
pub const FIRST_RELEASE: usize = 0;

const SOLAR_CARBON: &str = "the solar mixture now has the Sun's carbon";
/// The detailed ions that have been mended, as they were.
const OLD_IONS: [&str; 5] = ["C III", "C IV", "N V", "O VI", "Si II"];
const OLD_LEVELS: &str = include_str!("../../../../data/format-1/levels.csv");
const OLD_LINES: &str = include_str!("../../../../data/format-1/lines.csv");

/// The hash of the run's plasma with the built-in atomic data as they were, and with this `composition`.
fn plasma_hash(run: &RunInputs, composition: &Composition) -> Result<u64> {
    let (settings, wind) = (&run.simulation.settings, &run.medium.grid.wind);
    let (mut physics, old): (Physics, _) =
        (settings.physics_in(wind)?, atoms_of_tables(OLD_LEVELS, OLD_LINES));
    let revert = |element: usize, ion: &mut Ion| {
        if ion.has_inner_shells() && OLD_IONS.contains(&ion.name.as_str()) {
            *ion = old[element - 1].ions[ion.charge].clone();
            ion.find_metastable();
        }
        for level in &mut ion.levels {
            if let CrossSection::Shifted(ground, _) = &level.cross_section {
                level.cross_section = (**ground).clone();
            }
        }
        for line in ion.lines.iter_mut().filter(|_| ion.name == "C II") {
            let first = CORRECTED_LINES.iter().find(|old| (old.0, old.1) == (line.lower, line.upper));
            line.oscillator_strength = first.map_or(line.oscillator_strength, |first| first.2);
        }
    };
    if let Some(data) = load(&physics, wind)?.filter(|data| data.file().is_none()) {
        physics.atomic_data = AtomicSource::Data(data.with_each_ion(revert));
    }
    let inputs = PlasmaInputs::new(wind, composition, &physics, &settings.lines)?;
    Ok(fingerprint(&inputs, &physics, run.simulation.model.star().temperature.cgs(), true))
}

/// The corrections and the method of a release, and what has been corrected in a run's settings since.
type Writer = (usize, Method, Vec<&'static str>);

/// The release that wrote the `stored` hashes, for a run that now has the hashes `own`.
///
/// The hash of the physics has that of each correction that bore on the run mixed in, and 1 for the integral.
pub fn identify(stored: [u64; 6], own: [u64; 6], run: &RunInputs) -> Result<Writer> {
    check_same_run(stored, std::array::from_fn(|part| if part == PHYSICS { stored } else { own }[part]))?;
    let transport = own[PHYSICS] ^ run.medium.plasma.setup.settings_hash;
    let (given, carbon) =
        (&run.simulation.settings.composition, |mixture: &Composition| mixture.mass_fraction("C"));
    let times_solar = (carbon(given) / carbon(&Composition::solar()) * 1e12).round() / 1e12;
    let old_mixture = given.clone().with("C", carbon(&Composition::default()) * times_solar);
    let mixed_in = |&(known, method): &(usize, Method)| {
        let texts = bearing_on(&CORRECTIONS[..known], run, method);
        texts.iter().fold(u64::from(method == Method::Integral), |all, text| all ^ xxh3_64(text.as_bytes()))
    };
    for (composition, changed) in [(given, vec![]), (&old_mixture, vec![SOLAR_CARBON])] {
        let physics = match plasma_hash(run, composition) {
            // With more carbon the mass fractions may exceed 1, and then no release has run them.
            Err(_) if !changed.is_empty() => break,
            plasma => transport ^ plasma?,
        };
        let mut writers =
            RELEASES.into_iter().flat_map(|known| [(known, Method::Packets), (known, Method::Integral)]);
        if let Some((known, method)) = writers.find(|writer| physics ^ mixed_in(writer) == stored[PHYSICS]) {
            return Ok((known, method, changed));
        }
    }
    Err(other_run(PHYSICS))
}
