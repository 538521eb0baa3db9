//! One batch of the formal integral: its packets estimate source functions, and its rays are scored.

use std::f64::consts::{PI, TAU};
use std::ops::Range;

use rand_pcg::Pcg64Mcg;

use super::gas::GasTables;
use super::image::ImageFrame;
use super::lines::LineEmission;
use super::plan::Integral;
use super::ray::{LineOfSight, Tracer};
use super::sky::SkyPoint;
use super::sources::{SourceEstimator, SourceFunctions};
use crate::model::Symmetry;
use crate::transport::{
    BatchScorer, Batching, Estimators, HistoryBuffers, Instruments, Origin, PacketPass, Pass,
};
use crate::transport::{Scores, Sequence, SlotLayout, Transport, View, uniform};

/// Beside observers of a wind without spherical symmetry, the average gets this fraction of their rays.
/// Like the next, it changes only the noise and the cost.
const AVERAGE_FRACTION: f64 = 0.5;
/// One ray in this many is traced again at half the resolution. It is odd, since neighbouring rays mirror each other.
const RAYS_PER_COARSE_RAY: u64 = 7;
/// The parts of a spectrum that come as arrays.
const PARTS: [Origin; 4] =
    [Origin::Direct, Origin::Electron, Origin::BoundFree { ion: Origin::ANY_ION }, Origin::FreeFree];

/// The source functions of one level.
struct LevelSources<'a> {
    number: usize,
    emission: Option<LineEmission<'a>>,
    fine: SourceFunctions<'a>,
    coarse: Option<SourceFunctions<'a>>,
}

/// The batches of the formal integral: each has its packets, and then its rays.
pub(crate) struct IntegralPass<'a>(pub &'a Integral, pub PacketPass<'a>);

impl Pass for IntegralPass<'_> {
    fn batching(&self) -> Batching {
        self.1.batching()
    }

    fn layout(&self) -> &SlotLayout {
        self.1.layout()
    }

    fn scorer(&self) -> BatchScorer<'_> {
        let mut solver = FormalSolver::new(self.0, self.1);
        Box::new(move |ids, scores| solver.follow_batch(ids, scores))
    }
}

/// What one thread needs to work through batches of the integral.
struct FormalSolver<'a> {
    integral: &'a Integral,
    pass: PacketPass<'a>,
    buffers: HistoryBuffers,
    tracer: Tracer<'a>,
    /// For the level of the last batch.
    sources: Option<LevelSources<'a>>,
}

/// The rays of one batch.
struct RayBatch<'a, 'b> {
    integral: &'a Integral,
    tracer: &'a mut Tracer<'b>,
    sources: &'a LevelSources<'a>,
    instruments: &'a Instruments,
    estimators: &'a Estimators,
    frame: Option<&'a ImageFrame>,
    scores: &'a mut Scores,
    rng: Pcg64Mcg,
    /// The packets of the batch, for which its rays stand.
    packets: f64,
    /// The whole intensity of the last ray at each wavelength point, once it has been summed.
    intensities: Vec<f64>,
}

/// Turns νI_ν into the unit of intensities.
fn intensity_scale(transport: &Transport) -> f64 {
    4.0 * PI * transport.medium.grid.wind.star_radius().powi(2) / transport.launch.unit
}

impl<'a> FormalSolver<'a> {
    fn new(integral: &'a Integral, pass @ PacketPass { transport, .. }: PacketPass<'a>) -> Self {
        let gas =
            GasTables::new(&transport.medium, integral.levels[0].fine.sampling, intensity_scale(transport));
        let tracer = Tracer::new(&integral.lines, gas, integral.lanes, transport.launch.unit);
        Self { integral, pass, buffers: transport.buffers(), tracer, sources: None }
    }

