//! What a file holds, and a run file to start from.

use std::path::Path;

use super::builder::Model;
use super::wind::STATIC_SPEED;
use crate::error::{Result, guarded};
use crate::formats::{self, Contents, Hints, RecordedStar, count_distinct};
use crate::tables::brief_number;
use crate::tables::text::NumberTable;
use crate::units::constants::{SOLAR_LUMINOSITY, SOLAR_RADIUS};

/// The mark of a value that the user has to give.
const MISSING: &str = "NOT IN THE FILE";
/// The mass fraction of hydrogen and helium together in the Sun.
const SOLAR_H_AND_HE: f64 = 0.9866;
/// The mass of helium over that of hydrogen.
const HELIUM_MASS: f64 = 3.971;
const AXES: [&str; 7] = ["r", "theta", "phi", "R", "x", "y", "z"];

impl Model {
    /// The format, geometry, variables and ranges of the model in a file, as the comments of a run file.
    ///
    /// That run file has `"?"` for each value that is needed and that the file does not give.
    pub fn inspect(path: impl AsRef<Path>) -> Result<String> {
        let path = path.as_ref();
        let contents = guarded(|| formats::read(path, &Hints { stretch: Some(1.0), ..Hints::default() }))?;
        // A name from the file must not start a line of its own.
        let comments =
            report(&contents).into_iter().map(|line| format!("# {}", line.replace(char::is_control, " ")));
        let lines = comments.map(|line| line.trim_end().to_owned()).chain(settings(path, &contents));
        Ok(lines.collect::<Vec<_>>().join("\n"))
    }
}

fn column(table: &NumberTable, names: &[&str]) -> Option<usize> {
    table.find(names).ok().flatten()
}

/// The columns that are coordinates.
fn axes(table: &NumberTable) -> Vec<usize> {
    let is_axis = |name: &str| AXES.iter().chain(&["radius"]).any(|axis| axis.eq_ignore_ascii_case(name));
    (0..table.names.len()).filter(|&column| is_axis(&table.names[column])).collect()
}

fn report(contents: &Contents) -> Vec<String> {
    let (table, axes) = (&contents.table, axes(&contents.table));
    let names = axes.iter().map(|&axis| &*table.names[axis]).collect::<Vec<_>>().join(", ");
    let has = |name: &str| axes.iter().any(|&axis| table.names[axis].eq_ignore_ascii_case(name));
    let kind = match () {
        () if axes.is_empty() => "unknown: no column is named as a coordinate",
        () if contents.lacks_geometry => "not recorded",
        () if has("x") => "Cartesian",
        () if has("z") || table.names[axes[0]] == "R" && has("phi") && !has("theta") => "cylindrical",
        () => "spherical",
    };
    let counts: Vec<usize> = axes.iter().map(|&axis| count_distinct(&table.columns[axis])).collect();
    let cells = if counts.iter().map(|&count| count as f64).product::<f64>() == table.rows() as f64 {
        counts.iter().map(usize::to_string).collect::<Vec<_>>().join(" × ")
    } else if axes.is_empty() {
        table.rows().to_string()
    } else {
        format!("{}, refined or scattered", table.rows())
    };
    let mut lines = vec![
        format!("format:   {}", contents.format),
        format!("geometry: {kind}{}", if axes.is_empty() { String::new() } else { format!(", in {names}") }),
        format!("cells:    {cells}"),
    ];
    lines.extend(contents.time.map(|time| format!("time:     {}", brief_number(time))));
    let helium = contents.helium.filter(|ratio| ratio.is_finite());
    lines.extend(
        helium.map(|ratio| format!("helium:   {ratio:.4} atoms for each of hydrogen; see [composition]")),
    );
    let width = table.names.iter().map(|name| name.chars().count()).fold(16, usize::max).min(40);
    lines.extend([String::new(), format!("{:<width$} {:>13} {:>13}  unit", "variable", "least", "greatest")]);
    let is_edge = |name: &str| {
        ["_min", "_max"].iter().any(|end| name.strip_suffix(end).is_some_and(|it| AXES.contains(&it)))
    };
    for (index, name) in table.names.iter().enumerate().filter(|(_, name)| !is_edge(name)) {
        let values = || table.columns[index].iter().copied().filter(|value| value.is_finite());
        let [least, greatest] =
            [f64::min, f64::max].map(|pick| values().reduce(pick).map_or("-".into(), brief_number));
        let fault = table.values(index).err().map(|fault| format!("  ({fault})")).unwrap_or_default();
        let unit = table.units[index].as_deref().unwrap_or("-");
        lines.push(format!("{name:<width$} {least:>13} {greatest:>13}  {unit}{fault}"));
    }
    lines.extend(contents.warnings.iter().map(|warning| format!("warning: {warning}")));
    lines
}

