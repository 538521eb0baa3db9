//! The profiles against closed forms and against published tables.

use super::hydrogenic::components;
use super::microfield::stronger_than;
use super::profile::StarkLine;
use crate::atomic::AtomicData;
use crate::machine::reference_data;
use crate::plasma::atoms::species::{ModelIon, Species};
use crate::units::constants::{BOLTZMANN, LIGHT_SPEED};

fn ion(element: usize, charge: usize) -> ModelIon {
    Species::new(&[(&AtomicData::builtin().elements()[element - 1], 1.0)]).ions.swap_remove(charge)
}

/// The profile in 1/Å at some offsets in Å, with thermal broadening and no natural damping. Also the wavelength.
fn profile(
    ion: &ModelIon,
    levels: [usize; 2],
    [electrons, temperature]: [f64; 2],
    offsets: &[f64],
) -> (Vec<f64>, f64) {
    let frequency = ion.data.levels[levels[1]].energy - ion.data.levels[levels[0]].energy;
    let (line, wavelength) =
        (StarkLine::new(ion, levels, frequency, 0.0).unwrap(), 1e8 * LIGHT_SPEED / frequency);
    let profile = line.profile(electrons, temperature, (2.0 * BOLTZMANN * temperature / ion.mass).sqrt());
    let at = |offset: &f64| {
        let mut found = 0.0;
        profile.for_each(offset / wavelength * LIGHT_SPEED, 1.0, 1, |_, value| {
            found = value * LIGHT_SPEED / wavelength
        });
        found
    };
    (offsets.iter().map(at).collect(), wavelength)
}

#[test]
fn the_components_of_h_alpha_are_those_of_schroedinger() {
    // Bethe & Salpeter (1957), section 65: the intensities along and across the field, for both sides together.
    let expected = [
        (0.0, 10_980.0),
        (1.0, 7744.0),
        (2.0, 1458.0),
        (3.0, 4608.0),
        (4.0, 3362.0),
        (5.0, 64.0),
        (6.0, 72.0),
        (8.0, 2.0),
    ];
    let total: f64 = expected.iter().map(|component| component.1).sum();
    let found = Vec::from_iter(components(2, 3).into_iter().filter(|component| component.1 > 1e-12));
    assert_eq!(found.len(), expected.len(), "{found:?}");
    for (found, (shift, strength)) in found.into_iter().zip(expected) {
        assert!(found.0 == shift && (found.1 * total / strength - 1.0).abs() < 1e-9, "{found:?}");
    }
}

#[test]
fn the_microfield_has_the_limits_and_the_peak_of_holtsmark() {
    let density = |beta: f64| (stronger_than(beta - 0.1) - stronger_than(beta + 0.1)) / 0.2;
    assert!((density(1.6) - 0.366).abs() < 2e-3 && density(1.6) > density(1.4).max(density(1.8)));
    assert!(((1.0 - stronger_than(0.1)) / (4e-3 / (9.0 * std::f64::consts::PI)) - 1.0).abs() < 0.01);
    assert!((stronger_than(9.999) / stronger_than(10.001) - 1.0).abs() < 3e-3);
}

fn numbers(text: &str) -> Vec<f64> {
    text.split_whitespace().filter_map(|word| word.parse().ok()).collect()
}

/// The greatest factor between two profiles, and their mean one.
fn factors(found: &[f64], expected: &[f64]) -> [f64; 2] {
    let logarithms =
        Vec::from_iter(found.iter().zip(expected).map(|(found, expected)| (found / expected).ln()));
    [
        logarithms.iter().fold(0.0, |most: f64, it| most.max(it.abs())),
        logarithms.iter().sum::<f64>() / found.len() as f64,
    ]
    .map(f64::exp)
}

