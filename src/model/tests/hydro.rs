//! One wind, written as PLUTO, Idefix and Athena write it.

use super::*;
use crate::grid::Grid;
use crate::machine::reference_data;
use crate::mesh::Ticks;

const UNIFORM: &[u8] = include_bytes!("../../../tests/fixtures/athena/uniform.athdf");
const REFINED: &[u8] = include_bytes!("../../../tests/fixtures/athena/refined.athdf");
const NAMES: [&str; 5] = ["rho", "vx1", "vx2", "vx3", "prs"];

/// Files by name. The first is the one to open.
type Files = Vec<(String, Vec<u8>)>;

/// ρ, the three velocity components and p, at a code's coordinates.
fn flow(q: DVec3) -> [f64; 5] {
    let density = 5.0 + q.x + q.y.abs();
    [density, q.x + 0.2 * q.y, 0.3 * q.x, 0.1 * q.x, 2.0 * density]
}

struct Run {
    geometry: &'static str,
    axes: [Ticks; 3],
}

fn run(geometry: &'static str, axes: [(f64, f64, usize); 3]) -> Run {
    Run { geometry, axes: axes.map(|(start, end, cells)| Ticks::even(start, end, cells)) }
}

fn meridian() -> Run {
    run("SPHERICAL", [(1.0, 3.0, 8), (0.0, PI, 8), (0.0, 1.0, 1)])
}

fn every_geometry() -> [Run; 7] {
    let (radial, across, flat) = ((1.0, 3.0, 4), (-3.0, 3.0, 6), (0.0, 1.0, 1));
    [
        meridian(),
        run("SPHERICAL", [radial, flat, flat]),
        run("SPHERICAL", [radial, (0.0, PI, 5), (0.0, TAU, 6)]),
        run("CYLINDRICAL", [(0.0, 3.0, 4), across, flat]),
        run("POLAR", [(0.0, 3.0, 4), (0.0, TAU, 5), across]),
        run("POLAR", [(0.0, 3.0, 4), flat, across]),
        run("CARTESIAN", [across, (-3.0, 3.0, 4), (-3.0, 3.0, 5)]),
    ]
}

fn product([x, y, z]: [&[f64]; 3]) -> Vec<DVec3> {
    z.iter().flat_map(|&z| y.iter().flat_map(move |&y| x.iter().map(move |&x| DVec3::new(x, y, z)))).collect()
}

pub(super) fn encoded(values: impl IntoIterator<Item = f64>, double: bool, big: bool) -> Vec<u8> {
    let bytes = |value: f64| {
        let mut bytes =
            if double { value.to_le_bytes().to_vec() } else { (value as f32).to_le_bytes().to_vec() };
        bytes[..if big { 4 << u8::from(double) } else { 0 }].reverse();
        bytes
    };
    values.into_iter().flat_map(bytes).collect()
}

impl Run {
    fn centres(&self) -> Vec<DVec3> {
        product(self.axes.each_ref().map(|axis| &axis.centres[..]))
    }

    fn variable(&self, index: usize) -> Vec<f64> {
        self.centres().into_iter().map(|q| flow(q)[index]).collect()
    }

    /// A point in space, and the directions of the code's three components there.
    fn place(&self, q: DVec3) -> (DVec3, [DVec3; 3]) {
        let (outward, around) = (
            |phi: f64| DVec3::new(phi.cos(), phi.sin(), 0.0),
            |phi: f64| DVec3::new(-phi.sin(), phi.cos(), 0.0),
        );
        let (sine, cosine) = q.y.sin_cos();
        let radial = sine * outward(q.z) + cosine * DVec3::Z;
        match self.geometry {
            "SPHERICAL" => (q.x * radial, [radial, cosine * outward(q.z) - sine * DVec3::Z, around(q.z)]),
            "CYLINDRICAL" => (q.x * outward(q.z) + q.y * DVec3::Z, [outward(q.z), DVec3::Z, around(q.z)]),
            "POLAR" => (q.x * outward(q.y) + q.z * DVec3::Z, [outward(q.y), around(q.y), DVec3::Z]),
            _ => (q, DVec3::AXES),
        }
    }

