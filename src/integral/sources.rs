//! The source functions that rays meet, and their estimator, which tracks a batch of packets.

use glam::DVec3;
use rand_pcg::Pcg64Mcg;

use super::closed_form::isotropic_escape;
use super::electrons::ElectronField;
use super::lines::{EmissionWeights, LineEmission};
use super::plan::Resolution;
use super::scattering::MOST_SCATTERINGS;
use crate::plasma::{LineInteraction, Reemission};
use crate::transport::{Emitter, Event, Medium, Origin, Packet, RaySources, Resonance, Role, Tracker};

/// The source functions of one batch, at one resolution.
pub(super) struct SourceFunctions<'a> {
    pub medium: &'a Medium,
    pub resolution: &'a Resolution,
    /// Turns νI_ν into the unit of intensities.
    scale: f64,
    /// `None` unless rays carry what electrons scatter.
    pub electrons: Option<ElectronField<'a>>,
    /// The lines whose scattered radiation rays carry, and r³ times their source functions in each shell.
    lines: Option<&'a EmissionWeights>,
    pub scattered: Vec<f64>,
}

impl<'a> SourceFunctions<'a> {
    pub fn new(
        medium: &'a Medium,
        resolution: &'a Resolution,
        lines: Option<&'a EmissionWeights>,
        scale: f64,
    ) -> Self {
        let mesh = resolution.shells.as_ref().and_then(|shells| shells.electrons.as_ref());
        let electrons = mesh.map(|mesh| ElectronField::new(mesh, resolution.sampling));
        Self { medium, resolution, scale, electrons, lines, scattered: Vec::new() }
    }

    /// r³ times the source function of the radiation that a line scatters.
    #[inline]
    pub fn scattering_source(&self, line: usize, radius: f64) -> f64 {
        let Some(shells) = &self.resolution.shells else { return 0.0 };
        if let Some(closed) = shells.closed.iter().find(|closed| closed.line == line) {
            return closed.at(radius);
        }
        let place = self.lines.and_then(|lines| lines.place_of(line));
        place.map_or(0.0, |place| self.scattered[place * shells.lines.shells() + shells.lines.shell(radius)])
    }

    /// The source function of a line that emits by the state of the gas.
    #[inline]
    pub fn thermal_source(&self, line: usize, cell: usize) -> f64 {
        let is_thermal = self.medium.interaction == LineInteraction::SourceFunction;
        if is_thermal { self.medium.plasma.line_source(line, cell) * self.scale } else { 0.0 }
    }

    /// The comoving intensity that a resonance adds to a ray, of which it absorbs this fraction.
    #[inline]
    pub fn line_intensity(&self, resonance: &Resonance, position: DVec3, absorbed: f64) -> f64 {
        let (medium, radius) = (self.medium, position.length());
        let source = self.scattering_source(resonance.line, radius);
        let emitted = if medium.reemission == Reemission::Isotropic && source != 0.0 {
            let line_opacity = medium.line_opacity(resonance.line, resonance.cell, resonance.density);
            isotropic_escape(medium, line_opacity, radius) * resonance.tau
        } else {
            absorbed
        };
        source * emitted / radius.powi(3) + self.thermal_source(resonance.line, resonance.cell) * absorbed
    }
}

/// Measures the scattering source functions of a batch.
pub(super) struct SourceEstimator<'a, 'b> {
    sources: &'b mut SourceFunctions<'a>,
    lines: Option<&'b mut LineEmission<'a>>,
    /// The wavelengths between which electrons can scatter radiation into the window without a thermal
    /// shift.
    band: [f64; 2],
    /// One over the packets of the batch.
    weight: f64,
    /// How often the current packet has scattered since the star or the gas emitted it, if only on
    /// electrons.
    scatterings: Option<u32>,
}

impl<'a, 'b> SourceEstimator<'a, 'b> {
    pub fn new(
        sources: &'b mut SourceFunctions<'a>,
        mut lines: Option<&'b mut LineEmission<'a>>,
        packets: u64,
        rng: &mut Pcg64Mcg,
    ) -> Self {
        sources.electrons.iter_mut().for_each(|field| field.restart(rng));
        lines.iter_mut().for_each(|lines| lines.restart());
        let (window, speed) = (&sources.resolution.sampling.points, sources.medium.grid.max_speed);
        let factor = (1.0 + speed) / (1.0 - speed);
        let band = [window.min / factor, window.max * factor];
        Self { band, sources, lines, weight: (packets as f64).recip(), scatterings: None }
    }

    #[inline]
    fn emitted(&mut self, packet: &Packet, emitter: &Emitter) {
        let (Origin::Line(line), Role::Analog | Role::Forced, Some(lines)) =
            (packet.origin, packet.role, &mut self.lines)
        else {
            return;
        };
        let (radius, energy) = (packet.ray.origin.length(), emitter.energy * self.weight);
        let Some(skipped) = emitter.skipped() else { return lines.add(line, radius, energy) };
        // A shell's source function is a mean, with the weights of its emission.
        for member in skipped.members() {
            let escape = isotropic_escape(self.sources.medium, member.opacity, radius);
            lines.add(member.line, radius, energy * skipped.scatterings * member.opacity * escape);
        }
    }
}

impl RaySources for SourceEstimator<'_, '_> {
    fn carries(&self, packet: &Packet) -> bool {
        let SourceFunctions { resolution, electrons, lines, .. } = &*self.sources;
        let is_closed =
            |line| resolution.shells.iter().flat_map(|shells| &shells.closed).any(|it| it.line == line);
        match packet.origin {
            _ if packet.role.is_thermal() => true,
            Origin::Direct => true,
            Origin::Electron if resolution.scattered_lines.is_some() => {
                self.scatterings.is_some_and(|count| count <= MOST_SCATTERINGS)
            }
            Origin::Electron => electrons.is_some(),
            Origin::Line(line) => {
                lines.is_some_and(|lines| lines.place_of(line).is_some()) || is_closed(line)
            }
            _ => false,
        }
    }
}

impl Tracker for SourceEstimator<'_, '_> {
    fn launch(&mut self, packet: &Packet, emitter: Option<&Emitter>) {
        self.scatterings = (packet.role.is_thermal() || packet.origin == Origin::Direct).then_some(0);
        if let Some(emitter) = emitter {
            self.emitted(packet, emitter);
        }
    }

    fn flight(&mut self, packet: &Packet, length: f64) {
        let (medium, band) = (self.sources.medium, self.band[0]..=self.band[1]);
        if let Some(electrons) = &mut self.sources.electrons
            && packet.role != Role::Reprocessed
            && (medium.has_thermal_electrons || band.contains(&packet.frequency.angstroms()))
        {
            electrons.measure(medium, packet, length, self.weight);
        }
    }

    fn event(&mut self, event: &Event) {
        if let Ok(emitter) = event.outcome {
            let earlier = self.scatterings.filter(|_| event.after.origin == Origin::Electron);
            self.scatterings = earlier.map(|count| count + 1);
            self.emitted(event.after, emitter);
        }
    }
}
