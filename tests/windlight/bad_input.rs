//! Run files as people type them, and input that must be refused with its place and cause.

use rand::{RngExt, SeedableRng};
use windlight::ErrorKind;
use windlight::prelude::*;

pub const RUN_FILE: &str = r#"[star]
radius = "1e12 cm"
temperature = "30000 K"
limb_darkening = 0.5

[model]
kind = "beta"
terminal_velocity = "1000 km/s"
mass_loss_rate = "1e-6 Msun/yr"
resolution = [20]

[physics]
atomic_data = "none"
electron_scattering = true
reemission = "escape_probability"

[[lines]]
wavelength = "1500 A"
oscillator_strength = 0.2
absorbers_per_gram = 1e17

[run]
packets = 2000

[spectrum]
min = "1490 A"
max = "1510 A"
bins = 20
"#;

fn outcome(text: &str) -> windlight::Result<Run> {
    Simulation::from_toml(text)?.quiet().run()
}

#[test]
fn a_run_file_reads_the_same_however_it_was_typed_or_saved() {
    let clean = Simulation::from_toml(RUN_FILE).unwrap().to_toml().unwrap();
    let changes = [
        ("[star]", "My O star, 2nd try\n\n[ STAR ]"),
        ("limb_darkening = 0.5", "Limb Darkening\t=\t0,5;"),
        ("\"1e12 cm\"", "1.0D+12 cm  # no quotes"),
        ("\"beta\"", "“Beta”"),
        ("true", "TRUE"),
        ("\"escape_probability\"", "Escape Probability"),
        ("1e17", "1.0D+17"),
        ("1e17", "1.0+017"),
        ("2000\n", "2e3\n,,\n"),
        ("[[lines]]", "[[Lines]]"),
        ("\n", "\r\n"),
    ];
    for (from, to) in changes {
        assert_eq!(
            Simulation::from_toml(&RUN_FILE.replace(from, to)).unwrap().to_toml().unwrap(),
            clean,
            "{to}"
        );
    }
    let (folder, text) = (tempfile::tempdir().unwrap(), RUN_FILE.replace(" A\"", " Å\""));
    let utf16 = format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    for bytes in [format!("\u{feff}{text}").into_bytes(), utf16, text.chars().map(|c| c as u8).collect()] {
        std::fs::write(folder.path().join("run.toml"), bytes).unwrap();
        assert_eq!(Simulation::read(folder.path().join("run.toml")).unwrap().to_toml().unwrap(), clean);
    }
    let seeded = Simulation::from_toml(&clean).unwrap().seed(u64::MAX).to_toml().unwrap();
    assert_eq!(Simulation::from_toml(&seeded).unwrap().to_toml().unwrap(), seeded);
}

#[test]
fn a_bad_run_file_is_refused_with_the_place_the_cause_and_the_fix() {
    let cases: [(&str, &str, &[&str]); 16] = [
        ("radius =", "raduis =", &["line 2", "did you mean `radius`"]),
        ("\"1e12 cm\"", "1e12", &["line 2", "no unit", "Rsun"]),
        ("\"30000 K\"", "\"30000 km\"", &["line 3", "not a temperature"]),
        ("[spectrum]", "[spectra]", &["did you mean `spectrum`"]),
        ("\"escape_probability\"", "\"isotropik\"", &["line 15", "did you mean `isotropic`"]),
        ("1000 km/s", "300000 km/s", &["terminal_velocity", "speed of light"]),
        ("packets = 2000", "packets = 0", &["run.packets", "at least 1"]),
        ("packets = 2000", "packets = -5", &["line 23", "whole number"]),
        ("packets = 2000", "packets = 2,000", &["line 23", "thousands or decimals"]),
        ("1510 A", "1480 A", &["spectrum.min", "ascending"]),
        ("bins = 20", "bins = 2000000000", &["spectrum.bins", "limit"]),
        ("bins = 20", "[[observers]]\ninclination = \"200 deg\"", &["observer 0", "0 to 180"]),
        (
            "bins = 20",
            "[[observers]]\ninclination = \"20 deg\"\n[images]\npixels = 100000\nchannels = 1000",
            &["images.pixels", "limit"],
        ),
        ("bins = 20", "[grid]\ncells = 50000", &["1.250e14 cells", "TB", "lower grid.cells"]),
        ("bins = 20", "[grid]\ncells = 20\nhalf_width = \"3 Rstar\"", &["grid.half_width", "10.0000 Rstar"]),
        ("bins = 20", "[composition]\nXx = 0.5", &["Xx"]),
    ];
    for (from, to, words) in cases {
        let message = outcome(&RUN_FILE.replacen(from, to, 1)).unwrap_err().to_string();
        assert!(words.iter().all(|word| message.contains(word)), "{to}: {message}");
    }
    assert!(outcome("").unwrap_err().to_string().contains("[star] is missing"));
    let nested = format!("{RUN_FILE}directions = {}", "[".repeat(100_000));
    assert_eq!(outcome(&nested).unwrap_err().kind(), ErrorKind::Input);
}

#[test]
fn no_mutation_of_a_run_file_is_an_internal_fault() {
    let mut rng = rand_pcg::Pcg64::seed_from_u64(1);
    let values = [
        "0",
        "-1",
        "nan",
        "inf",
        "1e300",
        "1e-300",
        "\"\"",
        "[]",
        "\"0 cm\"",
        "\"1e300 A\"",
        "\"-1 K\"",
        "\"1 Rstar\"",
        "é'\"",
        "[0, 0]",
    ];
    let full = format!(
        "{RUN_FILE}directions = [2, 2]\n[grid]\ncells = 4\nmax_level = 1\ntolerance = 0.1\nmemory_gb = 1\n[[observers]]\ninclination = \"9 deg\"\n[images]\npixels = 2\nchannels = 2\n"
    );
    let (lines, mut refused): (Vec<&str>, _) = (full.lines().collect(), 0);
    for _ in 0..300 {
        let mut mutated: Vec<String> = lines.iter().map(|line| line.to_string()).collect();
        let line = &mut mutated[rng.random_range(0..lines.len())];
        *line = line.split_once('=').map_or(String::new(), |(key, _)| {
            format!("{key}= {}", values[rng.random_range(0..values.len())])
        });
        match outcome(&mutated.join("\n")) {
            Ok(run) => assert!(
                run.spectrum().floats("luminosity").unwrap().iter().all(|value| value.is_finite()),
                "{mutated:?}"
            ),
            Err(error) => {
                assert_ne!(error.kind(), ErrorKind::Internal, "{error}: {mutated:?}");
                refused += 1;
            }
        }
    }
    assert!(refused > 100);
}
