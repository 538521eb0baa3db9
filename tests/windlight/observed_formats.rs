//! Observed spectra: wavelengths, errors and masks are found by the same rules in every format.

use std::path::{Path, PathBuf};

use windlight::polars::df;
use windlight::prelude::*;

use crate::observed::{assert_near, of_text, values};
use crate::winds::*;

const AXIS: &str = "CRVAL1 = 1500.0|CDELT1 = 1.0|CRPIX1 = 1";
const WAVELENGTHS: [f64; 4] = [1500.0, 1501.0, 1502.0, 1503.0];
const FLUXES: [f64; 4] = [1.0, 0.5, 0.75, 1.25];

/// The name and the values of a column or an extension.
type Named<'a> = (&'a str, [f64; 4]);

fn fixture(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/observed").join(name)
}

/// A header of `cards` like `KEY = value|KEY = value`, and its data, in whole blocks.
fn unit(cards: &str, data: &[u8]) -> Vec<u8> {
    let card = |card: &str| {
        let (key, value) = card.split_once(" = ").unwrap();
        if value.starts_with('\'') {
            format!("{key:8}= {value:70}")
        } else {
            format!("{key:8}= {value:>20}{:50}", "")
        }
    };
    let mut bytes = (cards.split_terminator('|').map(card).collect::<String>() + "END").into_bytes();
    bytes.resize(bytes.len().next_multiple_of(2880), b' ');
    bytes.extend(data);
    bytes.resize(bytes.len().next_multiple_of(2880), 0);
    bytes
}

fn doubles(values: &[f64]) -> Vec<u8> {
    values.iter().flat_map(|value| value.to_be_bytes()).collect()
}

fn primary(cards: &str, values: &[f64]) -> Vec<u8> {
    unit(&format!("SIMPLE = T|BITPIX = -64|NAXIS = 1|NAXIS1 = {}|{cards}", values.len()), &doubles(values))
}

fn extension(cards: &str, values: &[f64]) -> Vec<u8> {
    let start = format!("XTENSION = 'IMAGE   '|BITPIX = -64|NAXIS = 1|NAXIS1 = {}", values.len());
    unit(&format!("{start}|PCOUNT = 0|GCOUNT = 1|{cards}"), &doubles(values))
}

fn table(columns: &[Named]) -> Vec<u8> {
    let mut cards = format!(
        "XTENSION = 'BINTABLE'|BITPIX = 8|NAXIS = 2|NAXIS1 = {}|NAXIS2 = 4|PCOUNT = 0|GCOUNT = 1|TFIELDS = {}",
        8 * columns.len(),
        columns.len()
    );
    for (number, (name, _)) in (1..).zip(columns) {
        cards += &format!("|TTYPE{number} = '{name}'|TFORM{number} = 'D'");
    }
    let rows: Vec<f64> = (0..4).flat_map(|row| columns.iter().map(move |column| column.1[row])).collect();
    unit(&cards, &doubles(&rows))
}

fn of_fits(units: &[Vec<u8>]) -> windlight::Result<Observed> {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("star.fits"), units.concat()).unwrap();
    Observed::read(folder.path().join("star.fits"))
}

/// The same named arrays as text, a frame, a FITS table, and FITS images.
fn in_every_format(columns: &[Named]) -> [Observed; 4] {
    let line =
        |field: &dyn Fn(&Named) -> String| columns.iter().map(field).collect::<Vec<_>>().join(",") + "\n";
    let rows = (0..4).map(|row| line(&|column| column.1[row].to_string()));
    let text = line(&|column| column.0.into()) + &rows.collect::<String>();
    let series =
        columns.iter().map(|(name, values)| windlight::polars::prelude::Column::new((*name).into(), values));
    let frame = windlight::polars::prelude::DataFrame::new(4, series.collect()).unwrap();
    let images = columns.iter().map(|(name, values)| extension(&format!("EXTNAME = '{name}'"), values));
    let images: Vec<_> = [primary("", &[])].into_iter().chain(images).collect();
    [
        of_text(&text),
        Observed::from_frame(&frame),
        of_fits(&[primary("", &[]), table(columns)]),
        of_fits(&images),
    ]
    .map(|read| read.unwrap_or_else(|error| panic!("{columns:?}: {error}")))
}