#[test]
#[ignore = "needs WINDLIGHT_REFERENCE_DATA"]
fn balmer_lines_follow_the_tables_of_tremblay_and_bergeron() {
    let (text, hydrogen) =
        (std::fs::read_to_string(reference_data("unified/stark/tremblay.dat")).unwrap(), ion(1, 0));
    // The lines that have letters are titles.
    let rows = text.lines().filter(|row| !row.contains(|sign: char| sign.is_alphabetic() && sign != 'E'));
    let all = numbers(&Vec::from_iter(rows).join("\n"));
    let lyman = all[1] as usize;
    let sizes = |header: &[f64]| ((header[8] + 1.0) * header[9] * header[10]) as usize;
    let mut at = 2 + 11 * lyman + all[2..].chunks(11).take(lyman).map(sizes).sum::<usize>();
    let headers = &all[at + 1..];
    at += 1 + 11 * all[at] as usize;
    for header in headers.chunks(11).take(4) {
        assert_eq!(header[0], 2.0);
        // 40,000 K, and 10¹³ to 10¹⁵ electrons per cm³.
        for density in [6, 8, 10] {
            let (electrons, length) =
                (10f64.powf(header[3] + header[6] * density as f64), header[8] as usize + 1);
            let row = &all[at + (density * header[10] as usize + 4) * length..][1..length];
            let field = 1.25e-9 * electrons.powf(2.0 / 3.0);
            let points = row.iter().zip(0..).map(|(value, step)| {
                (field * 10f64.powf(header[2] + header[5] * f64::from(step)), 10f64.powf(*value) / field)
            });
            let (offsets, expected): (Vec<f64>, Vec<f64>) =
                points.filter(|point| (0.2..30.0).contains(&point.0)).unzip();
            let found = profile(&hydrogen, [1, header[1] as usize - 1], [electrons, 4e4], &offsets).0;
            let [most, mean] = factors(&found, &expected);
            assert!(
                most < 1.2 && (0.9..1.1).contains(&mean),
                "2-{} at {electrons:e}: {most} {mean}",
                header[1]
            );
        }
        at += sizes(header);
    }
}

#[test]
#[ignore = "needs WINDLIGHT_REFERENCE_DATA"]
fn he_ii_lines_follow_the_tables_of_schoening_and_butler() {
    let (text, helium) =
        (std::fs::read_to_string(reference_data("unified/stark/he2prf.dat")).unwrap(), ion(2, 1));
    for (title, levels) in [
        ("HE2 3      HE2 4", [2, 3]),
        ("HE2 4      HE2 7", [3, 6]),
        ("HE2 4      HE2 9", [3, 8]),
        ("HE2 4      HE211", [3, 10]),
    ] {
        let all = numbers(text.split_once(title).unwrap().1);
        let (count, all) = (all[1] as usize, &all[2..]);
        let (offsets, temperatures) = (&all[..count], all[count] as usize);
        let (densities, all) = (all[count + 1 + temperatures] as usize, &all[count + 2 + temperatures..]);
        // In thinner gas, the far wings of the tables are those of natural damping.
        for (density, logarithm) in
            all[..densities].iter().enumerate().filter(|it| [14.0, 14.5, 15.0].contains(it.1))
        {
            // The third temperature is 40,000 K.
            let row = &all[densities + (density * temperatures + 2) * count..][..count];
            let (offsets, row): (Vec<f64>, Vec<f64>) =
                offsets.iter().zip(row).filter(|point| (0.15..20.0).contains(point.0)).unzip();
            let (found, wavelength) = profile(&helium, levels, [10f64.powf(*logarithm), 4e4], &offsets);
            let expected = Vec::from_iter(
                row.iter().map(|value| 10f64.powf(*value) * 1e8 * LIGHT_SPEED / wavelength.powi(2)),
            );
            let [most, mean] = factors(&found, &expected);
            assert!(most < 1.3 && (0.8..1.15).contains(&mean), "{title} at {logarithm}: {most} {mean}");
        }
    }
}

#[test]
#[ignore = "needs WINDLIGHT_REFERENCE_DATA"]
fn diffuse_he_i_lines_follow_the_tables_of_barnard_and_shamey() {
    let (text, helium) =
        (std::fs::read_to_string(reference_data("unified/stark/he1prf.dat")).unwrap(), ion(2, 0));
    for (wavelength, levels) in [("4471.500", [3, 14]), ("4387.930", [4, 23]), ("4921.930", [4, 15])] {
        for (title, electrons) in [("1.0E+14", 1e14), ("1.0E+15", 1e15)] {
            let is_wanted =
                |table: &&str| table.contains(wavelength) && table.contains(&format!("ne = {title}"));
            let table = text.split("line no.").find(is_wanted).unwrap();
            let rows = table
                .lines()
                .skip(1)
                .map(numbers)
                .filter(|row| row.len() == 5 && (0.3..6.0).contains(&row[0].abs()));
            let (offsets, expected): (Vec<f64>, Vec<f64>) = rows.map(|row| (row[0], row[3])).unzip();
            let [most, mean] = factors(&profile(&helium, levels, [electrons, 2e4], &offsets).0, &expected);
            // The tables have the motion of the ions too, which spreads the forbidden component towards the line.
            assert!(most < 3.0 && (0.9..1.25).contains(&mean), "{wavelength} at {title}: {most} {mean}");
        }
    }
}
