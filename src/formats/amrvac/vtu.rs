//! MPI-AMRVAC's VTK exports (`.vtu`).
//!
//! A curved mesh is usually converted: its points and the first components of its vectors are
//! Cartesian. The shape of the cells shows whether it was, and from which coordinates.

use std::f64::consts::{FRAC_PI_2, PI, TAU};

use glam::DVec3;
use roxmltree::{Document, Node};

use super::vtk_arrays::{ArrayStorage, count_attribute};
use crate::error::{Error, Result};
use crate::formats::source::{Contents, Hints, Source, inconsistent, push_axis};
use crate::mesh::{Coordinates, check_count};
use crate::tables::text::{NumberTable, decode};

/// The deepest nesting of XML elements. A real file has six levels.
const MAX_DEPTH: usize = 32;
const MAX_COMPONENTS: usize = 9;
const MAX_FIELDS: usize = 1000;

fn recognises(bytes: &[u8]) -> bool {
    let start: Vec<u8> = bytes.iter().take(2048).copied().filter(|&byte| byte != 0).collect();
    start.windows(8).any(|word| word == b"<VTKFile")
}

/// One component of a variable, at every cell or at every point.
struct VtuField {
    name: String,
    at_points: bool,
    values: Vec<f64>,
}

/// All the pieces of a file, joined.
#[derive(Default)]
struct VtuGrid {
    points: Vec<DVec3>,
    /// The points at the corners of each cell: 2, 4 or 8 in a row.
    corners: Vec<usize>,
    dimensions: usize,
    fields: Vec<VtuField>,
}

fn arrays<'a, 'b>(piece: Node<'a, 'b>, section: &'static str) -> impl Iterator<Item = Node<'a, 'b>> {
    let sections = piece.children().filter(move |node| node.has_tag_name(section));
    sections.flat_map(|node| node.children()).filter(|node| node.has_tag_name("DataArray"))
}

impl VtuGrid {
    fn read(bytes: &[u8]) -> Result<Self> {
        // Raw appended data are not XML, so the document is closed before them.
        let split = bytes.windows(13).position(|word| word == b"<AppendedData").unwrap_or(bytes.len());
        let xml = decode(&bytes[..split])? + if split < bytes.len() { "</VTKFile>" } else { "" };
        let mut depth: usize = 0;
        for tag in xml.split('<').skip(1).filter(|tag| !tag.starts_with(['?', '!'])) {
            let empty = tag
                .split_once('>')
                .is_some_and(|(inside, _)| inside.ends_with('/') && inside.matches('"').count() % 2 == 0);
            depth = if tag.starts_with('/') { depth.saturating_sub(1) } else { depth + usize::from(!empty) };
            if depth > MAX_DEPTH {
                return Err(limit_error!("the XML is nested deeper than the limit of {MAX_DEPTH}"));
            }
        }
        let document = Document::parse(xml.trim_start())
            .map_err(|cause| input_error!("the VTK file is truncated or is not valid XML: {cause}"))?;
        let root = document.root_element();
        if root.attribute("type") != Some("UnstructuredGrid") {
            bail!("this VTK file is not an UnstructuredGrid; export the snapshot as one .vtu");
        }
        let storage = ArrayStorage::new(root, &bytes[split..])?;
        let pieces = || root.descendants().filter(|node| node.has_tag_name("Piece"));
        for what in ["NumberOfCells", "NumberOfPoints"] {
            let counts: Option<f64> =
                pieces().map(|piece| count_attribute(piece, what).map(|count| count as f64)).sum();
            let total = counts.ok_or_else(|| inconsistent(&format!("a piece has no valid {what}")))?;
            check_count(total, &format!("that is what {what} claims, so the file may be damaged"))?;
        }
        let mut grid = Self::default();
        for piece in pieces() {
            grid.add(piece, &storage)?;
        }
        if grid.corners.is_empty() {
            Err(Error::input("the model is empty: the VTK file has no cells"))
        } else {
            Ok(grid)
        }
    }

