//! MPI-AMRVAC files, written here from a known flow on a mesh of two levels.

use std::io::Write;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;

use super::*;

const BLOCK: usize = 4;
const GAMMA: f64 = 1.5;

/// A domain of 2 blocks along each axis, of which the first is refined.
struct Snapshot {
    geometry: &'static str,
    coordinates: Coordinates,
    domain: Vec<[f64; 2]>,
    stretch: f64,
}

fn snapshots() -> Vec<Snapshot> {
    let snapshot = |geometry, coordinates, domain: &[[f64; 2]], stretch| Snapshot {
        geometry,
        coordinates,
        domain: domain.into(),
        stretch,
    };
    vec![
        snapshot("spherical", Coordinates::Spherical, &[[1.0, 3.0]], 1.1),
        snapshot("spherical_2.5D", Coordinates::Spherical, &[[1.0, 3.0], [0.0, PI]], 1.1),
        snapshot("cylindrical_2.5D", Coordinates::Cylindrical, &[[0.0, 3.0], [-3.0, 3.0]], 1.0),
        snapshot("spherical", Coordinates::Spherical, &[[1.0, 3.0], [0.0, PI], [0.0, TAU]], 1.1),
        snapshot("cylindrical", Coordinates::Cylindrical, &[[0.0, 3.0], [-3.0, 3.0], [-1.0, 1.0]], 1.0),
        snapshot("Cartesian_3D", Coordinates::Cartesian, &[[-3.0, 3.0]; 3], 1.0),
    ]
}

/// The density and the velocity components, which are linear in the coordinates.
fn flow(q: DVec3, dimensions: usize) -> (f64, DVec3) {
    (
        5.0 + q.x,
        DVec3::new(q.x + 0.2 * q.y, 0.3 * q.x, 0.1 * q.x + 0.1 * q.z)
            * if dimensions == 1 { DVec3::X } else { DVec3::ONE },
    )
}

pub(super) fn in_code_units(model: Model) -> Model {
    model.units(1.0.rstar(), 1e-13.g_per_cm3(), 100.0.km_per_s())
}

impl Snapshot {
    /// The index triples from `start` to `end` along each axis, with the first running fastest.
    fn places(&self, start: i32, end: i32) -> Vec<[i32; 3]> {
        let along = |axis: usize| if axis < self.domain.len() { start..end } else { 0..1 };
        along(2).flat_map(|k| along(1).flat_map(move |j| along(0).map(move |i| [i, j, k]))).collect()
    }

    /// The level and indices of each block.
    fn blocks(&self) -> Vec<(i32, [i32; 3])> {
        let places = self.places(0, 2);
        places.iter().map(|&place| (2, place)).chain(places[1..].iter().map(|&place| (1, place))).collect()
    }

    /// The lower corner of a cell, found by adding up widths.
    fn corner(&self, (level, block): (i32, [i32; 3]), cell: [i32; 3]) -> DVec3 {
        let mut q = DVec3::ZERO;
        for (axis, [lower, upper]) in self.domain.iter().enumerate() {
            let growth = if axis == 0 { self.stretch.powf(1.0 / f64::from(level)) } else { 1.0 };
            let length = |cells: i32| (0..cells).map(|cell| growth.powi(cell)).sum::<f64>();
            q[axis] = lower
                + (upper - lower) * length(block[axis] * BLOCK as i32 + cell[axis])
                    / length(2 * level * BLOCK as i32);
        }
        q
    }

    fn centre(&self, block: (i32, [i32; 3]), cell: [i32; 3]) -> DVec3 {
        self.corner(block, cell).midpoint(self.corner(block, cell.map(|index| index + 1)))
    }

    fn centres(&self) -> Vec<DVec3> {
        let cells = self.places(0, BLOCK as i32);
        self.blocks()
            .into_iter()
            .flat_map(|block| cells.iter().map(move |&cell| self.centre(block, cell)))
            .collect()
    }