/// For an atmosphere with static layers: its innermost radius, and that from which it flows, in cm.
fn wind_base(contents: &Contents) -> Option<[f64; 2]> {
    contents.star.as_ref()?.luminosity?;
    let [radii, speeds] =
        ["r", "v_r"].map(|name| Some(&contents.table.columns[column(&contents.table, &[name])?]));
    let points = || Some(radii?.iter().copied().zip(speeds?.iter().copied()));
    let last_static =
        points()?.filter(|point| point.1 < STATIC_SPEED).map(|point| point.0).reduce(f64::max)?;
    let base = points()?.map(|point| point.0).filter(|radius| *radius > last_static).reduce(f64::min)?;
    Some([radii?.iter().copied().reduce(f64::min)?, last_static.midpoint(base)])
}

/// The gravity of a model whose photosphere can be solved as it is. Porous clumps need packets.
fn gravity_of_photosphere(contents: &Contents) -> Option<f64> {
    wind_base(contents).filter(|_| column(&contents.table, &["porosity_length"]).is_none())?;
    contents.star.as_ref()?.gravity
}

/// The sections that say what the gas is made of, and how it is treated.
fn physics(contents: &Contents) -> Vec<String> {
    if contents.star.as_ref().is_none_or(|star| star.luminosity.is_none()) {
        return [
            "",
            "# By default, lines only scatter and the ions are in LTE. For the lines of a hot wind:",
            "# [physics]",
            "# populations = \"nlte\"   # or \"nebular\", which is quicker, for resonance lines alone",
            "# line_interaction = \"macro_atom\"   # if the wind's own emission matters, as in H-alpha",
        ]
        .map(String::from)
        .into();
    }
    let mut lines = vec![String::new(), "[composition]".into(), format!("metallicity = 1   # {MISSING}")];
    if let Some(ratio) = contents.helium.filter(|ratio| ratio.is_finite() && *ratio >= 0.0) {
        let hydrogen = SOLAR_H_AND_HE / (1.0 + HELIUM_MASS * ratio);
        lines.extend([format!("H = {hydrogen:.4}"), format!("He = {:.4}", SOLAR_H_AND_HE - hydrogen)]);
    }
    if gravity_of_photosphere(contents).is_some() {
        return lines;
    }
    let physics = [
        "",
        "[physics]",
        "populations = \"nlte\"   # the star's light, and not the gas temperature, sets ions and levels",
        "line_interaction = \"macro_atom\"   # the wind emits what it absorbs",
    ];
    lines.extend(physics.map(String::from));
    lines
}

