//! One clumped wind, written as CMFGEN, FASTWIND and andyAntares write it.

use super::*;
use crate::formats;
use crate::machine::reference_data;
use crate::units::constants::{ATOMIC_MASS, LIGHT_SPEED, PARSEC, SOLAR_MASS, YEAR};

/// In stellar radii, from the outside in.
const RADII: [f64; 5] = [10.0, 5.0, 2.0, 1.2, 1.0];
/// In g/s.
const RATE: f64 = 1e-6 * SOLAR_MASS / YEAR;

fn speed(r: f64) -> f64 {
    2e8 * (1.0 - 0.99 / r)
}

fn density(r: f64) -> f64 {
    RATE / (4.0 * PI * (r * RADIUS).powi(2) * speed(r))
}

fn temperature(r: f64) -> f64 {
    3e4 / r.sqrt()
}

fn filling(r: f64) -> f64 {
    r.recip()
}

fn rvtj() -> String {
    let block = |title: &str, value: fn(f64) -> f64| {
        format!(" {title}\n {}\n", RADII.map(|r| format!("{:.10E}", value(r))).join(" "))
    };
    [
        " Output format date: 15-Aug-2019\n ND: 5\n NC: 15\n Mdot(Msun/yr): 1.0E-06\n L(Lsun): 1.50777E+05\n"
            .into(),
        block("Radius (10^10 cm)", |r| 100.0 * r),
        block("Velocity (km/s)", |r| speed(r) / 1e5),
        block("Temperature (10^4K)", |r| temperature(r) / 1e4),
        block("Mass Density (gm/cm^3)", |r| density(r) / filling(r)),
        block("Clumping Factor", filling),
    ]
    .concat()
}

fn fastwind() -> Vec<u8> {
    let columns: [fn(f64) -> f64; 7] = [|r| r, |r| speed(r) / 2e8, |_| 0.0, density, |_| 0.0, |_| 0.0, |r| r];
    let reals = [3e4, 1e3, RADIUS, 0.1, 0.6, 2e8, 1e-6, 1.0]
        .into_iter()
        .chain(columns.iter().flat_map(|it| RADII.map(it)));
    let record: Vec<u8> = reals.flat_map(f64::to_le_bytes).chain([0; 12 * 5 + 16]).collect();
    let mark = (record.len() as u32).to_le_bytes();
    [&mark[..], &record, &mark].concat()
}

fn rows(heading: &str, row: fn(f64) -> Vec<f64>, is_counted: bool) -> String {
    let line = |(index, &r): (usize, &f64)| {
        let count = is_counted.then(|| index.to_string());
        count.into_iter().chain(row(r).iter().map(|it| format!("{it:e}"))).collect::<Vec<_>>().join(" ")
            + "\n"
    };
    heading.to_owned() + &(1..).zip(RADII.iter().rev()).map(line).collect::<String>()
}

#[track_caller]
fn assert_is_the_wind(wind: &Wind, is_clumped: bool) {
    assert!((wind.outer_radius() / (10.0 * RADIUS) - 1.0).abs() < 1e-9);
    for r in RADII {
        let x = r * RADIUS * DVec3::X;
        let (cell, found) = wind.matter(x).unwrap();
        let share = if is_clumped { filling(r) } else { 1.0 };
        let ratios = [
            found / density(r),
            wind.velocity(x).x / speed(r),
            wind.temperature(cell) / temperature(r),
            wind.filling_factor(cell) / share,
        ];
        assert!(ratios.iter().all(|ratio| (ratio - 1.0).abs() < 1e-7), "{r}: {ratios:?}");
    }
}

#[test]
fn cmfgen_and_fastwind_give_the_mean_density_the_clumps_and_the_star() {
    let (model, folder) = file(fastwind());
    assert!(model.warnings().unwrap()[0].contains("no TEMP"));
    let columns: [fn(f64) -> f64; 3] = [|r| r, temperature, |_| 1e9];
    let listed: String =
        columns.iter().flat_map(|it| RADII.map(it).into_iter().rev()).map(|it| format!("{it} ")).collect();
    std::fs::write(folder.path().join("TEMP"), listed + "1.0").unwrap();
    std::fs::write(folder.path().join("CLUMPING_OUTPUT"), "1 2 0.5 1 10 1 1 0 1 0 0\n".repeat(5)).unwrap();
    std::fs::write(folder.path().join("RVTJ"), rvtj()).unwrap();
    for path in ["wind", "RVTJ"].map(|name| folder.path().join(name)) {
        let own = Star::read(&path).unwrap();
        assert!(own.radius.cgs() == RADIUS && (own.temperature.cgs() / 3e4 - 1.0).abs() < 1e-4, "{own:?}");
        let wind = Model::read(own, &path).wind().unwrap();
        assert_is_the_wind(&wind, true);
        assert_eq!(wind.warnings(), [""; 0]);
    }
    std::fs::write(folder.path().join("TEMP"), "1 2 3").unwrap();
    assert_refused(Model::read(star(), folder.path().join("wind")).wind(), "from another model");
    assert_refused(read(rvtj().replace("1.0E-06", "3.0E-06"), |model| model), "not the mass-loss rate");
    assert_refused(read(&rvtj()[..400], |model| model), "truncated");
    assert_refused(read(&fastwind()[..400], |model| model), "truncated");
}

