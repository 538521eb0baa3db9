//! A tabulated stellar spectrum, and its continuation as a black body beyond the table's ends.

use std::f64::consts::PI;
use std::path::Path;

use crate::error::{Error, Result};
use crate::formats::{self, has_lines_in_air, is_named_air};
use crate::tables::brief_number;
use crate::tables::text::NumberTable;
use crate::units::constants::{ANGSTROM, BOLTZMANN, LIGHT_SPEED, PLANCK};
use crate::units::{convert, in_vacuum, logarithm_of};

/// The speed of light in Å Hz.
const LIGHT: f64 = LIGHT_SPEED / ANGSTROM;
/// hc/k in Å K.
const SECOND_RADIATION: f64 = PLANCK * LIGHT / BOLTZMANN;
/// A table is continued up to this hc/λkT. This and the next two change the result.
const MAX_PHOTON_ENERGY: f64 = 100.0;
/// It is continued up to this wavelength, Å.
const MAX_WAVELENGTH: f64 = 1e11;
/// The continuation joins the mean of the table over this fraction of the wavelength at its end.
const JOINT: f64 = 0.01;
/// A flux whose kind is not stated must be within this factor of the black body's.
const RECOGNISED: f64 = 2.0;
/// The edge of He II, in Å. A star must reach below it to ionise a hot wind.
const HE_II_EDGE: f64 = 227.8;
/// The edge of N V, in Å.
const N_V_EDGE: f64 = 126.7;
/// More than this many times the black body's photons below that edge get a warning.
const MAX_HARD_EXCESS: f64 = 100.0;

/// What a flux column holds.
#[derive(Clone, Copy, PartialEq)]
enum FluxKind {
    Flux,
    /// H, the flux over 4π.
    Eddington,
    Luminosity,
}

/// A kind of flux, whether it is per frequency, and the size of its unit.
type FluxColumn = (FluxKind, bool, f64);

/// The names of a flux column, and whether they say that it is per frequency.
const NAMES: [(&[&str], FluxKind, Option<bool>); 9] = [
    (&["flux", "F"], FluxKind::Flux, None),
    (&["F_lambda", "F_lam", "F_λ", "flux_lambda"], FluxKind::Flux, Some(false)),
    (&["F_nu", "F_ν", "flux_nu"], FluxKind::Flux, Some(true)),
    (&["eddington_flux", "eddington", "H"], FluxKind::Eddington, None),
    (&["H_lambda", "H_lam", "H_λ"], FluxKind::Eddington, Some(false)),
    (&["H_nu", "H_ν"], FluxKind::Eddington, Some(true)),
    (&["luminosity", "L"], FluxKind::Luminosity, None),
    (&["L_lambda", "L_lam", "L_λ"], FluxKind::Luminosity, Some(false)),
    (&["L_nu", "L_ν"], FluxKind::Luminosity, Some(true)),
];

impl FluxKind {
    fn unit(self, per_frequency: bool) -> String {
        let area = if self == Self::Luminosity { "" } else { "/cm2" };
        format!("erg/s{area}/{}", if per_frequency { "Hz" } else { "A" })
    }

    fn meaning(self) -> &'static str {
        match self {
            Self::Flux => "the flux at the surface",
            Self::Eddington => "the Eddington flux H",
            Self::Luminosity => "the luminosity",
        }
    }
}

/// The spectrum of a star from a table, as L_λ = 4π R² F_λ = 16π² R² H_λ.
///
/// R is the star's radius, F_λ the flux at its surface, and H_λ the Eddington flux. A table per frequency is
/// converted by F_λ = F_ν c/λ². L_λ is linear between the rows.
pub(crate) struct TabulatedStar {
    /// Ascending pairs of wavelength (Å) and L_λ (erg/s/Å). An edge has its wavelength twice.
    pub rows: Vec<(f64, f64)>,
    area: f64,
    temperature: f64,
    /// What had to be assumed, or looks wrong.
    warning: Option<String>,
}