    fn velocity(&self, q: DVec3) -> DVec3 {
        self.place(q).1.iter().zip(&flow(q)[1..]).map(|(direction, speed)| *direction * *speed).sum()
    }

    fn pluto(&self, extension: &str, in_one_file: bool, big: bool) -> Files {
        let mut grid = format!("# GEOMETRY:   {}\n", self.geometry);
        for axis in &self.axes {
            grid += &format!("{}\n", axis.len());
            grid.extend(
                (1..)
                    .zip(axis.edges.windows(2))
                    .map(|(at, it)| format!(" {at} {:.12e} {:.12e}\n", it[0], it[1])),
            );
        }
        let parts = (0..5).map(|index| encoded(self.variable(index), extension == "dbl", big));
        let mut files: Files =
            NAMES.iter().map(|name| format!("{name}.0003.{extension}")).zip(parts).collect();
        if in_one_file {
            files =
                vec![(format!("data.0003.{extension}"), files.into_iter().flat_map(|file| file.1).collect())];
        }
        if extension == "tab" {
            let mut centres = self.centres();
            centres.sort_by(|a, b| a.x.total_cmp(&b.x));
            let row = |&q: &DVec3| {
                format!("{:.6} {:.6} {}\n", q.x, q.y, flow(q).map(|it| format!("{it:.6e}")).join(" "))
            };
            files[0].1 = centres.iter().map(row).collect::<String>().into();
        }
        let (split, order) =
            (if in_one_file { "single_file" } else { "multiple_files" }, if big { "big" } else { "little" });
        let list = format!(
            "2 5.0 0.1 50 single_file little rho\n3 7.0 0.1 70 {split} {order} {}\n",
            NAMES.join(" ")
        );
        files.extend([("grid.out".into(), grid.into()), (format!("{extension}.out"), list.into())]);
        files
    }

    /// Curved meshes are `bent` into Cartesian points. The velocity is three scalars, or one vector.
    fn vtk(&self, title: &str, bent: bool, as_vector: bool) -> Files {
        let edges = self.axes.each_ref().map(|axis| if axis.len() > 1 { &axis.edges[..] } else { &[0.0] });
        let kind = if bent { "STRUCTURED_GRID" } else { "RECTILINEAR_GRID" };
        let counts = edges.map(|edges| edges.len().to_string()).join(" ");
        let mut bytes =
            format!("# vtk DataFile Version 2.0\n{title}\nBINARY\nDATASET {kind}\nDIMENSIONS {counts}")
                .into_bytes();
        let mut add = |line: String, values: Vec<f64>| {
            bytes.extend([format!("\n{line}\n").into(), encoded(values, false, true)].concat())
        };
        // A plane in (r, θ) has its polar axis along y.
        let is_meridian = self.geometry == "SPHERICAL" && self.axes[2].len() == 1;
        let shown = |v: DVec3| if is_meridian { [v.x, v.z, v.y] } else { v.to_array() };
        if bent {
            let points = product(edges);
            add(
                format!("POINTS {} float", points.len()),
                points.iter().flat_map(|&q| shown(self.place(q).0)).collect(),
            );
        }
        for (name, edges) in ["X", "Y", "Z"].iter().zip(edges).filter(|_| !bent) {
            add(format!("{name}_COORDINATES {} float", edges.len()), edges.into());
        }
        add(format!("CELL_DATA {}", self.centres().len()), Vec::new());
        for (index, name) in NAMES.iter().enumerate().filter(|it| !as_vector || it.0 % 4 == 0) {
            add(format!("SCALARS {name} float\nLOOKUP_TABLE default"), self.variable(index));
        }
        let vector = |q: DVec3| match bent {
            true => shown(self.velocity(if is_meridian { q.with_z(0.0) } else { q })),
            false => [1, 2, 3].map(|index| flow(q)[index]),
        };
        if as_vector {
            let name = if bent { "3D_Velocity_Field" } else { "vel" };
            add(format!("VECTORS {name} float"), self.centres().into_iter().flat_map(vector).collect());
        }
        vec![("wind.vtk".into(), bytes)]
    }

