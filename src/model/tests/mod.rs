//! Tests of whole models, from their settings or files to the fields that they give.

mod atmospheres;
mod fields;
mod hydro;
mod reference;
mod settings;
mod snapshots;
mod tables;
mod vacuum;

use std::f64::consts::{PI, TAU};
use std::sync::Arc;

use glam::DVec3;
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64;
use tempfile::TempDir;

use super::*;
use crate::error::Result;
use crate::mesh::CellLayout;
use crate::units::Units;

const RADIUS: f64 = 1e12;

fn star() -> Star {
    Star::new(RADIUS.cm(), 30_000.0.kelvin())
}

/// A model read from `content`, and the folder that holds its file.
fn file(content: impl AsRef<[u8]>) -> (Model, TempDir) {
    let folder = TempDir::new().unwrap();
    let path = folder.path().join("wind");
    std::fs::write(&path, content).unwrap();
    (Model::read(star(), path), folder)
}

fn read(content: impl AsRef<[u8]>, settings: impl Fn(Model) -> Model) -> Result<Arc<Wind>> {
    let (model, _folder) = file(content);
    settings(model).wind()
}

#[track_caller]
fn assert_refused<T>(result: Result<T>, expected: &str) {
    let message = result.err().unwrap_or_else(|| panic!("not refused: {expected}")).to_string();
    assert!(message.contains(expected), "expected \"{expected}\" in: {message}");
}

fn midpoints(start: f64, end: f64, count: usize) -> Vec<f64> {
    crate::mesh::Ticks::even(start, end, count).centres
}

/// A text table with a row of (ρ, v) from `gas` at each point, whose lengths are in stellar radii.
fn table(
    coordinates: Coordinates,
    dimensions: usize,
    points: &[DVec3],
    gas: impl Fn(DVec3) -> (f64, DVec3),
) -> String {
    let names = coordinates.names();
    let components = if dimensions == 1 { 1 } else { 3 };
    let velocities = names[..components].iter().map(|name| format!(",v_{name}")).collect::<String>();
    let mut text = format!("{},rho,T{velocities}", names[..dimensions].join(","));
    for &q in points {
        let x = coordinates.point(q);
        let (density, v) = gas(x);
        let v = coordinates.basis(x).transpose() * v;
        let position =
            (0..dimensions).map(|axis| if coordinates.is_angle(axis) { q[axis] } else { q[axis] * RADIUS });
        let values = position.chain([density, 2e4]).chain(v.to_array().into_iter().take(components));
        text += &format!("\n{}", values.map(|value| format!("{value:e}")).collect::<Vec<_>>().join(","));
    }
    text
}

/// A table on the product of `axes`, with the last axis running fastest.
fn mesh_table(coordinates: Coordinates, axes: &[Vec<f64>], gas: impl Fn(DVec3) -> (f64, DVec3)) -> String {
    let mut points = vec![DVec3::ZERO];
    for (index, axis) in axes.iter().enumerate() {
        points = points
            .iter()
            .flat_map(|&point| axis.iter().map(move |&q| point + DVec3::AXES[index] * q))
            .collect();
    }
    table(coordinates, axes.len(), &points, gas)
}

fn in_cube(random: &mut Pcg64) -> DVec3 {
    DVec3::from([(); 3].map(|()| random.random_range(-1.0..1.0)))
}

/// Points spread evenly through the volume of a wind.
fn points_in(wind: &Wind, count: usize) -> Vec<DVec3> {
    let mut random = Pcg64::seed_from_u64(7);
    let inside = |x: &DVec3| (wind.star_radius()..wind.outer_radius()).contains(&x.length());
    std::iter::repeat_with(|| in_cube(&mut random) * wind.outer_radius()).filter(inside).take(count).collect()
}

