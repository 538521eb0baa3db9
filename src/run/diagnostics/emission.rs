//! Whether the level populations and the line interaction suit the wind's emission in the window.

use super::flow::is_slower_than_lines;
use super::levels::{UnreliableLine, unreliable_line};
use super::radial_survey::{RadialSurvey, line_name, lines_in};
use crate::iteration::THICK_WIND;
use crate::model::Impact;
use crate::plasma::{AtomicSource, LineInteraction, Populations, is_unmixed};
use crate::run::execution::Outcome;
use crate::transport::{EnergyBudget, Omitted};
use crate::warning::Advice::{Either, Key, Raise, Set};
use crate::warning::{Warning, set};

/// The shells on which the wind's emission is estimated.
const SHELLS: usize = 32;
/// Above this fraction of the luminosity from the outer half of the wind's radius, the wind ends too soon.
const OUTER_FRACTION: f64 = 0.02;
/// A line is thick above this Sobolev optical depth.
const THICK_LINE_TAU: f64 = 10.0;
/// The resonance lines of hot winds lie below this wavelength, Å.
const ULTRAVIOLET: f64 = 2000.0;
/// From this electron optical depth on, a star's luminosity is not that of its black body.
const THICK_WIND_TAU: f64 = 5.0;
/// From this one on, source functions do not conserve a luminosity that is given.
const BACKSCATTERING_TAU: f64 = 1.0;
/// In vacuum, Å.
const HE_II_4686: f64 = 4687.0;
/// Lyman α of H I and He II, Å.
const LYMAN_ALPHA: [(&str, f64); 2] = [("H", 1215.67), ("He", 303.78)];

/// The 3s–3p lines of lithium-like ions: the name, the wavelength, and that of the 2s–3p doublet, in Å.
const PUMPED_BY_DOUBLETS: [(&str, f64, f64); 3] =
    [("C IV 5801", 5802.9, 312.43), ("N V 4604", 4605.0, 209.28), ("O VI 3811", 3812.4, 150.10)];

const MACRO_ATOM: &str = "\"macro_atom\"";
const SOURCE_FUNCTION: &str = "\"source_function\"";

/// The physics that suits a run, where it differs from the run's own.
struct Remedy {
    solves_levels: bool,
    interaction: LineInteraction,
}

struct Assessment<'a> {
    run: &'a Outcome,
    survey: RadialSurvey,
}

