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
    Absorber, Deposit, FORCE_TERMS, HEATING, Irradiated, SINKS, SphericalComponents,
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
/// The last of the [`SINKS`].
const HEAT: usize = Absorber::COUNT;

#[derive(Clone, Default)]
pub(crate) struct PacketForce {
    components: SphericalComponents,
    /// The radial zone of each cell. It is empty unless the force is asked for.
    zones: Vec<u8>,
    /// The terms of each cell. For each zone and sink, the sum of the sizes of the scores and of their squares.
    slots: SlotRanges,
    /// The same two sums for each cell and sink.
    sizes: SlotRanges,
    /// For each zone, the number of unscattered packets that its Sobolev lines absorb.
    direct: SlotRanges,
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
            slots: layout.allocate("force", [FORCE_TERMS * wind.cells(), 2 * SINKS * ZONES]),
            sizes: layout.allocate("force sizes", [0, 2 * SINKS * wind.cells()]),
            direct: layout.allocate("force of direct packets", [0, ZONES]),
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

    /// The slots that sum the sizes of a cell's scores: that of its zone, and its own. Their squares follow each.
    fn size_slots(&self, cell: usize, sink: usize) -> [usize; 2] {
        let zone = usize::from(self.zones[cell]);
        [
            self.slots.plain.start + 2 * (SINKS * zone + sink),
            self.sizes.plain.start + 2 * (SINKS * cell + sink),
        ]
    }

    fn add(&self, history: &mut History, position: DVec3, absorber: Absorber, deposit: Deposit) {
        let wind = &history.medium.grid.wind;
        let Some(cell) = wind.locate(position * wind.star_radius()) else { return };
        for (term, score) in self.components.terms(deposit, position, absorber).into_iter().enumerate() {
            if score != 0.0 {
                history.scores.measured.add(self.slots.measured.start + FORCE_TERMS * cell + term, score);
            }
        }
        let sizes = [(absorber as usize, deposit.truncate().length()), (HEAT, deposit.w.abs())];
        for (sink, size) in sizes.into_iter().filter(|size| size.1 > 0.0) {
            for slot in self.size_slots(cell, sink) {
                history.scores.plain.add(slot, size);
                history.scores.plain.add(slot + 1, size * size);
            }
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
        if resonance.tau <= 0.0 {
            return;
        }
        let absorbed = (-resonance.tau).exp_m1() / (-majorant).exp_m1();
        if packet.origin != Origin::Direct || gas.is_opaque() {
            self.add(history, position, Absorber::Lines, deposit(packet, velocity, 0.0) * absorbed);
        } else {
            history
                .scores
                .plain
                .add(self.direct.plain.start + usize::from(self.zones[resonance.cell]), absorbed);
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

    /// For each cell with its mass, the force times c in the unit of the packets' luminosity. `absorbing` is about what
    /// each of its [`SINKS`] would take from unattenuated starlight, in the same unit.
    ///
    /// The scatter of the batches is blind to scores that have not come yet. So the error of a cell also has one
    /// more score: its part of all that its zone has absorbed, over the number of scores that it has had. That is at
    /// most one typical score of the zone. If the zone's Sobolev lines have absorbed N unscattered packets, they may
    /// also be due 1/(N + 1) as much, times the `scattered` fraction of the light at the lines.
    pub fn forces(
        &self,
        medium: &Medium,
        totals: &Totals,
        masses: &[f64],
        absorbing: &[[f64; SINKS]],
        scattered: f64,
    ) -> Vec<[Estimate; FORCE_TERMS]> {
        let (volumes, mut of_zones) = (medium.grid.wind.volumes(), [([0.0; 2], [0.0; SINKS]); ZONES]);
        for (cell, &zone) in self.zones.iter().enumerate().filter(|entry| masses[entry.0] > 0.0) {
            let ([mass, volume], of_sinks) = &mut of_zones[usize::from(zone)];
            (*mass, *volume) = (*mass + masses[cell], *volume + volumes[cell]);
            of_sinks.iter_mut().zip(absorbing[cell]).for_each(|(sum, own)| *sum += own);
        }
        let has_broad_lines = medium.widths.is_some() && !medium.lines.wavenumbers.is_empty();
        let of_cell = |cell: usize| {
            let ([mass, volume], of_sinks) = of_zones[usize::from(self.zones[cell])];
            let unseen: [f64; SINKS] = std::array::from_fn(|sink| {
                let [of_zone, [seen, own_squares]] =
                    self.size_slots(cell, sink).map(|slot| [totals.sum(slot), totals.sum(slot + 1)]);
                let is_broad = has_broad_lines && sink == Absorber::Lines as usize;
                // Lines of finite width have a force even where no packet has met them. Thick ones push by volume.
                let [sizes, squares] = of_zone.map(|sum| sum.max(is_broad.into()));
                let fraction = match absorbing[cell][sink] {
                    _ if is_broad => (masses[cell] / mass).max(volumes[cell] / volume),
                    own if own > 0.0 => own / of_sinks[sink],
                    _ => masses[cell] / mass,
                };
                // Scores that add up to less than is expected count for less.
                let expected = sizes * fraction;
                let count = if own_squares > 0.0 {
                    seen * seen / own_squares * (seen / expected).min(1.0)
                } else {
                    0.0
                };
                let one_more =
                    if sizes > 0.0 { (squares / sizes).min(expected / (1.0 + count)) } else { 0.0 };
                let direct = totals.sum(self.direct.plain.start + usize::from(self.zones[cell]));
                let is_line = sink == Absorber::Lines as usize;
                let due = if is_line {
                    scattered * absorbing[cell][sink] / ((1.0 + direct) * (1.0 + count))
                } else {
                    0.0
                };
                (one_more / totals.packets as f64).powi(2) + due * due
            });
            std::array::from_fn(|term| {
                let Estimate { value, error } =
                    totals.estimate(self.slots.measured.start + FORCE_TERMS * cell + term);
                let variance = match term {
                    0..3 => unseen[..HEAT].iter().sum(),
                    HEATING => unseen[HEAT],
                    _ => unseen[term - 3],
                };
                Estimate { value, error: error.hypot(variance.sqrt()) }
            })
        };
        (0..masses.len()).map(of_cell).collect()
    }
}
