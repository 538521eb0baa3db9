//! The linear Stark effect in H I and He II.

use std::collections::BTreeMap;

fn factorial(n: i32) -> f64 {
    (1..=n).map(f64::from).product()
}

/// The polynomial ₂F₁(−a, −b; c; x).
fn hypergeometric(a: i32, b: i32, c: i32, x: f64) -> f64 {
    (0..a.min(b))
        .rev()
        .fold(1.0, |sum, k| 1.0 + sum * x * f64::from((a - k) * (b - k)) / f64::from((c + k) * (k + 1)))
}

/// The components of the line between two shells, by Gordon's (1929) dipole moments in parabolic coordinates.
///
/// Each is its |X| and its share of the line, both sides together. A field F shifts it by 3X e a₀ F/2Z.
pub(super) fn components(lower: i32, upper: i32) -> Vec<(f64, f64)> {
    let (sum, difference) = (f64::from(upper + lower), f64::from(upper - lower));
    let x = 4.0 * f64::from(upper * lower) / difference.powi(2);
    // The pairs of parabolic quantum numbers of a shell at one |m|.
    let states = |shell: i32, m: i32| (0..shell - m).map(move |first| [first, shell - m - 1 - first]);
    let norm = |[first, second]: [i32; 2], m: i32| {
        factorial(first + m) / factorial(first) * factorial(second + m) / factorial(second)
    };
    let along_field = |[n1, n2]: [i32; 2], [k1, k2]: [i32; 2], m: i32| {
        let psi = |a: i32, b: i32| hypergeometric(a, b, m + 1, -x);
        let linear =
            f64::from(2 * (k1 - k2) * (upper * upper + lower * lower) - 4 * (n1 - n2) * upper * lower);
        let moment = linear / sum.powi(2) * psi(n1, k1) * psi(n2, k2)
            - 2.0
                * (f64::from(k1) * psi(n1, k1 - 1) * psi(n2, k2)
                    - f64::from(k2) * psi(n1, k1) * psi(n2, k2 - 1));
        (moment * x.powi(m + 2) / factorial(m).powi(2)).powi(2) * norm([n1, n2], m) * norm([k1, k2], m)
    };
    // From a state with m + 1 to one with m.
    let across_field = |[n1, n2]: [i32; 2], [k1, k2]: [i32; 2], m: i32| {
        let psi = |a: i32, b: i32| hypergeometric(a, b, m + 1, -x);
        let moment =
            psi(n1, k1) * psi(n2, k2) - (difference / sum).powi(2) * psi(n1 + 1, k1) * psi(n2 + 1, k2);
        (moment * x.powi(m + 2) / factorial(m).powi(2)).powi(2) * norm([n1, n2], m + 1) * norm([k1, k2], m)
    };
    let mut strengths = BTreeMap::<i32, f64>::new();
    for (low_m, high_m) in
        (0..lower).flat_map(|m| [(m, m), (m, m + 1), (m, m - 1)]).filter(|pair| pair.1 >= 0)
    {
        for (low, high) in
            states(lower, low_m).flat_map(|low| states(upper, high_m).map(move |high| (low, high)))
        {
            // The factors count both signs of m, and both axes across the field.
            *strengths.entry((upper * (high[0] - high[1]) - lower * (low[0] - low[1])).abs()).or_default() +=
                match high_m - low_m {
                    0 => along_field(high, low, low_m) * if low_m > 0 { 2.0 } else { 1.0 },
                    1 => 4.0 * across_field(high, low, low_m),
                    _ => 4.0 * across_field(low, high, high_m),
                };
        }
    }
    let total: f64 = strengths.values().sum();
    strengths.into_iter().map(|(shift, strength)| (shift.into(), strength / total)).collect()
}
