//! Messages in the words of the builder.
//!
//! Every check is written once, and names the run file's key. Someone in a notebook has called a
//! method and has seen no run file, so the keys are exchanged for the methods here. Errors, and warnings
//! that are only text, are searched for keys. A typed warning looks its keys and values up in the same tables.

/// Wordings that need more than the exchange of one key.
const PHRASES: &[(&str, &str)] = &[
    ("spectrum.min and spectrum.max are", "the ends of `.window(…)` are"),
    ("spectrum.min and spectrum.max", "`.window(…)`"),
    ("spectrum.bins are narrower", "the bins of `.window(…)` are narrower"),
    (
        "[images] is given, but there is no observer to see them; add [[observers]]",
        "`.images(…)` is called, but there is no observer to see them; add one with `.observer(…)`",
    ),
    ("give grid.cells and leave grid.max_level out", "use `Grid::regular(…)`"),
    ("leave out grid.cells, max_level and half_width", "start from `Grid::auto()`"),
    ("leave [grid] out", "use `Grid::auto()`"),
    ("grid.scheme \"paper\"", "`Scheme::Paper`"),
    ("grid.scheme \"analytic\"", "`Scheme::Analytic`"),
    ("xrays.onset_radius", "the onset radius in `.xrays(…)`"),
    ("photosphere.spectrum", "`.photosphere(…)`"),
    ("photosphere.air", "`.photosphere_in_air(…)`"),
    ("fit.resolving_power is", "`.resolving_power(…)` is"),
    ("line_profile \"doppler\"", "`LineProfile::Doppler`"),
    ("spectrum.method \"integral\"", "`Method::Integral`"),
    ("the method \"packets\"", "`Method::Packets`"),
    ("photosphere = \"local\"", "`.local_temperature()`"),
    ("and population_table need", "and `.population_table(…)` need"),
    ("atomic_data is \"none\"", "`.no_atomic_data()` is called"),
    ("give atomic_data", "give `.atomic_data(…)`"),
    ("like \"2000 km/s\"", "like `2000.0.km_per_s()`"),
    ("like \"20 km/s\"", "like `20.0.km_per_s()`"),
    ("like \"1e-6 Msun/yr\"", "like `1e-6.msun_per_yr()`"),
    ("[star] radius", "the radius in `Star::new(…)`"),
    ("[star] temperature", "the temperature in `Star::new(…)`"),
    ("[model] at ", "at "),
    ("[model] units.temperature", "`.temperature_unit(…)`"),
    ("[model] units.", "in `.units(…)`, the "),
    ("[model.units]", "`.units(…)`"),
    ("[model.columns]", "`.columns(…)`"),
    ("[composition]", "`.composition(…)`"),
    ("[[lines]]", "`.line(…)`"),
    ("set wedges", "call `.wedges(…)`"),
    ("set energy", "set `.energy(…)`"),
    ("or adiabatic_index", "or `.adiabatic_index(…)`"),
    ("set stretch", "set `.stretch(…)`"),
    ("set coordinates", "call `.coordinates(…)`"),
    ("or coordinates if", "or `.coordinates(…)` if"),
    ("needs mass_per_particle", "needs `.mass_per_particle(…)`"),
];

/// Values of the run file, and the variants that the builder takes for them.
const VARIANTS: &[(&str, &str)] = &[
    ("\"packets\"", "`Method::Packets`"),
    ("\"nlte\"", "`Populations::Nlte`"),
    ("\"photoionised\"", "`Populations::Photoionised`"),
    ("\"absorb\"", "`Impact::Absorb`"),
    ("\"reemit\"", "`Impact::Reemit`"),
    ("\"thermalise\"", "`Impact::Thermalise`"),
    ("\"macro_atom\"", "`LineInteraction::MacroAtom`"),
    ("\"source_function\"", "`LineInteraction::SourceFunction`"),
    ("\"doppler\"", "`LineProfile::Doppler`"),
];

/// The kinds of model, which a message about a misplaced key lists, with their constructors.
const KINDS: &[(&str, &str)] = &[
    ("beta", "beta_law"),
    ("homologous", "homologous"),
    ("clumpy", "clumpy"),
    ("file", "read"),
    ("frame", "from_frame"),
    ("closure", "from_fn"),
];

/// Keys that the builder sets under another name.
const RENAMED: &[(&str, &str)] = &[
    ("run.time_budget_seconds", "`.time_budget(…)`"),
    ("run.checkpoint_seconds", "`.checkpoint_interval(…)`"),
    ("star.photosphere", "`.local_temperature()`"),
    ("star.radius", "the radius in `Star::new(…)`"),
    ("spectrum.bins", "the number of bins in `.window(…)`"),
    ("spectrum.min", "the start of `.window(…)`"),
    ("spectrum.max", "the end of `.window(…)`"),
    ("images.pixels", "the pixels"),
    ("images.channels", "the channels of `.images(…)`"),
    ("images.half_width", "`.image_half_width(…)`"),
    ("grid.cells", "the number of cells in `Grid::regular(…)` or `Grid::octree(…)`"),
    ("grid.max_level", "its `max_level`"),
    ("grid.tolerance", "the grid's `.tolerance(…)`"),
    ("grid.half_width", "the grid's `.half_width(…)`"),
    ("grid.memory_gb", "the grid's `.memory_gb(…)`"),
];