#[test]
fn the_radial_tables_of_the_papers_program_are_one_wind() {
    let tables = [
        rows("", |r| vec![r * RADIUS, speed(r) / 100.0, density(r), temperature(r), 0.8, 1e-6], true),
        rows("30000\n1e12\n10\n2000\n", |r| vec![r, speed(r) / 1e5, density(r), temperature(r)], true),
        rows("30000\n1e12\n1e13\n2e8\n", |r| vec![r * RADIUS, speed(r), density(r), temperature(r)], true),
        rows(
            "I r rho vr vt Tg Tr\n30000\n",
            |r| vec![r * RADIUS, density(r), speed(r), 0.0, temperature(r), 1e4],
            true,
        ),
        rows("30000\n1e12\n", |r| vec![r * RADIUS, speed(r), 0.0, density(r), temperature(r)], false),
    ];
    for text in tables {
        let wind = read(&text, |model| model).unwrap();
        assert_is_the_wind(&wind, false);
        assert!(wind.warnings()[0].contains("andyAntares"), "{text}");
    }
    let powr = rows("", |r| vec![r, speed(r) / 1e5, density(r) / (1.3 * ATOMIC_MASS), temperature(r)], false);
    assert_is_the_wind(&read(&powr, |model| model.mass_per_particle(1.3)).unwrap(), false);
    let araya = read(
        rows("30000\n1e12\n", |r| vec![r, 0.0, speed(r) / 1e5, 0.0, 0.0, density(r), 0.0], false),
        |model| model,
    )
    .unwrap();
    assert_eq!((araya.density(2), araya.temperature(2)), (density(2.0), 3e4));
}

#[test]
fn its_cubes_are_in_the_radius_of_their_own_star() {
    let side = midpoints(-3.0, 3.0, 6);
    let mut text = String::from("30000\n1e12\n3e12\n1e6\n3e7\n6 6 6\n");
    for index in 0..216 {
        let [x, y, z] = [1, 6, 36].map(|stride| side[index / stride % 6]);
        text += &format!("{x} {y} {z} {} {} {} 1e-13 2e4\n", 1e7 * x, 1e7 * y, 1e7 * z);
    }
    let (wind, x) = (read(text, |model| model).unwrap(), DVec3::new(1.1, -0.4, 2.0));
    assert!(wind.velocity(x * RADIUS).distance(1e7 * x) < 1e-3 && wind.outer_radius() == 3e12);
}

#[test]
fn damaged_atmospheres_are_read_or_refused_but_never_panic() {
    let generic =
        rows("30000\n1e12\n10\n2000\n", |r| vec![r, speed(r) / 1e5, density(r), temperature(r)], true);
    for content in [fastwind(), rvtj().into(), generic.into()] {
        assert_survives_damage(&content, |model| model);
    }
}

#[test]
#[ignore = "needs WINDLIGHT_REFERENCE_DATA"]
fn the_real_atmospheres_hold_their_known_values() {
    let folder = reference_data("atmospheres");
    let close = |found: f64, expected: f64, share: f64| {
        assert!((found / expected - 1.0).abs() < share, "{found} {expected}")
    };
    let wind = |name: &str, cells: usize, rate: f64| {
        let star = Star::read(folder.join(name)).unwrap_or(Star::new(6.8855292e11.cm(), 37_500.kelvin()));
        let model = Model::read(star.clone(), folder.join(name));
        close(model.outflow().unwrap().rate, rate * SOLAR_MASS / YEAR, 5e-3);
        assert_eq!(model.wind().unwrap().cells(), cells);
        (model.wind().unwrap(), star)
    };
    let (cmfgen, _) = wind("cmfgen_b_supergiant/RVTJ", 70, 1.0011e-8);
    close(cmfgen.outer_radius(), 127_125.341e10, 1e-8);
    close(cmfgen.given_velocity()[0].x, 11.25898, 1e-6);
    close(cmfgen.temperature(0), 27_085.12, 1e-6);
    let (fastwind, star) = wind("fastwind_A3030/MODEL", 51, 3.163e-8);
    assert_eq!(fastwind.warnings(), [""; 0]);
    close(fastwind.density(50), 1.988_705e-20, 1e-6);
    close(fastwind.temperature(50), 12_000.0, 1e-9);
    close(star.radius.cgs(), 31.0 * 6.96e10, 1e-6);
    wind("fastwind_clumped/MODEL", 67, 3.162e-7);
    wind("krticka/47839.dat", 90, 2.19e-7);

    let continuum = formats::spectrum(&folder.join("cmfgen_b_supergiant/obs_cont")).unwrap();
    let row = continuum.columns[0].iter().position(|at| (at - 1500.059).abs() < 1e-3).unwrap();
    let janskys = continuum.columns[1][row] * 1500.059f64.powi(2)
        / (1e8 * LIGHT_SPEED)
        / (4.0 * PI * (1e3 * PARSEC).powi(2));
    close(1e23 * janskys, 67.075, 2e-5);
    assert_eq!(continuum.rows(), 7463);
    let line = formats::spectrum(&folder.join("fastwind_A3030/OUT.HALPHA_VT010")).unwrap();
    let steps = line.columns[0].windows(2).zip(line.columns[1].windows(2));
    close(steps.map(|(at, flux)| (at[1] - at[0]) * (flux[0].midpoint(flux[1]) - 1.0)).sum(), -2.153, 5e-3);
    // The core has a reversal, with a minimum on either side of the line's vacuum wavelength.
    let core: Vec<f64> =
        (0..line.rows()).filter(|&row| line.columns[1][row] < 0.6).map(|row| line.columns[0][row]).collect();
    close(core[0].midpoint(core[core.len() - 1]), 6564.6, 2e-5);
}
