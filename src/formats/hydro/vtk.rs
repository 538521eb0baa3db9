//! The legacy VTK files of PLUTO, Idefix, Athena and Athena++.
//!
//! A curved mesh is stored as Cartesian points, from which its own axes are found again. Scalars
//! such as `vx1` stay in the code's components, but a vector on such a mesh is Cartesian.

use std::f64::consts::{PI, TAU};
use std::path::Path;

use glam::{DMat3, DVec3};

use super::pluto::{self, Output};
use super::snapshot::{Geometry, Snapshot, check_size};
use super::vtk_file::VtkFile;
use crate::error::{Error, Result};
use crate::formats::source::{Contents, Hints, Source, inconsistent};
use crate::mesh::{Coordinates, Ticks};
use crate::tables::text::{parse_number, read_bytes};

/// How far a point may be from its place on a mesh, as a share of its distance from the origin.
const ROUNDING: f64 = 1e-4;

/// How a code's coordinates become the points of a file.
#[derive(Clone, Copy, PartialEq)]
enum VtkShape {
    Unchanged,
    Sphere,
    /// A plane in (r, θ), with the polar axis along y.
    Meridian,
    Cylinder,
}

impl VtkShape {
    fn point(self, q: DVec3) -> DVec3 {
        match self {
            Self::Unchanged => q,
            Self::Sphere => Coordinates::Spherical.point(q),
            Self::Meridian => q.x * DVec3::new(q.y.sin(), q.y.cos(), 0.0),
            Self::Cylinder => DVec3::new(q.x * q.y.cos(), q.x * q.y.sin(), q.z),
        }
    }

    fn coordinates(self, x: DVec3) -> DVec3 {
        let (big_r, phi) = (x.x.hypot(x.y), x.y.atan2(x.x));
        match self {
            Self::Unchanged => x,
            Self::Sphere => DVec3::new(x.length(), big_r.atan2(x.z), phi),
            Self::Meridian => DVec3::new(big_r, x.x.abs().atan2(x.y), 0.0),
            Self::Cylinder => DVec3::new(big_r, phi, x.z),
        }
    }

    /// The unit vectors of the coordinates at `q`, as columns.
    fn basis(self, q: DVec3) -> DMat3 {
        let (sine, cosine) = q.y.sin_cos();
        match self {
            Self::Unchanged => DMat3::IDENTITY,
            Self::Sphere => Coordinates::Spherical.basis(self.point(q)),
            Self::Meridian => {
                DMat3::from_cols(DVec3::new(sine, cosine, 0.0), DVec3::new(cosine, -sine, 0.0), DVec3::Z)
            }
            Self::Cylinder => DMat3::from_rotation_z(q.y),
        }
    }

    /// The coordinates along each axis, if the `points` are a mesh of this shape.
    fn axes(self, points: &[f64], counts: [usize; 3]) -> Option<[Vec<f64>; 3]> {
        let at =
            |[i, j, k]: [usize; 3]| DVec3::from_slice(&points[3 * (i + counts[0] * (j + counts[1] * k))..]);
        // Angles are read on the outermost shell and away from the poles.
        let line = |axis: usize| {
            let mut place = [counts[0] - 1, counts[1] / 2, 0];
            let mut values: Vec<f64> = Vec::new();
            for index in 0..counts[axis] {
                place[axis] = index;
                let mut value = self.coordinates(at(place))[axis];
                if matches!((self, axis), (Self::Sphere, 2) | (Self::Cylinder, 1)) {
                    let last = values.last().copied().unwrap_or(value - PI);
                    // One cell may be the whole turn, and many never take more than half of it each.
                    let least = if counts[axis] == 2 { 1e-3 } else { -0.9 * PI };
                    value = last + least + (value - last - least).rem_euclid(TAU);
                }
                values.push(value);
            }
            values.is_sorted_by(|a, b| a < b).then_some(values)
        };
        let axes = [line(0)?, line(1)?, line(2)?];
        let fits = |index: usize| {
            let place = [index % counts[0], index / counts[0] % counts[1], index / counts[0] / counts[1]];
            let expected = self.point(DVec3::from([0, 1, 2].map(|axis| axes[axis][place[axis]])));
            expected.distance(at(place)) <= ROUNDING * expected.length()
        };
        (0..points.len() / 3).all(fits).then_some(axes)
    }
}