    fn add(&mut self, piece: Node, storage: &ArrayStorage) -> Result<()> {
        let [cells, points] =
            ["NumberOfCells", "NumberOfPoints"].map(|what| count_attribute(piece, what).unwrap_or(0));
        if cells == 0 {
            return Ok(());
        }
        let (first_piece, first_point) = (self.corners.is_empty(), self.points.len());
        let named = |name: &str| {
            let array = arrays(piece, "Cells").find(|array| array.attribute("Name") == Some(name));
            array.ok_or_else(|| inconsistent(&format!("a piece has no {name}")))
        };
        let ends = storage.values(named("offsets")?, cells)?;
        if first_piece {
            self.dimensions = (1..=3).find(|&dimensions| ends[0] == f64::from(1 << dimensions)).unwrap_or(0);
        }
        if self.dimensions == 0
            || (1..).zip(&ends).any(|(cell, &end): (usize, _)| end != (cell << self.dimensions) as f64)
        {
            return Err(inconsistent("its cells are not all lines, all quadrilaterals or all hexahedra"));
        }
        let corners = storage.values(named("connectivity")?, cells << self.dimensions)?;
        if corners.iter().any(|corner| !(0.0..points as f64).contains(corner)) {
            return Err(inconsistent("a cell has a corner that is not one of the points"));
        }
        self.corners.extend(corners.iter().map(|&corner| first_point + corner as usize));
        let array = arrays(piece, "Points").next().ok_or_else(|| inconsistent("a piece has no points"))?;
        self.points.extend(storage.values(array, 3 * points)?.chunks_exact(3).map(DVec3::from_slice));
        if !self.points[first_point..].iter().all(|point| point.abs().cmplt(DVec3::splat(1e100)).all()) {
            return Err(inconsistent("a point has a coordinate that is not a finite number"));
        }

        let mut index = 0;
        for (section, at_points, count) in [("CellData", false, cells), ("PointData", true, points)] {
            for array in arrays(piece, section) {
                let components = count_attribute(array, "NumberOfComponents").unwrap_or(1);
                if !(1..=MAX_COMPONENTS).contains(&components) || index > MAX_FIELDS {
                    return Err(limit_error!(
                        "the limits are {MAX_FIELDS} variables of 1 to {MAX_COMPONENTS} components"
                    ));
                }
                let values = storage.values(array, count * components)?;
                let stem = array.attribute("Name").unwrap_or_default().trim();
                let stem = if components > 1 && stem.eq_ignore_ascii_case("velocity") { "v" } else { stem };
                for component in 0..components {
                    let name = if components == 1 { stem.into() } else { format!("{stem}{}", component + 1) };
                    if first_piece {
                        self.fields.push(VtuField { name: name.clone(), at_points, values: Vec::new() });
                    }
                    let field = self
                        .fields
                        .get_mut(index)
                        .filter(|field| field.name == name && field.at_points == at_points);
                    let field = field.ok_or_else(|| inconsistent("its pieces hold different variables"))?;
                    field.values.extend(values.iter().skip(component).step_by(components));
                    index += 1;
                }
            }
        }
        if index == self.fields.len() {
            Ok(())
        } else {
            Err(inconsistent("its pieces hold different variables"))
        }
    }

