//! The models of other codes, in each of the ways that those codes write them.

use std::f64::consts::PI;
use std::fs;
use std::io::Write;
use std::path::{Path, PathBuf};

use tempfile::TempDir;
use windlight::prelude::*;

use crate::winds::*;

/// 10⁻⁶ M☉/yr in g/s, for a Sun of 1.989×10³³ g.
const RATE: f64 = 1.989e27 / 3.155_76e7;
const SOLAR_RADIUS: f64 = 6.957e10;

fn fixture(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/models").join(name)
}

pub fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

fn written(folder: &TempDir, name: &str, content: impl AsRef<[u8]>) -> PathBuf {
    fs::write(folder.path().join(name), content).unwrap();
    folder.path().join(name)
}

/// The model of the run file that `inspect` writes, which must lack nothing.
fn inspected(path: &Path) -> Model {
    let text = Model::inspect(path).unwrap();
    Simulation::from_toml(&text).unwrap_or_else(|error| panic!("{error}\n{text}")).model()
}

fn snapshot(path: PathBuf) -> Model {
    Model::read(star(), path).units(RADIUS.cm(), 1.0.g_per_cm3(), 1000.km_per_s()).temperature(3e4.kelvin())
}

fn refusal(model: Model) -> String {
    model.table().unwrap_err().to_string()
}

fn warns(model: &Model, words: &str) -> bool {
    model.warnings().unwrap().concat().contains(words)
}

fn extremes(table: &Table, name: &str) -> [f64; 2] {
    [f64::min, f64::max].map(|pick| column(table, name).into_iter().reduce(pick).unwrap())
}

#[track_caller]
fn assert_close(found: f64, expected: f64, share: f64) {
    assert!((found - expected).abs() <= share * expected.abs(), "{found:e} is not {expected:e}");
}

fn speed(radius: f64) -> f64 {
    2e8 * (1.0 - 0.99 * RADIUS / radius)
}

/// Asserts that so many cells follow the velocity law and carry the mass-loss rate, out to 10 R*.
#[track_caller]
fn assert_is_the_wind(model: &Model, cells: usize) {
    let table = model.table().unwrap();
    assert_eq!(table.rows(), cells);
    let [radii, speeds, densities] = ["r", "v_r", "rho"].map(|name| column(&table, name));
    for row in 0..cells {
        assert_close(speeds[row], speed(radii[row]), 1e-4);
        assert_close(4.0 * PI * radii[row].powi(2) * speeds[row] * densities[row], RATE, 1e-4);
    }
    assert_close(extremes(&table, "r_max")[1], 10.0 * RADIUS, 1e-6);
}

#[test]
fn cmfgen_gives_the_density_in_the_clumps_whatever_its_clumping_law() {
    let model = inspected(&fixture("cmfgen_outer_smooth/RVTJ"));
    assert_is_the_wind(&model, 20);
    assert_eq!(model.warnings().unwrap(), [""; 0]);
}

#[test]
fn a_truncated_cmfgen_model_is_refused_unless_it_holds_all_that_is_read() {
    let (folder, wind) =
        (TempDir::new().unwrap(), fs::read_to_string(fixture("cmfgen_outer_smooth/RVTJ")).unwrap());
    let cut = |text: &str, end: usize| Model::read(star(), written(&folder, "RVTJ", &text[..end]));
    for end in (wind.len() / 2..wind.len() - 1).step_by(7).chain(wind.len() - 15..wind.len() - 1) {
        assert!(refusal(cut(&wind, end)).contains("truncated"), "{end}");
    }
    assert_is_the_wind(&cut(&wind, wind.len() - 1), 20);
    let block = |title: &str| format!(" {title}\n{}\n", " 1.0E+09".repeat(20));
    let whole = wind.clone() + &block("Hydrogen Density") + &block("Helium Density");
    assert!(refusal(cut(&whole, whole.len() - 30)).contains("Helium Density"));
    let longer = whole + &block("HI populations");
    assert!(
        warns(&cut(&longer, longer.len() - 30), "truncated")
            && !warns(&cut(&longer, longer.len()), "truncated")
    );
}