fn with(more: &[Named]) -> [Observed; 4] {
    in_every_format(&[&[("wave", WAVELENGTHS), ("flux", FLUXES)], more].concat())
}

/// The pixels that are gaps or masked.
fn left_out(observed: &Observed) -> Vec<usize> {
    let (fluxes, masked) = (values(observed, "flux"), values(observed, "masked"));
    (0..fluxes.len()).filter(|&pixel| fluxes[pixel].is_nan() || masked[pixel] > 0.0).collect()
}

#[track_caller]
fn assert_warns(observed: &Observed, words: &[&str]) {
    let warnings = observed.warnings();
    let is_same =
        warnings.len() == words.len() && warnings.iter().zip(words).all(|(all, part)| all.contains(part));
    assert!(is_same, "{words:?} are not the warnings of {observed}");
}

#[test]
fn the_layouts_of_instruments_and_programs_give_their_values() {
    // 4985 Å in air is 4986.391 Å in vacuum, and 5862.25 Å is 5863.875 Å.
    let cosmic_ray = |first: usize| (first..first + 6).collect::<Vec<_>>();
    for (name, first, error, bad, warnings) in [
        ("hermes_log_axis.fits", 4986.391, None, vec![], &[][..]),
        ("fits_no_crpix.fits", 4985.0, None, vec![], &["no CRPIX1", "in air"]),
        ("vacuum_keyword.fits", 5863.875, None, vec![], &[]),
        ("iraf_bands.fits", 4985.0, Some(0.01), vec![], &["in air"]),
        ("specutils_extensions.fits", 5862.25, Some(0.01), cosmic_ray(297), &["in air"]),
        ("specutils_mask.fits", 4985.0, Some(0.01), vec![30], &["in air"]),
        ("fits_null_value.fits", 4985.0, Some(0.01), vec![30], &["in air"]),
        ("bloem_errors.fits", 4985.0, Some(0.03), vec![], &["in air"]),
        ("xshootu_columns.fits", 4986.391, None, vec![], &[]),
        ("sdss_loglam.fits", 10f64.powf(3.7542), Some(0.5), vec![], &[]),
    ] {
        let observed = Observed::read(fixture(name)).unwrap();
        assert_near(values(&observed, "wavelength")[0], first, 3e-7);
        let found = observed.table().floats("error").ok().map(|errors| (errors[0] * 1e6).round() / 1e6);
        assert_eq!((found, left_out(&observed)), (error, bad), "{name}");
        assert_warns(&observed, warnings);
    }
    assert_eq!(left_out(&Observed::read(fixture("astropy_mask.parquet")).unwrap()), cosmic_ray(142));
    let sdss = Observed::read(fixture("sdss_loglam.fits")).unwrap().table();
    assert_eq!(sdss.unit("flux").unwrap(), "1E-17 erg/cm^2/s/Ang");
}

#[test]
fn every_kind_of_error_is_a_standard_deviation_in_every_format() {
    for (name, value) in [
        ("ERR", 0.25),
        ("STD", 0.25),
        ("e_flux", 0.25),
        ("FluxSigma", 0.25),
        ("VAR", 0.0625),
        ("flux_variance", 0.0625),
        ("IVAR", 16.0),
        ("flux_ivar", 16.0),
    ] {
        for observed in with(&[(name, [value; 4])]) {
            assert_eq!(values(&observed, "error"), [0.25; 4], "{name}");
            assert_warns(&observed, &[]);
        }
    }
    for (cards, value) in [("UTYPE = 'VarianceUncertainty'", 0.0625), ("HDUCLAS3 = 'INVMSE'", 16.0)] {
        let errors = extension(&format!("EXTNAME = 'UNCERT'|{cards}"), &[value; 4]);
        assert_eq!(values(&of_fits(&[primary(AXIS, &FLUXES), errors]).unwrap(), "error"), [0.25; 4]);
    }
    for (title, value) in [("err [mJy]", 250.0), ("var [mJy2]", 62_500.0)] {
        let observed = of_text(&format!("wave,flux [Jy],{title}\n1500,1,{value}\n")).unwrap();
        assert_near(values(&observed, "error")[0], 0.25, 1e-12);
    }
}

