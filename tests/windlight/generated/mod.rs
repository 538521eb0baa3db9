//! Packets, the integral and the plain walk agree within their errors in generated winds.

mod cases;
mod comparison;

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