    fn level_sources(&self, number: usize) -> LevelSources<'a> {
        let (level, scale) = (&self.integral.levels[number], intensity_scale(self.pass.transport));
        let weights = level.line_weights.as_ref();
        let sources =
            |resolution| SourceFunctions::new(&self.pass.transport.medium, resolution, weights, scale);
        let (fine, coarse) = (sources(&level.fine), level.coarse.as_ref().map(sources));
        LevelSources { number, emission: weights.map(LineEmission::new), fine, coarse }
    }

    /// Follows the packets of a batch and then its rays.
    fn follow_batch(&mut self, ids: Range<u64>, scores: &mut Scores) {
        let (integral, PacketPass { transport, instruments, estimators }) = (self.integral, self.pass);
        let (medium, number) = (&transport.medium, integral.level_of(ids.start));
        let kept = self.sources.take().filter(|kept| kept.number == number);
        let mut sources = kept.unwrap_or_else(|| self.level_sources(number));
        let (mut rng, packets) = (transport.batch_seed(ids.start).child(0).stream(), ids.end - ids.start);
        let LevelSources { emission, fine, coarse, .. } = &mut sources;
        let mut estimator = SourceEstimator::new(fine, emission.as_mut(), packets, &mut rng);
        self.pass.follow(&ids, &mut self.buffers, scores, Some(&mut estimator));
        if let (Some(emission), Some(coarse)) = (emission, coarse) {
            emission.source_functions(medium, 1, &mut fine.scattered);
            emission.source_functions(medium, 2, &mut coarse.scattered);
            coarse.electrons.iter_mut().zip(&fine.electrons).for_each(|(coarse, fine)| coarse.average(fine));
        }

        let is_spherical = medium.grid.wind.symmetry() == Symmetry::Spherical;
        let frame =
            instruments.camera.map(|camera| ImageFrame::new(camera, medium.inner_radius, is_spherical));
        let mut batch = RayBatch {
            integral,
            tracer: &mut self.tracer,
            sources: &sources,
            instruments,
            frame: frame.as_ref(),
            estimators,
            scores,
            rng,
            packets: packets as f64,
            intensities: Vec::new(),
        };
        batch.spectra(integral.rays(packets), is_spherical);
        if let Some(frame) = &frame {
            batch.images(frame, frame.turn(transport.batching.of_packet(ids.start), &ids));
        }
        self.pass.close(ids, scores);
        self.sources = Some(sources);
    }
}

impl RayBatch<'_, '_> {
    fn spectra(&mut self, rays: u64, is_spherical: bool) {
        let views = &self.instruments.views;
        if is_spherical || views.is_empty() {
            // One set of rays serves all directions.
            return self.spectrum(None, 0..views.len(), rays);
        }
        self.spectrum(None, 0..0, (rays as f64 * AVERAGE_FRACTION) as u64);
        for (number, view) in views.iter().enumerate() {
            self.spectrum(Some(*view), number..number + 1, rays);
        }
    }

    fn trace(&mut self, sight: &LineOfSight) {
        self.tracer.trace(&self.sources.fine, sight, &mut self.rng);
        self.scores.plain.add(self.estimators.integral.rays_slot(), 1.0);
    }

