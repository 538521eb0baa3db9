//! Packets, the integral and the plain walk agree within their errors in generated winds, and so do solutions on a
//! hydrostatic photosphere.

mod cases;
mod comparison;
mod hydrostatic;

use cases::Case;
use comparison::{compare, rms};

#[test]
fn all_methods_agree_for_every_shape_of_wind_with_every_line_interaction() {
    let mut all = Vec::new();
    for seed in 0..18 {
        let case = Case::new(seed).unwrap();
        for way in compare(&case).unwrap().into_iter().filter(|way| !way.has_warned) {
            assert!(
                way.largest() < 5.0,
                "{seed}, {}: {}: {:.1?}",
                case.description,
                way.name,
                way.differences
            );
            all.push(way);
        }
    }
    assert!(all.len() >= 45, "only {} of 54 comparisons had no warning", all.len());
    assert!((0.8..1.25).contains(&rms(&all)), "{}", rms(&all));
}

#[test]
fn shells_clumps_and_a_disc_converge_on_a_solved_photosphere_within_their_error_bars() {
    for seed in 1..4 {
        let case = Case::hydrostatic(seed).unwrap();
        let difference = hydrostatic::refined_difference(&case).unwrap();
        assert!(
            difference.is_some_and(|errors| errors < 3.0),
            "{seed}, {}: {difference:?}",
            case.description
        );
    }
}
