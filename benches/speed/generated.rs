//! How well packets, the integral and the plain walk agree over 200 generated winds.

#[path = "../../tests/windlight/generated/cases.rs"]
mod cases;
#[path = "../../tests/windlight/generated/comparison.rs"]
mod comparison;
#[path = "../../tests/windlight/generated/hydrostatic.rs"]
mod hydrostatic;

use comparison::{Comparison, compare, rms};

use crate::Result;

const CASES: u64 = 200;

pub fn agreement() -> Result<()> {
    let (mut all, mut warned) = (Vec::<Comparison>::new(), 0);
    for seed in 0..CASES {
        let case = cases::Case::new(seed)?;
        let ways = compare(&case)?;
        let figures = |way: &Comparison| {
            format!("{:.2} {:.1}{}", rms([way]), way.largest(), if way.has_warned { " warns" } else { "" })
        };
        println!("{seed}: {}: {}", ways.iter().map(figures).collect::<Vec<_>>().join(", "), case.description);
        warned += u64::from(ways.iter().any(|way| way.has_warned));
        all.extend(ways);
    }
    println!(
        "| Against 16 times the packets | Bins | rms | Largest without a warning | Largest | Cases that warn |"
    );
    for name in all[..all.len() / CASES as usize].iter().map(|way| way.name) {
        let ways = || all.iter().filter(|way| way.name == name);
        let largest = |with_warned: bool| {
            ways().filter(|way| with_warned || !way.has_warned).map(Comparison::largest).fold(0.0, f64::max)
        };
        let bins: usize = ways().map(|way| way.differences.len()).sum();
        let warnings = ways().filter(|way| way.has_warned).count();
        println!(
            "| {name} | {bins} | {:.2} | {:.1} | {:.1} | {warnings} |",
            rms(ways()),
            largest(false),
            largest(true)
        );
    }
    println!("in {warned} of {CASES} cases, any of the four runs warns of its error bars");
    Ok(())
}

pub fn on_photospheres() -> Result<()> {
    println!("| Seed | Wind | Greatest difference from a refined run, in error bars |");
    for seed in 0..12 {
        let case = cases::Case::hydrostatic(seed)?;
        let difference = hydrostatic::refined_difference(&case)?;
        println!(
            "| {seed} | {} | {} |",
            case.description,
            difference.map_or("not converged".into(), |it| format!("{it:.1}"))
        );
    }
    Ok(())
}