#[test]
fn an_error_goes_with_the_flux_that_it_names() {
    let columns = [
        ("WAVELENGTH", WAVELENGTHS),
        ("SCI_FLUX_NORM", FLUXES),
        ("SKY", [7.0; 4]),
        ("SKY_ERR", [3.0; 4]),
        ("SKY_MASK", [0.0, 1.0, 0.0, 0.0]),
        ("SCI_FLUX_NORM_ERR", [0.25; 4]),
    ];
    for observed in in_every_format(&columns) {
        assert_eq!((values(&observed, "error"), left_out(&observed)), (vec![0.25; 4], vec![]));
        assert_warns(&observed, &[]);
    }
}

#[test]
fn all_masks_count_in_every_format() {
    let flag = |pixel: usize, value: f64| std::array::from_fn(|at| if at == pixel { value } else { 0.0 });
    for (more, expected) in [
        (&[("MASK", flag(1, 1.0)), ("DQ", flag(3, 16.0))][..], &[1, 3][..]),
        (&[("and_mask", flag(2, 65_536.0))], &[2]),
        (&[("good", [1.0, 1.0, 0.0, 1.0])], &[2]),
        (&[("flux.mask", [1.0, 1.0, 0.0, 1.0])], &[0, 1, 3]),
        (&[("err", [0.1; 4]), ("err.mask", flag(0, 1.0))], &[0]),
        (&[("ivar", [4.0, 0.0, 4.0, 4.0]), ("NPTS", [2.0, 2.0, 2.0, 0.0])], &[1, 3]),
    ] {
        for observed in with(more) {
            assert_eq!(left_out(&observed), expected, "{more:?}");
            assert_warns(&observed, &[]);
        }
    }
    let words = of_text("wave flux mask\n1500 1 False\n1501 9 True\n1502 1 False\n").unwrap();
    let beside = [
        primary("", &[]),
        table(&[("WAVE", WAVELENGTHS), ("FLUX", FLUXES)]),
        extension("EXTNAME = 'MASK'", &flag(1, 1.0)),
    ];
    let integers: Vec<u8> = [100_i16, -99, 50, 75].iter().flat_map(|value| value.to_be_bytes()).collect();
    let blank = unit(
        &format!("SIMPLE = T|BITPIX = 16|NAXIS = 1|NAXIS1 = 4|BSCALE = 0.01|BLANK = -99|{AXIS}"),
        &integers,
    );
    for observed in [words, of_fits(&beside).unwrap(), of_fits(&[blank]).unwrap()] {
        assert_eq!(left_out(&observed), [1]);
    }
}

#[test]
fn an_error_or_a_mask_that_is_not_used_is_named() {
    for (name, array, warning) in [
        ("mask", [1.0, 1.0, 0.0, 1.0], "mask is not used as a mask: it marks 3 of the 4 pixels"),
        ("telluric_mask", [0.0, 1.0, 0.0, 0.0], "telluric_mask is not used as a mask: name it masked"),
        ("Exclude", [0.0, 1.0, 0.0, 0.0], "Exclude is not used as a mask: it holds only 0 and 1"),
        ("err_sys", [0.1; 4], "err_sys is not used as the error: name it error"),
        ("SNR", [50.0; 4], "SNR is not used as the error"),
        ("ERR", [f64::NAN; 4], "ERR is not used as the error"),
    ] {
        for observed in with(&[(name, array)]) {
            assert!(
                left_out(&observed).is_empty() && observed.to_string().contains("without errors"),
                "{name}"
            );
            assert_warns(&observed, &[warning]);
        }
    }
    for (cards, length, warning) in [
        ("EXTNAME = 'ERR'", 3, "a number for each of the 4 fluxes"),
        ("EXTNAME = 'ERR'|BUNIT = '%'", 4, "it is in %"),
        ("", 4, "extension 1 has no name"),
        ("EXTNAME = 'SCI'", 4, "the spectrum in extension 1 (SCI) is left out"),
    ] {
        let units = [primary(AXIS, &FLUXES), extension(cards, &vec![0.1; length])];
        assert_warns(&of_fits(&units).unwrap(), &[warning]);
    }
    assert_warns(&of_text("1500 1 0.1 0\n1501 1 0.1 1\n").unwrap(), &["the first 3 of 4 columns"]);
    assert_warns(&of_text("1500 1 0.1\n1501 1 -0.1\n").unwrap(), &["the first 2 of 3 columns"]);
}