/// The wavelengths of a table in Å in vacuum, and whether it gives frequencies or energies for them.
fn wavelengths(table: &NumberTable) -> Result<(Vec<f64>, bool)> {
    let plain = table.find(&["wavelength", "lambda", "wave", "lam", "wl", "λ"])?;
    let with_medium = ["wavelength_vacuum", "wavelength_vac", "wave_vac", "wavelength_air", "wave_air"];
    let named = if plain.is_some() { plain } else { table.find(&with_medium)? };
    let (column, default) = match (named, table.find(&["frequency", "freq", "nu", "ν"])?) {
        (Some(column), _) => (column, "A"),
        (None, Some(column)) => (column, "Hz"),
        _ if table.is_headerless() && table.names.len() == 2 => (0, "A"),
        _ => return Err(table.lacks("wavelength or frequency")),
    };
    let (unit, values) = (table.units[column].as_deref().unwrap_or(default), table.values(column)?);
    let hertz = convert(unit, "Hz").or_else(|| Some(convert(unit, "erg")? / PLANCK));
    match (convert(unit, "A"), hertz) {
        (Some(size), _) if is_named_air(&table.names[column]) == Some(true) => {
            Ok((values.iter().map(|value| in_vacuum(value * size)).collect(), false))
        }
        (Some(size), _) => Ok((values.iter().map(|value| value * size).collect(), false)),
        (_, Some(size)) => Ok((values.iter().map(|value| LIGHT / (value * size)).collect(), true)),
        _ => Err(input_error!("{} is in {unit}; give it in a unit like A, nm or Hz", table.names[column])),
    }
}

/// The rows by ascending wavelength. The two rows of an edge keep their sides.
fn ascending(table: &NumberTable, wavelengths: &[f64]) -> Result<Vec<usize>> {
    let mut rows: Vec<usize> = (0..table.rows()).collect();
    if wavelengths.is_sorted() {
        return Ok(rows);
    }
    rows.reverse();
    if wavelengths.is_sorted_by(|a, b| a >= b) {
        return Ok(rows);
    }
    rows.sort_by(|&a, &b| wavelengths[a].total_cmp(&wavelengths[b]));
    let Some(pair) = rows.windows(2).find(|pair| wavelengths[pair[0]] == wavelengths[pair[1]]) else {
        return Ok(rows);
    };
    let [first, second] = [pair[1], pair[0]].map(|row| table.place(row));
    Err(input_error!(
        "{first} and {second} have the same wavelength; remove one, or sort the rows if they are the sides of an edge"
    ))
}

/// The flux column, and each kind that it may be.
fn readings(table: &NumberTable, by_frequency: bool) -> Result<(usize, Vec<FluxColumn>)> {
    let mut found = Vec::new();
    for (names, kind, per_frequency) in NAMES {
        found.extend(table.find(names)?.map(|column| (column, vec![kind], per_frequency)));
    }
    // A bare letter is the flux only where no column has a fuller name.
    found.sort_by_key(|it| table.names[it.0].chars().count() == 1);
    let (column, kinds, per_frequency) = match &found[..] {
        [] if table.is_headerless() => {
            (1, vec![FluxKind::Flux, FluxKind::Eddington, FluxKind::Luminosity], None)
        }
        [] => return Err(table.lacks("flux, F_nu, H_lambda, H_nu or luminosity")),
        [first, second, ..] if first.2.is_none() && second.2.is_none() && table.names[second.0].len() > 1 => {
            let [first, second] = [first.0, second.0].map(|column| &table.names[column]);
            bail!("there is both a {first} and a {second} column; keep one");
        }
        [first, ..] => first.clone(),
    };
    let unit = table.units[column].as_deref().map(|unit| logarithm_of(unit).unwrap_or(unit));
    let unit = unit.filter(|unit| !unit.is_empty());
    let is_open = unit.is_some() || by_frequency || table.is_headerless();
    let bases = per_frequency.map_or(if is_open { vec![false, true] } else { vec![false] }, |it| vec![it]);
    let sized = |kind: FluxKind, per_frequency: bool| {
        let Some(unit) = unit else { return Some((kind, per_frequency, 1.0)) };
        let wanted = kind.unit(per_frequency);
        let per_steradian = convert(unit, &format!("{wanted}/sr")).filter(|_| kind == FluxKind::Eddington);
        Some((kind, per_frequency, convert(unit, &wanted).or(per_steradian)?))
    };
    let readings: Vec<_> =
        kinds.iter().flat_map(|&kind| bases.iter().filter_map(move |&base| sized(kind, base))).collect();
    if readings.is_empty() {
        let (name, unit, wanted) = (&table.names[column], unit.unwrap_or_default(), kinds[0].unit(bases[0]));
        bail!("{name} is in {unit}; give it in a unit like {wanted}");
    }
    Ok((column, readings))
}

/// ∫ L_λ λ^`power` dλ of the line through `rows`, from `low` to `high`.
fn integral(rows: &[(f64, f64)], [low, high]: [f64; 2], power: i32) -> f64 {
    let piece = |pair: &[(f64, f64)]| {
        let (from, to) = (pair[0].0.max(low), pair[1].0.min(high));
        let (middle, slope) = (from.midpoint(to), (pair[1].1 - pair[0].1) / (pair[1].0 - pair[0].0));
        (to > from).then(|| (to - from) * (pair[0].1 + slope * (middle - pair[0].0)) * middle.powi(power))
    };
    rows.windows(2).filter_map(piece).sum()
}