    /// The model in each format that can hold it.
    fn models(&self) -> Vec<(&'static str, Model)> {
        let [_, across, layers] = self.axes.each_ref().map(Ticks::len);
        let is_curved = ["SPHERICAL", "POLAR"].contains(&self.geometry) && across > 1;
        let mut all = vec![
            ("dbl", self.pluto("dbl", true, false), None),
            ("big flt", self.pluto("flt", true, true), None),
            ("split dbl", self.pluto("dbl", false, true), None),
        ];
        let told = match self.geometry {
            "SPHERICAL" => Coordinates::Spherical,
            "CARTESIAN" => Coordinates::Cartesian,
            _ => Coordinates::Cylindrical,
        };
        all.extend((layers == 1).then(|| ("tab", self.pluto("tab", true, false), None)));
        if self.geometry == "CYLINDRICAL" {
            let with_grid = [self.vtk("PLUTO 4.4", false, false), self.pluto("dbl", true, false)].concat();
            all.push(("vtk beside grid.out", with_grid, None));
        } else {
            all.push(("Athena++ vtk", self.vtk("# Athena++ data at time=7.0", false, true), Some(told)));
        }
        if is_curved {
            all.extend([false, true].map(|vector| ("bent vtk", self.vtk("PLUTO 4.4", true, vector), None)));
        }
        let open = |(name, files, told): (_, Files, Option<Coordinates>)| {
            let model = open(&files, |model| told.iter().fold(model, |model, &told| model.coordinates(told)));
            (name, model.unwrap_or_else(|error| panic!("{} {name}: {error}", self.geometry)))
        };
        all.into_iter().map(open).collect()
    }
}

fn in_code_units(model: Model) -> Model {
    super::snapshots::in_code_units(model).temperature_unit(1e4.kelvin())
}

fn open(files: &[(String, Vec<u8>)], settings: impl Fn(Model) -> Model) -> Result<Model> {
    let folder = TempDir::new().unwrap();
    files.iter().for_each(|(name, bytes)| std::fs::write(folder.path().join(name), bytes).unwrap());
    let model = settings(in_code_units(Model::read(star(), folder.path().join(&files[0].0))));
    model.wind().map(|_| model)
}

fn athdf(bytes: &[u8]) -> Model {
    open(&[("wind".into(), bytes.into())], |model| model.adiabatic_index(1.5)).unwrap()
}

#[test]
fn every_geometry_reads_to_its_flow_in_every_format() {
    for run in every_geometry() {
        for (name, model) in run.models() {
            let (wind, what) = (model.wind().unwrap(), format!("{} {name}", run.geometry));
            assert_eq!(wind.cells(), run.centres().len(), "{what}");
            for q in run.centres() {
                let x = run.place(q).0 * RADIUS;
                let Some(cell) = wind.locate(x) else { continue };
                let expected = if wind.symmetry() == Symmetry::Spherical {
                    x.normalize() * flow(q)[1]
                } else {
                    run.velocity(q)
                };
                assert!((wind.density(cell) / 1e-13 / flow(q)[0] - 1.0).abs() < 1e-6, "{what} at {q}");
                assert!((wind.temperature(cell) / 2e4 - 1.0).abs() < 1e-6, "{what} at {q}");
                assert!((wind.velocity(x) / 1e7).distance(expected) < 2e-5, "{what} at {q}");
            }
        }
    }
}

