//! The momentum that packets give to each model cell (Abbott & Lucy 1985; Lucy 1999a).
//!
//! Gas that absorbs the luminosity E from the direction n, and emits it again, gains E (n − Dv/c)/c. D is the
//! Doppler factor, and the second term is what the emission carries off. Sobolev lines and electrons emit as much
//! forwards as backwards, so the direction that a packet then takes is not scored.
//!
//! | Absorber | Scored | Also for unscattered starlight |
//! |---|---|---|
//! | Sobolev line | 1 − e^−τ of every resonance that is tested, over the probability of that | in opaque gas |
//! | Line of finite width | Each absorption, less each emission that has skipped scatterings | yes |
//! | Continuum | κρ ds at points along every flight | no |
//! | Continuum of opaque gas | Each interaction | yes |

use glam::DVec3;

use super::estimator::{Estimator, History};
use super::instruments::Instruments;
use super::path_samples::probes;
use super::slots::{SlotLayout, SlotRanges};
use super::tally::{Estimate, Totals};
use crate::transport::emitter::Emitter;
use crate::transport::flight::SHORT_FLIGHT;
use crate::transport::force::deposit::{
    Absorber, Deposit, FORCE_TERMS, HEATING, Irradiated, SphericalComponents,
};
use crate::transport::medium::Medium;
use crate::transport::packet::{Event, Interaction, Origin, Packet};
use crate::transport::radial_structure::BASE_HEIGHT;
use crate::transport::random::uniform;
use crate::transport::search::sobolev::Resonance;
use crate::units::frames::Doppler;

/// The spacing of the points along a flight, in the logarithm of their distance. It changes only the noise and the cost.
const POINT_SPACING: f64 = 0.3;
/// Absorption that is bounded by less than this optical depth is evaluated less often, and then counts for more. It
/// changes only the noise and the cost.
const THIN_ABSORPTION: f64 = 0.01;
/// The sizes of the scores are pooled in this many radial zones. It changes only the errors of cells that few
/// packets reach.
const ZONES: usize = 16;
/// Each zone has a pool for the momentum of each absorber, and last one for the heat.
const POOLS: usize = Absorber::COUNT + 1;
const HEAT_POOL: usize = Absorber::COUNT;

#[derive(Clone, Default)]
pub(crate) struct PacketForce {
    components: SphericalComponents,
    /// The radial zone of each cell. It is empty unless the force is asked for.
    zones: Vec<u8>,
    /// The terms of each cell. For each pool, the sum of the sizes of the scores and of their squares.
    slots: SlotRanges,
}

/// The momentum of a packet times c, less what gas of this velocity would emit with it. A `heated` fraction of its
/// comoving energy becomes heat.
fn deposit(packet: &Packet, velocity: DVec3, heated: f64) -> Deposit {
    let doppler = Doppler::new(packet.ray.direction, velocity).0;
    (packet.ray.direction - velocity * doppler).extend(heated * doppler) * packet.energy
}

/// The gas that a packet meets at a position, and its velocity.
fn met<'a>(
    medium: &'a Medium,
    packet: &Packet,
    position: DVec3,
    (cell, density): (usize, f64),
) -> (Irradiated<'a>, DVec3) {
    let velocity = medium.grid.velocity(position);
    let frequency = packet.frequency.comoving(Doppler::new(packet.ray.direction, velocity));
    (Irradiated { medium, position, cell, density, frequency }, velocity)
}

impl Estimator for PacketForce {
    fn new(instruments: &Instruments, layout: &mut SlotLayout) -> Self {
        let Some(wind) = &instruments.force_table else { return Self::default() };
        let log_height = |radius: f64| ((radius / wind.star_radius() - 1.0).max(0.0) / BASE_HEIGHT).ln_1p();
        let zone = |cell| {
            let fraction = log_height(wind.centre(cell).length()) / log_height(wind.outer_radius());
            ((fraction * ZONES as f64) as usize).min(ZONES - 1) as u8
        };
        Self {
            components: SphericalComponents::new(wind),
            zones: (0..wind.cells()).map(zone).collect(),
            slots: layout.allocate("force", [FORCE_TERMS * wind.cells(), 2 * POOLS * ZONES]),
        }
    }

