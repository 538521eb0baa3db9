//! The velocity of empty cells and of those in the star.

use super::*;

fn holds_gas(x: DVec3) -> bool {
    (1.7..2.6).contains(&x.length())
}

#[test]
fn the_velocity_where_there_is_no_gas_has_no_effect() {
    let shell = |junk: f64| {
        every_wind(move |x| {
            if holds_gas(x) {
                (1e-13, 1e7 * x)
            } else if x.length() < 0.99 {
                (1e-9, junk * rough(x).1)
            } else {
                // A vacuum may even be faster than light.
                (0.0, 3.0 * junk * rough(x).1)
            }
        })
    };
    for ((name, still), (_, wild)) in shell(0.0).into_iter().zip(shell(1e3)) {
        assert!(points_in(&still, 300).into_iter().all(|x| still.velocity(x) == wild.velocity(x)), "{name}");
        assert_eq!(still.max_speed(), wild.max_speed(), "{name}");
    }
}

#[test]
fn homologous_flow_stays_exact_up_to_the_edge_of_the_gas() {
    for (name, wind) in every_wind(|x| if x.length() > 1.4 { (1e-13, 1e7 * x) } else { (0.0, DVec3::ZERO) }) {
        for x in points_in(&wind, 3000).into_iter().filter(|&x| wind.matter(x).is_some_and(|it| it.1 > 0.0)) {
            assert!(wind.velocity(x).distance(1e-5 * x) < 1e-3, "{name} at {}", x / RADIUS);
        }
    }
}

#[test]
fn a_function_needs_no_velocity_in_its_vacuum() {
    let gas = |x: [f64; 3]| {
        let share = f64::from(holds_gas(x.into()));
        Gas::new((1e-13 * share).g_per_cm3(), 2e4.kelvin(), x.map(|x| (100.0 * x * share).km_per_s()))
    };
    let wind = Model::from_fn(star(), 3.rstar(), gas).symmetry(Symmetry::Spherical).wind().unwrap();
    assert!((wind.velocity(1.699 * RADIUS * DVec3::X).x / 1.699e7 - 1.0).abs() < 1e-9);
}