impl TabulatedStar {
    /// The spectrum in a file, for a star of this radius in cm and temperature in K.
    pub(super) fn read(path: &Path, radius: f64, temperature: f64) -> Result<Self> {
        Self::new(&formats::spectrum(path)?, radius, temperature).map_err(|error| error.at(path.display()))
    }

    fn new(table: &NumberTable, radius: f64, temperature: f64) -> Result<Self> {
        let (wavelengths, by_frequency) = wavelengths(table)?;
        let (column, readings) = readings(table, by_frequency)?;
        let mut values = table.values(column)?.to_vec();
        if table.units[column].as_deref().and_then(logarithm_of).is_some() {
            values.iter_mut().for_each(|value| *value = 10f64.powf(*value));
        }
        let is_sound =
            |row: usize| (1e-10..1e20).contains(&wavelengths[row]) && (0.0..1e150).contains(&values[row]);
        if let Some(row) = (0..table.rows()).find(|&row| !is_sound(row)) {
            let problem = "the wavelength must be from 1e-10 to 1e20 A, and the light must not be negative";
            return Err(Error::input(problem).at(table.place(row)));
        }
        let (order, area) = (ascending(table, &wavelengths)?, 4.0 * PI * radius.powi(2));
        let read_as = |&(kind, per_frequency, size): &FluxColumn| {
            let size = size * [area, 4.0 * PI * area, 1.0][kind as usize];
            let per_angstrom = |at: f64| if per_frequency { LIGHT / (at * at) } else { 1.0 };
            let row = |&row: &usize| (wavelengths[row], values[row] * size * per_angstrom(wavelengths[row]));
            Self { rows: order.iter().map(row).collect(), area, temperature, warning: None }
        };
        let candidates: Vec<Self> = readings.iter().map(read_as).collect();
        if integral(&candidates[0].rows, [0.0, f64::INFINITY], 0) == 0.0 {
            bail!("the spectrum holds no light; give two rows or more, not all zero");
        }
        let misfit = |it: &Self| it.over_black_body(it.span(), 0).ln().abs();
        let best = candidates.into_iter().zip(&readings).min_by(|a, b| misfit(&a.0).total_cmp(&misfit(&b.0)));
        let (best, &(kind, per_frequency, _)) = best.ok_or_else(|| table.lacks("flux"))?;
        let ratio = best.over_black_body(best.span(), 0);
        let (meaning, unit, times) = (kind.meaning(), kind.unit(per_frequency), format!("{ratio:.2e} times"));
        let warning = match (readings.len() > 1, misfit(&best) > RECOGNISED.ln()) {
            (true, true) => {
                bail!(
                    "the table does not say what its light is, and as no kind is it within a factor of {RECOGNISED} \
                     of the star's black body; give it a header like \"wavelength [A]  H_lambda\", with one of \
                     F_lambda, F_nu, H_lambda, H_nu and luminosity"
                );
            }
            (true, false) => Some(format!(
                "the star's spectrum does not say what its light is, and is read as {meaning} in {unit}, which makes \
                 it {ratio:.2} times the black body's; name its column F_lambda, F_nu, H_lambda or H_nu to say so"
            )),
            (false, true) if !(0.2..5.0).contains(&ratio) => Some(format!(
                "as {meaning}, the star's spectrum has {times} the light of its black body; check its unit, and \
                 name its column H_lambda or H_nu if it is an Eddington flux"
            )),
            _ => None,
        };
        Ok(Self { warning, ..best })
    }

    fn span(&self) -> [f64; 2] {
        [self.rows[0].0, self.rows[self.rows.len() - 1].0]
    }

    /// The black body from one wavelength to another, in steps over which a line is good to 0.1%.
    fn black_body(&self, [low, high]: [f64; 2]) -> Vec<(f64, f64)> {
        let x = |wavelength: f64| SECOND_RADIATION / (wavelength * self.temperature);
        let next = |&at: &f64| (at < high).then(|| high.min(at * (1.0 + 0.08 / x(at).clamp(4.0, 700.0))));
        let scale = self.area * 2.0 * PI * PLANCK * LIGHT * LIGHT / (ANGSTROM * ANGSTROM);
        std::iter::successors(Some(low), next).map(|at| (at, scale / (at.powi(5) * x(at).exp_m1()))).collect()
    }

