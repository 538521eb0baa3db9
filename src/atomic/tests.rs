use std::path::Path;

use polars::prelude::{BooleanChunked, NewChunkedArray};
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

use super::*;
use crate::machine::reference_data;
use crate::units::in_vacuum;

const KURUCZ: &str = "\
   154.8204 -0.420  6.03       0.000  0.5 2s 2S        64590.970  1.5 2p 2P       8.42  0.00  0.00TEST 0 0  0 0.000  0 0.000
   155.0781 -0.722  6.03   64483.640  0.5 2p 2P            0.000  0.5 2s 2S       8.42  0.00  0.00TEST 0 0  0 0.000  0 0.000
   580.1330 -0.194  6.03  302849.000  0.5 3s 2S      -320081.700  1.5 3p 2P       8.42  0.00  0.00TEST 0 0  0-0.301  0 0.000
   455.4030  0.170 56.01       0.000  0.5 6s 2S        21952.400  1.5 6p 2P       8.20  0.00  0.00TEST 0 0  0 0.000  0 0.000
";
const VALD_LONG: &str = "\
Elm Ion       WL_air(A)  log gf* E_low(eV) J lo  E_up(eV) J up   lower   upper    mean   Rad.  Stark    Waals
'C 4',       1548.20400,  -0.420,  0.0000,  0.5,  8.0083,  1.5,  2.000,  1.330,  1.170, 8.420, 0.000, 0.000,
'  LS                              1s2.2s 2S'
'  LS                              1s2.2p 2P*'
'_   a reference, with a comma     C+3'
'CO 1',      2345.00000,  -3.000,  0.1000,  4.0,  5.3860,  5.0, 99.000, 99.000, 99.000, 7.000, 0.000, 0.000,
'C 4',       5801.33000,  -0.194, 37.5485,  0.5, 39.6851,  1.5,  2.000,  1.330,  1.170, 8.420, 0.000, 0.000,
 References:
  1. Somebody, 1.5 things
";
const VALD_SHORT: &str = "\
Elm Ion       WL_vac(nm) Excit(eV) log gf*   Rad.  Stark    Waals factor   References
'C 4',        154.82040,   0.0000, -0.420, 8.420, 0.000, 0.000, 1.170,'   1 wl:X'
'C 4',        580.29390,  37.5485, -0.194, 8.420, 0.000, 0.000, 1.170,'   1 wl:X'
";
const SIROCCO: &str = "\
# Lithium-like carbon.
Element 6 C 8.5 12.0
IonV C 6 4 2 64.5 1000 10 2s
Level 6 4 0 2 0.0
Level 6 4 1 4 8.0083
Line 6 4 1548.204 0.19 2 4 0.0 8.0083 0 1
Line 7 5 1238.821 0.156 2 4 0.0 10.0082 0 1
PhotVfkyS 6 4 -999 -999 64.5 2
PhotVfky 64.5 6e-19
PhotVfky 258.0 6e-20
DR_BADNL C 6 4 1.0
";

fn parse(text: &str) -> Result<AtomicData> {
    AtomicData::parse(Path::new("list"), text)
}

fn ion<'a>(data: &'a AtomicData, name: &str) -> &'a Ion {
    data.all_ions().find(|(_, ion)| ion.name == name).unwrap().1
}

fn line_near(ion: &Ion, wavelength: f64) -> &Transition {
    let distance = |line: &&Transition| (line.wavelength - wavelength).abs();
    ion.lines.iter().min_by(|a, b| distance(a).total_cmp(&distance(b))).unwrap()
}

fn gf(ion: &Ion, line: &Transition) -> f64 {
    ion.ends(line).0.weight * line.oscillator_strength
}

#[test]
fn builtin_lines_lie_within_3_km_per_s_of_their_laboratory_wavelengths() {
    let data = AtomicData::builtin();
    for (name, wavelength) in [
        ("H I", 1215.670),
        ("H I", 4862.683),
        ("H I", 6564.613),
        ("He I", 5877.29),
        ("He II", 1640.42),
        ("He II", 4687.02),
        ("C III", 1175.711),
        ("C III", 4648.72),
        ("C III", 5697.50),
        ("C IV", 1548.204),
        ("C IV", 5802.93),
        ("N V", 1238.821),
        ("O VI", 1031.926),
        ("Si IV", 1393.760),
        ("P V", 1117.977),
        ("S VI", 933.378),
    ] {
        let found = line_near(ion(&data, name), wavelength).wavelength;
        assert!((found / wavelength - 1.0).abs() < 1e-5, "{name} {found}");
    }
}