    fn cells(&self) -> std::slice::ChunksExact<'_, usize> {
        self.corners.chunks_exact(1 << self.dimensions)
    }

    /// The coordinates of the corners of a cell, with φ in the turn that starts at `cut`.
    fn corner_coordinates(&self, cell: &[usize], coordinates: Coordinates, cut: f64) -> [DVec3; 8] {
        let middle: DVec3 = cell.iter().map(|&corner| self.points[corner]).sum();
        let azimuth = (middle.y.atan2(middle.x) - cut).rem_euclid(TAU) + cut;
        let mut corners = [DVec3::ZERO; 8];
        for (q, x) in corners.iter_mut().zip(cell.iter().map(|&corner| self.points[corner])) {
            let big_r = x.truncate().length();
            // A corner on the axis has no azimuth of its own.
            let turn = || middle.truncate().perp_dot(x.truncate()).atan2(middle.truncate().dot(x.truncate()));
            let phi = || azimuth + if big_r > 1e-7 * x.z.abs() { turn() } else { 0.0 };
            *q = match coordinates {
                Coordinates::Cartesian => x,
                Coordinates::Spherical if self.dimensions == 2 => {
                    DVec3::new(big_r, (x.x + 1e-30 * big_r).max(0.0).atan2(x.y), 0.0)
                }
                Coordinates::Spherical => DVec3::new(x.length(), big_r.atan2(x.z), phi()),
                Coordinates::Cylindrical => DVec3::new(big_r, x.z, phi()),
            };
        }
        corners
    }

    /// The least and greatest coordinates of every cell, if all are boxes in these `coordinates`.
    fn boxes(&self, coordinates: Coordinates, cut: f64) -> Option<Vec<[DVec3; 2]>> {
        let bounds = |cell: &[usize]| {
            let corners = &self.corner_coordinates(cell, coordinates, cut)[..cell.len()];
            let [lo, hi] = extent(corners.iter().copied());
            let on_a_face = |q: &DVec3, axis: usize| {
                let (width, gap) = (hi[axis] - lo[axis], (q[axis] - lo[axis]).min(hi[axis] - q[axis]));
                width > 0.0
                    && (gap
                        <= 0.01 * width
                            + 3e-6 * q[axis].abs() * f64::from(coordinates != Coordinates::Cartesian)
                        || coordinates.is_angle(2) && axis == 2)
            };
            corners.iter().all(|q| (0..self.dimensions).all(|axis| on_a_face(q, axis))).then_some([lo, hi])
        };
        self.cells().map(bounds).collect()
    }

    /// The mean over a cell of a field.
    fn mean(&self, field: &VtuField, index: usize, cell: &[usize]) -> f64 {
        if field.at_points {
            cell.iter().map(|&corner| field.values[corner]).sum::<f64>() / cell.len() as f64
        } else {
            field.values[index]
        }
    }

    /// The components in `coordinates` of the converted vector whose fields are called `stem` 1, 2, 3.
    fn turned(&self, stem: &str, coordinates: Coordinates, boxes: &[[DVec3; 2]]) -> Option<Vec<DVec3>> {
        let field =
            |axis: usize| self.fields.iter().find(|field| field.name == format!("{stem}{}", axis + 1));
        let fields: Vec<&VtuField> = (0..self.dimensions).map(field).collect::<Option<_>>()?;
        let at_points = fields.iter().all(|field| field.at_points);
        let turn = |q: DVec3, value: &dyn Fn(&VtuField) -> f64| {
            let v = DVec3::from([0, 1, 2].map(|axis| fields.get(axis).map_or(0.0, |field| value(field))));
            // The plane of a 2D file is the meridian φ = 0, with z as its second axis.
            let v = if self.dimensions == 2 { DVec3::new(v.x, 0.0, v.y) } else { v };
            let level = glam::DMat3::from_rotation_z(-q.z) * v;
            let (sine, cosine) =
                if coordinates == Coordinates::Spherical { q.y.sin_cos() } else { (1.0, 0.0) };
            let across = if coordinates == Coordinates::Spherical {
                level.x * cosine - level.z * sine
            } else {
                level.z
            };
            DVec3::new(level.x * sine + level.z * cosine, across, level.y)
        };
        let of_cell = |(index, (cell, [lo, hi])): (usize, (&[usize], &[DVec3; 2]))| {
            if !at_points {
                return turn(lo.midpoint(*hi), &|field| self.mean(field, index, cell));
            }
            let corners = cell.iter().zip(self.corner_coordinates(cell, coordinates, 0.0));
            corners.map(|(&corner, q)| turn(q, &|field| field.values[corner])).sum::<DVec3>()
                / cell.len() as f64
        };
        Some(self.cells().zip(boxes).enumerate().map(of_cell).collect())
    }
}

