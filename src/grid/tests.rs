//! The geometry of every kind of grid, against chords, point values and closed forms.

use std::sync::Arc;

use glam::DVec3;
use rand_pcg::Pcg64Mcg;

use super::*;
use crate::machine::in_parallel;
use crate::model::{Gas, Model, Star, Symmetry};
use crate::transport::{Seed, isotropic, uniform};
use crate::units::Units;
use crate::units::constants::LIGHT_SPEED;

pub(crate) const OUTER: f64 = 4.0;

/// A wind from the velocity in km/s and the density in 10⁻¹⁴ g/cm³ at a position.
pub(crate) fn wind_of(
    symmetry: Symmetry,
    field: impl Fn(DVec3) -> (DVec3, f64) + Send + Sync + 'static,
) -> Model {
    let gas = move |position: [f64; 3]| {
        let (velocity, density) = field(position.into());
        Gas::new((1e-14 * density).g_per_cm3(), 3e4.kelvin(), velocity.to_array().map(Units::km_per_s))
    };
    let cells: &[usize] = match symmetry {
        Symmetry::Spherical => &[100],
        Symmetry::Axial => &[48, 24],
        Symmetry::None => &[24, 10, 12],
    };
    Model::from_fn(Star::new(1e12.cm(), 3e4.kelvin()), OUTER.rstar(), gas)
        .symmetry(symmetry)
        .resolution(cells.to_vec())
}

/// A clumpy wind whose velocity turns round many times along a ray.
pub(crate) fn tangled(symmetry: Symmetry) -> Model {
    wind_of(symmetry, move |x| {
        let radius = x.length();
        let mut velocity = x / radius * (1000.0 * (1.0 - 0.9 / radius) + 150.0 * (5.0 * radius).sin());
        let mut density = (1.1 + (7.0 * radius).sin()) / (radius * radius);
        if symmetry != Symmetry::Spherical {
            velocity += DVec3::new(-x.y, x.x, (3.0 * x.z).sin()) * 200.0 / radius;
            density *= 1.1 + (4.0 * x.z).cos();
        }
        if symmetry == Symmetry::None {
            velocity += DVec3::new((2.0 * x.y).sin(), (3.0 * x.x + x.z).cos(), x.x) * 100.0;
        }
        (velocity, density)
    })
}

/// Grids of winds that fall back in places, turn round every few cells, and in 2D swirl and rotate.
pub(crate) fn shocked_grids() -> Vec<(Model, Arc<PropagationGrid>)> {
    let shocked = |symmetry| {
        wind_of(symmetry, move |x| {
            let (radius, axial) = (x.length(), f64::from(symmetry == Symmetry::Axial));
            let wave = (40.0 * radius + axial * 8.0 * (9.0 * x.z / radius).sin()).sin();
            let swirl = x.cross(x.cross(DVec3::Z)) * 60.0 * (30.0 * x.z).sin() / radius
                + DVec3::new(-x.y, x.x, 0.0) * (200.0 + 50.0 * wave);
            let speed = 1000.0 * (1.0 - 0.9 / radius) + 300.0 * wave;
            ((x * speed + axial * swirl / radius) / radius, (1.1 - wave) / (radius * radius))
        })
    };
    let cases = [
        (shocked(Symmetry::Spherical), Grid::auto()),
        (shocked(Symmetry::Axial).resolution([150, 24]), Grid::auto().tolerance(0.02)),
        (shocked(Symmetry::Axial), Grid::auto().tolerance(1.0)),
    ];
    cases.into_iter().map(|(model, settings)| (model.clone(), built(&model, &settings))).collect()
}

pub(crate) fn built(model: &Model, settings: &Grid) -> Arc<PropagationGrid> {
    Arc::new(in_parallel(None, || PropagationGrid::new(model.wind()?, settings)).unwrap())
}