    #[inline]
    fn launch(&self, history: &mut History, packet: &Packet, emitter: Option<&Emitter>) {
        if let (true, Some(emitter)) = (self.scores(packet), emitter) {
            self.recoil(history, packet.ray.origin, packet, emitter);
        }
    }

    #[inline]
    fn flight(&self, history: &mut History, packet: &Packet, length: f64) {
        // The path of skipped scatterings has no direction.
        if self.scores(packet) && packet.origin != Origin::Direct && length != SHORT_FLIGHT {
            self.along_flight(history, packet, length);
        }
    }

    #[inline]
    fn resonance(&self, history: &mut History, packet: &Packet, resonance: &Resonance, majorant: f64) {
        if self.scores(packet) && history.medium.widths.is_none() {
            self.at_resonance(history, packet, resonance, majorant);
        }
    }

    #[inline]
    fn event(&self, history: &mut History, event: &Event) {
        if self.scores(event.before) {
            self.at_interaction(history, event);
        }
    }
}

impl PacketForce {
    #[inline]
    fn scores(&self, packet: &Packet) -> bool {
        !self.zones.is_empty() && !packet.role.is_forced()
    }

    fn pooled_slot(&self, cell: usize, pool: usize) -> usize {
        self.slots.plain.start + 2 * (POOLS * usize::from(self.zones[cell]) + pool)
    }

    fn add(&self, history: &mut History, position: DVec3, absorber: Absorber, deposit: Deposit) {
        let wind = &history.medium.grid.wind;
        let Some(cell) = wind.locate(position * wind.star_radius()) else { return };
        for (term, score) in self.components.terms(deposit, position, absorber).into_iter().enumerate() {
            history.scores.measured.add(self.slots.measured.start + FORCE_TERMS * cell + term, score);
        }
        for (pool, size) in [(absorber as usize, deposit.truncate().length()), (HEAT_POOL, deposit.w.abs())] {
            history.scores.plain.add(self.pooled_slot(cell, pool), size);
            history.scores.plain.add(self.pooled_slot(cell, pool) + 1, size * size);
        }
    }

    #[inline(never)]
    fn along_flight(&self, history: &mut History, packet: &Packet, length: f64) {
        let (medium, ray) = (history.medium, &packet.ray);
        if !medium.plasma.has_continuum() {
            return;
        }
        // Observers and the other estimators take other children of the packet's seed.
        let mut rng = history.birth.seed.child(u64::MAX - 3).child(packet.steps).stream();
        for (distance, path) in probes(ray, length, POINT_SPACING, uniform(&mut rng)) {
            let position = ray.at(distance);
            let Some(matter) = medium.grid.matter(position) else { continue };
            let (gas, velocity) = met(medium, packet, position, matter);
            if gas.is_opaque() {
                continue;
            }
            let column =
                gas.density * Doppler::new(ray.direction, velocity).0 * path * medium.grid.wind.star_radius();
            self.add(
                history,
                position,
                Absorber::Electrons,
                deposit(packet, velocity, 0.0) * (column * gas.scattering()),
            );
            let probability = ((gas.majorant() - gas.scattering()) * column / THIN_ABSORPTION).min(1.0);
            if medium.plasma.has_absorption() && uniform(&mut rng) < probability {
                let (absorbed, tau) =
                    (deposit(packet, velocity, gas.heated_fraction()), column * gas.absorption());
                self.add(history, position, Absorber::Continuum, absorbed * (tau / probability));
            }
        }
    }