#[test]
fn hydrogen_has_its_known_decay_rates_and_lyman_edge() {
    let data = AtomicData::builtin();
    let hydrogen = ion(&data, "H I");
    for (wavelength, rate) in [(1215.7, 4.699e8), (6564.6, 4.410e7), (4862.7, 8.419e6)] {
        assert!((hydrogen.decay_rate(line_near(hydrogen, wavelength)) / rate - 1.0).abs() < 1e-3);
    }
    let edge = hydrogen.ionisation;
    assert!((hydrogen.levels[0].cross_section.at(edge, edge, 0) / 6.30e-18 - 1.0).abs() < 0.01);
}

#[test]
fn builtin_levels_ascend_and_every_bound_one_can_be_ionised() {
    for element in builtin::model_atoms() {
        assert!(element.ions.is_sorted_by(|a, b| a.ionisation < b.ionisation), "{}", element.symbol);
        for ion in &element.ions[..element.number] {
            assert!(ion.levels.is_sorted_by(|a, b| a.energy <= b.energy), "{}", ion.name);
            assert!(
                ion.lines.iter().all(|line| line.wavelength > 0.0 && line.wavelength.is_finite()),
                "{}",
                ion.name
            );
            for level in ion.levels.iter().filter(|level| level.energy < 0.999 * ion.ionisation) {
                let edge = ion.ionisation - level.energy;
                let section = level.cross_section.at(edge, edge, ion.charge);
                assert!((1e-22..1e-15).contains(&section), "{} {}: {section}", ion.name, level.label);
            }
        }
    }
}

#[test]
fn air_wavelengths_become_vacuum_ones_only_above_2000_angstroms() {
    assert!((in_vacuum(6562.801) - 6564.614).abs() < 1e-3);
    assert!((in_vacuum(2795.528) - 2796.352).abs() < 1e-3);
    assert_eq!(in_vacuum(1999.0), 1999.0);
}

#[test]
fn every_format_gives_the_same_line() {
    for text in [KURUCZ, VALD_LONG, VALD_SHORT, SIROCCO] {
        let data = parse(text).unwrap();
        let carbon = ion(&data, "C IV");
        let line = line_near(carbon, 1548.0);
        assert!((line.wavelength - 1548.204).abs() < 1e-6 && line.lower == 0, "{text}");
        assert!((gf(carbon, line) - 0.38).abs() < 1e-3, "{text}");
        assert!((carbon.ionisation / HERTZ_PER_EV - 64.5).abs() < 0.01);
    }
    // The Kurucz row is a hyperfine component with half of the strength.
    for (text, fraction) in [(KURUCZ, 0.5), (VALD_LONG, 1.0), (VALD_SHORT, 1.0)] {
        let data = parse(text).unwrap();
        let (carbon, line) = (ion(&data, "C IV"), line_near(ion(&data, "C IV"), 5800.0));
        assert!((line.wavelength - 5802.939).abs() < 2e-3, "{text}");
        assert!((gf(carbon, line) / fraction - 0.64).abs() < 1e-3, "{text}");
    }
    assert_eq!(ion(&parse(KURUCZ).unwrap(), "C IV").levels.len(), 5);
}

#[test]
fn unused_and_malformed_rows_are_named() {
    let warnings = |text| parse(text).unwrap().warnings().join("\n");
    assert!(warnings(KURUCZ).contains("1 of element 56") && warnings(KURUCZ).contains("line 4"));
    assert!(warnings(VALD_LONG).contains("1 of CO, a molecule"));
    assert!(warnings(SIROCCO).contains("DR_BADNL") && warnings(SIROCCO).contains("Z = 7"));

    let message = |text: &str| parse(text).unwrap_err().to_string();
    assert!(message(&KURUCZ.replace("-0.722", "-0.7x2")).contains("line 2: the log gf is \"-0.7x2\""));
    assert!(message(&VALD_LONG.replace("37.5485", "")).contains("line 7: the energy of a level is missing"));
    assert!(message(&SIROCCO.replace("4 8.0083", "-4 8.0083")).contains("line 5: the weight is -4"));
    assert!(message("r rho\n1 2\n").contains("no known form"));
}

