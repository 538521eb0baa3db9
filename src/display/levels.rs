//! How the departures of levels from LTE are drawn.

use super::notation::raised;
use super::radial::RadialGroups;
use super::{Ink, Plot};
use crate::error::Result;
use crate::tables::Table;

/// The most ions with a panel, and the most terms in one.
const MOST_IONS: usize = 18;
const LOWEST_TERMS: usize = 5;

/// The departures from LTE of the lowest terms of hydrogen and helium, and of the commonest other ions.
pub(super) fn departures(table: &Table) -> Result<Plot> {
    let (ions, levels) = (table.texts("ion")?, table.floats("level")?);
    let labels = table.texts("label").unwrap_or_else(|_| vec![String::new(); table.rows()]);
    let [radii, populations, departures] =
        [table.floats("radius")?, table.floats("population")?, table.floats("departure")?];
    let mut totals: Vec<(&str, f64)> = Vec::new();
    for row in (0..table.rows()).filter(|&row| levels[row] == 0.0) {
        match totals.iter_mut().find(|total| total.0 == ions[row]) {
            Some(total) => total.1 += populations[row],
            None => totals.push((&ions[row], populations[row])),
        }
    }
    let mut panels = Vec::new();
    for element in totals.chunk_by(|a, b| a.0.split('_').next() == b.0.split('_').next()) {
        let commonest = element.iter().map(|ion| ion.1).fold(0.0, f64::max);
        for (ion, _) in element.iter().filter(|ion| element.len() <= 2 || ion.1 == commonest) {
            let own: Vec<usize> =
                (0..table.rows()).filter(|&row| ions[row] == *ion && departures[row].is_finite()).collect();
            // The levels of a term share a label, and the lowest stands for them.
            let mut terms: Vec<(f64, String)> = Vec::new();
            for &row in &own {
                let name = level_name(&labels[row], levels[row]);
                if terms.len() == LOWEST_TERMS {
                    break;
                } else if terms.iter().all(|term| term.1 != name) {
                    terms.push((levels[row], name));
                }
            }
            let mut panel = None;
            for (index, (level, name)) in terms.iter().enumerate() {
                let rows = || own.iter().filter(|&&row| levels[row] == *level);
                let [radii, values] = [&radii, &departures].map(|all| rows().map(|&row| all[row]).collect());
                let one = Table::new("level").float("radius", "", radii).float("departure", "", values);
                let shells = RadialGroups::of(&one)?;
                let axes = panel.unwrap_or_else(|| {
                    let axes = shells.axes("Departure coefficient").title(&ion.replace('_', " "));
                    axes.log_y().rule(1.0).y_holds(&[0.5, 2.0])
                });
                panel = Some(shells.add_to(axes, &shells.profile("departure")?, name, Ink::nth(index)));
            }
            panels.extend(panel);
        }
    }
    panels.truncate(MOST_IONS);
    Ok(Plot::new("Departures from LTE of the lowest levels", panels).columns(2).size(900, 220))
}

/// A label such as `2s2 2p 3P` as it is printed, 2s² 2p ³P. A level without one goes by its number.
fn level_name(label: &str, level: f64) -> String {
    let word = |word: &str| {
        let number = |digits: &str| digits.parse::<u8>().ok().map(|number| raised(number.into()));
        let Some(letter) =
            word.find(|sign: char| !sign.is_ascii_digit()).filter(|at| *at > 0 && word.is_ascii())
        else {
            return word.to_string();
        };
        let (before, rest) = word.split_at(letter);
        match (number(before), number(&rest[1..])) {
            (Some(spin), _) if rest.starts_with(char::is_uppercase) => format!("{spin}{rest}"),
            (_, Some(electrons)) if rest.starts_with(char::is_lowercase) => {
                format!("{}{electrons}", &word[..=letter])
            }
            _ => word.into(),
        }
    };
    match label.trim() {
        "" if level == 0.0 => "ground".into(),
        "" => format!("excited level {level}"),
        label => label.split_whitespace().map(word).collect::<Vec<_>>().join(" "),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_level_is_called_by_its_configuration_and_term() {
        let names = [("2s2 2p 3P", 1.0), ("3d10 1S", 0.0), ("n=2", 1.0), ("", 0.0), ("", 3.0)];
        let names = names.map(|(label, level)| level_name(label, level));
        assert_eq!(names, ["2s² 2p ³P", "3d¹⁰ ¹S", "n=2", "ground", "excited level 3"]);
    }
}