#[test]
fn a_name_gives_the_unit_and_the_logarithm_of_wavelengths_in_every_format() {
    for (name, undo) in [
        ("wavelength_nm", (|at| at / 10.0) as fn(f64) -> f64),
        ("WAVEOBS", |at| at / 10.0),
        ("wave_obs", |at| at),
        ("loglam", f64::log10),
        ("log_wave", f64::log10),
        ("log_wave", f64::ln),
        ("ln_lambda_nm", |at| (at / 10.0).ln()),
    ] {
        for observed in in_every_format(&[("flux", FLUXES), (name, WAVELENGTHS.map(undo))]) {
            assert_near(values(&observed, "wavelength")[3], 1503.0, 1e-12);
        }
    }
}

#[test]
fn a_logarithmic_axis_never_passes_as_linear() {
    let read = |kind: &str, start: f64| {
        of_fits(&[primary(
            &format!("CTYPE1 = '{kind}'|CRVAL1 = {start:?}|CDELT1 = 0.001|CRPIX1 = 1"),
            &FLUXES,
        )])
    };
    assert_near(values(&read("LOG(WAVELENGTH)", 4.179).unwrap(), "wavelength")[1], 10f64.powf(4.18), 1e-12);
    assert_near(values(&read("ln(lambda)", 7.0).unwrap(), "wavelength")[1], 7.001f64.exp(), 1e-12);
    for (kind, start, expected) in [
        ("LOG-ENERGY", 3.2, "CTYPE1 is \"LOG-ENERGY\""),
        ("WAVELOG", 3.2, "CTYPE1 is \"WAVELOG\""),
        ("log(wavelength)", 1500.0, "whose base cannot be told"),
    ] {
        let message = read(kind, start).unwrap_err().to_string();
        assert!(message.contains(expected), "{message}");
    }
}

#[test]
fn the_keyword_of_sdss_tells_air_from_vacuum() {
    for (value, expected) in [("T", 6562.801), ("F", 6564.614)] {
        let cards = format!("CRVAL1 = 6562.801|CDELT1 = 1.0|CRPIX1 = 1|VACUUM = {value}");
        let observed = of_fits(&[primary(&cards, &FLUXES)]).unwrap();
        assert_near(values(&observed, "wavelength")[0], expected, 2e-7);
        assert_warns(&observed, &[]);
    }
}

#[test]
fn prose_is_not_taken_for_a_header() {
    let rows = "1500 1.0 0.25\n1501 0.5 0.25\n";
    for (heading, warnings) in [
        ("# Coadded spectrum of star A\n# Spectrograph : B\n# The flux and its error\n", &[][..]),
        ("Spectrum of Vega\n", &[]),
        ("# Object: HD 66811x\n", &[]),
        ("# wave flux err\n# Reduced last night\n", &[]),
        ("# Reduced last night\n", &["line 1 is taken as a remark"]),
    ] {
        let observed = of_text(&format!("{heading}{rows}")).unwrap();
        assert_eq!((values(&observed, "flux"), values(&observed, "error")), (vec![1.0, 0.5], vec![0.25; 2]));
        assert_warns(&observed, warnings);
    }
    let message = of_text(&format!("# velocity flux error\n{rows}")).unwrap_err().to_string();
    assert!(
        message.contains("no column wavelength") && message.contains("if line 1 is only a remark"),
        "{message}"
    );
}

