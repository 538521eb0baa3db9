//! Observed spectra: the files of the archives, and what prepares them.

use std::path::Path;

use windlight::polars::df;
use windlight::prelude::*;

use crate::reference::folder;
use crate::winds::*;

pub fn of_text(text: &str) -> windlight::Result<Observed> {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("star.txt"), text).unwrap();
    Observed::read(folder.path().join("star.txt"))
}

fn sampled(start: f64, step: f64, count: u32, flux: impl Fn(f64) -> f64) -> Observed {
    let at: Vec<f64> = (0..count).map(|pixel| start + step * f64::from(pixel)).collect();
    let (fluxes, errors): (Vec<f64>, Vec<f64>) = at.iter().map(|at| (flux(*at), 0.1)).unzip();
    Observed::from_frame(&df!("wavelength" => at, "flux" => fluxes, "error" => errors).unwrap()).unwrap()
}

pub fn values(observed: &Observed, name: &str) -> Vec<f64> {
    column(&observed.table(), name)
}

#[track_caller]
pub fn assert_near(found: f64, expected: f64, share: f64) {
    assert!((found / expected - 1.0).abs() < share, "{found} is not {expected}");
}

/// A FITS file of one image, written card by card.
fn image(path: &Path, cards: &[&str], pixels: &[f32]) {
    let length = format!("NAXIS1  = {}", pixels.len());
    let first = ["SIMPLE  =                    T", "BITPIX  = -32", "NAXIS   = 1", &length];
    let mut bytes: Vec<u8> = first
        .iter()
        .chain(cards)
        .chain(&["END"])
        .flat_map(|card| format!("{card:80}").into_bytes())
        .collect();
    bytes.resize(2880, b' ');
    bytes.extend(pixels.iter().flat_map(|pixel| pixel.to_be_bytes()));
    std::fs::write(path, bytes).unwrap();
}

#[test]
#[ignore = "needs WINDLIGHT_REFERENCE_DATA"]
fn every_sample_of_the_archives_gives_its_listed_values() {
    let folder = folder("observed/fits");
    for (name, pixels, index, wavelength, flux) in [
        ("ocb6f1020_x1d.fits", 1024, 500, 1353.844752, 2.0417248e-9),
        ("swp02283.mxlo", 640, 300, 1050.0 + 300.0 * 1.6763376, 1.3582884e-12),
        ("hd204172_iue.fits", 1223, 433, 1543.0718, 2.8228565e-11),
        ("hd229238_iue.fits", 1223, 433, 1543.0718, 1.9127051e-14),
        ("XShooter_XQ100.fits.gz", 9771, 500, 10133.584, 2.4449542e-16),
        ("NGC4151sic2a.fits", 6694, 500, 923.686035, 2.237933e-14),
        ("BLOeM_4-074_Coadded.fits", 2792, 500, 4061.1218, 1.0061471),
        ("hr2421.fit", 573, 500, 3064.15 + 500.0 * 8.285417, 2.453036e-10),
    ] {
        let first = &Observed::read_orders(folder.join(name)).unwrap()[0];
        assert_eq!(first.table().rows(), pixels, "{name}");
        assert_near(values(first, "wavelength")[index], wavelength, 1e-7);
        assert_near(values(first, "flux")[index], flux, 1e-6);
        assert!(!first.plot().svg().unwrap().contains("Nothing to draw"));
    }
    let read = |name: &str| Observed::read(folder.join(name));
    let uves = read("UVES.fits").unwrap();
    assert_eq!((uves.table().rows(), values(&uves, "wavelength")[0]), (42_751, 3732.05623191818));
    assert!(uves.warnings()[0].contains("in air") && uves.in_air().warnings().is_empty());
    assert!(read("evega.0039.rs.ec.dispcor.fits").unwrap_err().to_string().contains("multispec"));
    let gaps = |observed: Observed| values(&observed, "flux").iter().filter(|flux| flux.is_nan()).count();
    assert_eq!((gaps(read("hd204172_iue.fits").unwrap()), gaps(read("../av377.dat").unwrap())), (216, 3790));
    assert_eq!(
        ["../r136_h35.norm", "../vfts352a.norm"].map(|name| read(name).unwrap().table().rows()),
        [2093, 18_459]
    );

    // The two exposures of the echelle overlap, so the merged errors are smaller. The second has 0.6 of the flux.
    let (merged, orders) = (
        read("ocb6f1020_x1d.fits").unwrap(),
        Observed::read_orders(folder.join("ocb6f1020_x1d.fits")).unwrap(),
    );
    let at = values(&merged, "wavelength");
    assert!(
        orders.len() == 102 && (at[0] - 1163.26).abs() < 0.01 && (at[at.len() - 1] - 1356.93).abs() < 0.01,
        "{merged}"
    );
    assert_near(values(&orders[0], "error")[500], 7.41297e-11, 1e-5);
    let mean = |observed: &Observed, name: &str| {
        let part = values(&observed.between(1300.0.angstrom(), 1300.5.angstrom()).unwrap(), name);
        part.iter().sum::<f64>() / part.len() as f64
    };
    let order =
        orders.iter().find(|order| order.between(1300.2.angstrom(), 1300.3.angstrom()).is_ok()).unwrap();
    assert_near(mean(&merged, "flux"), mean(order, "flux"), 0.1);
    assert!(
        mean(&merged, "error") < 0.85 * mean(order, "error")
            && merged.warnings()[0].contains("exposure 2 is multiplied by 1.")
    );
}