/// Every kind of grid and layout, for the winds that `model` makes.
pub(crate) fn every_grid(model: impl Fn(Symmetry) -> Model) -> Vec<(Model, Arc<PropagationGrid>)> {
    let octree = Grid::octree(8, 3).tolerance(0.02);
    let cases = [
        (Symmetry::Spherical, Grid::auto()),
        (Symmetry::Spherical, Grid::regular(25)),
        (Symmetry::Axial, Grid::auto().tolerance(0.001)),
        (Symmetry::Axial, octree.clone()),
        (Symmetry::None, Grid::regular(32).half_width(OUTER.rstar())),
        (Symmetry::None, octree),
        (Symmetry::None, Grid::regular(20).scheme(Scheme::Paper)),
    ];
    cases.map(|(symmetry, settings)| (model(symmetry), built(&model(symmetry), &settings))).into()
}

/// Random rays, and those along faces, edges, diagonals and the axis, and tangent to the star.
pub(crate) fn rays(count: usize) -> Vec<Ray> {
    let mut rng: Pcg64Mcg = Seed::new(5).stream();
    let mut rays = Vec::new();
    let steps = || {
        (0..27)
            .map(|code| DVec3::new((code % 3 - 1).into(), (code / 3 % 3 - 1).into(), (code / 9 - 1).into()))
    };
    for origin in [
        DVec3::Z,
        DVec3::X,
        -2.0 * DVec3::Z,
        DVec3::new(-2.0, 1.0, 0.0),
        DVec3::splat(-1.5),
        DVec3::new(0.0, -2.0, 1.25),
    ] {
        rays.extend(steps().filter_map(DVec3::try_normalize).map(|direction| Ray { origin, direction }));
    }
    rays.push(Ray { origin: DVec3::new(1.5, 0.0, -2.0), direction: DVec3::new(-1e-12, 1e-13, 1.0) });
    rays.extend((0..count).map(|_| {
        let origin = isotropic(&mut rng) * (1.0 + (OUTER - 1.0) * uniform(&mut rng).powi(2));
        Ray { origin, direction: isotropic(&mut rng) }
    }));
    rays
}

/// Every cell along a ray, with the bounds and the greatest density of each block above it.
fn walk(
    grid: &PropagationGrid,
    ray: &Ray,
    mut visit: impl FnMut(&Stretch, &[(Block, partition::Bounds, f64)]),
) {
    type Above = Vec<(Block, partition::Bounds, f64)>;
    fn descend<P: Partition>(
        cells: &P,
        leg: &P::Leg,
        block: &Block,
        above: &mut Above,
        visit: &mut dyn FnMut(&Stretch, &Above),
    ) -> Traversal {
        above.push((*block, cells.bounds(leg, block), cells.max_density(block)));
        let flow = if cells.is_leaf(block) {
            cells.cells(leg, block, |stretch| {
                visit(stretch, above);
                GO_ON
            })
        } else {
            cells.children(leg, block, |child| descend(cells, leg, child, above, visit))
        };
        above.pop();
        flow
    }
    let _ = with_partition!(grid, cells => cells.roots(ray, 0.0, ray.distance_to_edge([1.0, OUTER]).0, |leg, root| {
        descend(cells, leg, root, &mut Vec::new(), &mut |stretch, above| visit(stretch, above))
    }));
}

/// Each grid with each of so many random rays and the special ones, and their name for a failed assertion.
fn on_rays(grids: &[(Model, Arc<PropagationGrid>)], count: usize) -> Vec<(&PropagationGrid, Ray, String)> {
    let pairs = grids.iter().flat_map(|(_, grid)| rays(count).into_iter().map(move |ray| (&**grid, ray)));
    pairs.map(|(grid, ray)| (grid, ray, format!("{} {ray:?}", grid.kind))).collect()
}

#[test]
fn path_lengths_along_any_ray_add_up_to_its_chord() {
    for (grid, ray, case) in on_rays(&every_grid(tangled), 200) {
        let mut reached = 0.0;
        walk(grid, &ray, |stretch, _| {
            assert!((stretch.start - reached).abs() < 1e-12 && stretch.end > stretch.start, "{case}");
            reached = stretch.end;
        });
        let radius = ray.at(reached).length();
        assert!((radius - 1.0).abs().min((radius - OUTER).abs()) < 1e-11, "{case} ends at {radius}");
    }
}

