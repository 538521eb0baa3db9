//! Linear interpolation in a table.

/// The row at or below `at` among two or more ascending `rows`, and the value there. The end rows are continued
/// straight.
pub(crate) fn interpolate(rows: &[[f64; 2]], at: f64) -> (usize, f64) {
    let below = rows[1..rows.len() - 1].partition_point(|row| row[0] <= at);
    let ([from, first], [to, second]) = (rows[below], rows[below + 1]);
    (below, first + (second - first) * (at - from) / (to - from))
}