#[test]
fn a_master_file_finds_its_files_from_the_folder_above() {
    let folder = tempfile::tempdir().unwrap();
    let inner = folder.path().join("data");
    std::fs::create_dir(&inner).unwrap();
    std::fs::write(inner.join("carbon.dat"), SIROCCO).unwrap();
    std::fs::write(inner.join("master.dat"), "# files\ndata/carbon.dat\n").unwrap();
    assert_eq!(AtomicData::read(inner.join("master.dat")).unwrap().lines().rows(), 1);
    std::fs::write(inner.join("master.dat"), "data/absent.dat\n").unwrap();
    assert!(AtomicData::read(inner.join("master.dat")).unwrap_err().to_string().contains("absent.dat"));
}

#[cfg(unix)]
#[test]
fn a_master_file_finds_its_files_through_a_linked_folder() {
    let folder = tempfile::tempdir().unwrap();
    let [stored, run] = ["code/xdata", "run"].map(|name| folder.path().join(name));
    [stored.join("atomic"), run.clone()].iter().for_each(|it| std::fs::create_dir_all(it).unwrap());
    std::os::unix::fs::symlink(&stored, run.join("data")).unwrap();
    std::fs::write(stored.join("atomic/carbon.dat"), SIROCCO).unwrap();
    std::fs::write(stored.join("master.dat"), "data/atomic/carbon.dat\n").unwrap();
    for folder in [run.join("data"), stored] {
        assert_eq!(AtomicData::read(folder.join("master.dat")).unwrap().lines().rows(), 1);
    }
}

#[test]
fn the_levels_of_a_kurucz_row_show_its_medium_and_the_weight_of_a_shell() {
    for listed in ["279.6352", "279.5528"] {
        let row = format!("   {listed}  0.085 12.01       0.000  0.5 3s 2S        35760.880  1.5 3p 2P ");
        assert!((ion(&parse(&row).unwrap(), "Mg II").lines[0].wavelength - 2796.352).abs() < 2e-3);
    }
    let data =
        parse("   656.2797  0.710  1.00   82259.105  1.5 AVERAGE      97492.302  2.5 ENERGIES ").unwrap();
    let (hydrogen, line) = (ion(&data, "H I"), &ion(&data, "H I").lines[0]);
    assert!((line.wavelength - 6564.61).abs() < 0.01 && (line.oscillator_strength - 0.641).abs() < 1e-3);
    assert_eq!((hydrogen.ends(line).0.weight, hydrogen.ends(line).1.weight), (8.0, 18.0));
}

#[test]
fn isotopes_that_vald_has_not_scaled_share_one_gf() {
    let row = |mass: u32| {
        format!(
            "'Mg 2', 2796.3{mass}, 0.0, 0.0, 0.5, 4.4338, 1.5, 2, 1, 1\n'LS'\n'LS'\n'_ 1 wl:X ({mass})Mg+'\n"
        )
    };
    let list = format!(
        "{}\n{}",
        VALD_LONG.lines().next().unwrap().replace("air", "vac"),
        [24, 25, 26].map(row).concat()
    );
    for (footer, total) in [("NOT scaled", 1.0), ("scaled", 3.0)] {
        let data =
            parse(&format!("{list}* oscillator strengths were {footer} by the solar isotopic ratios."))
                .unwrap();
        let magnesium = ion(&data, "Mg II");
        assert!((magnesium.lines.iter().map(|line| gf(magnesium, line)).sum::<f64>() - total).abs() < 1e-9);
    }
}

#[test]
fn a_filtered_frame_keeps_its_lines_and_all_levels() {
    let data = AtomicData::builtin();
    let in_band: Vec<bool> =
        data.lines().floats("wavelength").unwrap().iter().map(|x| (1500.0..1600.0).contains(x)).collect();
    let frame = data.lines().frame().filter(&BooleanChunked::from_slice("band".into(), &in_band)).unwrap();
    let kept = data.keep_lines(&frame).unwrap();
    assert_eq!(kept.lines().floats("wavelength"), Table::from_frame(&frame).unwrap().floats("wavelength"));
    assert!(kept.levels() == data.levels());
    assert!(kept.keep_lines(&frame).unwrap_err().to_string().contains("no line with id"));
}