#[test]
fn a_refined_mesh_of_conserved_variables_reads_to_its_flow() {
    let (wind, run) = (athdf(REFINED).wind().unwrap(), meridian());
    assert_eq!((wind.cells(), wind.time()), (12 * 12, Some(7.0)));
    let fine = self::run("SPHERICAL", [(1.0, 2.0, 8), (0.0, PI / 2.0, 8), (0.0, 1.0, 1)]).centres();
    for q in fine.into_iter().chain(run.centres().into_iter().filter(|q| q.x > 2.0 || q.y > PI / 2.0)) {
        let x = run.place(q).0 * RADIUS;
        let cell = wind.locate(x).unwrap();
        assert!((wind.density(cell) / 1e-13 / flow(q)[0] - 1.0).abs() < 1e-12, "{q}");
        assert!((wind.temperature(cell) / 2e4 - 1.0).abs() < 1e-12, "{q}");
        assert!((wind.velocity(x) / 1e7).distance(run.velocity(q)) < 1e-5, "{q}");
    }
    assert_refused(open(&[("wind".into(), REFINED.into())], |model| model), "or adiabatic_index");
}

#[test]
fn one_wind_gives_one_spectrum_in_every_format() {
    let spectrum = |model: Model| {
        let line = crate::Line::new(1550.0.angstrom(), 0.2, 1e14);
        let simulation =
            model.grid(Grid::regular(32)).unwrap().no_atomic_data().electron_scattering(false).line(line);
        let run = simulation.window(1547.0.angstrom(), 1553.0.angstrom(), 12).packets(10_000).run().unwrap();
        run.spectrum().normalise().unwrap().floats("luminosity").unwrap()
    };
    let expected = spectrum(athdf(UNIFORM));
    assert!(expected.iter().any(|&flux| flux < 0.8), "{expected:?}");
    for (name, model) in meridian().models() {
        // The packets are the same, and rounding turns at most a few of them.
        let found = spectrum(model);
        assert!(
            found.iter().zip(&expected).all(|(a, b)| (a - b).abs() < 0.004),
            "{name}: {found:?} {expected:?}"
        );
    }
}

#[test]
fn a_vtk_file_in_ascii_reads_the_same_after_an_editor() {
    let text = "# vtk DataFile Version 2.0\nwind\nASCII\nDATASET STRUCTURED_POINTS\nDIMENSIONS 3 1 1\n\
                ORIGIN 1 0 0\nSPACING 1 1 1\nCELL_DATA 2\nSCALARS rho float\nLOOKUP_TABLE default\n4 2\n\
                VECTORS vel float\n1 0 0\n3 0 0\n";
    for text in [text.into(), text.replace('\n', "\r"), format!("\u{feff}{}", text.replace(' ', "\u{a0}"))] {
        let wind = read(text, |model| in_code_units(model).temperature(2e4.kelvin())).unwrap();
        assert_eq!((wind.density(1), wind.given_velocity()[1].x), (2e-13, 3e7));
    }
}

#[test]
fn what_a_snapshot_lacks_is_named() {
    let (files, same) = (meridian().pluto("dbl", true, false), |model| model);
    let changed = |index: usize, change: fn(&[u8]) -> Vec<u8>| {
        let mut files = files.clone();
        files[index].1 = change(&files[index].1);
        open(&files, same)
    };
    assert_refused(open(&files[..2], same), "needs the dbl.out");
    assert_refused(
        changed(0, |bytes| bytes[8..].into()),
        "it has 2552 bytes, but grid.out and dbl.out describe 2560",
    );
    assert_refused(changed(1, |bytes| bytes[..200].into()), "grid.out");
    assert_refused(changed(2, |bytes| bytes[..36].into()), "does not list the output 0003");
    let plane = run("POLAR", [(1.0, 3.0, 4), (0.0, TAU, 5), (0.0, 1.0, 1)]);
    assert_refused(open(&plane.pluto("dbl", true, false), same), "does not fill space");
    let mut vtk = meridian().vtk("# Athena++", false, true);
    assert_refused(open(&vtk, same), "coordinates");
    assert_refused(read(&vtk[0].1[..700], same), "truncated");
    vtk[0].0 = "wind.block3.out1.00007.vtk".into();
    assert_refused(open(&vtk, same), "one block of many");
    assert_refused(read(&UNIFORM[..UNIFORM.len() - 9], same), "truncated");
    let huge = "# vtk DataFile Version 2.0\n\nBINARY\nDATASET STRUCTURED_GRID\nDIMENSIONS 99 99 99\nPOINTS 4000000000 float\n";
    assert_refused(read(huge, same), "POINTS should have 12000000000 numbers");
}

