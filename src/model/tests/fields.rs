//! The laws that the fields of every layout obey.

use super::*;

#[test]
fn a_passage_stays_in_its_cell_and_below_its_density_and_few_cross_the_wind() {
    let mut random = Pcg64::seed_from_u64(9);
    for (name, wind) in every_wind(rough) {
        for mut x in points_in(&wind, 100) {
            let (direction, mut passages) = (in_cube(&mut random).normalize(), 0);
            while (RADIUS..3.0 * RADIUS).contains(&x.length()) {
                let Passage { cell, length, max_density } = wind.passage(x, direction, 6.0 * RADIUS);
                for share in [0.001, 0.2, 0.5, 0.8, 0.999].into_iter().filter(|_| length > 1e-6 * RADIUS) {
                    if let Some((found, density)) = wind.matter(x + direction * (share * length)) {
                        assert!(cell == Some(found) && density <= max_density, "{name}");
                    }
                }
                (x, passages) = (x + direction * length, passages + 1);
                assert!(passages < 100, "{name}");
            }
        }
    }
}

#[test]
fn the_volumes_of_the_cells_add_up_to_the_shell_and_match_random_points() {
    for (name, wind) in every_wind(rough) {
        let shell = 4.0 / 3.0 * PI * 26.0 * RADIUS.powi(3);
        let total: f64 = wind.volumes().iter().sum();
        assert!((total / shell - 1.0).abs() < 1e-8, "{name}: {}", total / shell);

        // A weight that differs at random between cells tests each volume, not just their sum.
        let points = points_in(&wind, 4000);
        let marked = |cell: usize| wind.density(cell) > 2e-12;
        let found = points.iter().filter(|&&x| marked(wind.locate(x).unwrap())).count() as f64 / 4000.0;
        let expected =
            (0..wind.cells()).filter(|&cell| marked(cell)).map(|cell| wind.volumes()[cell]).sum::<f64>()
                / shell;
        assert!((found - expected).abs() < 4.0 * (0.25f64 / 4000.0).sqrt(), "{name}: {found} {expected}");
    }
}

#[test]
fn the_centre_of_a_cell_in_the_wind_lies_in_that_cell() {
    for (name, wind) in every_wind(rough) {
        for cell in (0..wind.cells()).filter(|&cell| wind.volumes()[cell] > 0.0) {
            assert_eq!(wind.locate(wind.centre(cell)), Some(cell), "{name}");
        }
        let edges = wind.radial_edges();
        assert!(
            edges.is_sorted_by(|a, b| a < b) && edges[0] == RADIUS && edges[edges.len() - 1] == 3.0 * RADIUS,
            "{name}"
        );
    }
}

#[test]
fn the_density_in_a_patch_never_exceeds_its_bound() {
    let mut random = Pcg64::seed_from_u64(1);
    for (name, wind) in every_wind(rough) {
        let highest = (0..wind.cells()).map(|cell| wind.density(cell)).fold(0.0, f64::max);
        let mut bounds = 0.0;
        for (trial, mut x) in points_in(&wind, 1500).into_iter().enumerate() {
            // The axis, the cut in φ and the two spheres are where a bound would fail.
            match trial % 7 {
                0 => x = DVec3::new(1e-3 * x.x, 1e-3 * x.y, x.length().copysign(x.z)),
                1 => x = DVec3::new(-x.truncate().length(), 0.0, x.z),
                2 => x = x.normalize() * RADIUS,
                3 => x = x.normalize() * 3.0 * RADIUS,
                _ => {}
            }
            let size = RADIUS * 10f64.powf(random.random_range(-4.0..0.3));
            let [lo, hi] = [-size, size].map(|size| x + size * in_cube(&mut random).abs());
            let about = |centre: f64, side: usize| {
                [(centre + lo[side] - x[side]).max(0.0), centre + hi[side] - x[side]]
            };
            let mut patches = vec![Patch::Box { lo, hi }];
            if wind.symmetry() != Symmetry::None {
                patches.push(Patch::Ring { big_r: about(x.truncate().length(), 0), z: [lo.z, hi.z] });
            }
            if wind.symmetry() == Symmetry::Spherical {
                patches.push(Patch::Shell { r: about(x.length(), 1) });
            }
            let (cell, density) = wind.matter(x).unwrap();
            assert_eq!(density == 0.0, wind.density(cell) == 0.0, "{name}");
            for patch in &patches {
                assert!(wind.max_density(patch) >= density.max(wind.density(cell)), "{name}: {patch:?}");
            }
            bounds += wind.max_density(&Patch::Box { lo: x, hi: x }) / 1500.0;
        }
        assert!(bounds < 0.7 * highest, "{name}: the bound is loose");
    }
}