#[test]
fn the_gradient_and_the_resonances_come_from_one_continuous_velocity_field() {
    let grids = every_grid(tangled);
    assert_eq!(
        grids.iter().filter(|pair| pair.1.levels >= 2).count(),
        3,
        "the adaptive grids must have seams"
    );
    for (grid, ray, case) in on_rays(&grids, 200) {
        let mut last = None;
        walk(grid, &ray, |stretch, _| {
            let length = stretch.end - stretch.start;
            let (velocity, gradient) = grid.motion(ray.at(stretch.start + 0.4 * length));
            // Nodes are stored in single precision.
            let rounding = 3e-7 * grid.max_speed;
            assert!((stretch.value(0.4 * length) - velocity.dot(ray.direction)).abs() < rounding, "{case}");
            let slope = (gradient * ray.direction).dot(ray.direction);
            assert!(
                length < 1e-6 || (stretch.slope(0.4 * length) - slope).abs() < 100.0 * rounding,
                "{case}"
            );
            assert!(last.is_none_or(|last: f64| (last - stretch.value(0.0)).abs() < rounding), "{case}");
            last = Some(stretch.value(length));
        });
    }
}

#[test]
fn the_bounds_of_every_block_enclose_its_cells() {
    for (grid, ray, case) in on_rays(&every_grid(tangled), 100) {
        walk(grid, &ray, |stretch, above| {
            for t in [0.01, 0.5, 0.99].map(|fraction| fraction * (stretch.end - stretch.start)) {
                let (q, slope, position) = (stretch.value(t), stretch.slope(t), ray.at(stretch.start + t));
                assert!(grid.velocity(position).length() <= grid.max_speed * (1.0 + 1e-6));
                let density = grid.matter(position).map_or(0.0, |matter| matter.1);
                for (block, bounds, max_density) in above {
                    let near = bounds.narrowed(block, q, q);
                    assert!((bounds.low..=bounds.high).contains(&q), "{case}");
                    assert!((near.start - 1e-12..=near.end + 1e-12).contains(&(stretch.start + t)), "{case}");
                    assert!(
                        slope * bounds.least_slope >= bounds.least_slope.powi(2) * (1.0 - 1e-9),
                        "{case}"
                    );
                    assert!(
                        density <= grid.majorant.lowered(*max_density, &ray, block) * (1.0 + 1e-9),
                        "{case}"
                    );
                }
            }
        });
    }
}