/// A model of every layout, each filling 1 to 3 R*, with the gas of `gas`.
fn every_layout(gas: impl Fn(DVec3) -> (f64, DVec3) + Copy) -> Vec<(&'static str, Model)> {
    use Coordinates::{Cartesian, Cylindrical, Spherical};
    let radii = || (0..20).map(|index| 3f64.powf(f64::from(index) / 19.0)).collect::<Vec<_>>();
    let nodes =
        |end: f64, count: u32| (0..=count).map(|index| end * f64::from(index) / f64::from(count)).collect();
    let (cube, half) = (|| midpoints(-3.0, 3.0, 10), || midpoints(0.0, 3.0, 9));
    let mut random = Pcg64::seed_from_u64(3);
    let cloud: Vec<DVec3> = (0..400).map(|_| 3.2 * in_cube(&mut random)).collect();
    let mesh = |coordinates, axes: &[Vec<f64>]| mesh_table(coordinates, axes, gas);
    let tables = [
        ("1D", mesh(Spherical, &[radii()])),
        ("polar", mesh(Spherical, &[radii(), midpoints(0.0, PI, 16)])),
        ("hemisphere", mesh(Spherical, &[radii(), nodes(PI / 2.0, 8)])),
        ("wedge", mesh(Spherical, &[radii(), midpoints(1.0, 1.0 + PI / 4.0, 5)])),
        ("spherical", mesh(Spherical, &[radii(), midpoints(0.0, PI, 12), midpoints(0.0, TAU, 16)])),
        ("closed turn", mesh(Spherical, &[radii(), nodes(PI, 12), nodes(TAU, 16)])),
        ("cylindrical", mesh(Cylindrical, &[half(), half()])),
        ("cylindrical 3D", mesh(Cylindrical, &[half(), cube(), midpoints(-PI, PI, 16)])),
        ("Cartesian", mesh(Cartesian, &[cube(), cube(), cube()])),
        ("upper Cartesian", mesh(Cartesian, &[cube(), cube(), half()])),
        ("scattered", table(Cartesian, 3, &cloud, gas)),
        ("scattered lattice", mesh(Cartesian, &[cube(), cube(), cube()])),
    ];
    let build = |(name, text): (&'static str, String)| {
        let (model, _folder) = file(text);
        let model = match name {
            "wedge" => model.wedges(4),
            "scattered lattice" => model.scattered(),
            _ => model,
        };
        let model = model.outer_radius(3.0.rstar());
        model.wind().unwrap_or_else(|error| panic!("{name}: {error}"));
        (name, model)
    };
    tables.map(build).into()
}

fn every_wind(gas: impl Fn(DVec3) -> (f64, DVec3) + Copy) -> Vec<(&'static str, Arc<Wind>)> {
    every_layout(gas).into_iter().map(|(name, model)| (name, model.wind().unwrap())).collect()
}

/// Gas whose density jumps at random between neighbours, and is often zero.
fn rough(x: DVec3) -> (f64, DVec3) {
    let mut random = Pcg64::seed_from_u64((x.dot(DVec3::new(1.1e3, 2.3e3, 3.7e3)) + 1e6).round() as u64);
    let density = 1e-13 * (6.0 * random.random::<f64>()).exp() * f64::from(random.random::<f64>() > 0.15);
    (density, 1e7 * in_cube(&mut random))
}

/// Damages `content` in many seeded ways, and checks that each copy is read or refused as bad input.
fn assert_survives_damage(content: &[u8], settings: impl Fn(Model) -> Model) {
    assert_reader_survives(content, |bytes| read(bytes, &settings));
}

fn assert_reader_survives(content: &[u8], read: impl Fn(&[u8]) -> Result<Arc<Wind>>) {
    read(content).unwrap();
    let mut random = Pcg64::seed_from_u64(content.len() as u64);
    let words: [&[u8]; 9] = [b"-", b"e99", b"\n", b"\"", b"9999999999", b",", b"0", b"<", b" 1"];
    let mut refused = 0;
    for trial in 0..240 {
        let mut bytes = content.to_vec();
        // Headers are short but decide the most.
        let at = random.random_range(0..if trial % 2 == 0 { bytes.len().min(400) } else { bytes.len() } - 4);
        match trial / 2 % 5 {
            0 => bytes.truncate(at),
            1 => bytes[at] ^= 1 << random.random_range(0..8),
            2 => drop(bytes.splice(at..at, words[random.random_range(0..words.len())].iter().copied())),
            3 => drop(bytes.drain(at..bytes.len().min(at + random.random_range(1..80)))),
            _ => bytes[at & !3..][..4]
                .copy_from_slice(&[i32::MAX, -1, 0, 1 << 20][trial / 10 % 4].to_le_bytes()),
        }
        match read(&bytes) {
            Ok(wind) => {
                for x in points_in(&wind, 5) {
                    assert!(wind.velocity(x).is_finite(), "trial {trial}");
                    let bound = wind.max_density(&Patch::Box { lo: x, hi: x });
                    assert!(
                        wind.matter(x).is_none_or(|(_, density)| (0.0..=bound).contains(&density)),
                        "trial {trial}"
                    );
                }
            }
            Err(error) => {
                assert_ne!(error.kind(), crate::ErrorKind::Internal, "trial {trial}: {error}");
                refused += 1;
            }
        }
    }
    assert!(refused > 24, "only {refused} damaged files were refused");
}