#[test]
fn fastwind_gives_its_thick_clumps_with_their_clumping_factor() {
    let model = inspected(&fixture("fastwind_thick_clumps/MODEL"));
    assert_is_the_wind(&model, 20);
    let table = model.table().unwrap();
    let [filling, between, covering, length] =
        ["filling_factor", "interclump_density", "velocity_filling_factor", "porosity_length"]
            .map(|it| column(&table, it));
    assert_eq!((between[19], covering[19], filling[0], length[0]), (0.1, 0.5, 1.0, 0.0));
    assert_close(length[19], 0.901 * RADIUS, 1e-9);
    for (row, clumping) in [(19, 10.0), (6, 4.858_763), (5, 1.529_435)] {
        let (clumps, rest) = (filling[row], 1.0 - filling[row]);
        let in_clumps = (1.0 - rest * between[row]) / clumps;
        assert_close(clumps * in_clumps.powi(2) + rest * between[row].powi(2), clumping, 1e-6);
    }

    let folder = TempDir::new().unwrap();
    let path = written(&folder, "MODEL", fs::read(fixture("fastwind_thick_clumps/MODEL")).unwrap());
    let read = || Model::read(star(), &path).temperature(3e4.kelvin());
    assert!(warns(&read(), "no CLUMPING_OUTPUT") && !warns(&read().interclump_density(0.0), "CLUMPING"));
    let without = read().table().unwrap();
    written(&folder, "CLUMPING_OUTPUT", "title\n".to_owned() + &"1 2 0.5 1 10 1 1 0 1 0 0\n".repeat(20));
    assert!(!warns(&read(), "CLUMPING") && read().table().unwrap().columns() == without.columns());
    assert_eq!(column(&read().table().unwrap(), "filling_factor")[19], 0.1);
    let thick = fs::read_to_string(fixture("fastwind_thick_clumps/CLUMPING_OUTPUT")).unwrap();
    for other in [&thick[..700], &thick.replace(" 10 0.1", " 20 0.1")] {
        written(&folder, "CLUMPING_OUTPUT", other);
        assert!(refusal(read()).contains("truncated or from another model"));
    }
}

#[test]
fn the_ghost_zones_of_athena_are_left_out_and_its_sums_become_means() {
    for (name, cells) in [("athena_ghost_line", 16), ("athena_ghost_zones", 16 * 8), ("athena_sum", 16 * 8)] {
        let model = snapshot(fixture(name).join("wind.out1.00000.athdf"));
        assert_is_the_wind(&model, cells);
        assert_eq!(warns(&model, "sum along x3 over the 8 cells"), name == "athena_sum");
    }
}

#[test]
fn refined_blocks_of_athena_give_their_fields_in_every_encoding() {
    let read = |name: &str| snapshot(fixture("athena_blocks").join(name).with_extension("athdf"));
    // The finest mesh has 12 × 4 × 6 cells, and its innermost one is not split.
    for (name, along_phi, share) in
        [("lzf", 6, 1e-6), ("ghosts", 6, 1e-6), ("half", 6, 5e-4), ("sum", 3, 1e-6)]
    {
        let table = read(name).table().unwrap();
        assert_eq!(table.rows(), 12 * 4 * along_phi, "{name}");
        let [r, theta, phi, rho, v] = ["r", "theta", "phi", "rho", "v_r"].map(|it| column(&table, it));
        for row in (0..table.rows()).filter(|&row| r[row] < 2.0 * RADIUS && phi[row] < PI) {
            assert_close(rho[row], 5.0 + r[row] / RADIUS + theta[row] + phi[row], share);
            assert_close(v[row], 1e8 * r[row] / RADIUS, share);
        }
        assert_eq!(warns(&read(name), "16-bit"), name == "half");
    }
    for (name, cause) in
        [("zstd", "filter 32015"), ("integers", "integers"), ("sum_with_ghosts", "ghost zones")]
    {
        let message = refusal(read(name));
        assert!(message.contains(cause) && !message.contains("damaged"), "{message}");
    }
}

#[test]
fn the_vectors_of_pluto_are_found_in_their_own_file_and_keep_their_rotation() {
    for name in ["pluto_vector_files/rho", "pluto_vector_files/vfield", "pluto_vector_rotation/data"] {
        assert_is_the_wind(&snapshot(fixture(&format!("{name}.0000.vtk"))), 12 * 6);
    }
    let rotating = snapshot(fixture("pluto_vector_rotation/data.0000.vtk"));
    let [least, most] = extremes(&rotating.table().unwrap(), "v_phi");
    assert_close(least, 0.0085e8, 6e-3);
    assert_close(most, 0.262e8, 2e-3);
    assert!(!warns(&rotating, "rotation"));

    let folder = TempDir::new().unwrap();
    let copy =
        |name: &str| written(&folder, name, fs::read(fixture("pluto_vector_files").join(name)).unwrap());
    let [path, _] = ["rho.0000.vtk", "vtk.out"].map(copy);
    assert!(refusal(snapshot(path.clone())).contains("vfield.0000.vtk"));
    copy("vfield.0000.vtk");
    written(&folder, "vtk.out", "0 0.0 1e-4 0 multiple_files little rho vx1 vx3\n");
    assert!(refusal(snapshot(path)).contains("vx3.0000.vtk"));
}

