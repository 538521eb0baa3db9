//! Whether the wavelengths of a model spectrum are in air or in vacuum.

use crate::numerics::interpolate;
use crate::units::in_vacuum;

// These decide whether wavelengths are converted, and so change the result.

/// Strong lines of hot stars, in Å in air. He I 4388 and 6678 are left out, because their blends mislead.
const STRONG_LINES: [f64; 22] = [
    3835.38, 3889.05, 3970.07, 4101.73, 4340.46, 4861.33, 6562.80, 12_818.08, 21_655.29, // H I
    2945.10, 3187.74, 4026.19, 4471.48, 4921.93, 5875.62, // He I
    2733.30, 3203.10, 4541.59, 4685.70, 5411.52, // He II
    2795.53, 2802.70, // Mg II
];
/// The two sides of a line are compared out to this many times its shift from air to vacuum.
const REACH: f64 = 1.25;
/// They are compared at this many points.
const POINTS: u32 = 20;
/// A line is resolved if this many rows lie within that reach.
const LEAST_ROWS: usize = 5;
/// The lines must be this many times less symmetric about the wavelengths that are rejected.
const LEAST_CONTRAST: f64 = 2.0;
/// Their asymmetry there must be at least this fraction of the flux.
const LEAST_ASYMMETRY: f64 = 1e-3;

/// What a name such as `wavelength_air`, or a FITS keyword such as `AWAV`, says, if anything.
pub(crate) fn is_named_air(name: &str) -> Option<bool> {
    let name = name.to_lowercase();
    let is_air = ["air", "awav", "obs.atmos"].iter().any(|word| name.contains(word));
    // In ESO's standard, a wavelength is in vacuum unless its UCD adds the atmosphere.
    (is_air || name.contains("vac") || name.starts_with("em.wl")).then_some(is_air)
}

/// Whether the strong lines among ascending rows of wavelength and flux are centred on their wavelengths in air,
/// or on those in vacuum. It is `None` if they do not tell.
pub(crate) fn has_lines_in_air(rows: &[[f64; 2]]) -> Option<bool> {
    let (mut about_air, mut about_vacuum) = (0.0, 0.0);
    for air in STRONG_LINES {
        let vacuum = in_vacuum(air);
        let reach = REACH * (vacuum - air);
        let [first, last] = [air - reach, vacuum + reach].map(|end| rows.partition_point(|row| row[0] < end));
        if first == 0 || last == rows.len() || last - first < LEAST_ROWS {
            continue;
        }
        let asymmetry = |centre: f64| {
            let contrast = |point: u32| {
                let offset = reach * f64::from(point) / f64::from(POINTS);
                let [blue, red] = [centre - offset, centre + offset].map(|at| interpolate(rows, at).1);
                (red - blue).abs() / red.midpoint(blue).max(f64::MIN_POSITIVE)
            };
            (1..=POINTS).map(contrast).sum::<f64>() / f64::from(POINTS)
        };
        about_air += asymmetry(air);
        about_vacuum += asymmetry(vacuum);
    }
    let (less, more) = (about_air.min(about_vacuum), about_air.max(about_vacuum));
    (more > LEAST_ASYMMETRY && more > LEAST_CONTRAST * less).then_some(about_air < about_vacuum)
}