    /// The spectrum along `view`, or else the average over directions. The `observers` get it too.
    fn spectrum(&mut self, view: Option<View>, observers: Range<usize>, rays: u64) {
        let (instruments, sampling) = (self.instruments, self.sources.fine.resolution.sampling);
        let Estimators { spectrum, peel_off, integral: checks, .. } = self.estimators;
        let (sequence, pattern) =
            (Sequence::new(&mut self.rng), self.integral.sky.pattern(rays, uniform(&mut self.rng)));
        let checked = (uniform(&mut self.rng) * RAYS_PER_COARSE_RAY as f64) as u64;
        // For each wavelength point: the parts, the lines, and what a coarse ray lacks.
        let mut sums: [Vec<f64>; PARTS.len() + 2] = std::array::from_fn(|_| vec![0.0; sampling.points.count]);
        let [direct, scattered, bound_free, free_free, lines, differences] = &mut sums;
        let mut polarised = vec![[0.0; 2]; if view.is_some() { sampling.points.count } else { 0 }];
        let (mut widths, mut coarse_intensities) = (Vec::new(), Vec::new());
        for index in 0..pattern.rays() {
            let strata = sequence.at(index);
            let along = view
                .unwrap_or_else(|| View::new((1.0 - 2.0 * strata.place[0]).acos(), TAU * strata.place[1]));
            let Some(SkyPoint { sky, area, starlight }) = pattern.place(index, &strata, &along) else {
                continue;
            };
            let coverage =
                Some(area * pattern.rays() as f64 / (PI * self.sources.fine.medium.inner_radius.powi(2)));
            let sight =
                LineOfSight { view: along, sky, shifts: [strata.wavelength, strata.taus[0]], coverage };
            let coarse = self.sources.coarse.as_ref().filter(|_| index % RAYS_PER_COARSE_RAY == checked);
            if let Some(coarse) = coarse {
                self.tracer.trace(coarse, &sight, &mut self.rng.clone());
                self.tracer.received.sum(&mut coarse_intensities);
            }
            self.trace(&sight);
            let wavelengths = self.tracer.received.wavelengths.iter();
            widths.clear();
            widths.extend(wavelengths.map(|at| area * self.packets / sampling.points.resolution(*at)));
            if coarse.is_some() {
                self.tracer.received.sum(&mut self.intensities);
                for (point, difference) in differences.iter_mut().enumerate() {
                    let lacking = self.intensities[point] - coarse_intensities[point];
                    *difference += lacking * widths[point] * RAYS_PER_COARSE_RAY as f64;
                }
            }
            self.tracer.received.direct.iter_mut().for_each(|direct| *direct *= starlight);
            self.tracer.add_scatterings(&self.sources.fine, &sight, &mut self.rng);
            let received = &self.tracer.received;
            for ((sums, stokes), width) in polarised.iter_mut().zip(&received.polarised).zip(&widths) {
                *sums = [0, 1].map(|component| sums[component] + stokes[component] * width);
            }
            for ((sum, direct), width) in direct.iter_mut().zip(&received.direct).zip(&widths) {
                *sum += direct * width;
            }
            let [bound_free_part, free_free_part] = &received.continuum.thermal;
            for (sums, part) in [
                (&mut *scattered, &received.continuum.scattered),
                (bound_free, bound_free_part),
                (free_free, free_free_part),
            ] {
                for ((sum, part), width) in sums.iter_mut().zip(part).zip(&widths) {
                    *sum += f64::from(*part) * width;
                }
            }
            for line in received.lines.iter().filter(|line| line.intensity != 0.0) {
                let energy = line.intensity * widths[line.point];
                lines[line.point] += energy;
                if view.is_none() {
                    let bin = line.point / sampling.per_bin;
                    spectrum.score(self.scores, Origin::Line(line.line), bin, energy * instruments.gain(bin));
                }
            }
            if let Some(frame) = self.frame.filter(|_| !observers.is_empty()) {
                self.add_to_images(frame, observers.clone(), sky, area);
            }
        }
        for bin in 0..instruments.window.count {
            let sum =
                |part: usize| sums[part][bin * sampling.per_bin..][..sampling.per_bin].iter().sum::<f64>();
            let (gain, total) = (instruments.gain(bin), (0..=PARTS.len()).map(sum).sum::<f64>());
            let difference = sum(PARTS.len() + 1) * gain;
            if view.is_none() {
                for (part, origin) in PARTS.into_iter().enumerate().filter(|part| sum(part.0) != 0.0) {
                    spectrum.score(self.scores, origin, bin, sum(part) * gain);
                }
                self.scores.measured.add(checks.check_slot(bin), -total * gain);
                self.scores.measured.add(checks.coarse_slot(None, bin), difference);
            }
            for observer in observers.clone() {
                let slot = peel_off.stokes_slot(observer, bin);
                self.scores.measured.add(slot, total * gain);
                for [q, u] in polarised.iter().skip(bin * sampling.per_bin).take(sampling.per_bin) {
                    self.scores.measured.add(slot + 1, q * gain);
                    self.scores.measured.add(slot + 2, u * gain);
                }
                self.scores.measured.add(checks.coarse_slot(Some(observer), bin), difference);
            }
        }
    }

