//! The list of the estimators of a run, and the tracker that calls them all without dynamic dispatch.

use super::estimator::{Estimator, History};
use super::instruments::Instruments;
use super::slots::SlotLayout;
use crate::transport::emitter::Emitter;
use crate::transport::packet::{Event, Fate, Packet, Tracker};
use crate::transport::search::sobolev::Resonance;

/// Scores one history with every estimator.
pub struct Recorder<'a, 'b>(pub &'a Estimators, pub History<'a, 'b>);

macro_rules! estimators {
    ($($field:ident: $estimator:ty,)*) => {
        #[derive(Clone)]
        pub(crate) struct Estimators {
            pub layout: SlotLayout,
            $(pub $field: $estimator,)*
        }

        impl Estimators {
            pub fn new(instruments: &Instruments) -> Self {
                let mut layout = SlotLayout::default();
                Self { $($field: Estimator::new(instruments, &mut layout),)* layout }
            }
        }

        // The integral's sources are told first, since they decide which packets the rays account for.
        impl Tracker for Recorder<'_, '_> {
            #[inline]
            fn launch(&mut self, packet: &Packet, emitter: Option<&Emitter>) {
                self.1.sources.iter_mut().for_each(|sources| sources.launch(packet, emitter));
                $(self.0.$field.launch(&mut self.1, packet, emitter);)*
            }

            #[inline]
            fn flight(&mut self, packet: &Packet, length: f64) {
                self.1.sources.iter_mut().for_each(|sources| sources.flight(packet, length));
                $(self.0.$field.flight(&mut self.1, packet, length);)*
            }

            #[inline]
            fn resonance(&mut self, packet: &Packet, resonance: &Resonance, majorant: f64) {
                $(self.0.$field.resonance(&mut self.1, packet, resonance, majorant);)*
            }

            #[inline]
            fn event(&mut self, event: &Event) {
                self.1.sources.iter_mut().for_each(|sources| sources.event(event));
                $(self.0.$field.event(&mut self.1, event);)*
            }

            #[inline]
            fn end(&mut self, packet: &Packet, fate: Fate) {
                $(self.0.$field.end(&mut self.1, packet, fate);)*
            }
        }
    };
}

estimators! {
    energy_budget: super::energy_budget::EnergyBudgetEstimator,
    spectrum: super::spectrum::EmergentSpectrum,
    peel_off: super::peel_off::PeelOff,
    directions: super::directions::DirectionalSpectra,
    mean_intensity: super::mean_intensity::CellMeanIntensity,
    integral: super::integral_checks::IntegralChecks,
    replicates: super::replicates::Replicates,
    window_polarisation: super::window_polarisation::WindowPolarisation,
    force: super::force::PacketForce,
}

impl Estimators {
    /// The slot of a bin's whole luminosity for an observer, or on average over directions.
    pub fn luminosity_slot(&self, view: Option<usize>, bin: usize) -> usize {
        view.map_or(self.spectrum.slot(bin), |view| self.peel_off.stokes_slot(view, bin))
    }
}
