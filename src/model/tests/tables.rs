//! Text tables, column mappings and SIROCCO's tables.

use super::*;
use crate::units::constants::ATOMIC_MASS;

const PLAIN: &str = "r rho T v_r\n1e12 4e-13 3e4 1e7\n2e12 1e-13 2e4 2e7\n4e12 2.5e-14 1e4 4e7\n";

fn same(model: Model) -> Model {
    model
}

fn polar(thetas: &[f64]) -> String {
    mesh_table(Coordinates::Spherical, &[vec![1.0, 2.0, 3.0], thetas.into()], |x| {
        (1e-13 * (4.0 + x.z), 1e7 * x)
    })
}

#[test]
fn a_table_holds_at_its_own_points_and_follows_a_power_law_between() {
    let wind = read(PLAIN, same).unwrap();
    for r in [1.0, 1.3, 2.0, 3.1, 4.0, 4.5] {
        assert!((wind.matter(r * RADIUS * DVec3::Z).unwrap().1 * r * r / 4e-13 - 1.0).abs() < 1e-12);
    }
    assert_eq!(wind.temperature(wind.locate(2.0 * RADIUS * DVec3::X).unwrap()), 2e4);
    assert!(wind.warnings().is_empty());
}

#[test]
fn a_structure_in_stellar_radii_and_number_densities_reads_through_a_mapping() {
    let text = "ND RADIUS VELO TEMP logN\n1 4 400 10 10\n2 2 200 20 11\n3 1 100 30 12\n";
    let columns =
        [("r", "radius [Rstar]"), ("v_r", "3 [km/s]"), ("T", "TEMP [kK]"), ("n", "logN [log cm-3]")];
    let wind = read(text, |model| model.columns(columns).mass_per_particle(1.3)).unwrap();
    let x = 2.0 * RADIUS * DVec3::X;
    assert!((wind.matter(x).unwrap().1 / (1.3e11 * ATOMIC_MASS) - 1.0).abs() < 1e-12);
    assert_eq!((wind.velocity(x).x, wind.temperature(0)), (2e7, 3e4));
    assert_refused(read(text, |model| model.columns(columns)), "needs mass_per_particle");
    assert_refused(read(text, |model| model.columns([("rh", "1")])), "did you mean rho");
}

#[test]
fn a_faulty_table_is_refused_with_its_place_and_cause() {
    let grid = polar(&midpoints(0.0, PI, 4));
    let lines: Vec<&str> = grid.lines().collect();
    let cube = mesh_table(Coordinates::Cartesian, &[(); 3].map(|()| midpoints(-3.0, 3.0, 4)), rough);
    let holed: Vec<&str> = cube.lines().enumerate().filter(|line| line.0 != 23).map(|line| line.1).collect();
    for (text, expected) in [
        (PLAIN.replace("1e-13", "NaN"), "line 3: rho is \"NaN\""),
        (PLAIN.replace("1e-13", "-1e-13"), "line 3: the density is negative"),
        (PLAIN.replace("4e7", "3e10"), "line 4: the speed is 3.0000e10 cm/s"),
        (PLAIN.replace("2e12", "1e12"), "line 2 and line 3 are duplicate points"),
        (PLAIN.replace("e12", ""), "inside the star"),
        (PLAIN.replace("v_r", "v_r [mph]"), "has the unit \"mph\""),
        (PLAIN.replace(" T ", " Q "), "set temperature"),
        ("r rho T v_r\n".into(), "no row of numbers"),
        ([&lines[..5], &lines[6..]].concat().join("\n"), "none is at r = 2e12, theta = 0.392699"),
        (holed.join("\n"), "scattered = true"),
        (polar(&[-1.0, 0.0, 1.0]), "not a latitude"),
        (polar(&[1.0, 3.0, 5.0]), "too much for radians"),
        ("r R rho T v_r\n1 1 1 1 1\n2 2 1 1 1\n".into(), "r and R could be the radius"),
    ] {
        assert_refused(read(text, same), expected);
    }
    assert_refused(read(grid, |model| model.wedges(4)), "covers π/1.000");
}

#[test]
fn what_had_to_be_assumed_is_a_warning() {
    for (text, expected) in [
        (PLAIN.replace("e7", "e2"), "check the unit of velocity"),
        (PLAIN.replace("e-1", "e"), "check the unit of density"),
        (PLAIN.replace("e12", "e13"), "the space below is empty"),
        (polar(&[15.0, 45.0, 75.0]), "read in degrees"),
        (polar(&midpoints(0.0, PI / 4.0, 4)), "set wedges"),
    ] {
        let wind = read(text, same).unwrap();
        assert!(
            wind.warnings().iter().any(|warning| warning.contains(expected)),
            "{expected}: {:?}",
            wind.warnings()
        );
    }
}