    /// The score per unit of area and per packet that the last ray brings to each channel.
    fn channels(&mut self, frame: &ImageFrame) -> Vec<f64> {
        let (received, points) = (&self.tracer.received, &self.sources.fine.resolution.sampling.points);
        received.sum(&mut self.intensities);
        let mut channels = vec![0.0; frame.camera.channels.count];
        for (&wavelength, intensity) in received.wavelengths.iter().zip(&self.intensities) {
            if let Some(channel) = frame.camera.channels.index(wavelength) {
                channels[channel] +=
                    intensity * self.instruments.channel_gain(channel) / points.resolution(wavelength);
            }
        }
        channels
    }

    /// Scores a ray of the spectrum in its pixel, or else in the sum to which the sampled pixels are scaled.
    fn add_to_images(&mut self, frame: &ImageFrame, observers: Range<usize>, sky: [f64; 2], area: f64) {
        let (Some(pixel), side) = (frame.camera.pixel(sky), frame.camera.pixels) else { return };
        for (channel, score) in self.channels(frame).into_iter().enumerate() {
            for observer in observers.clone() {
                let slot = match sky[0].hypot(sky[1]) < frame.filled {
                    true => self.estimators.peel_off.image_slot(observer, channel * side * side + pixel),
                    false => self.estimators.integral.frame_slot(observer, channel),
                };
                self.scores.measured.add(slot, score * area * self.packets);
            }
        }
    }

    /// One sample of each of the pixels whose turn it is, for every observer.
    fn images(&mut self, frame: &ImageFrame, (pixels, rays): (Vec<usize>, u64)) {
        let (views, checks) = (self.instruments.views.len(), &self.estimators.integral);
        pixels.iter().for_each(|&pixel| self.scores.plain.add(checks.samples_slot(pixel), 1.0));
        let alike = if frame.is_spherical { views } else { 1 };
        (0..views).step_by(alike).for_each(|first| self.image(frame, first..first + alike, &pixels, rays));
    }

    /// One sample of each of `pixels`, for observers who all see the same.
    fn image(&mut self, frame: &ImageFrame, observers: Range<usize>, pixels: &[usize], rays: u64) {
        let (instruments, outer_radius) = (self.instruments, self.sources.fine.medium.grid.outer_radius);
        let (view, plane) = (instruments.views[observers.start], frame.camera.pixels.pow(2));
        let (mut rings, area) = (Vec::<Vec<f64>>::new(), frame.width * frame.width / rays as f64);
        for &pixel in pixels {
            let sequence = Sequence::new(&mut self.rng);
            for strata in (0..rays).map(|ray| sequence.at(ray)) {
                let mut sky = frame.point(pixel, [strata.mu, strata.taus[1]]);
                let (impact, mut ring) = (sky[0].hypot(sky[1]), 0);
                if impact < frame.filled || impact >= outer_radius {
                    continue;
                }
                if frame.is_spherical {
                    let [inner, outer];
                    (ring, [inner, outer]) = frame.ring(impact);
                    let squares = [inner, outer.min(outer_radius)].map(|edge| edge * edge);
                    sky = [(squares[0] + strata.azimuth * (squares[1] - squares[0])).sqrt(), 0.0];
                }
                rings.resize(rings.len().max(ring + 1), Vec::new());
                if !frame.is_spherical || rings[ring].is_empty() {
                    let shifts = [strata.wavelength, strata.taus[0]];
                    let sight = LineOfSight { view, sky, shifts, coverage: None };
                    self.trace(&sight);
                    self.tracer.add_scatterings(&self.sources.fine, &sight, &mut self.rng);
                    rings[ring] = self.channels(frame);
                }
                for observer in observers.clone() {
                    for (channel, score) in rings[ring].iter().enumerate() {
                        let slot = self.estimators.integral.sampled_slot(observer, channel * plane + pixel);
                        self.scores.measured.add(slot, score * area);
                    }
                }
            }
        }
    }
}