fn extent(points: impl Iterator<Item = DVec3>) -> [DVec3; 2] {
    points.fold([DVec3::INFINITY, DVec3::NEG_INFINITY], |[lo, hi], point| [lo.min(point), hi.max(point)])
}

/// What the axes of an unconverted file are, where their ranges show it.
fn unconverted(grid: &VtuGrid, warnings: &mut Vec<String>) -> Coordinates {
    let [lo, hi] = extent(grid.points.iter().copied());
    let ends = [lo.y, hi.y].map(|end| [0.0, FRAC_PI_2, PI].iter().any(|angle| (end - angle).abs() < 1e-4));
    let guess = match grid.dimensions {
        2 | 3 if lo.x > 0.0 && ends == [true; 2] => Coordinates::Spherical,
        2 if lo.x == 0.0 => Coordinates::Cylindrical,
        _ => return Coordinates::Cartesian,
    };
    let names = guess.names()[..grid.dimensions].join(", ");
    warnings.push(format!(
        "from their ranges, the axes of the file are taken to be ({names}); set coordinates to say so"
    ));
    guess
}

/// One row per cell, with its centre and edges, and the variables under their own names.
pub(in crate::formats) fn read(source: &mut Source, hints: &Hints) -> Result<Option<Contents>> {
    if !recognises(source.bytes) {
        return Ok(None);
    }
    let (grid, mut warnings) = (VtuGrid::read(source.bytes)?, Vec::new());
    let candidates =
        &[Coordinates::Cartesian, Coordinates::Spherical, Coordinates::Cylindrical][..grid.dimensions];
    let (shape, mut boxes) = (candidates.iter().find_map(|&shape| Some((shape, grid.boxes(shape, 0.0)?))))
        .ok_or_else(|| {
            inconsistent(
                "its cells are not those of a Cartesian, spherical (r, θ) or cylindrical (R, z) mesh",
            )
        })?;
    // A sector that holds φ = 0 must not be cut there.
    let sweep = |boxes: &[[DVec3; 2]]| {
        Some(extent(boxes.iter().flatten().copied())).map_or(0.0, |[lo, hi]| hi.z - lo.z)
    };
    if shape != Coordinates::Cartesian && grid.dimensions == 3 {
        boxes = grid.boxes(shape, -PI).filter(|other| sweep(other) < sweep(&boxes) - 1e-3).unwrap_or(boxes);
    }
    let undecided = shape == Coordinates::Cartesian && hints.coordinates.is_none() && !hints.is_wedge;
    let names = if undecided { unconverted(&grid, &mut warnings) } else { shape }.names();

    let mut table = NumberTable::default();
    for (axis, name) in names.iter().enumerate().take(grid.dimensions) {
        push_axis(&mut table, name, [0, 1].map(|end| boxes.iter().map(|bounds| bounds[end][axis]).collect()));
    }
    for stem in ["v", "m"].into_iter().filter(|_| shape != Coordinates::Cartesian) {
        let Some(vectors) = grid.turned(stem, shape, &boxes) else { continue };
        for axis in 0..grid.dimensions {
            table.push(&format!("{stem}{}", axis + 1), vectors.iter().map(|v| v[axis]).collect());
        }
    }
    for field in &grid.fields {
        if !table.names.contains(&field.name) {
            table.push(
                &field.name,
                grid.cells().enumerate().map(|(index, cell)| grid.mean(field, index, cell)).collect(),
            );
        }
    }
    Ok(Some(Contents { warnings, ..table.into() }))
}