/// The wind under a `heading`, with a `row` made of the index, r, v and ρ in cgs. Its index starts at 7.
fn radial_table(heading: &str, row: fn([f64; 4]) -> Vec<f64>, more: &str) -> String {
    let line = |(index, r): (u32, f64)| {
        let (r, v) = (r * RADIUS, speed(r * RADIUS));
        let values = row([index.into(), r, v, RATE / (4.0 * PI * r * r * v)]);
        values.iter().map(|value| format!("{value:e} ")).collect::<String>() + more + "\n"
    };
    heading.to_owned() + &(7..).zip([1.0, 1.5, 2.0, 5.0, 10.0]).map(line).collect::<String>()
}

#[test]
fn every_radial_layout_of_the_papers_program_gives_the_wind_and_its_star() {
    for name in ["antares_generic_short", "antares_dwap_from_zero"] {
        let path = fixture(name).join("model.dat");
        assert_eq!(Star::read(&path).unwrap(), star());
        assert_is_the_wind(&inspected(&path), 20);
    }
    type Row = fn([f64; 4]) -> Vec<f64>;
    let generic: Row = |[i, r, v, rho]| vec![i, r / RADIUS, v, rho, 2e4];
    let averaged: Row = |[_, r, v, rho]| vec![r, v, 0.0, rho, 2e4];
    let layouts: [(&str, &str, Row); 8] = [
        ("generic", "30000\n1e12\n1e13\n2e8\n", generic),
        ("generic", "30000\n1e12\n", generic),
        ("generic", "30000\n14.3740118\n5\n", |[i, r, v, rho]| vec![i, r / RADIUS, v / 1e5, rho, 2e4]),
        ("Araya", "30000\n1e12\n", |[_, r, v, rho]| vec![r / RADIUS, 0.0, v / 1e5, 0.0, 0.0, rho, 0.0]),
        ("DWAP", "A wind\n30000\n", |[i, r, v, rho]| vec![i, r, rho, v, 0.0, 2e4, 2e4]),
        ("averaged", "30000\n", averaged),
        ("averaged", "30000\n1e12\n", averaged),
        ("averaged", "30000\n1e12\n", |[_, r, v, rho]| {
            vec![r / (12.647_593_22 * SOLAR_RADIUS), v / 1e8, 0.0, rho / 1.413_148_79e-6, 2e4]
        }),
    ];
    let folder = TempDir::new().unwrap();
    for more in ["", "0.5 0.25 3e4 0.1"] {
        for (name, heading, row) in layouts {
            let model = inspected(&written(&folder, "model.dat", radial_table(heading, row, more)));
            assert_is_the_wind(&model, 5);
            assert!(warns(&model, name) && model.warnings().unwrap().len() == 1, "{name}: {heading}");
        }
        let krticka = radial_table("", |[i, r, v, rho]| vec![i, r, v / 100.0, rho, 2e4, 0.8, 1e-6], more);
        let path = written(&folder, "model.dat", krticka);
        assert_is_the_wind(&Model::read(star(), &path), 5);
        assert!(Model::inspect(&path).unwrap().contains("radius = \"1e12 cm\""));
        assert!(Star::read(&path).unwrap_err().to_string().contains("no temperature"));

        let powr = radial_table(
            "",
            |[_, r, v, rho]| vec![r / RADIUS, v / 1e5, rho / (1.33 * 1.672_622e-24), 2e4],
            more,
        );
        let path = written(&folder, "model.dat", powr);
        assert_is_the_wind(&Model::read(star(), &path), 5);
        assert_close(only(&inspected(&path).table().unwrap(), "r"), 20.066 * SOLAR_RADIUS, 1e-9);
    }
    let short = written(&folder, "model.dat", radial_table("30000\n14.3740118\n6\n", layouts[2].2, ""));
    assert!(warns(&inspected(&short), "announces 6 rows"));
}