#[test]
fn the_velocity_is_continuous_across_cells_tiles_and_the_axis() {
    let mut layouts = every_layout(rough);
    let axes = [midpoints(1.5, 2.5, 4), midpoints(0.7, 1.2, 4), midpoints(0.0, 2.5, 4)];
    let (partial, _folder) = file(mesh_table(Coordinates::Spherical, &axes, rough));
    layouts.push(("partial", partial.outer_radius(3.0.rstar())));
    for (name, model) in layouts {
        let wind = model.wind().unwrap();
        // Halving towards the larger change closes in on any jump.
        let jump = |mut a: DVec3, mut b: DVec3| {
            for _ in 0..30 {
                let middle = a.midpoint(b);
                let v = wind.velocity(middle);
                if v.distance(wind.velocity(a)) > v.distance(wind.velocity(b)) {
                    b = middle
                } else {
                    a = middle
                }
            }
            wind.velocity(a).distance(wind.velocity(b))
        };
        for x in points_in(&wind, 60) {
            assert!(jump(x, x + 0.4 * RADIUS * x.normalize().any_orthonormal_vector()) < 1e2, "{name}: {x}");
            for flattened in [DVec3::Z, DVec3::new(1.0, 1.0, 0.0), DVec3::new(1.0, 0.0, 1.0)] {
                let (on_seam, step) = ((x * flattened).normalize() * x.length(), 1e-9 * x);
                assert!(
                    wind.velocity(on_seam + step).distance(wind.velocity(on_seam - step)) < 1e2,
                    "{name}: {on_seam}"
                );
            }
        }
    }
}

#[test]
fn homologous_flow_is_exact_in_every_layout() {
    for (name, wind) in every_wind(|x| (1e-13, 1e7 * x)) {
        for x in points_in(&wind, 300).into_iter().chain([2.0 * RADIUS * DVec3::NEG_Z]) {
            assert!(wind.velocity(x).distance(1e7 * x / RADIUS) < 1e-3, "{name}: {x}");
            assert!((wind.matter(x).unwrap().1 / 1e-13 - 1.0).abs() < 1e-12, "{name}");
        }
    }
}

#[test]
fn a_rotating_wind_with_latitudinal_flow_has_the_right_cartesian_components() {
    let flow = |x: DVec3| 1e7 * DVec3::new(x.x - 0.5 * x.y, x.y + 0.5 * x.x, 0.4 * x.z);
    for (name, model) in
        every_layout(|x| (1e-13, flow(x))).into_iter().filter(|it| !["1D", "wedge"].contains(&it.0))
    {
        let wind = model.wind().unwrap();
        // Linear interpolation over Δθ = π/12 errs by Δθ²/8 of the curvature, at most 1.3 × 1e7 r.
        for x in points_in(&wind, 300) {
            let (expected, scale) = (flow(x / RADIUS), 1e7 * x.length() / RADIUS);
            assert!(wind.velocity(x).distance(expected) < 0.02 * scale, "{name}: {x}");
            assert!(wind.cell_velocity(x).distance(expected) < 1.2e7, "{name}: {x}");
        }
    }
}

#[test]
fn a_saved_model_reads_back_bit_for_bit() {
    let folder = TempDir::new().unwrap();
    let mut models = every_layout(rough);
    models.push(("clumpy", Model::clumpy(star(), 1).resolution([12, 6]).filling_factor(0.25)));
    for (name, model) in models {
        let expected = model.wind().unwrap().fingerprint();
        for path in ["wind.csv", "wind.parquet"].map(|file| folder.path().join(file)) {
            model.save(&path).unwrap();
            assert_eq!(
                Model::read(star(), &path).wind().unwrap().fingerprint(),
                expected,
                "{name}: {path:?}"
            );
        }
        let frame = model.table().unwrap().frame();
        assert_eq!(Model::from_frame(star(), &frame).wind().unwrap().fingerprint(), expected, "{name}");
    }
}

fn mass(wind: &Wind) -> f64 {
    wind.volumes().iter().enumerate().map(|(cell, volume)| volume * wind.density(cell)).sum()
}

#[test]
fn a_lateral_average_keeps_the_mass() {
    for (name, model) in every_layout(|x| (1e-13 * (1.0 + x.z * x.z / 9.0), 1e7 * x)) {
        let (wind, averaged) = (model.wind().unwrap(), model.laterally_averaged().unwrap().wind().unwrap());
        assert_eq!(averaged.symmetry(), Symmetry::Spherical);
        let exact =
            matches!(&wind.layout, CellLayout::Mesh(mesh) if mesh.coordinates == Coordinates::Spherical);
        assert!((mass(&averaged) / mass(&wind) - 1.0).abs() < if exact { 1e-12 } else { 0.02 }, "{name}");
        assert!((averaged.velocity(2.0 * RADIUS * DVec3::X).x / 2e7 - 1.0).abs() < 1e-9, "{name}");
    }
}