#[test]
fn an_image_has_the_axis_that_its_header_gives() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("star.fits");
    for (cards, expected) in [
        (&["CRVAL1  = 150.0", "CDELT1  = 0.1", "CRPIX1  = 2", "CUNIT1  = 'nm'"][..], 1501.0),
        (&["CRVAL1  = 3.0", "CD1_1   = 0.05", "CRPIX1  = 1", "DC-FLAG = 1"], 1_258.925_4),
        (&["CTYPE1  = 'WAVE-LOG'", "CRVAL1  = 1.0E-7", "CDELT1  = 1.0E-8", "CRPIX1  = 1"], 1_221.402_8),
        (&["CTYPE1  = 'AWAV'", "CRVAL1  = 6560.801", "CDELT1  = 1.0", "CRPIX1  = 1"], 6_564.614),
    ] {
        image(&path, cards, &[1.0, 0.5, 0.9]);
        let observed = Observed::read(&path).unwrap();
        assert_near(values(&observed, "wavelength")[2], expected, 2e-7);
        assert_eq!((values(&observed, "flux")[1], observed.warnings().len()), (0.5, 0));
    }
    image(&path, &["CTYPE1  = 'FREQ'", "CRVAL1  = 1.0E9", "CDELT1  = 1.0"], &[1.0; 3]);
    assert!(Observed::read(&path).unwrap_err().to_string().contains("CTYPE1 is \"FREQ\""));
    let bytes = std::fs::read(&path).unwrap();
    std::fs::write(&path, &bytes[..2884]).unwrap();
    assert!(
        Observed::read(&path)
            .unwrap_err()
            .to_string()
            .contains("star.fits: the FITS file is damaged or cut short")
    );
}

#[test]
fn a_damaged_table_is_refused_and_not_skipped() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("star.fits");
    let header = "XTENSION= 'BINTABLE'|BITPIX  = 8|NAXIS   = 2|NAXIS1  = 8|NAXIS2  = 2|PCOUNT  = 0|GCOUNT  = 1|\
                  TFIELDS = 2|TTYPE1  = 'WAVE'|TFORM1  = '1E'|TTYPE2  = 'FLUX'|TFORM2  = '1E'|END";
    let read = |old: &str, new: &str| {
        image(&path, &[], &[]);
        let mut bytes = std::fs::read(&path).unwrap();
        bytes.extend(header.replace(old, new).split('|').flat_map(|card| format!("{card:80}").into_bytes()));
        bytes.resize(2 * 2880, b' ');
        bytes.extend([1500f32, 0.5, 1501.0, 1.0].iter().flat_map(|value| value.to_be_bytes()));
        std::fs::write(&path, bytes).unwrap();
        Observed::read(&path)
    };
    assert_eq!(values(&read("", "").unwrap(), "flux"), [0.5, 1.0]);
    for (old, new, expected) in [
        ("TFIELDS = 2", "TFIELDS = 99999999999", "TFIELDS is 99999999999"),
        ("NAXIS   = 2", "NAXIS   = -1", "NAXIS is -1"),
        ("'1E'", "'9999999999E'", "do not add up"),
        ("NAXIS2  = 2", "NAXIS2  = 'x'", "extension 1 cannot be read"),
    ] {
        let message = read(old, new).unwrap_err().to_string();
        assert!(message.contains(expected), "{message}");
    }
}

