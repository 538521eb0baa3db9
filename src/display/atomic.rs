//! How atomic data are drawn.

use super::notation::count;
use super::{Card, Ink, Panel, Plot, ShownRows};
use crate::atomic::AtomicData;
use crate::error::Result;

/// The most elements that get a colour of their own.
const MOST_ELEMENTS: usize = 7;

impl AtomicData {
    /// The oscillator strength of each line against its wavelength, coloured by element.
    pub fn plot(&self) -> Plot {
        Plot::or_reason(self.draw())
    }

    fn draw(&self) -> Result<Plot> {
        let lines = self.lines();
        let (wavelengths, strengths) = (lines.floats("wavelength")?, lines.floats("oscillator_strength")?);
        let mut elements: Vec<(String, Vec<usize>)> = Vec::new();
        for (row, symbol) in lines.texts("element")?.into_iter().enumerate() {
            match elements.iter_mut().find(|element| element.0 == symbol) {
                Some(element) => element.1.push(row),
                None => elements.push((symbol, vec![row])),
            }
        }
        // The longest lists are drawn first, so that they hide no short one.
        elements.sort_by_key(|element| std::cmp::Reverse(element.1.len()));
        let rest = elements.split_off(elements.len().min(MOST_ELEMENTS));
        let name = if let [only] = &rest[..] { only.0.clone() } else { format!("{} others", rest.len()) };
        let rest = (!rest.is_empty())
            .then(|| ((name, rest.into_iter().flat_map(|element| element.1).collect()), Ink::GREY));
        let mut panel = Panel::new("Vacuum wavelength (Å)", "Oscillator strength").log_x().log_y();
        for ((name, rows), ink) in elements.into_iter().zip((0..).map(Ink::nth)).chain(rest) {
            let (x, y): (Vec<_>, Vec<_>) =
                rows.into_iter().map(|row| (wavelengths[row], strengths[row])).unzip();
            panel = panel.markers(&name, &x, &y, ink);
        }
        Ok(Plot::new("Lines", vec![panel]))
    }

    pub(crate) fn card(&self) -> Card {
        let (mut symbols, mut counts) = (Vec::new(), [const { Vec::new() }; 3]);
        for element in self.elements() {
            let levels = element.ions.iter().map(|ion| ion.levels.len()).sum();
            let lines = element.ions.iter().map(|ion| ion.lines.len()).sum();
            symbols.push(element.symbol.clone());
            for (column, number) in counts.iter_mut().zip([element.ions.len(), levels, lines]) {
                column.push(count(number as u64));
            }
        }
        let rows = ShownRows::new(symbols.len() as u64).texts("element", "", symbols);
        let columns = ["ions", "levels", "lines"].into_iter().zip(counts);
        let rows = columns.fold(rows, |rows, (heading, cells)| rows.texts(heading, "", cells));
        Card::new("Atomic data").warnings(self.warnings()).plot(&self.plot()).rows(&rows)
    }
}

shown_as_card!(AtomicData);