/// The shape of the mesh, and the coordinates of its points along each axis.
fn mesh(file: &VtkFile, stated: Option<Geometry>) -> Result<(VtkShape, [Vec<f64>; 3])> {
    let counts = file.dimensions;
    if let Some(points) = file.facts.get("POINTS") {
        let shapes: &[VtkShape] = match stated {
            Some(Geometry::Spherical) => &[VtkShape::Meridian, VtkShape::Sphere],
            Some(Geometry::Polar) => &[VtkShape::Cylinder],
            Some(_) => &[VtkShape::Unchanged],
            None => &[VtkShape::Unchanged, VtkShape::Meridian, VtkShape::Cylinder, VtkShape::Sphere],
        };
        let whole = points.len() == 3 * counts.iter().product::<usize>();
        let found =
            shapes.iter().filter(|_| whole).find_map(|&shape| Some((shape, shape.axes(points, counts)?)));
        return found
            .ok_or_else(|| inconsistent("its points are not those of a Cartesian, polar or spherical mesh"));
    }
    let along = |axis: usize| {
        let listed = file.facts.get(["X_COORDINATES", "Y_COORDINATES", "Z_COORDINATES"][axis]).cloned();
        let even = || {
            let (start, step) = (file.facts.get("ORIGIN")?.get(axis)?, file.facts.get("SPACING")?.get(axis)?);
            Some((0..counts[axis]).map(|index| start + step * index as f64).collect())
        };
        (listed
            .or_else(even)
            .filter(|it: &Vec<f64>| it.len() == counts[axis] && it.is_sorted_by(|a, b| a < b)))
        .ok_or_else(|| inconsistent("it does not give ascending coordinates for the points along each axis"))
    };
    Ok((VtkShape::Unchanged, [along(0)?, along(1)?, along(2)?]))
}

/// Athena++ writes each block to a file of its own, like `wind.block3.out1.00007.vtk`.
fn refuse_lone_block(path: &Path) -> Result<()> {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    let Some((run, rest)) = name.split_once(".block") else { return Ok(()) };
    let (block, rest) = rest.split_once('.').unwrap_or_default();
    let is_one_of_many = match block.parse::<u32>() {
        Ok(0) => path.with_file_name(format!("{run}.block1.{rest}")).exists(),
        other => other.is_ok(),
    };
    let problem =
        "this is one block of many; join them with Athena++'s join_vtk++, or write the output as hdf5";
    if is_one_of_many { Err(Error::input(problem)) } else { Ok(()) }
}

