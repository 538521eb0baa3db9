//! The star and its wind: analytic, tabulated or from a hydro code.