#[test]
fn overlapping_orders_are_averaged_by_their_errors() {
    let order = |start: u32, flux: f64, error: f64| {
        (start..start + 50).map(move |at| format!("{at} {flux} {error}\n"))
    };
    let observed = of_text(&order(1530, 4.0, 2.0).chain(order(1500, 9.0, 1.0)).collect::<String>()).unwrap();
    let (fluxes, errors) = (values(&observed, "flux"), values(&observed, "error"));
    assert_eq!((fluxes.len(), fluxes[0], fluxes[79]), (80, 9.0, 4.0));
    assert_near(fluxes[40], 8.0, 1e-12);
    assert_near(errors[40], 0.8f64.sqrt(), 1e-12);
}

#[test]
fn flags_gaps_and_masks_survive_saving() {
    let text = "Wave [nm];Flux;Err;DQ\n150,0;2e-12;1e-13;0\n150,1;0;0;0\n150,2;3e-12;1e-13;16\n150,3;4e-12;0;0\n150,4;5e-12;1e-13;0\n";
    let folder = tempfile::tempdir().unwrap();
    of_text(text).unwrap().table().save(folder.path().join("saved.parquet")).unwrap();
    for observed in [of_text(text).unwrap(), Observed::read(folder.path().join("saved.parquet")).unwrap()] {
        assert_eq!(values(&observed, "masked"), [0.0, 0.0, 1.0, 1.0, 0.0]);
        assert!(values(&observed, "flux")[1].is_nan() && values(&observed, "wavelength")[0] == 1500.0);
    }
}

#[test]
fn interstellar_lines_stay_in_the_frame_of_the_file() {
    let (observed, speed) = (sampled(1520.0, 0.05, 200, |_| 1.0), 299.792_458.km_per_s());
    let mask = |observed: &Observed| observed.mask_interstellar(0.0.km_per_s(), 20.0.km_per_s()).unwrap();
    let shifted = mask(&observed.radial_velocity(50.0.km_per_s()).unwrap().radial_velocity(speed).unwrap());
    assert_near(values(&shifted, "wavelength")[0], 1520.0 / 1.001, 1e-12);
    assert_eq!(values(&shifted, "masked"), values(&mask(&observed), "masked"));
    let masked: Vec<usize> = (0..200).filter(|pixel| values(&shifted, "masked")[*pixel] > 0.0).collect();
    assert_eq!(masked, [132, 133, 134, 135, 136], "Si II is at 1526.71 Å");
}

#[test]
fn the_wing_of_lyman_alpha_and_a_sloping_continuum_are_divided_out() {
    // Far from its centre, Lyα has the cross-section 4.26×10⁻²⁰ cm² (Å/Δλ)².
    let observed = sampled(1216.0, 0.1, 400, |at| (at - 1000.0) * (-42.6 / (at - 1215.67).powi(2)).exp());
    let windows = [(1230.0.angstrom(), 1232.0.angstrom()), (1250.0.angstrom(), 1252.0.angstrom())];
    let flat = observed.without_lyman_alpha(1e21, 0.0.km_per_s()).unwrap().normalise_in(&windows).unwrap();
    assert!(
        values(&flat, "flux")[100..].iter().all(|flux| (flux - 1.0).abs() < 0.01)
            && values(&flat, "masked")[20] > 0.0
    );
    assert!(
        observed
            .without_lyman_alpha(21.0, 0.0.km_per_s())
            .unwrap_err()
            .to_string()
            .contains("not the logarithm")
    );
}

#[test]
fn bins_keep_the_flux_and_add_the_errors() {
    let binned = sampled(1500.05, 0.1, 40, |at| at).rebin(0.4.angstrom()).unwrap();
    assert_eq!(binned.table().rows(), 10);
    assert_near(values(&binned, "flux")[3], 1501.4, 1e-12);
    assert_near(values(&binned, "error")[3], 0.05, 1e-9);
}