pub(in crate::formats) fn read(source: &mut Source, hints: &Hints) -> Result<Option<Contents>> {
    // A file in ASCII may have been through an editor.
    let is_binary = source.bytes.windows(7).take(1024).any(|word| word.eq_ignore_ascii_case(b"\nBINARY"));
    let text = (!is_binary).then(|| source.text().ok()).flatten();
    let text = text.filter(|text| text.lines().next().is_some_and(|line| line.contains("DataFile")));
    let text = text.map(|text| text.replace('\u{a0}', " "));
    let bytes = text.as_ref().map_or(source.bytes, String::as_bytes);
    if !VtkFile::recognises(bytes) {
        return Ok(None);
    }
    refuse_lone_block(source.path)?;
    let mut file = VtkFile::parse(bytes)?;
    let (is_pluto, mut warnings) = (file.title.starts_with("PLUTO"), Vec::new());
    let in_title =
        file.title.split_once("time=").and_then(|it| it.1.split([',', ' ']).find(|it| !it.is_empty()));
    let mut time =
        file.facts.get("TIME").and_then(|it| it.first().copied()).or(in_title.and_then(parse_number));
    if let Some(output) = Output::of(source.path).filter(|output| is_pluto && output.list().exists()) {
        let listing = output.listing()?;
        time = listing.time;
        for name in listing.variables.iter().filter(|_| !listing.in_one_file) {
            let part = output.vtk_part(name);
            let is_held = || file.arrays.iter().any(|array| array.name == *name);
            if part == source.path || is_held() || !part.exists() && !pluto::is_needed(name) {
                continue;
            }
            let other = VtkFile::parse(&read_bytes(&part)?).map_err(|error| error.at(part.display()))?;
            if other.dimensions != file.dimensions {
                return Err(inconsistent("its mesh is not that of the other variables").at(part.display()));
            }
            file.arrays.extend(other.arrays);
        }
    }
    let has_grid = is_pluto && source.path.with_file_name("grid.out").exists();
    let grid = has_grid.then(|| pluto::grid(source.path)).transpose()?;
    let grid = grid.filter(|grid| grid.1.each_ref().map(Ticks::len) == file.cells());
    let stated = match file.facts.get("GEOMETRY").and_then(|it| it.first()) {
        Some(0.0) => Some(Geometry::Cartesian),
        Some(1.0) => Some(Geometry::Polar),
        Some(2.0) => Some(Geometry::Spherical),
        Some(3.0) => Some(Geometry::Cylindrical),
        Some(_) => return Err(inconsistent("its GEOMETRY is not one of Idefix's four")),
        None => grid.and_then(|grid| grid.0),
    };

    let (shape, points) = mesh(&file, stated)?;
    let is_athena = file.title.contains("Athena") || file.title.contains("vars at time");
    let geometry = stated.or(match shape {
        VtkShape::Unchanged => {
            Geometry::hinted(hints, if is_athena { Geometry::Polar } else { Geometry::Cylindrical })
        }
        VtkShape::Cylinder => Some(Geometry::Polar),
        VtkShape::Sphere | VtkShape::Meridian => Some(Geometry::Spherical),
    });
    let at_points = file.arrays.iter().all(|array| array.at_points);
    let axes = points.map(|points| match points[..] {
        [only] => Ticks::between(vec![only; 2]),
        _ if at_points => Ticks::around(points),
        _ => Ticks::between(points),
    });
    let counts = axes.each_ref().map(Ticks::len);
    check_size(
        counts.iter().map(|&it| it as f64).product(),
        file.arrays.iter().map(|it| it.components).sum(),
    )?;

    let scalars: Vec<String> =
        file.arrays.iter().filter(|array| array.components == 1).map(|it| it.name.to_lowercase()).collect();
    let mut variables = Vec::new();
    for mut array in file.arrays.into_iter().filter(|array| array.at_points == at_points) {
        if array.components == 1 {
            variables.push((array.name, array.values));
            continue;
        }
        if array.components == 3 && shape != VtkShape::Unchanged {
            for (cell, vector) in array.values.chunks_exact_mut(3).enumerate() {
                let place = [cell % counts[0], cell / counts[0] % counts[1], cell / counts[0] / counts[1]];
                let q = DVec3::from([0, 1, 2].map(|axis| axes[axis].centres[place[axis]]));
                (shape.basis(q).transpose() * DVec3::from_slice(vector)).write_to_slice(vector);
            }
        }
        let is_velocity = array.name.ends_with("Velocity_Field") || array.name.eq_ignore_ascii_case("v");
        // PLUTO fills a vector with zeros beyond the dimensions of its mesh, and writes those components as scalars.
        let is_scalar = |component: usize| is_velocity && scalars.contains(&format!("vx{}", component + 1));
        let is_flat = || array.values.iter().skip(2).step_by(3).all(|&it| it == 0.0);
        if array.name == "2D_Velocity_Field" && !is_scalar(2) && is_flat() {
            warnings.push("PLUTO leaves the third component out of a 2D vector, and there is no vx3, so any rotation is lost; its .dbl and .flt files keep it".into());
        }
        for component in (0..array.components).filter(|&component| !is_scalar(component)) {
            let values = array.values.iter().skip(component).step_by(array.components).copied().collect();
            variables.push((
                format!("{}{}", if is_velocity { "vel" } else { &array.name }, component + 1),
                values,
            ));
        }
    }
    Snapshot { geometry, blocks: vec![axes], split_axes: [false; 3], variables, time, warnings }
        .contents()
        .map(Some)
}