#[test]
fn a_beta_law_carries_its_mass_loss_rate_and_holds_the_mass_of_the_closed_form() {
    let model = Model::beta_law(star(), 1000.0.km_per_s(), 1.0).mass_loss_rate(1e20.g_per_s());
    for (base, beta) in [(10.0, 1.0), (0.0, 0.5), (0.0, 2.0)] {
        let wind = model.clone().base_velocity(base.km_per_s()).beta(beta).wind().unwrap();
        let law = wind.law().unwrap();
        for r in [1.001, 1.03, 2.0, 9.999].map(|r| r * RADIUS) {
            let flux =
                4.0 * PI * r * r * wind.matter(r * DVec3::Y).unwrap().1 * wind.velocity(r * DVec3::Y).y;
            assert!((flux / 1e20 - 1.0).abs() < 1e-3, "β = {beta} at {r}: {flux}");
            let difference = (law.speed(r * (1.0 + 1e-7)) - law.speed(r * (1.0 - 1e-7))) / (2e-7 * r);
            assert!((law.slope(r) / difference - 1.0).abs() < 1e-5);
        }
        assert!(wind.matter(RADIUS * (1.0 - 1e-12) * DVec3::X).unwrap().1.is_finite());
    }
    // M = Ṁ ∫ dr/v, with v = v∞(1 − b R*/r).
    let b: f64 = 0.99;
    let expected = 1e20 * RADIUS / 1e8 * (9.0 + b * ((10.0 - b) / (1.0 - b)).ln());
    assert!((mass(&model.wind().unwrap()) / expected - 1.0).abs() < 1e-4);
}

#[test]
fn a_function_keeps_its_own_velocity_and_is_held_to_its_promised_symmetry() {
    let model = Model::from_fn(star(), 4.0.rstar(), |x| {
        let r = DVec3::from(x).length();
        let speed = 1000.0 * (1.0 - 1.0 / r).sqrt() / r;
        Gas::new(
            (1e-13 * (2.0 + x[0] / r) / (r * r)).g_per_cm3(),
            2e4.kelvin(),
            x.map(|x| (x * speed).km_per_s()),
        )
    });
    let wind = model.clone().resolution([40, 16, 32]).wind().unwrap();
    let x = DVec3::new(1.2, 0.0, -1.6) * RADIUS;
    assert!((wind.velocity(x).length() / (1e8 * 0.5f64.sqrt()) - 1.0).abs() < 1e-14);
    assert!((wind.matter(x).unwrap().1 / (2.6e-13 / 4.0) - 1.0).abs() < 0.01);
    assert!(wind.velocity(0.999_999 * RADIUS * DVec3::X).is_finite() && wind.warnings().is_empty());
    assert!(model.symmetry(Symmetry::Spherical).warnings().unwrap()[0].contains("lacks the symmetry"));
}

#[test]
fn the_clumpy_wind_is_seeded_clumped_and_not_monotonic() {
    let model = |seed| Model::clumpy(star(), seed).resolution([256, 32]);
    let wind = model(1).wind().unwrap();
    assert_eq!(wind.fingerprint(), model(1).wind().unwrap().fingerprint());
    assert_ne!(wind.fingerprint(), model(2).wind().unwrap().fingerprint());
    assert!(wind.description().contains("synthetic"));
    let speeds: Vec<f64> =
        midpoints(1.0, 3.0, 200).iter().map(|r| wind.velocity(r * RADIUS * DVec3::X).x).collect();
    assert!(speeds.windows(2).filter(|pair| pair[1] < pair[0]).count() > 40);

    let smooth = Model::beta_law(star(), 500.0.km_per_s(), 1.0).mass_loss_rate(1e-5.msun_per_yr());
    let smooth = smooth.outer_radius(3.0.rstar()).wind().unwrap();
    assert!((mass(&wind) / mass(&smooth) - 1.0).abs() < 0.02);
    let contrast = |x: &DVec3| wind.density(wind.locate(*x).unwrap()) / smooth.matter(*x).unwrap().1;
    assert!(points_in(&wind, 2000).iter().map(|x| contrast(x).powi(2)).sum::<f64>() / 2000.0 > 1.5);
}

#[test]
fn a_slice_shows_the_plane_that_it_names() {
    let gas =
        |x: [f64; 3]| Gas::new((1e-13 * (5.0 + x[2])).g_per_cm3(), 2e4.kelvin(), x.map(|x| x.km_per_s()));
    let model = Model::from_fn(star(), 2.0.rstar(), gas).symmetry(Symmetry::Axial).resolution([20, 40]);
    let table = model.slice(Plane::Xz).unwrap().table();
    let [x, y, density, speed] = ["x", "y", "density", "speed"].map(|name| table.floats(name).unwrap());
    for row in 0..table.rows() {
        let r = x[row].hypot(y[row]);
        assert_eq!(density[row].is_nan(), !(1.0..2.0).contains(&r));
        assert!(
            density[row].is_nan()
                || (density[row] / 1e-13 - 5.0 - y[row]).abs() < 0.01 && (speed[row] - r).abs() < 1e-9
        );
    }
}