    /// The table's energy (`power` 0) or photons (1) in a part of its span, over the black body's.
    fn over_black_body(&self, range: [f64; 2], power: i32) -> f64 {
        integral(&self.rows, range, power) / integral(&self.black_body(range), range, power)
    }

    /// The rows, and beyond each end the black body, scaled to join them. After a row of 0 it stays 0.
    pub fn continued(&self) -> Vec<(f64, f64)> {
        let [low, high] = self.span();
        let beyond = |end: (f64, f64), joint: [f64; 2], range: [f64; 2]| {
            let scale = self.over_black_body(joint, 0);
            let is_lit = end.1 > 0.0 && scale.is_normal() && range[0] < range[1];
            let rows = if is_lit { self.black_body(range) } else { Vec::new() };
            rows.into_iter().map(move |(at, luminosity)| (at, scale * luminosity))
        };
        let hardest = SECOND_RADIATION / (MAX_PHOTON_ENERGY * self.temperature);
        let blue = beyond(self.rows[0], [low, high.min(low * (1.0 + JOINT))], [hardest, low]);
        let last = self.rows[self.rows.len() - 1];
        let red = beyond(last, [low.max(high * (1.0 - JOINT)), high], [high, MAX_WAVELENGTH]);
        blue.chain(self.rows.iter().copied()).chain(red).collect()
    }

    /// Whether any of the `wavelengths` lie beyond the table.
    fn misses(&self, wavelengths: [f64; 2]) -> bool {
        wavelengths[0] < self.span()[0] || wavelengths[1] > self.span()[1]
    }