#[test]
fn its_2d_layouts_have_their_own_axes_and_units() {
    let folder = TempDir::new().unwrap();
    for more in ["\n", " 7.5\n"] {
        let read = |name: &str| {
            let text = fs::read_to_string(fixture(name).join("model.dat")).unwrap();
            inspected(&written(&folder, name, text.replace('\n', more))).table().unwrap()
        };
        let (basic, unit) = (read("antares_basic_2d"), 12.647_593 * SOLAR_RADIUS);
        assert_eq!(basic.rows(), 20 * 8);
        assert_close(only(&basic, "theta"), PI / 16.0, 1e-6);
        assert_close(extremes(&basic, "r")[1], 2.95 * unit, 1e-6);
        assert_close(extremes(&basic, "v_r")[1], 1328.814e5, 1e-6);
        assert_close(
            4.0 * PI * (1.05 * unit).powi(2) * only(&basic, "rho") * only(&basic, "v_r"),
            RATE,
            1e-4,
        );

        let disc = read("antares_disc");
        assert_eq!((only(&disc, "R"), extremes(&disc, "v_z"), only(&disc, "v_R")), (1.1e12, [0.0; 2], 1e5));
        assert_close(extremes(&disc, "v_phi")[1], 381.385e5, 1e-9);
        assert_close(only(&disc, "rho"), 6.802_884e-12, 1e-9);
    }
    assert_eq!(Star::read(fixture("antares_disc/model.dat")).unwrap(), Star::new(1.1e12.cm(), 3e4.kelvin()));
    // The user's own units hold, in a polar table and in a box.
    let own = Model::read(star(), fixture("antares_basic_2d/model.dat"));
    let own = own.units(RADIUS.cm(), 1e-6.g_per_cm3(), 100.km_per_s());
    for model in [own.coordinates(Coordinates::Spherical), own.wedges(4)] {
        assert_close(extremes(&model.table().unwrap(), "v_r")[1], 132.8814e5, 1e-6);
    }
}

#[test]
fn the_cool_gas_of_kurfursts_model_is_left_out() {
    let folder = TempDir::new().unwrap();
    let read = |hottest: f64| {
        let row = |index: u32| {
            let (r, theta) = (1e10 * f64::from(1 + index / 4), PI * (0.5 + f64::from(index % 4)) / 4.0);
            format!("{r:e} {theta} 1e-10 1e5 0 {}\n", if index % 4 == 1 { 4.9e4 } else { hottest })
        };
        inspected(&written(
            &folder,
            "model.dat",
            "30000\n1e12\n".to_owned() + &(0..12).map(row).collect::<String>(),
        ))
    };
    let table = read(5e4).table().unwrap();
    for (theta, rho) in column(&table, "theta").into_iter().zip(column(&table, "rho")) {
        assert_close(rho, if (1.0..1.5).contains(&theta) { 0.0 } else { 1e-13 }, 1e-12);
    }
    assert!(warns(&read(5e4), "the 3 rows below 50000 K") && warns(&read(3e4), "they are kept"));
}

#[test]
fn the_cube_of_moens_ends_at_its_outer_radius() {
    let row = |index: u32| {
        let [x, y, z] = [1, 6, 36].map(|stride| 20 * (index / stride % 6) as i32 - 50);
        format!("{x} {y} {z} {x}e6 {y}e6 {z}e6 1e-13 2e4 0.3\n*note\n")
    };
    let folder = TempDir::new().unwrap();
    let path = written(
        &folder,
        "model.dat",
        "30000\n1e12\n3e12\n".to_owned() + &(0..216).map(row).collect::<String>(),
    );
    let outer = |model: Model| only(&model.table().unwrap(), "outer_radius");
    assert_eq!([inspected(&path), Model::read(star(), &path)].map(outer), [3e12; 2]);
    assert_eq!(outer(Model::read(star(), &path).outer_radius(2.0.rstar())), 2e12);
}

#[test]
fn models_and_line_lists_may_be_in_gzip() {
    let folder = TempDir::new().unwrap();
    let packed = |name: &str| gzip(&fs::read(fixture(name)).unwrap());
    let [path, _, _] = ["MODEL", "TEMP", "CLUMPING_OUTPUT"].map(|name| {
        written(&folder, &format!("{name}.gz"), packed(&format!("fastwind_thick_clumps/{name}")))
    });
    let [found, expected] =
        [path, fixture("fastwind_thick_clumps/MODEL")].map(|it| inspected(&it).table().unwrap());
    assert!(["T", "porosity_length"].iter().all(|name| column(&found, name) == column(&expected, name)));

    let list = packed("vald_ex_title/list.vald");
    let lines = AtomicData::read(written(&folder, "list.gz", &list)).unwrap().lines();
    assert_eq!(lines.rows(), 1);
    assert_close(only(&lines, "wavelength"), 6564.61, 1e-6);
    let error = AtomicData::read(written(&folder, "cut.gz", &list[..list.len() - 9])).unwrap_err();
    assert!(error.to_string().contains("truncated or damaged"), "{error}");
}

#[test]
fn an_archive_is_refused_by_what_it_holds_before_memory_is_taken() {
    let folder = TempDir::new().unwrap();
    written(&folder, "large.gz", gzip(&vec![0; 10_000_000]).repeat(101));
    let script = format!("ulimit -v 500000; '{}' inspect large.gz", env!("CARGO_BIN_EXE_windlight"));
    let output =
        std::process::Command::new("sh").args(["-c", &script]).current_dir(&folder).output().unwrap();
    let said = String::from_utf8_lossy(&output.stderr);
    assert!(said.contains("more than the limit of 1.0 GB"), "{said}");
}