/// The sections whose other keys have a setter of the same name.
const SECTIONS: [&str; 7] = ["star", "model", "grid", "physics", "run", "spectrum", "multiplier"];
/// What follows the name of a section in the name of a file.
const EXTENSIONS: [&str; 8] = ["toml", "parquet", "png", "svg", "csv", "txt", "dat", "fits"];
/// The first words of messages that are about a section, and not about one of its keys.
const ARTICLES: [&str; 4] = ["a", "an", "the", "this"];

/// Whether this process runs the cells of a notebook.
pub(crate) fn in_notebook() -> bool {
    std::env::var_os("EVCXR_IS_RUNTIME").is_some()
}

/// `message` with the builder's methods in place of the run file's keys.
pub(crate) fn in_builder_words(message: &str) -> String {
    let mut text = without_alternative(message).to_string();
    if text.contains("does not apply to kind = ") {
        text = text.replace("kind = ", "");
        for (kind, constructor) in KINDS {
            text = text.replace(&format!("\"{kind}\""), &format!("`Model::{constructor}`"));
        }
    }
    for (phrase, replacement) in PHRASES.iter().chain(VARIANTS) {
        text = text.replace(phrase, replacement);
    }
    with_leading_setter(&text).split_inclusive(' ').map(with_setter).collect()
}

/// Drops the key from advice that gives both: "run with `.chi_table(true)` or run.chi_table = true".
fn without_alternative(message: &str) -> &str {
    match message.rsplit_once("` or ") {
        Some((advice, key)) if key.starts_with('[') || key_at_start(key).is_some() => {
            &message[..=advice.len()]
        }
        _ => message,
    }
}

fn leading_name(text: &str) -> &str {
    text.split(|sign: char| !(sign.is_ascii_alphanumeric() || sign == '_')).next().unwrap_or_default()
}

/// Turns "[model] beta is" and "[physics]: damping is" into "`.beta(…)` is" and "`.damping(…)` is".
fn with_leading_setter(text: &str) -> String {
    let after_section = |section: &&str| text.strip_prefix('[')?.strip_prefix(section)?.strip_prefix(']');
    let Some(rest) = SECTIONS.iter().find_map(after_section) else { return text.into() };
    let rest = rest.trim_start_matches([':', ' ']);
    match leading_name(rest) {
        key if key.is_empty() || ARTICLES.contains(&key) => rest.into(),
        key => format!("`.{key}(…)`{}", &rest[key.len()..]),
    }
}

/// The key like `run.packets` that `text` starts with, if any.
fn key_at_start(text: &str) -> Option<&str> {
    let (section, rest) = text.split_once('.')?;
    let name = leading_name(rest);
    let after = rest[name.len()..].trim_start_matches(['²', ',', ';']);
    let is_key = (SECTIONS.contains(&section) || section == "images")
        && !name.is_empty()
        && !EXTENSIONS.contains(&name)
        && (after.is_empty() || after.starts_with(' '));
    is_key.then(|| &text[..=section.len() + name.len()])
}

fn with_setter(word: &str) -> String {
    key_at_start(word).map_or_else(|| word.into(), |key| setter_of(key) + &word[key.len()..])
}

/// What the builder has for a key like `run.packets`.
pub(crate) fn setter_of(key: &str) -> String {
    match RENAMED.iter().chain(PHRASES).find(|renamed| renamed.0 == key) {
        Some(&(_, setter)) => setter.into(),
        None => format!("`.{}(…)`", key.split_once('.').map_or(key, |parts| parts.1)),
    }
}

/// What the builder has for a value like `"nlte"`. A quantity stays as it is.
pub(crate) fn variant_of(value: &str) -> String {
    VARIANTS.iter().find(|variant| variant.0 == value).map_or(value, |variant| variant.1).into()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn keys_become_setters() {
        for (key, setter) in [
            ("[physics]: damping is 2", "`.damping(…)` is 2"),
            (
                "raise physics.iterations or run.time_budget_seconds",
                "raise `.iterations(…)` or `.time_budget(…)`",
            ),
            ("run with `.chi_table(true)` or run.chi_table = true", "run with `.chi_table(true)`"),
            (
                "set physics.populations to \"nlte\", and give star.spectrum for He II 4686",
                "set `.populations(…)` to `Populations::Nlte`, and give `.spectrum(…)` for He II 4686",
            ),
            (
                "set star.radius to 32 Rsun, and give the star's own as photosphere.spectrum",
                "set the radius in `Star::new(…)` to 32 Rsun, and give the star's own as `.photosphere(…)`",
            ),
            ("[model] this model was a function", "this model was a function"),
        ] {
            assert_eq!(in_builder_words(key), setter);
        }
    }

    #[test]
    fn files_and_calls_are_not_keys() {
        for text in
            ["run.toml is missing", "grid.cells.txt has 1.5 rows", "call run.spectrum() in model.v2/a"]
        {
            assert_eq!(in_builder_words(text), text);
        }
    }
}