    /// The warnings for a run whose window draws on these `wavelengths`.
    ///
    /// One that `uses_all` the star's spectrum ionises the wind with it, or reprocesses it to other wavelengths.
    pub fn warnings(&self, wavelengths: [f64; 2], uses_all: bool) -> Vec<String> {
        let ([low, high], all) = (self.span(), [0.0, f64::INFINITY]);
        let beyond = 1.0 - integral(&self.rows, all, 0) / integral(&self.continued(), all, 0);
        let needs = if self.misses(wavelengths) {
            Some(format!("the window draws on {:.1} to {:.1} A", wavelengths[0], wavelengths[1]))
        } else {
            (uses_all && (low > HE_II_EDGE || beyond > 0.05))
                .then(|| "this run uses all its light, with the ionising range".into())
        };
        let short = needs.map(|needs| {
            format!(
                "the star's spectrum covers {} to {} A, but {needs}; beyond each end that is not 0 it goes on as the \
                 black body, scaled to join it, which gives {:.0}% of the luminosity",
                brief_number(low),
                brief_number(high),
                100.0 * beyond
            )
        });
        let hard =
            Some(self.over_black_body([low, N_V_EDGE.min(high)], 1) / self.over_black_body([low, high], 0));
        let hard = hard.filter(|&times| uses_all && low < N_V_EDGE && times > MAX_HARD_EXCESS).map(|times| {
            format!(
                "below the edge of N V, the star's spectrum has {times:.0} times the photons of its black body, \
                 and they set the high ions; check that the table is meant for that range"
            )
        });
        let is_in_air = in_vacuum(wavelengths[1]) > wavelengths[1]
            && has_lines_in_air(&Vec::from_iter(self.rows.iter().map(|&row| row.into()))) == Some(true);
        let air = is_in_air.then(|| {
            "the star's spectrum is taken to be in vacuum, but its lines lie where they do in air, 83 km/s shorter; \
             name its column wavelength_air to have it converted"
                .into()
        });
        [self.warning.clone(), short, hard, air].into_iter().flatten().collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::machine::reference_data;
    use crate::units::constants::STEFAN_BOLTZMANN;

    const AREA: f64 = 4.0 * PI * 1e24;

    fn read(text: &str) -> Result<TabulatedStar> {
        TabulatedStar::new(&NumberTable::parse(text)?, 1e12, 4e4)
    }

    /// πB_λ at 40,000 K in erg/s/cm²/Å, from the two radiation constants.
    fn planck(at: f64) -> f64 {
        3.741_771_852e27 / (at.powi(5) * (1.438_776_877e8 / (4e4 * at)).exp_m1())
    }

    fn table(header: &str, row: impl Fn(f64, f64) -> [f64; 2]) -> String {
        let rows =
            [1500.0, 1510.0, 1520.0].map(|at| row(at, planck(at))).map(|[a, b]| format!("\n{a:e},{b:e}"));
        header.to_owned() + &rows.concat()
    }

    #[test]
    fn every_kind_of_light_gives_the_same_star() {
        let per_hertz = |at: f64, flux: f64| flux * at * at / LIGHT;
        for (text, is_guessed) in [
            (table("wavelength,flux", |at, flux| [at, flux]), false),
            (table("lambda [nm],F_lambda [W m-2 nm-1]", |at, flux| [at / 10.0, flux / 100.0]), false),
            (table("wave,H_lambda", |at, flux| [at, flux / (4.0 * PI)]), false),
            (table("wave,flux [log erg/s/cm2/Hz]", |at, flux| [at, per_hertz(at, flux).log10()]), false),
            (table("nu [THz],H_nu", |at, flux| [LIGHT / at / 1e12, per_hertz(at, flux) / (4.0 * PI)]), false),
            (table("wavelength,luminosity", |at, flux| [at, flux * AREA]), false),
            (table("frequency,flux", |at, flux| [LIGHT / at, per_hertz(at, flux)]), true),
            (table("", |at, flux| [at, flux]), true),
            (table("", |at, flux| [at, flux / (4.0 * PI)]), true),
        ] {
            let star = read(&text).unwrap();
            assert!((star.rows[0].0 - 1500.0).abs() < 1e-9, "{text}");
            assert!((star.rows[0].1 / (AREA * planck(1500.0)) - 1.0).abs() < 1e-12, "{text}");
            assert_eq!(star.warning.is_some(), is_guessed, "{text}");
        }
        let warning = read(&table("wavelength,flux", |at, flux| [at, flux / (4.0 * PI)])).unwrap().warning;
        assert!(warning.unwrap().contains("Eddington"));
    }

    #[test]
    fn a_faulty_or_ambiguous_spectrum_is_refused() {
        for (text, expected) in [
            (table("", |at, flux| [at, flux / PI]), "does not say what its light is"),
            (table("wave,F_nu [erg/s/cm2/A]", |at, flux| [at, flux]), "is in erg/s/cm2/A"),
            ("wavelength,flux\n1,1\n2,-2\n".into(), "line 3"),
            ("wavelength,flux\n1,1\n2,2\n1,3\n".into(), "line 2 and line 4"),
            ("wavelength,flux\n1,1\n1,2\n".into(), "no light"),
        ] {
            let message = read(&text).err().unwrap().to_string();
            assert!(message.contains(expected), "{message}");
        }
    }

    #[test]
    fn an_edge_keeps_its_sides_in_either_order() {
        for rows in ["800,1\n900,1\n900,3\n1000,3", "1000,3\n900,3\n900,1\n800,1"] {
            let star = read(&format!("wavelength,luminosity\n{rows}")).unwrap();
            assert_eq!(star.rows, [(800.0, 1.0), (900.0, 1.0), (900.0, 3.0), (1000.0, 3.0)]);
        }
    }

    #[test]
    fn a_piece_of_a_black_body_is_continued_to_the_whole() {
        let star = read(&table("wavelength,flux", |at, flux| [at, 0.5 * flux])).unwrap();
        let total = integral(&star.continued(), [0.0, f64::INFINITY], 0);
        assert!((total / (0.5 * AREA * STEFAN_BOLTZMANN * 4e4f64.powi(4)) - 1.0).abs() < 1e-3);
        assert!(star.warnings([1505.0, 1515.0], false).is_empty());
        assert!(star.warnings([1495.0, 1515.0], false)[0].contains("draws on 1495.0"));
        assert!(star.warnings([1505.0, 1515.0], true)[0].contains("ionising"));
        assert_eq!(read("wavelength,flux\n1000,0\n1500,1\n2000,0").unwrap().continued().len(), 3);
    }

    #[test]
    #[ignore = "needs WINDLIGHT_REFERENCE_DATA"]
    fn the_files_of_tlusty_and_atlas_are_eddington_fluxes() {
        let folder = reference_data("photospheres");
        for (name, at, eddington) in
            [("nlt0400g40.11", 1500.0, 3.985e9), ("fp00t40000g45k2.txt", 1495.0, 4.492e9)]
        {
            let star = TabulatedStar::read(&folder.join(name), 1e12, 4e4).unwrap();
            let row = star.rows.iter().find(|row| row.0 == at).unwrap();
            assert!((row.1 / (4.0 * PI * AREA * eddington) - 1.0).abs() < 1e-12, "{name}");
        }
        let hard = TabulatedStar::read(&folder.join("nlt0480g40.11"), 1e12, 4.8e4).unwrap();
        assert!(hard.warnings([1500.0, 1600.0], true).concat().contains("edge of N V"));
    }
}