#[test]
fn libre_esprit_gives_nanometres_in_air_and_overlapping_orders() {
    let file = |count: u32, others: &str| {
        let row = |pixel: u32| format!(" {:.4} 0.9 {others}\n", 656.2801 + 0.01 * f64::from(pixel));
        let rows: String = (0..40).chain(30..70).map(row).collect();
        of_text(&format!("***Reduced spectrum of 'A'\n {count} {}\n{rows}", others.split(' ').count() + 1))
    };
    // Intensity alone, with Stokes V and two null spectra, and with the sky.
    for others in ["0.02", "-0.001 0.003 0.004 0.02", "1.0 0.1 0.02 0.03 0.04"] {
        let observed = file(80, others).unwrap();
        let errors = values(&observed, "error");
        assert_eq!(errors.len(), 70);
        assert_near(values(&observed, "wavelength")[0], 6564.614, 2e-7);
        assert_near(errors[0], 0.02, 1e-12);
        assert_near(errors[35], 0.02 / 2f64.sqrt(), 1e-12);
        assert_warns(&observed, &[]);
        // Below 2000 Å nothing is converted from air.
        assert_near(values(&observed.wavelength_unit("A").unwrap(), "wavelength")[0], 656.2801, 1e-10);
    }
    assert!(file(90, "0.02").unwrap_err().to_string().contains("line 2 announces 90 rows, but there are 80"));
}

#[test]
fn merging_orders_whose_pixels_are_offset_shifts_no_line() {
    // A flux that is linear in the wavelength stays so under any mean that moves both alike.
    let order = |start: f64, error: f64| {
        (0..50)
            .map(move |pixel| start + f64::from(pixel))
            .map(move |at| format!("{at} {} {error}\n", at - 1400.0))
    };
    let observed = of_text(&order(1500.0, 2.0).chain(order(1530.25, 1.0)).collect::<String>()).unwrap();
    let (wavelengths, fluxes) = (values(&observed, "wavelength"), values(&observed, "flux"));
    assert_near(wavelengths[40], 1540.2, 1e-12);
    wavelengths.iter().zip(fluxes).for_each(|(at, flux)| assert_near(flux, at - 1400.0, 1e-12));
}

#[test]
fn a_unit_of_wavelength_serves_a_file_that_gives_none() {
    let first = |observed: &Observed| values(observed, "wavelength")[0];
    let ispec = of_text("waveobs\tflux\terr\n150.0\t1.0\t0.0\n150.1\t0.5\t0.0\n").unwrap();
    assert_eq!((first(&ispec), ispec.table().floats("error").is_err()), (1500.0, true));

    let bare = of_text("wave_air flux\n656.2801 1.0\n656.3 0.5\n").unwrap();
    assert_warns(&bare, &["gives no unit of wavelength"]);
    assert!(
        bare.between(6500.0.angstrom(), 6600.0.angstrom())
            .unwrap_err()
            .to_string()
            .contains("wavelength_unit")
    );
    let named = bare.wavelength_unit("um").unwrap().wavelength_unit("nm").unwrap();
    assert_near(first(&named), 6564.614, 2e-7);
    assert_warns(&named, &[]);
    assert!(bare.wavelength_unit("km/s").unwrap_err().to_string().contains("give them in A, nm or um"));

    let stated = of_text("wave [A],flux\n1500,1.0\n1501,0.5\n").unwrap().wavelength_unit("nm").unwrap();
    assert_eq!(first(&stated), 1500.0);
    assert_warns(&stated, &["\"nm\" is not used"]);
}