    #[inline(never)]
    fn at_resonance(&self, history: &mut History, packet: &Packet, resonance: &Resonance, majorant: f64) {
        let position = packet.ray.at(resonance.distance);
        let (gas, velocity) = met(history.medium, packet, position, (resonance.cell, resonance.density));
        if resonance.tau > 0.0 && (packet.origin != Origin::Direct || gas.is_opaque()) {
            let absorbed = (-resonance.tau).exp_m1() / (-majorant).exp_m1();
            self.add(history, position, Absorber::Lines, deposit(packet, velocity, 0.0) * absorbed);
        }
    }

    #[inline(never)]
    fn at_interaction(&self, history: &mut History, &Event { interaction, before, after, outcome }: &Event) {
        let (medium, position) = (history.medium, before.ray.origin);
        let absorber = match interaction {
            Interaction::Line(_) if medium.widths.is_some() => Absorber::Lines,
            Interaction::Electron { .. } => Absorber::Electrons,
            Interaction::BoundFree { .. } | Interaction::FreeFree { .. } => Absorber::Continuum,
            _ => return,
        };
        let Some(matter) = medium.grid.matter(position) else { return };
        let (gas, velocity) = met(medium, before, position, matter);
        if matches!(absorber, Absorber::Lines) || gas.is_opaque() {
            let heated = if matches!(absorber, Absorber::Continuum) { gas.heated_fraction() } else { 0.0 };
            self.add(history, position, absorber, deposit(before, velocity, heated));
        }
        if let Ok(emitter) = outcome {
            self.recoil(history, position, after, emitter);
        }
    }

    /// The photon that leaves a line's core after skipped scatterings prefers some directions.
    fn recoil(&self, history: &mut History, position: DVec3, packet: &Packet, emitter: &Emitter) {
        if emitter.skipped().is_some_and(|skipped| skipped.length > 0.0) {
            self.add(history, position, Absorber::Lines, -deposit(packet, emitter.velocity, 0.0));
        }
    }

    /// For each cell with its mass, the force times c in the unit of the packets' luminosity.
    ///
    /// The scatter of the batches is blind to scores that have not come yet. So the variance of a cell also has its
    /// part of that of its zone, up to the square of one typical score.
    pub fn forces(&self, medium: &Medium, totals: &Totals, masses: &[f64]) -> Vec<[Estimate; FORCE_TERMS]> {
        let (volumes, mut of_zones) = (medium.grid.wind.volumes(), [[0.0; 2]; ZONES]);
        for (cell, &zone) in self.zones.iter().enumerate().filter(|entry| masses[entry.0] > 0.0) {
            let [mass, volume] = &mut of_zones[usize::from(zone)];
            (*mass, *volume) = (*mass + masses[cell], *volume + volumes[cell]);
        }
        let of_cell = |cell: usize| {
            let [mass, volume] = of_zones[usize::from(self.zones[cell])];
            let unseen: [f64; POOLS] = std::array::from_fn(|pool| {
                let is_line = pool == Absorber::Lines as usize;
                // Thick lines push by volume. Those of finite width have a force even where no packet has met them.
                let fraction = (masses[cell] / mass).max(if is_line { volumes[cell] / volume } else { 0.0 });
                let least =
                    f64::from(is_line && medium.widths.is_some() && !medium.lines.wavenumbers.is_empty());
                let [sizes, squares] =
                    [0, 1].map(|sum| totals.sum(self.pooled_slot(cell, pool) + sum).max(least));
                if sizes > 0.0 { (squares / sizes).powi(2).min(squares * fraction) } else { 0.0 }
            });
            std::array::from_fn(|term| {
                let Estimate { value, error } =
                    totals.estimate(self.slots.measured.start + FORCE_TERMS * cell + term);
                let variance = match term {
                    0..3 => unseen[..HEAT_POOL].iter().sum(),
                    HEATING => unseen[HEAT_POOL],
                    _ => unseen[term - 3],
                };
                Estimate { value, error: error.hypot(variance.sqrt() / totals.packets as f64) }
            })
        };
        (0..masses.len()).map(of_cell).collect()
    }
}