#[test]
fn a_box_is_bent_into_wedges_and_tiled_over_the_sphere() {
    let axes = [midpoints(1.0, 3.0, 4), midpoints(-0.2, 0.2, 4), midpoints(0.0, 0.8, 4)];
    let gas = |x: DVec3| (1e-13 * (1.0 + x.y + 2.0 * x.z), DVec3::new(1e7 * x.x, 1e6, 2e6));
    for dimensions in [2, 3] {
        let text = mesh_table(Coordinates::Cartesian, &axes[..dimensions], gas);
        assert_refused(read(&text, same), "set wedges");
        let wind = read(&text, |model| model.wedges(4)).unwrap();
        assert_eq!(wind.cells(), 4usize.pow(dimensions as u32));
        // The box is twice as deep as it is wide, so it spans π/2 in φ.
        let in_box = DVec3::new(1.75, 0.05, if dimensions == 3 { 0.3 } else { 0.0 });
        for tile in [0.0, 1.0, 2.0, 3.0] {
            let x = Coordinates::Spherical.point(DVec3::new(
                1.75 * RADIUS,
                (tile + 0.625) * PI / 4.0,
                (tile + 0.375) * PI / 2.0,
            ));
            assert!((wind.matter(x).unwrap().1 / gas(in_box).0 - 1.0).abs() < 1e-12);
            assert!(wind.velocity(x).distance(Coordinates::Spherical.basis(x) * gas(in_box).1) < 1e-3);
        }
    }
}

/// A SIROCCO table of homologous flow, with gas from 1 to 3 R* between guard cells.
fn sirocco(kind: &str) -> String {
    let mut text = String::from(if kind == "spherical" {
        "i r v rho t_e"
    } else {
        "i j inwind x z v_x v_y v_z rho t_e"
    });
    for (i, r) in [0.0, 1.0, 2.0, 3.0, 4.0].into_iter().enumerate() {
        let density = if i == 1 || i == 2 { 1e-13 * r } else { 0.0 };
        if kind == "spherical" {
            text += &format!("\n{i} {:e} {:e} {density:e} 2e4", r * RADIUS, r * 1e7);
            continue;
        }
        for j in 0..5 {
            let (theta, inwind) = (30.0 * f64::from(j), if density > 0.0 && j < 3 { 0 } else { -1 });
            let (second, v) = match kind {
                "polar" => {
                    (theta, 1e7 * r * DVec3::new(theta.to_radians().sin(), 0.0, theta.to_radians().cos()))
                }
                _ => (f64::from(j) * RADIUS, 1e7 * DVec3::new(r, 0.0, f64::from(j))),
            };
            text += &format!(
                "\n{i} {j} {inwind} {:e} {second:e} {:e} 0 {:e} {density:e} 2e4",
                r * RADIUS,
                v.x,
                v.z
            );
        }
    }
    text
}

#[test]
fn a_sirocco_row_is_the_inner_corner_of_its_cell() {
    for kind in ["spherical", "polar", "cylindrical"] {
        let wind = read(sirocco(kind), same).unwrap();
        for (r, density) in [(1.05, 1e-13), (1.95, 1e-13), (2.05, 2e-13), (2.95, 2e-13)] {
            let x = DVec3::new(0.0, r, -0.1) * RADIUS;
            assert_eq!(wind.density(wind.locate(x).unwrap()), density, "{kind}");
            assert!(wind.velocity(x).distance(1e7 * x / RADIUS) < 1e-3, "{kind}");
        }
    }
}

#[test]
fn damaged_tables_are_read_or_refused_but_never_panic() {
    let mut random = Pcg64::seed_from_u64(2);
    let cloud: Vec<DVec3> = (0..20).map(|_| 3.0 * in_cube(&mut random)).collect();
    let sphere = [vec![1.0, 2.0], midpoints(0.0, PI, 2), midpoints(0.0, TAU, 3)];
    for text in [
        PLAIN.into(),
        polar(&midpoints(0.0, PI / 2.0, 3)),
        mesh_table(Coordinates::Spherical, &sphere, rough),
        table(Coordinates::Cartesian, 3, &cloud, rough),
        sirocco("spherical"),
        sirocco("polar"),
        sirocco("cylindrical"),
    ] {
        assert_survives_damage(text.as_bytes(), same);
    }
}

#[test]
fn cells_whose_common_mesh_would_be_huge_become_scattered_points() {
    // Three slabs, each cut finely along a different axis.
    let mut text = String::from("x x_min x_max y y_min y_max z z_min z_max rho T v_x v_y v_z");
    for (slab, cut) in (0..3).flat_map(|slab| (0..300).map(move |cut| (slab, f64::from(cut)))) {
        let mut spans = [[-3.0, 3.0], [-3.0, 3.0], [-3.0, -1.0].map(|z| z + 2.0 * slab as f64)];
        let [start, end] = spans[slab];
        spans[slab] = [cut, cut + 1.0].map(|cut| start + (end - start) * cut / 300.0);
        text.push('\n');
        text.extend(spans.map(|[a, b]| format!("{} {a} {b} ", a.midpoint(b))));
        text += "1 2e4 0 0 1";
    }
    let wind = read(text, super::snapshots::in_code_units).unwrap();
    assert!(wind.cells() == 900 && wind.warnings()[0].contains("read as scattered points"));
    assert!(wind.velocity(1.5 * RADIUS * DVec3::ONE.normalize()).distance(1e7 * DVec3::Z) < 1e-3);
}
