//! The importance map of thermal emission: about what each class of cells emits, and what escapes.
//!
//! Its approximations change only the noise.

use std::f64::consts::PI;

use super::emission_classes::{ClassSample, EmissionClasses};
use crate::transport::emitter::escape_probability;
use crate::transport::medium::Medium;
use crate::transport::profiles::profile_function::ProfileFunction;
use crate::transport::radial_structure::{effective_continuum, escaping_fraction, typical_slope};
use crate::units::frames::ComovingFrequency;

#[derive(Clone, Copy)]
pub enum Channel {
    /// Between two wavelengths.
    Continuum([f64; 2]),
    Line(usize),
    /// The damping wings of a line, where they reach far beyond the wind's speed. `Line` is then the rest.
    Wings(usize),
}

/// The offset beyond which a line's wings are a channel of their own, if they are.
pub fn start_of_wings(medium: &Medium, line: usize) -> Option<f64> {
    let widths = medium.widths.as_ref()?;
    let offset = (0.5 * medium.spread()).max(ProfileFunction::CORE * widths.widest());
    (widths.reach(line) > offset.max(1.5 * medium.spread())).then_some(offset)
}

/// The emission in one channel.
pub struct ChannelEmission {
    pub channel: Channel,
    /// The step of the continuum that it lies in.
    pub step: usize,
    /// The luminosity that gets out of each class of cells, erg/s.
    pub emergent: Vec<f64>,
    pub emitted: f64,
}

impl ChannelEmission {
    pub fn total(&self) -> f64 {
        self.emergent.iter().sum()
    }
}

/// The fraction of a line's emission that leaves static gas, between two optical depths that are summed
/// over its profile.
fn static_escape(medium: &Medium, line: usize, cell: usize, [outer, inner]: [f64; 2]) -> f64 {
    let Some(profile) = medium.widths.as_ref().map(|widths| widths.profile(line, cell)) else { return 0.0 };
    let [shallow, deep] = [outer, inner].map(|tau| 1.0 + 4.0 * tau * profile.at(0.0));
    let core = if deep > 1.001 * shallow { (deep / shallow).ln() / (deep - shallow) } else { deep.recip() };
    let wings = 2.0 * profile.far_wings().sqrt() / (outer.sqrt() + inner.sqrt()).max(1e-100);
    core.max(wings.min(profile.far_wings() / profile.width))
}

/// The steps of the continuum between `edges`, times their `fraction`, and then the `lines`.
pub fn map_emission(
    medium: &Medium,
    classes: &EmissionClasses,
    edges: &[f64],
    fraction: &dyn Fn(f64) -> f64,
    lines: &[usize],
) -> Vec<ChannelEmission> {
    let (Medium { grid, plasma, .. }, samples) = (medium, &classes.samples);
    let star_radius = grid.wind.star_radius();
    let each = |value: &dyn Fn(&ClassSample) -> f64| samples.iter().map(value).collect::<Vec<f64>>();
    // For each sample: νj per gram, and the fraction of that which the continuum lets out.
    let continuum_at = |wavelength: &f64| {
        let frequency = ComovingFrequency::from_wavenumber(wavelength.recip());
        let taus = classes.optical_depths_of(&each(&|at| effective_continuum(plasma, at.cell, *wavelength)));
        let escapes: Vec<f64> =
            taus.into_iter().map(|[outer, inner]| escaping_fraction(inner, outer)).collect();
        (each(&|at| plasma.emissivity(at.cell, frequency).iter().sum()), escapes)
    };
    let continua: Vec<(Vec<f64>, Vec<f64>)> = edges.iter().map(continuum_at).collect();
    // `emission` is the intensity per stellar radius of path that a sample emits, and what gets out of that.
    let in_channel = |channel: Channel, step: usize, emission: &dyn Fn(usize, &ClassSample) -> [f64; 2]| {
        let mut sums =
            ChannelEmission { channel, step, emergent: vec![0.0; classes.classes.len()], emitted: 0.0 };
        for (index, at) in samples.iter().enumerate().filter(|sample| sample.1.density > 0.0) {
            let [emitted, emergent] =
                emission(index, at).map(|it| 4.0 * PI * star_radius.powi(2) * at.volume * it);
            sums.emitted += emitted;
            sums.emergent[at.class] += emergent;
        }
        sums
    };
    let of_step = |(step, ends): (usize, &[f64])| {
        // An edge may lie inside the step, so both its ends count.
        let scale = 0.5 * star_radius * (ends[1] / ends[0]).ln() * fraction(ends[1]);
        in_channel(Channel::Continuum([ends[0], ends[1]]), step, &|index, at| {
            let [blue, red] = [step, step + 1].map(|end| (continua[end].0[index], continua[end].1[index]));
            [blue.0 + red.0, blue.0 * blue.1 + red.0 * red.1].map(|it| it * at.density * scale)
        })
    };
    let slopes = each(&|at| typical_slope(grid.motion(grid.wind.centre(at.cell) / star_radius).1));
    let of_line = |&line: &usize| {
        let step = edges[1..edges.len() - 1].partition_point(|edge| *edge <= plasma.line_wavelengths()[line]);
        let opacities = each(&|at| medium.line_opacity(line, at.cell, 1.0) / star_radius);
        let columns = medium.widths.as_ref().map(|_| classes.optical_depths_of(&opacities));
        let transmitted = |index: usize| continua[step].1[index].max(continua[step + 1].1[index]);
        let core = in_channel(Channel::Line(line), step, &|index, at| {
            let opacity = opacities[index] * at.density * star_radius;
            let at_rest =
                columns.as_ref().map_or(0.0, |columns| static_escape(medium, line, at.cell, columns[index]));
            let emitted = plasma.line_source(line, at.cell)
                * opacity
                * escape_probability(opacity / slopes[index].max(1e-100)).max(at_rest);
            [emitted, emitted * transmitted(index)]
        });
        let wings = start_of_wings(medium, line).zip(medium.widths.as_ref().zip(columns.as_ref()));
        let wings = wings.map(|(offset, (widths, columns))| {
            in_channel(Channel::Wings(line), step, &|index, at| {
                let (profile, opacity) =
                    (widths.profile(line, at.cell), opacities[index] * at.density * star_radius);
                let emitted = plasma.line_source(line, at.cell) * opacity * 2.0 * profile.tails(offset)[1];
                let attenuation = (1.0 + columns[index][0] * profile.at(offset)).sqrt();
                [emitted, emitted * transmitted(index) / attenuation]
            })
        });
        [Some(core), wings].into_iter().flatten()
    };
    edges.windows(2).enumerate().map(of_step).chain(lines.iter().flat_map(of_line)).collect()
}