fn settings(path: &Path, contents: &Contents) -> Vec<String> {
    let (table, axes) = (&contents.table, axes(&contents.table));
    let needed = |key: &str, what: &str| format!("{key} = \"?\"   # {MISSING}: {what}");
    let optional = |line: &str, when: &str| format!("# {line}   # {MISSING}: {when}");
    let has = |names: &[&str]| column(table, names).is_some();
    let mut lines = vec![String::new(), "[star]".into()];
    let unknown_temperature = needed("temperature", "like \"40000 K\"");
    let star_lines = |radius: f64, temperature: Option<f64>, luminosity: Option<f64>| {
        let radius = format!("radius = \"{radius:e} cm\"   # {:.4} Rsun", radius / SOLAR_RADIUS);
        let luminosity = luminosity.map(|it| format!("luminosity = \"{:.5e} Lsun\"", it / SOLAR_LUMINOSITY));
        let temperature = temperature.map(|kelvin| format!("temperature = \"{kelvin:.1} K\""));
        [radius, temperature.unwrap_or(unknown_temperature.clone())].into_iter().chain(luminosity)
    };
    match (&contents.star, wind_base(contents)) {
        (Some(star), _) if let Some(gravity) = gravity_of_photosphere(contents) => {
            lines.extend(star_lines(star.radius, star.temperature, None));
            lines.push(format!("log_g = {:.4}", gravity.log10()));
            lines.push(
                "photosphere = \"hydrostatic\"   # the model keeps its densities, and is solved in NLTE"
                    .into(),
            );
        }
        (Some(RecordedStar { radius, temperature, luminosity, .. }), Some([innermost, base])) => {
            lines.extend([
                "# The model holds its photosphere, whose lines packets do not solve. So the star ends where the wind".into(),
                "# begins, as a black body of the model's luminosity. Its own light can be given as spectrum, and its".into(),
                "# lines in [photosphere]. For the model's continuum instead, leave out luminosity and populations, and set".into(),
                format!("# radius = \"{innermost:e} cm\" and line_interaction = \"source_function\"."),
            ]);
            lines.extend(star_lines(base, temperature.map(|it| it * (radius / base).sqrt()), *luminosity));
        }
        (Some(star), None) => lines.extend(star_lines(star.radius, star.temperature, star.luminosity)),
        (None, _) => lines.extend([needed("radius", "like \"19 Rsun\""), unknown_temperature.clone()]),
    }
    let path = std::path::absolute(path).unwrap_or(path.into());
    let path = toml::Value::from(path.to_string_lossy().as_ref());
    lines.extend(["".into(), "[model]".into(), "kind = \"file\"".into(), format!("path = {path}")]);
    lines.extend(contents.outer_radius.map(|radius| format!("outer_radius = \"{radius:e} cm\"")));
    lines.extend(gravity_of_photosphere(contents).map(|_| format!("turbulence = \"10 km/s\"   # {MISSING}")));

    let is_cartesian = axes.iter().any(|&axis| table.names[axis].eq_ignore_ascii_case("x"));
    if contents.uses_stretch {
        let what = "the growth of the radial width from cell to cell, as a number; 1 for none";
        lines.push(if is_cartesian { optional("stretch = 1", what) } else { needed("stretch", what) });
    }
    if contents.lacks_geometry || is_cartesian && axes.len() == 2 {
        lines.push(optional(
            "coordinates = \"spherical\"",
            "or \"cylindrical\", if the axes are not Cartesian",
        ));
    }
    if is_cartesian && axes.len() > 1 && table.columns[axes[0]].iter().all(|&x| x > 0.0) {
        lines.push(optional("wedges = 4", "if this is a box in the wind, with the radius along x"));
    }
    let states_unit = |column: &usize| table.units[*column].is_some();
    let in_code_units = !axes.first().is_some_and(states_unit);
    if axes.len() > 1 && in_code_units {
        lines.push(optional("frame_rotation = \"1e-5 rad/s\"", "if the velocities are in a rotating frame"));
    }
    let density = column(table, &["rho", "density", "ρ"]);
    if let Some(mass) = contents.mass_per_particle {
        lines.push(format!("mass_per_particle = {mass}"));
    } else if density.is_none() && has(&["n", "number_density"]) {
        lines.push(needed(
            "mass_per_particle",
            "for each particle counted in n, in atomic mass units, as a number",
        ));
    }
    let temperature = column(table, &["T", "temperature", "temp", "T_gas", "T_e"]);
    let is_derived = temperature.is_none() && (has(&["p"]) || has(&["e"]));
    if temperature.is_none() && !is_derived && !axes.is_empty() {
        lines.push(needed("temperature", "of the gas"));
    } else if is_derived && !has(&["p"]) {
        lines.push(optional("energy = \"total\"", "or \"hydrodynamic\" or \"internal\": what e holds"));
        lines.extend(contents.adiabatic_index.is_none().then(|| needed("adiabatic_index", "γ, as a number")));
    }

    let is_table = contents.format.ends_with("table") && !contents.format.starts_with("andy");
    let unit = |key: &str, cgs: &str| match is_table {
        true => optional(&format!("{key} = \"1 {cgs}\""), "if it is not this"),
        false => needed(key, &format!("one code unit, like \"1 {cgs}\"")),
    };
    let speed = (0..table.names.len()).find(|&column| table.names[column].starts_with(['v', 'V']));
    let mut units = Vec::from_iter(in_code_units.then(|| unit("length", "cm")));
    units.extend(density.filter(|it| !states_unit(it)).map(|_| unit("density", "g/cm3")));
    units.extend((!speed.as_ref().is_some_and(states_unit)).then(|| unit("velocity", "cm/s")));
    if is_derived {
        units.push(needed(
            "temperature",
            "T where p/rho is 1: 120.27 K × μ × (the unit of velocity in km/s)²",
        ));
    } else if temperature.is_some_and(|it| !states_unit(&it)) {
        units.push(optional("temperature = \"1 K\"", "if it is not this"));
    }
    if !units.is_empty() {
        lines.extend(["".into(), "[model.units]".into()].into_iter().chain(units));
    }
    if axes.is_empty() {
        lines.extend(["".into(), "[model.columns]".into()]);
        let what = "its column, by name or number, like \"2 [km/s]\"";
        lines.extend(["r", "v_r", "rho", "T"].map(|key| needed(key, what)));
    }
    lines.extend(physics(contents));
    lines
}