impl Assessment<'_> {
    fn is_solved(&self) -> bool {
        self.run.simulation.settings.physics.populations == Populations::Nlte
    }

    fn unreliable_line(&self, interaction: LineInteraction) -> Option<UnreliableLine> {
        let Outcome { transport, instruments, simulation, .. } = self.run;
        let populations = simulation.settings.physics.populations;
        unreliable_line(&transport.medium, &self.survey, &instruments.window, populations, interaction)
    }

    /// The radial electron optical depth of the gas that flows.
    fn wind_optical_depth(&self) -> f64 {
        let medium = &self.run.transport.medium;
        self.survey.mean_sum(|zone| if zone.is_static() { 0.0 } else { zone.electron_tau(medium) })
    }

    /// Whether a line's Sobolev optical depth is anywhere above `tau`, for a gradient of v∞/r.
    fn exceeds(&self, line: usize, tau: f64) -> bool {
        let (plasma, wind) = (&self.run.transport.medium.plasma, &self.run.transport.medium.grid.wind);
        let strength =
            |cell| plasma.line_strength(line, cell) * wind.density(cell) * wind.centre(cell).length();
        (0..wind.cells())
            .step_by(wind.cells().div_ceil(1000))
            .any(|cell| strength(cell) > tau * wind.max_speed())
    }

    /// The name of a line in the window whose upper level an optically thick doublet pumps.
    fn line_pumped_by_doublet(&self) -> Option<&'static str> {
        let (window, plasma) = (&self.run.instruments.window, &self.run.transport.medium.plasma);
        let is_thick = |pump: f64| {
            let near = plasma
                .line_wavelengths()
                .iter()
                .enumerate()
                .filter(|line| (line.1 / pump - 1.0).abs() < 3e-4);
            near.map(|line| line.0).any(|line| plasma.is_resonance_line(line) && self.exceeds(line, 1.0))
        };
        let is_affected =
            |line: &(&str, f64, f64)| (window.min..window.max).contains(&line.1) && is_thick(line.2);
        PUMPED_BY_DOUBLETS.into_iter().find(is_affected).map(|line| line.0)
    }

    /// The wavelengths of two thick resonance lines in the window that are radiatively coupled.
    ///
    /// Until the levels are solved, any line in the ultraviolet may turn out to be thick.
    fn overlapping_lines(&self) -> Option<[f64; 2]> {
        let medium = &self.run.transport.medium;
        let plasma = &medium.plasma;
        let is_thick = |line: usize| {
            !self.is_solved() && plasma.line_wavelengths()[line] < ULTRAVIOLET
                || self.exceeds(line, THICK_LINE_TAU)
        };
        let thick: Vec<f64> = lines_in(medium, &self.run.instruments.window)
            .filter(|&line| plasma.is_resonance_line(line) && is_thick(line))
            .map(|line| plasma.line_wavelengths()[line])
            .collect();
        let pair = thick.windows(2).find(|pair| pair[1] < pair[0] * (1.0 + 2.0 * medium.grid.max_speed))?;
        Some([pair[0], pair[1]])
    }

    /// Whether the window holds He II 4686, and the star is a black body.
    fn lacks_pumping_continuum(&self) -> bool {
        let (window, settings) = (&self.run.instruments.window, &self.run.simulation.settings);
        settings.composition.mass_fraction("He") > 0.0
            && self.run.transport.medium.surface.starlight.is_none()
            && (window.min..window.max).contains(&HE_II_4686)
    }

    /// Whether the window holds Lyman α of gas that is so thin that 2s decays by two photons.
    fn has_two_photon_decays(&self) -> bool {
        let (window, settings) = (&self.run.instruments.window, &self.run.simulation.settings);
        let is_shown = |(element, wavelength): &(&str, f64)| {
            settings.composition.mass_fraction(element) > 0.0 && (window.min..window.max).contains(wavelength)
        };
        settings.physics.atomic_data == AtomicSource::Builtin
            && LYMAN_ALPHA.iter().any(is_shown)
            && is_unmixed(&self.run.transport.medium.grid.wind)
    }

    fn remedy(&self) -> Remedy {
        let (medium, star) = (&self.run.transport.medium, self.run.simulation.model.star());
        let (tau, suits_macro_atoms) = (self.wind_optical_depth(), !is_slower_than_lines(medium));
        let needs_levels = self.unreliable_line(LineInteraction::SourceFunction).is_some();
        // Rate equations lack the line blocking of a thick wind, and the collisions of a plain line list.
        let needs_macro_atoms =
            suits_macro_atoms && needs_levels && (tau > THICK_WIND || !medium.plasma.has_built_in_atoms());
        let solves_levels = needs_levels && !needs_macro_atoms;
        let conserves_luminosity = star.required_luminosity().is_some() || star.on_impact != Impact::Absorb;
        let prefers_macro_atoms = medium.interaction == LineInteraction::MacroAtom
            || conserves_luminosity && tau > BACKSCATTERING_TAU
            || (solves_levels || self.is_solved())
                && (self.overlapping_lines().is_some() || self.line_pumped_by_doublet().is_some());
        let interaction = match needs_macro_atoms || suits_macro_atoms && prefers_macro_atoms {
            true => LineInteraction::MacroAtom,
            false => LineInteraction::SourceFunction,
        };
        Remedy { solves_levels, interaction }
    }

    /// A `finding` with the settings of the remedy, or `None` if the run has them all.
    fn with_remedy(&self, finding: &Warning) -> Option<Warning> {
        let (Remedy { solves_levels, interaction }, mut changes) = (self.remedy(), Vec::new());
        let is_macro_atom = interaction == LineInteraction::MacroAtom;
        changes.extend(solves_levels.then(|| ("physics.populations", "\"nlte\"".into())));
        if interaction != self.run.transport.medium.interaction {
            let name = if is_macro_atom { MACRO_ATOM } else { SOURCE_FUNCTION };
            changes.push(("physics.line_interaction", name.into()));
        }
        let lacks_luminosity = is_macro_atom
            && self.run.simulation.model.star().required_luminosity().is_none()
            && self.wind_optical_depth() > THICK_WIND_TAU;
        let besides = if solves_levels && self.lacks_pumping_continuum() {
            warning!(", and give {} for He II 4686", Key("star.spectrum"))
        } else if lacks_luminosity {
            warning!(", and give {}", Key("star.luminosity"))
        } else {
            warning!("")
        };
        (!changes.is_empty()).then(|| warning!("{}; {}{}", finding, Set(changes.clone()), besides))
    }

    /// What the spectrum lacks of the wind's emission.
    fn check_missing_emission(&self, warnings: &mut Vec<Warning>) {
        let (run, medium) = (self.run, &self.run.transport.medium);
        let found = medium.missing_emission(&run.instruments.window);
        let advised = |finding: Warning| self.with_remedy(&finding).unwrap_or(finding);
        if let Some(Omitted { line, wavelength, ratio }) = found.brightest {
            let size = format!("it would be about {:.0}% of the star's", 100.0 * ratio.min(1e12));
            let finding = match line {
                None => format!("in the continuum at {wavelength:.4e} A {size}"),
                // Assumed levels can overstate the emission of a metal's line a hundredfold.
                Some(line) if !self.is_solved() && !medium.plasma.is_of_h_or_he(line) => {
                    format!("lines from excited levels, such as {}, only scatter", line_name(medium, line))
                }
                Some(line) => format!("in {} {size}", line_name(medium, line)),
            };
            warnings.push(advised(warning!("the wind's own light is missing: {finding}")));
        }
        let energy = |term: EnergyBudget| run.totals.estimate(run.estimators.energy_budget.slot(term)).value;
        if medium.interaction == LineInteraction::Scatter
            && energy(EnergyBudget::AbsorbedInWind) > 0.5 * energy(EnergyBudget::Emitted)
        {
            let scatter = Either("line_interaction \"scatter\"", "`LineInteraction::Scatter`");
            let finding = "the continuum absorbs over half of the light";
            warnings
                .push(advised(warning!("{finding}, and with {} the wind emits none of it again", scatter)));
        }
        if found.outer_fraction > OUTER_FRACTION && medium.grid.outer_radius > 2.0 {
            let finding = format!(
                "light may be missing: up to {:.0}% of it comes from the outer half of the wind's radius, and a \
                 wind that went on would add as much or more",
                100.0 * found.outer_fraction
            );
            warnings.push(warning!("{finding}; {}", Raise("model.outer_radius")));
        }
    }

    /// A warning if lines in the window depend on assumed level populations, and are not in LTE.
    fn assumed_levels(&self) -> Option<Warning> {
        let medium = &self.run.transport.medium;
        let UnreliableLine { line, is_recombination, excess } = self.unreliable_line(medium.interaction)?;
        let (law, error) = match (self.run.simulation.settings.physics.populations, medium.interaction) {
            (Populations::Lte, LineInteraction::SourceFunction) => ("LTE", "a quarter"),
            (Populations::Lte, _) => ("LTE", "a factor of 2"),
            _ => ("the dilute Boltzmann law", "a factor of 2"),
        };
        let name = line_name(medium, line);
        let size = match excess {
            ..2.0 => format!("{:.0}% of", 100.0 * excess),
            _ => format!("{:.0} times", excess.min(1e12)),
        };
        let finding = match is_recombination {
            true => warning!(
                "the recombination line {name} takes its levels from {law}, but radiation sets them here, so its \
                 emission may be wrong by {error} or more"
            ),
            false => warning!(
                "{name} scatters light, but takes its source function from {law}, which makes it wrong by about \
                 {size} the continuum"
            ),
        };
        self.with_remedy(&finding)
    }

    /// What solved levels lack for the lines of the window.
    fn check_solved_levels(&self, warnings: &mut Vec<Warning>) {
        let medium = &self.run.transport.medium;
        if medium.interaction == LineInteraction::SourceFunction
            && !is_slower_than_lines(medium)
            && let Some([blue, red]) = self.overlapping_lines()
        {
            warnings.push(warning!(
                "thick lines overlap, such as those at {blue:.1} A and {red:.1} A, and their source \
                 functions lack each other's light, so they are too faint by about a tenth; {}",
                set("physics.line_interaction", MACRO_ATOM)
            ));
        }
        if medium.interaction == LineInteraction::SourceFunction
            && !is_slower_than_lines(medium)
            && let Some(line) = self.line_pumped_by_doublet()
        {
            warnings.push(warning!(
                "{line} is pumped by a thick doublet, whose lines do not absorb each other's light in the rate \
                 equations, so it may be too bright by a quarter; {}",
                set("physics.line_interaction", MACRO_ATOM)
            ));
        }
        if medium.interaction == LineInteraction::MacroAtom && self.has_two_photon_decays() {
            let finding = "in gas this thin, up to a third of the Lyman alpha of macro-atoms belongs to the \
                           two-photon continuum; for that line,";
            warnings.push(warning!("{finding} {}", set("physics.line_interaction", SOURCE_FUNCTION)));
        }
        if self.lacks_pumping_continuum() {
            let finding = "He II 4686 is pumped by the star's continuum, and a black body makes it up to four \
                           times too weak";
            let spectrum = Key("star.spectrum");
            warnings.push(warning!("{finding}; give {}, unless the model holds the photosphere", spectrum));
        }
    }
}

pub(super) fn check(run: &Outcome, warnings: &mut Vec<Warning>) {
    let assessment = Assessment { run, survey: RadialSurvey::new(&run.transport.medium, SHELLS) };
    assessment.check_missing_emission(warnings);
    if assessment.is_solved() {
        assessment.check_solved_levels(warnings);
    } else {
        warnings.extend(assessment.assumed_levels());
    }
}