#[test]
fn damaged_files_are_read_or_refused_but_never_panic() {
    let run = meridian();
    let all = [
        run.pluto("dbl", true, false),
        run.pluto("tab", true, false),
        run.vtk("PLUTO", true, true),
        run.vtk("# Athena++", false, true),
        vec![("wind".into(), UNIFORM.into())],
    ];
    for (files, index) in all.iter().flat_map(|files| (0..files.len()).map(move |index| (files, index))) {
        assert_reader_survives(&files[index].1, |bytes| {
            let mut files = files.clone();
            files[index].1 = bytes.into();
            open(&files, |model| model.coordinates(Coordinates::Spherical))?.wind()
        });
    }
}

#[test]
#[ignore = "needs WINDLIGHT_REFERENCE_DATA"]
fn the_real_snapshots_hold_their_known_values() {
    let folder = reference_data("hydro");
    let check = |name: &str, cells: usize, row: usize, expected: &[(&str, f64)]| {
        let table = crate::formats::read(&folder.join(name), &Default::default()).unwrap().table;
        assert_eq!(table.rows(), cells, "{name}");
        for (column, expected) in expected {
            let found = table.values(table.require(&[column]).unwrap()).unwrap()[row];
            assert!((found - expected).abs() <= 1e-6 * expected.abs() + 1e-12, "{name} {column}: {found}");
        }
    };
    for extension in ["dbl", "flt", "vtk"] {
        let values = [("rho", 2.777778), ("v_x", 0.0), ("v_y", -0.965926), ("v_z", 1.0), ("p", 1.666667)];
        check(&format!("pluto_3d/data.0000.{extension}"), 960, 1 + 8 * (2 + 10 * 3), &values);
    }
    for name in ["pluto_2d/data.0000.dbl", "pluto_2d/data.0000.tab", "pluto_2d_multiple/vx2.0000.dbl"] {
        check(name, 80, 1 + 8 * 2, &[("rho", 2.777778), ("v_x", -1.0), ("v_y", 0.92388)]);
    }
    let corner = [("r_min", 1.0), ("theta_min", PI / 2.0 - 0.3), ("phi_max", TAU / 64.0)];
    check("idefix_spherical/data.0010.vtk", 16 * 64 * 64, 0, &corner);
    let disc = [
        ("R", 1.4098707),
        ("phi", 0.008726646),
        ("rho", 1.292077e-5),
        ("v_R", -0.4121647),
        ("v_phi", 0.8155201),
    ];
    check("athena/disk.out2.00800.athdf", 280 * 360, 0, &disc);
    check("athena/diskmc.out1.00001.athdf", 79 * 128, 79 * 64, &[("rho", 5.733279e-5)]);
    check("athena/chem_cgk_input.vtk", 16 * 16 * 32, 0, &[("x", -496.0), ("z_max", 32.0)]);
    assert_refused(
        Model::read(star(), folder.join("athena/diskmc.out1.00001.athdf")).wind(),
        "the velocity is missing",
    );
    let disc = in_code_units(Model::read(star(), folder.join("idefix_spherical/data.0010.vtk")))
        .temperature(1e4.kelvin());
    assert_eq!(disc.wind().unwrap().arrangement(), "16 × 64 × 64 cells in (r, theta, phi)");
}
