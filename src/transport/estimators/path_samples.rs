//! Samples and segments of a flight, for path-length estimators (Lucy 1999a).

use crate::grid::Ray;
use crate::transport::radial_structure::BASE_HEIGHT;

/// Distances along a flight, each with the length that it stands for. They crowd where the flight
/// is nearest to the star, at most `spacing` apart in about the logarithm of the distance from there.
/// With `shift` uniform in (0, 1), a sum over them is an unbiased integral.
#[inline]
pub(crate) fn probes(
    ray: &Ray,
    length: f64,
    spacing: f64,
    shift: f64,
) -> impl Iterator<Item = (f64, f64)> + use<> {
    let nearest = (-ray.origin.dot(ray.direction)).clamp(0.0, length);
    let scale = (ray.at(nearest).length() - 1.0).max(0.0) + BASE_HEIGHT;
    let stretched = |distance: f64| {
        let x = distance / scale;
        (x + (x * x + 1.0).sqrt()).ln()
    };
    let (first, last) = (-stretched(nearest), stretched(length - nearest));
    let count = ((last - first) / spacing).ceil();
    let step = (last - first) / count;
    let (mut growth, factor) = ((first + step * (shift - 1.0)).exp(), step.exp());
    (0..count as u32).map(move |_| {
        growth *= factor;
        let (half, shrinking) = (0.5 * scale, growth.recip());
        (nearest + half * (growth - shrinking), step * half * (growth + shrinking))
    })
}

/// Cuts a flight at some spheres. For each part, `visit` gets the number of spheres below it, its start
/// and its length.
#[inline]
pub fn for_each_shell(squared_radii: &[f64], ray: &Ray, length: f64, mut visit: impl FnMut(usize, f64, f64)) {
    let mut from = 0.0;
    let mut reach = |shell: usize, to: f64| {
        if to > from {
            visit(shell, from, to - from);
            from = to;
        }
    };
    let closest = -ray.origin.dot(ray.direction);
    let impact_squared = ray.at(closest).length_squared();
    let [start, nearest, end] = [0.0, closest.clamp(0.0, length), length]
        .map(|distance| squared_radii.partition_point(|&edge| edge <= ray.at(distance).length_squared()));
    let half_chord = |edge: usize| (squared_radii[edge] - impact_squared).max(0.0).sqrt();
    (nearest..start).rev().for_each(|edge| reach(edge + 1, (closest - half_chord(edge)).min(length)));
    (nearest..end).for_each(|edge| reach(edge, (closest + half_chord(edge)).min(length)));
    reach(end, length);
}

#[cfg(test)]
mod tests {
    use glam::DVec3;

    use super::*;

    #[test]
    fn probes_integrate_an_inverse_square_along_a_chord() {
        let ray = Ray { origin: DVec3::new(-3.0, 1.1, 0.0), direction: DVec3::X };
        let sum = |shift: f64| {
            probes(&ray, 10.0, 1.6, shift)
                .map(|(distance, path)| path / ray.at(distance).length_squared())
                .sum::<f64>()
        };
        let mean = (0..1000).map(|step| sum((f64::from(step) + 0.5) / 1000.0)).sum::<f64>() / 1000.0;
        assert!((mean - ((7.0f64 / 1.1).atan() + (3.0f64 / 1.1).atan()) / 1.1).abs() < 1e-5, "{mean}");
        assert_eq!(probes(&ray, 0.0, 1.6, 0.5).count(), 0);
    }
}