#[test]
fn a_fit_takes_the_unit_of_wavelength_from_its_run_file() {
    let folder = tempfile::tempdir().unwrap();
    let row = |pixel: i32| {
        let speed = 10.0 * f64::from(pixel);
        let flux = 1.0 - 0.5 * (-((speed - 40.0) / 100.0).powi(2)).exp();
        format!("{} {flux} 0.01\n", 150.0 * (1.0 + speed / 299_792.458))
    };
    std::fs::write(folder.path().join("star.txt"), (-60..60).map(row).collect::<String>()).unwrap();
    let run_file = "star = { radius = '10 Rsun', temperature = '35000 K' }
        model = { kind = 'beta', terminal_velocity = '500 km/s', mass_loss_rate = '1e-9 Msun/yr' }
        physics = { atomic_data = 'none', electron_scattering = false }
        photosphere.lines = [{ wavelength = '1500 A', depth = 0.5, width = '100 km/s' }]
        run.packets = 20000
        [fit]
        observed = 'star.txt'
        wavelength_unit = 'nm'
        free = { 'fit.radial_velocity' = ['-200 km/s', '200 km/s'] }";
    let path = folder.path().join("fit.toml");
    std::fs::write(&path, run_file).unwrap();
    let (speed, error) = Fitter::read(&path).unwrap().run().unwrap().value("fit.radial_velocity").unwrap();
    assert!((speed - 40.0).abs() < error && error < 10.0, "{speed} ± {error}");
    std::fs::write(&path, run_file.replace("'nm'", "'Hz'")).unwrap();
    assert!(Fitter::read(&path).unwrap_err().to_string().contains("fit.toml: fit.wavelength_unit: "));
}

#[test]
fn a_value_that_astropy_has_masked_is_missing_in_every_table() {
    let fluxes = column(&Table::load(fixture("astropy_mask.parquet")).unwrap(), "flux");
    assert!((0..300).all(|row| fluxes[row].is_nan() == (142..148).contains(&row)));

    let folder = tempfile::tempdir().unwrap();
    let frame = df!(
        "r [Rstar]" => [1.0, 2.0, 3.0], "v_r [km/s]" => [100.0, 500.0, 900.0], "T [K]" => [3e4; 3],
        "rho" => [1e-13, 1e-3, 1e-15], "rho.mask" => [false, true, false],
    );
    let table = Table::from_frame(&frame.unwrap()).unwrap().with_unit("rho", "g/cm3").unwrap();
    table.save(folder.path().join("wind.parquet")).unwrap();
    let text = "r[Rstar] v_r[km/s] T[K] rho[g/cm3] rho.mask\n\
                1 100 3e4 1e-13 False\n2 500 3e4 1e-3 True\n3 900 3e4 1e-15 False\n";
    std::fs::write(folder.path().join("wind.txt"), text).unwrap();
    for (name, expected) in [("wind.parquet", "row 2: rho is masked"), ("wind.txt", "line 3: rho is masked")]
    {
        let message = Model::read(star(), folder.path().join(name)).table().unwrap_err().to_string();
        assert!(message.contains(expected), "{message}");
    }
}

#[test]
fn a_row_without_a_wavelength_is_refused_unless_it_is_masked() {
    let rows = |mask: &str| format!("wave,wave.mask,flux\n1500,False,1\n,{mask},0.5\n1502,False,1\n");
    assert_eq!(values(&of_text(&rows("True")).unwrap(), "wavelength"), [1500.0, 1502.0]);
    assert!(of_text(&rows("False")).unwrap_err().to_string().contains("line 3: wave is empty"));
    assert!(of_text("1500,1,1\n,1,1\n").unwrap_err().to_string().contains("line 2: column 1 is empty"));
}

#[test]
fn a_cube_of_several_apertures_and_an_oversized_file_are_refused() {
    let cube = |shape: &str| {
        let cards = format!(
            "SIMPLE = T|BITPIX = -64|NAXIS = 3|{shape}|{AXIS}|BANDID1 = 'spectrum'|BANDID2 = 'sigma'"
        );
        of_fits(&[unit(&cards, &doubles(&[1.0; 16]))]).unwrap_err().to_string()
    };
    assert!(cube("NAXIS1 = 4|NAXIS2 = 2|NAXIS3 = 2").contains("more than one row"));
    assert!(cube("NAXIS1 = 4000000000000|NAXIS2 = 1|NAXIS3 = 2").contains("damaged or cut short"));
    let many = [primary(AXIS, &FLUXES), extension("EXTNAME = 'ERR'", &[]).repeat(2001)];
    assert!(of_fits(&many).unwrap_err().to_string().contains("2001 extensions, and the limit is 2000"));
}