#[test]
fn mutated_lists_give_sound_atoms_or_a_message() {
    let mut rng = Pcg64Mcg::seed_from_u64(1);
    let pieces = ["", "-", "9", "0", "e99", " ", ",", "'", "\n", "é", ".", "nan"];
    for text in [KURUCZ, VALD_LONG, VALD_SHORT, SIROCCO] {
        for _ in 0..60 {
            let mut mutant: Vec<String> = text.chars().map(String::from).collect();
            for _ in 0..rng.random_range(1..6) {
                let at = rng.random_range(0..mutant.len());
                mutant[at] = pieces[rng.random_range(0..pieces.len())].into();
            }
            mutant.truncate(rng.random_range(mutant.len() / 2..3 * mutant.len()));
            let Ok(data) = parse(&mutant.concat()) else { continue };
            for (_, ion) in data.all_ions() {
                assert!(ion.levels[0].energy == 0.0 && ion.levels.is_sorted_by(|a, b| a.energy <= b.energy));
                for line in &ion.lines {
                    assert!(
                        ion.ends(line).0.energy < ion.ends(line).1.energy && ion.decay_rate(line).is_finite()
                    );
                }
            }
        }
    }
}

#[test]
#[ignore = "needs WINDLIGHT_REFERENCE_DATA"]
fn every_row_of_the_reference_lists_is_used_or_counted() {
    for (name, rows) in [
        ("linelists/gftest.all", 61),
        ("linelists/valdtest.dat", 25),
        ("linelists/vald_shortlist_test.dat", 96),
        ("sirocco/atomic/hhec.dat", 5972),
        ("sirocco/atomic/all.dat", 5972),
    ] {
        let path = reference_data(name);
        let data = AtomicData::read(&path).unwrap();
        println!("{data:?}");
        let count = |warning: &String| warning.split_once(": ")?.1.split(' ').next()?.parse::<usize>().ok();
        assert_eq!(
            data.lines().rows() + data.warnings().iter().filter_map(count).sum::<usize>(),
            rows,
            "{name}"
        );
    }
}

#[test]
fn the_two_built_in_atoms_of_c_i_and_c_ii_agree_within_35_per_cent() {
    let (small, large) = (AtomicData::builtin(), AtomicData::detailed());
    let mut ratios = Vec::new();
    for name in ["C I", "C II"] {
        for line in ion(&small, name).lines.iter().filter(|line| line.oscillator_strength > 1e-3) {
            let other = line_near(ion(&large, name), line.wavelength);
            if (other.wavelength - line.wavelength).abs() < 0.003 {
                ratios.push(gf(ion(&small, name), line) / gf(ion(&large, name), other));
            }
        }
    }
    assert!(ratios.len() > 40 && ratios.iter().all(|ratio| (ratio - 1.0).abs() < 0.35), "{ratios:.2?}");
}

#[test]
fn the_detailed_atoms_have_the_gf_of_chianti() {
    let data = AtomicData::detailed();
    for (name, wavelength, expected, tolerance) in [
        ("C IV", 1168.85, 4.07, 0.05),
        ("C IV", 1168.99, 5.81, 0.05),
        ("Si II", 4128.05, 2.23, 0.05),
        ("Si II", 6347.11, 1.46, 0.04),
        ("C III", 1247.38, 0.486, 0.05),
        ("C III", 5695.92, 1.04, 0.05),
        ("C III", 1175.71, 1.02, 0.05),
    ] {
        // Two components of a multiplet may coincide, and the stronger is meant.
        let (ion, vacuum) = (ion(&data, name), in_vacuum(wavelength));
        let near = ion.lines.iter().filter(|line| (line.wavelength - vacuum).abs() < 0.03);
        let found = near.map(|line| gf(ion, line)).fold(0.0, f64::max);
        assert!((found / expected - 1.0).abs() < tolerance, "{name} {wavelength}: {found}");
    }
}

#[test]
fn the_cross_section_of_o_ii_2p_has_no_step_above_its_edge() {
    let data = AtomicData::detailed();
    let oxygen = ion(&data, "O II");
    let level = oxygen.levels.iter().find(|level| level.label == "2s2 2p3 2P").unwrap();
    let edge = oxygen.ionisation - level.energy;
    let [at, above] = [0.0, 0.8].map(|ev| level.cross_section.at(edge + ev * HERTZ_PER_EV, edge, 1));
    assert!((0.5..2.0).contains(&(above / at)), "{at:e} {above:e}");
}