    /// Conserved variables with p/ρ = 2, in blocks with one layer of ghost cells.
    fn dat(&self) -> Vec<u8> {
        let integers = |values: &[usize]| {
            values.iter().flat_map(|&value| (value as i32).to_le_bytes()).collect::<Vec<_>>()
        };
        let reals = |values: Vec<f64>| super::hydro::encoded(values, true, false);
        let names = |names: &[&str]| {
            names.iter().flat_map(|name| format!("{name:16}").into_bytes()).collect::<Vec<_>>()
        };
        let (axes, blocks) = (self.domain.len(), self.blocks());
        let mut bytes = [
            integers(&[5, 0, 0, 5, 3, axes, 2, blocks.len(), 1, 0]),
            reals(
                [0.0]
                    .into_iter()
                    .chain([0, 1].iter().flat_map(|&end| self.domain.iter().map(move |it| it[end])))
                    .collect(),
            ),
            integers(&[vec![2 * BLOCK; axes], vec![BLOCK; axes], vec![0; axes]].concat()),
            names(&[self.geometry]),
            integers(&[0]),
            names(&["rho", "m1", "m2", "m3", "e", "hd"]),
            integers(&[1]),
            reals(vec![GAMMA]),
            names(&["gamma"]),
            integers(&[0; 3]),
        ]
        .concat();
        let tree = integers(&[bytes.len()]);
        bytes[4..8].copy_from_slice(&tree);
        bytes.extend(integers(
            &[vec![0], vec![1; blocks.len()], blocks.iter().map(|block| block.0 as usize).collect()].concat(),
        ));
        bytes.extend(
            blocks
                .iter()
                .flat_map(|block| block.1[..axes].iter().flat_map(|index| (index + 1).to_le_bytes())),
        );
        let cells = self.places(-1, BLOCK as i32 + 1);
        let (start, size) = (bytes.len() + 8 * blocks.len(), 8 * axes + 40 * cells.len());
        bytes.extend((0..blocks.len()).flat_map(|block| ((start + block * size) as u64).to_le_bytes()));
        for block in blocks {
            bytes.extend(integers(&vec![1; 2 * axes]));
            let conserved = |&cell: &[i32; 3]| {
                let (rho, v) = flow(self.centre(block, cell), axes);
                [rho, rho * v.x, rho * v.y, rho * v.z, rho * (2.0 / (GAMMA - 1.0) + 0.5 * v.length_squared())]
            };
            let values: Vec<[f64; 5]> = cells.iter().map(conserved).collect();
            bytes.extend(
                (0..5).flat_map(|variable| reals(values.iter().map(|cell| cell[variable]).collect())),
            );
        }
        bytes
    }

    fn onegrid(&self) -> String {
        let (axes, centres) = (self.domain.len(), self.centres());
        let mut text =
            format!("# {} rho v1 v2 v3\n{}\n", self.coordinates.names()[..axes].join(" "), centres.len());
        for q in centres {
            let (rho, v) = flow(q, axes);
            text.extend(
                q.to_array()[..axes].iter().chain(&[rho, v.x, v.y, v.z]).map(|value| format!(" {value:.5E}")),
            );
            text.push('\n');
        }
        text
    }

    /// A point and the velocity there, as a converted export gives them.
    fn converted(&self, q: DVec3) -> (DVec3, DVec3) {
        let v = flow(q, self.domain.len()).1;
        let (sine, cosine) =
            if self.coordinates == Coordinates::Spherical { q.y.sin_cos() } else { (1.0, 0.0) };
        let (x, v) = match (self.coordinates, self.domain.len()) {
            (Coordinates::Cartesian, _) | (_, 1) => return (q, v),
            (Coordinates::Cylindrical, _) => (q.with_z(0.0), v),
            _ => (
                q.x * DVec3::new(sine, cosine, 0.0),
                DVec3::new(v.x * sine + v.y * cosine, v.x * cosine - v.y * sine, v.z),
            ),
        };
        let turn = |it: DVec3| glam::DMat3::from_rotation_z(q.z) * DVec3::new(it.x, it.z, it.y);
        if self.domain.len() == 2 { (x, v) } else { (turn(x), turn(v)) }
    }

    /// Cell data in ASCII, or point data in zlib and base64.
    fn vtu(&self, packed: bool) -> String {
        let array = |attributes: &str, values: Vec<f64>| {
            if !packed {
                let text: String = values.iter().map(|&value| format!("{} ", value as f32)).collect();
                return format!(
                    "<DataArray type=\"Float32\" {attributes} format=\"ascii\">{text}</DataArray>\n"
                );
            }
            let mut zlib = flate2::write::ZlibEncoder::new(Vec::new(), flate2::Compression::fast());
            zlib.write_all(&values.iter().flat_map(|value| value.to_le_bytes()).collect::<Vec<_>>()).unwrap();
            let data = zlib.finish().unwrap();
            let header =
                [1, 8 * values.len(), 0, data.len()].map(|word| (word as u32).to_le_bytes()).concat();
            let text = STANDARD.encode(header) + &STANDARD.encode(data);
            format!("<DataArray type=\"Float64\" {attributes} format=\"binary\">{text}</DataArray>\n")
        };
        let (cells, points, corners) =
            (self.places(0, BLOCK as i32), self.places(0, BLOCK as i32 + 1), self.places(0, 2));
        let index = |cell: [i32; 3], corner: [i32; 3]| {
            f64::from(
                (0..3)
                    .map(|axis| (cell[axis] + corner[axis]) * (BLOCK as i32 + 1).pow(axis as u32))
                    .sum::<i32>(),
            )
        };
        let mut text = String::from(
            "<VTKFile type=\"UnstructuredGrid\" compressor=\"vtkZLibDataCompressor\"><UnstructuredGrid>\n",
        );
        for block in self.blocks() {
            let at_points: Vec<DVec3> = points.iter().map(|&point| self.corner(block, point)).collect();
            let at_cells: Vec<DVec3> = cells.iter().map(|&cell| self.centre(block, cell)).collect();
            let (section, places) = if packed { ("PointData", &at_points) } else { ("CellData", &at_cells) };
            text += &format!(
                "<Piece NumberOfPoints=\"{}\" NumberOfCells=\"{}\"><{section}>",
                points.len(),
                cells.len()
            );
            text += &array("Name=\"rho\"", places.iter().map(|&q| flow(q, 3).0).collect());
            for axis in 0..3 {
                text += &array(
                    &format!("Name=\"v{}\"", axis + 1),
                    places.iter().map(|&q| self.converted(q).1[axis]).collect(),
                );
            }
            text += &format!("</{section}><Points>");
            text += &array(
                "NumberOfComponents=\"3\"",
                at_points.iter().flat_map(|&q| self.converted(q).0.to_array()).collect(),
            );
            text += "</Points><Cells>";
            text += &array(
                "Name=\"connectivity\"",
                cells.iter().flat_map(|&cell| corners.iter().map(move |&it| index(cell, it))).collect(),
            );
            text += &array(
                "Name=\"offsets\"",
                (1..=cells.len()).map(|cell| (cell * corners.len()) as f64).collect(),
            );
            text += "</Cells></Piece>\n";
        }
        text + "</UnstructuredGrid></VTKFile>\n"
    }

