//! Where the built-in lists lack the lines that matter. The constants decide only the warnings.

/// Below this temperature in K, the lines of Fe II count.
pub const LEAST_COMPLETE_TEMPERATURE: f64 = 20_000.0;
/// The atomic number and the charge of that ion.
pub const FE_II: (usize, usize) = (26, 1);
/// The fraction of the metals' mass that may lie beyond the lists. It is a tenth of the Sun's iron.
pub const MOST_UNLISTED: f64 = 0.01;
/// The lists of the iron group end before the ions of this charge, stage IX.
const FIRST_UNLISTED_CHARGE: usize = 8;
/// An ion with fewer electrons has its lines in X-rays, where a star has no flux.
const FEWEST_ELECTRONS: usize = 3;

/// Whether an ion that has no lines lacks them for its high charge.
pub fn is_beyond_lists(element: usize, charge: usize) -> bool {
    charge >= FIRST_UNLISTED_CHARGE && element >= charge + FEWEST_ELECTRONS
}
