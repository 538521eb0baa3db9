//! Spectra, logs and images as tables.