    /// Checks the density of every cell, and that the velocity is linear across the levels.
    fn assert_is(&self, wind: &Wind, tolerance: f64, what: &str) {
        let CellLayout::Mesh(mesh) = &wind.layout else { panic!("{what} is not a mesh") };
        let axes = self.domain.len();
        assert_eq!((mesh.coordinates, mesh.ticks.len()), (self.coordinates, axes), "{what}");
        let scale =
            DVec3::from([0, 1, 2].map(|axis| if self.coordinates.is_angle(axis) { 1.0 } else { RADIUS }));
        for q in self.centres() {
            let cell = mesh.locate(self.coordinates.point(q * scale)).unwrap();
            assert!((wind.density(cell) / 1e-13 - flow(q, axes).0).abs() < 1e-4, "{what} at {q}");
        }
        for cell in (0..wind.cells()).filter(|&cell| mesh.radius(cell) >= RADIUS) {
            let q = DVec3::from(
                [0, 1, 2]
                    .map(|axis| mesh.ticks.get(axis).map_or(0.0, |it| it.centres[mesh.indices(cell)[axis]])),
            );
            let error = (mesh.cells.velocity[cell] / 1e7).distance(flow(q / scale, axes).1);
            assert!(error < tolerance, "{what} at {q}: {error}");
        }
    }
}

#[test]
fn a_snapshot_with_two_levels_reads_to_its_flow_in_every_geometry_and_format() {
    for snapshot in snapshots() {
        let name = |format: &str| format!("{} {}D {format}", snapshot.geometry, snapshot.domain.len());
        let dat = read(snapshot.dat(), |model| {
            in_code_units(model).stretch(snapshot.stretch).temperature_unit(1e4.kelvin())
        })
        .unwrap();
        snapshot.assert_is(&dat, 1e-6, &name("dat"));
        assert!((0..dat.cells()).all(|cell| (dat.temperature(cell) / 2e4 - 1.0).abs() < 1e-12));

        let exported = |text| read(text, |model| in_code_units(model).temperature(2e4.kelvin())).unwrap();
        snapshot.assert_is(&exported(snapshot.onegrid()), 1e-4, &name("blk"));
        snapshot.assert_is(&exported(snapshot.vtu(false)), 1e-4, &name("vtu"));
        // A corner on the axis has no single velocity in this flow, which spoils the cells there.
        let on_axis = snapshot.domain.len() == 3 && snapshot.coordinates != Coordinates::Cartesian;
        snapshot.assert_is(
            &exported(snapshot.vtu(true)),
            if on_axis { 0.2 } else { 1e-6 },
            &name("packed vtu"),
        );
    }
}

#[test]
fn a_truncated_or_absurd_snapshot_is_refused_with_the_cause() {
    let snapshot = &snapshots()[1];
    let settings = |model| in_code_units(model).stretch(1.1).temperature(2e4.kelvin());
    let (mut dat, vtu, blk) = (snapshot.dat(), snapshot.vtu(false), snapshot.onegrid());
    assert_refused(read(&dat, in_code_units), "set stretch");
    assert_refused(read(&dat[..dat.len() - 1], settings), "truncated");
    dat[28..32].copy_from_slice(&i32::MAX.to_le_bytes());
    assert_refused(read(&dat, settings), "do not fit in its");
    assert_refused(read(&vtu[..vtu.len() / 2], settings), "truncated");
    assert_refused(read(vtu.replace("Cells=\"16", "Cells=\"16000000000"), settings), "the limit is");
    assert_refused(read(format!("<VTKFile>{}", "<a>".repeat(100_000)), settings), "nested deeper");
    assert_refused(read(blk.trim_end().rsplit_once('\n').unwrap().0, settings), "but there are 111 rows");
}

#[test]
fn damaged_snapshots_are_read_or_refused_but_never_panic() {
    let snapshot = &snapshots()[1];
    for content in
        [snapshot.dat(), snapshot.onegrid().into(), snapshot.vtu(false).into(), snapshot.vtu(true).into()]
    {
        assert_survives_damage(&content, |model| in_code_units(model).stretch(1.1).temperature(2e4.kelvin()));
    }
}
