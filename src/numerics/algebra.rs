//! Vectors, small matrices, and a parallel map over them.

use super::parallel;
use crate::error::Result;

pub(crate) type Matrix = Vec<Vec<f64>>;

/// Maps `items` in parallel. The error is that of the first item to fail in order, on any number of threads.
pub(crate) fn try_map<T: Sync, U: Send>(items: &[T], map: impl Fn(&T) -> Result<U> + Sync) -> Result<Vec<U>> {
    parallel::map(items, map).into_iter().collect()
}

pub(crate) fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

pub(crate) fn squared_norm(a: &[f64]) -> f64 {
    dot(a, a)
}

/// The size of the largest entry.
pub(crate) fn max_norm(a: &[f64]) -> f64 {
    a.iter().fold(0.0, |most, entry| most.max(entry.abs()))
}

/// a + factor × b.
pub(crate) fn plus(a: &[f64], factor: f64, b: &[f64]) -> Vec<f64> {
    a.iter().zip(b).map(|(a, b)| a + factor * b).collect()
}

pub(crate) fn scaled(factor: f64, a: &[f64]) -> Vec<f64> {
    a.iter().map(|entry| factor * entry).collect()
}

pub(crate) fn minus(a: &[f64], b: &[f64]) -> Vec<f64> {
    plus(a, -1.0, b)
}

/// The dot product of each row with `vector`.
pub(crate) fn times(rows: &[Vec<f64>], vector: &[f64]) -> Vec<f64> {
    rows.iter().map(|row| dot(row, vector)).collect()
}

/// `start` plus each row times its weight.
pub(crate) fn combined(start: Vec<f64>, weights: &[f64], rows: &[Vec<f64>]) -> Vec<f64> {
    weights.iter().zip(rows).fold(start, |sum, (weight, row)| plus(&sum, *weight, row))
}

/// The mean of the rows.
pub(crate) fn mean(rows: &[Vec<f64>]) -> Vec<f64> {
    combined(vec![0.0; rows[0].len()], &vec![1.0 / rows.len() as f64; rows.len()], rows)
}

/// The dot products of all pairs of rows.
pub(crate) fn gram(rows: &[Vec<f64>]) -> Matrix {
    rows.iter().map(|row| times(rows, row)).collect()
}

/// The eigenvalues of a symmetric matrix, each with its unit eigenvector, by Jacobi's rotations.
pub(crate) fn eigen(matrix: &Matrix) -> Vec<(f64, Vec<f64>)> {
    let (size, mut a) = (matrix.len(), matrix.clone());
    let mut vectors: Matrix = (0..size).map(|i| (0..size).map(|j| f64::from(i == j)).collect()).collect();
    for _ in 0..30 {
        let mut rotated = false;
        for (i, j) in (0..size).flat_map(|j| (0..j).map(move |i| (i, j))) {
            if a[i][j].abs() <= 1e-15 * (a[i][i] * a[j][j]).abs().sqrt() {
                continue;
            }
            let (sin, cos) = (0.5 * (2.0 * a[i][j] / (a[i][i] - a[j][j])).atan()).sin_cos();
            let rotate = |x: f64, y: f64| (cos * x + sin * y, cos * y - sin * x);
            for rows in [&mut a, &mut vectors] {
                (rows[i], rows[j]) = rows[i].iter().zip(&rows[j]).map(|(x, y)| rotate(*x, *y)).unzip();
            }
            a.iter_mut().for_each(|row| (row[i], row[j]) = rotate(row[i], row[j]));
            rotated = true;
        }
        if !rotated {
            break;
        }
    }
    vectors.into_iter().enumerate().map(|(index, vector)| (a[index][index], vector)).collect()
}

/// The inverse of a symmetric matrix that is not negative. Directions in which it vanishes get 0.
pub(crate) fn inverse(matrix: &Matrix) -> Matrix {
    let mut pairs = eigen(matrix);
    let greatest = pairs.iter().fold(0.0, |most: f64, pair| most.max(pair.0));
    pairs.retain(|pair| pair.0 > 1e-15 * greatest);
    let entry = |i: usize, j: usize| pairs.iter().map(|(value, vector)| vector[i] * vector[j] / value).sum();
    (0..matrix.len()).map(|i| (0..matrix.len()).map(|j| entry(i, j)).collect()).collect()
}

/// The x with `matrix` x = `right`, by Gaussian elimination with partial pivoting.
pub(crate) fn solve(mut matrix: Matrix, mut right: Vec<f64>) -> Vec<f64> {
    let size = right.len();
    for column in 0..size {
        let larger = |a: &usize, b: &usize| matrix[*a][column].abs().total_cmp(&matrix[*b][column].abs());
        let pivot = (column..size).max_by(larger).unwrap_or(column);
        matrix.swap(column, pivot);
        right.swap(column, pivot);
        for row in column + 1..size {
            let factor = -matrix[row][column] / matrix[column][column];
            matrix[row] = plus(&matrix[row], factor, &matrix[column]);
            right[row] += factor * right[column];
        }
    }
    for row in (0..size).rev() {
        right[row] = (right[row] - dot(&matrix[row][row + 1..], &right[row + 1..])) / matrix[row][row];
    }
    right
}