#[test]
fn in_a_shocked_wind_every_cell_that_holds_a_resonance_is_visited_and_few_others() {
    let (grids, mut rng) = (shocked_grids(), Seed::new(7).stream());
    assert!(grids[1].1.levels >= 1, "the rings must have seams");
    for symmetry in [Symmetry::Spherical, Symmetry::Axial] {
        for smooth in [homologous(symmetry), wind_of(symmetry, |x| (x.normalize() * 1000.0, 1.0))] {
            assert!(!built(&smooth, &Grid::auto()).is_shocked());
        }
    }
    for (_, grid) in grids {
        let kind = grid.kind;
        let (mut needed, mut visited) = (0, 0);
        for ray in rays(400) {
            let mut cells = Vec::new();
            walk(&grid, &ray, |stretch, _| cells.push(*stretch));
            cells.retain(|cell| cell.end - cell.start > 1e-6);
            if cells.is_empty() {
                continue;
            }
            let mut draw = || {
                let cell = cells[(uniform(&mut rng) * cells.len() as f64) as usize];
                let t = (0.01 + 0.98 * uniform(&mut rng)) * (cell.end - cell.start);
                (cell.start + t, cell.value(t))
            };
            let (resonances, mut found) = ([(); 3].map(|()| draw()), Vec::new());
            let (targets, ends) = (resonances.map(|it| it.1), [0.0, ray.distance_to_edge([1.0, OUTER]).0]);
            let _ = grid.resonant_cells(&ray, ends, &targets, &mut |stretch, max_density| {
                let position = ray.at(stretch.start.midpoint(stretch.end));
                assert!(grid.matter(position).is_none_or(|matter| matter.1 <= max_density), "{ray:?}");
                found.push(*stretch);
                GO_ON
            });
            assert!(found.windows(2).all(|pair| pair[0].end <= pair[1].start + 1e-12), "{ray:?}");
            let is_visited = |(distance, q): (f64, f64)| {
                found.iter().any(|cell| {
                    (cell.start..=cell.end).contains(&distance)
                        && (cell.value(distance - cell.start) - q).abs() < 3e-7 * grid.max_speed
                })
            };
            assert!(resonances.into_iter().all(is_visited), "{kind} {ray:?}");
            for cell in &cells {
                let length = cell.end - cell.start;
                let side =
                    |step: u8| targets.map(|target| cell.value(length * f64::from(step) / 8.0) > target);
                if (1..=8).any(|step| side(step) != side(0)) {
                    needed += 1;
                    let middle = (cell.start + 0.5 * length, cell.value(0.5 * length));
                    assert!(is_visited(middle), "{kind} {ray:?}");
                }
            }
            visited += found.len();
        }
        assert!(needed > 5000 && visited < 2 * needed, "{kind}: {visited} for {needed}");
    }
}

/// Homologous flow, with a dense ring that makes adaptive grids refine.
pub(crate) fn homologous(symmetry: Symmetry) -> Model {
    wind_of(symmetry, move |x| {
        let from_ring =
            if symmetry == Symmetry::Spherical { 1.0 } else { (x.truncate().length() - 2.0).hypot(x.z) };
        (x * 500.0, 1.0 + 1e4 * (-20.0 * from_ring * from_ring).exp())
    })
}

#[test]
fn homologous_flow_is_exact_up_to_both_edges() {
    let rate = 500e5 / LIGHT_SPEED;
    for (grid, ray, case) in on_rays(&every_grid(homologous), 300) {
        for position in [ray.origin, ray.at(ray.distance_to_edge([1.0, OUTER]).0)] {
            let (velocity, gradient) = grid.motion(position);
            assert!(velocity.distance(position * rate) < 1e-6 * rate * OUTER, "{case} {position}");
            assert!(
                (gradient * ray.direction).distance(ray.direction * rate) < 1e-5 * rate,
                "{case} {position}"
            );
        }
    }
}

#[test]
fn the_cells_of_a_fine_grid_fill_the_volume_of_each_model_cell() {
    let smooth = |symmetry| {
        wind_of(symmetry, |x| (x * 500.0, x.length_recip())).resolution(vec![6; symmetry as usize + 1])
    };
    let cases = [
        (Symmetry::Spherical, Grid::auto()),
        (Symmetry::Axial, Grid::auto()),
        (Symmetry::Axial, Grid::regular(100)),
        (Symmetry::None, Grid::regular(100)),
    ];
    for (symmetry, settings) in cases {
        let coverage = &built(&smooth(symmetry), &settings).coverage;
        assert!(
            coverage.covering == 1.0 && coverage.chi_rms < 0.1 && (coverage.mass_ratio - 1.0).abs() < 0.005,
            "{settings:?}"
        );
    }
    let coarse = built(&tangled(Symmetry::Axial), &Grid::regular(6));
    assert!(coarse.coverage.covering < 0.05 && String::from(coarse.warnings[0].clone()).contains("covering"));
}

#[test]
fn refinement_stops_at_its_memory_budget_and_says_so() {
    let grid = built(&tangled(Symmetry::None), &Grid::octree(8, 6).tolerance(1e-6).memory_gb(0.001));
    assert!((800_000..1_200_000).contains(&grid.bytes), "{}", grid.bytes);
    assert!(String::from(grid.warnings[0].clone()).contains("memory_gb"));
}
