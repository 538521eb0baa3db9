"""Python's usual tools open what the `windlight` command writes. WINDLIGHT is the path of that command."""

import os
import subprocess

import astropy.units as u
import duckdb
import numpy as np
import pandas
import polars
import pyarrow.parquet as pq
import pytest
from astropy.io import fits
from astropy.table import QTable
from astropy.wcs import WCS

PIXELS, CHANNELS, BINS = 16, 4, 20
RUN_FILE = f"""
[star]
radius = "19 Rsun"
temperature = "40000 K"

[model]
kind = "beta"
outer_radius = "5 Rstar"
terminal_velocity = "2250 km/s"
mass_loss_rate = "1e-6 Msun/yr"
resolution = [12]

[physics]
populations = "photoionised"
iterations = 2
iteration_packets = 2000

[run]
packets = 20_000
log_packets = 200
cell_table = true
chi_table = true
force_table = true

[spectrum]
min = "1520 A"
max = "1580 A"
bins = {BINS}
directions = [2, 2]

[images]
pixels = {PIXELS}
channels = {CHANNELS}

[[observers]]
inclination = "0 deg"
azimuth = "0 deg"

[[observers]]
inclination = "60 deg"
azimuth = "30 deg"
"""

LIGHT = u.erg / u.s / u.AA
BUDGET = ["escaped", "absorbed_by_star", "absorbed_in_wind", "work_on_wind"]
# Some columns of each table, with the units that docs/outputs.md promises.
UNITS = {
    "spectrum": {"wavelength": u.AA, "luminosity": LIGHT, "photosphere": LIGHT, "direct": LIGHT},
    "contributions": {"wavelength": u.AA, "line_wavelength": u.AA, "luminosity": LIGHT},
    "correlations": {"wavelength": u.AA, "factor_0": u.one},
    "observers": {"inclination": u.deg, "azimuth": u.deg, "luminosity": LIGHT, "stokes_q": u.one},
    "directions": {"azimuth_min": u.deg, "cos_inclination_min": u.one, "luminosity": LIGHT},
    "images": {"wavelength": u.AA, "luminosity": LIGHT},
    "interactions": {"x": u.cm, "wavelength_in": u.AA, "energy": u.erg / u.s, "tau": u.one},
    "summary": {"transport_seconds": u.s, "emitted": u.erg / u.s} | dict.fromkeys(BUDGET, u.erg / u.s),
    "lines": {"wavelength": u.AA, "oscillator_strength": u.one},
    "grid": {"covering": u.one},
    "chi": {"chi": u.one},
    "cells": {"density": u.g / u.cm**3, "temperature": u.K, "electron_density": u.cm**-3, "C_IV": u.one},
    "force": {"theta": u.rad, "mass": u.g, "g_r": u.cm / u.s**2, "heating": u.erg / u.s / u.g},
    "convergence": {"mean_change": u.one},
}
each_table = pytest.mark.parametrize("name", UNITS)
each_observer = pytest.mark.parametrize("observer", [0, 1])


def run(run_file, folder):
    (folder / "wind.toml").write_text(run_file)
    command = os.environ.get("WINDLIGHT", "target/release/windlight")
    subprocess.run([command, "run", folder / "wind.toml", "--out", folder / "out"], check=True)
    return folder / "out"


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    return run(RUN_FILE, tmp_path_factory.mktemp("run"))


def test_every_table_that_is_written_is_checked_here(out):
    assert {path.stem for path in out.glob("*.parquet")} == set(UNITS)


@each_table
def test_pandas_polars_and_duckdb_read_what_pyarrow_reads(out, name):
    path = out / f"{name}.parquet"
    table = pq.read_table(path)
    assert table.num_rows > 0
    frames = [pandas.read_parquet(path), polars.read_parquet(path), duckdb.read_parquet(str(path)).df()]
    for frame in frames:
        assert list(frame.columns) == table.column_names
        assert len(frame) == table.num_rows
        for field in table.schema:
            if field.type == "double":
                np.testing.assert_array_equal(frame[field.name].to_numpy(), table[field.name].to_numpy())


@each_table
def test_every_column_has_a_unit_that_astropy_knows(out, name):
    schema = pq.read_schema(out / f"{name}.parquet")
    units = {field.name: u.Unit(field.metadata[b"unit"].decode()) for field in schema}
    assert {column: units[column] for column in UNITS[name]} == UNITS[name]
    for column, unit in units.items():
        assert unit == units[column.removesuffix("_error")]


@each_table
@pytest.mark.filterwarnings("error")
def test_astropy_reads_the_units_and_the_whole_text_unaided(out, name):
    table, stored = QTable.read(out / f"{name}.parquet"), pq.read_table(out / f"{name}.parquet")
    assert table.colnames == stored.column_names
    assert {column: table[column].unit or u.one for column in UNITS[name]} == UNITS[name]
    for field in stored.schema:
        assert (table[field.name].unit or u.one) == u.Unit(field.metadata[b"unit"].decode())
        np.testing.assert_array_equal(table[field.name].value, stored[field.name].to_numpy())


def test_astropy_reads_a_log_with_no_rows(tmp_path):
    out = run(RUN_FILE.replace("log_packets = 200", "log_packets = 0"), tmp_path)
    log = QTable.read(out / "interactions.parquet")
    assert len(log) == 0
    assert log["energy"].unit == u.erg / u.s


@each_table
def test_every_file_has_its_format_version_and_run_file(out, name):
    metadata = pq.read_schema(out / f"{name}.parquet").metadata
    assert metadata[b"windlight.format_version"] == b"1"
    assert b"photoionised" in metadata[b"windlight.run_file"]


def test_the_stored_energy_budget_closes(out):
    summary = pandas.read_parquet(out / "summary.parquet").iloc[0]
    assert summary[BUDGET].sum() == pytest.approx(summary["emitted"], rel=1e-9)


@each_observer
def test_a_cube_has_the_axes_of_its_table(out, observer):
    rows = pandas.read_parquet(out / "images.parquet").query(f"observer == {observer}")
    with fits.open(out / f"cube_{observer}.fits") as file:
        file.verify("exception")
        cube, header = file[0].data, file[0].header
        assert cube.shape == file["ERROR"].data.shape == (CHANNELS, PIXELS, PIXELS)
        assert u.Unit(header["BUNIT"], format="fits") == LIGHT
        np.testing.assert_allclose(cube.ravel(), rows["luminosity"], rtol=1e-12)
    wcs = WCS(header)
    assert list(wcs.wcs.ctype) == ["X", "Y", "WAVE"]
    x, y, wavelength = wcs.array_index_to_world(*np.indices(cube.shape).reshape(3, -1))
    np.testing.assert_allclose(x.to_value(u.solRad), 19 * rows["x"], rtol=1e-9)
    np.testing.assert_allclose(y.to_value(u.solRad), 19 * rows["y"], rtol=1e-9)
    np.testing.assert_allclose(wavelength.to_value(u.AA), rows["wavelength"], rtol=1e-9)


@each_observer
def test_an_image_sums_to_the_spectrum_of_its_observer(out, observer):
    spectrum = pandas.read_parquet(out / "observers.parquet").query(f"observer == {observer}")["luminosity"]
    channels = spectrum.to_numpy().reshape(CHANNELS, -1).mean(axis=1)
    assert channels.min() > 0
    np.testing.assert_allclose(
        fits.getdata(out / f"cube_{observer}.fits").sum(axis=(1, 2)), channels, rtol=1e-9
    )

    image, header = fits.getdata(out / f"image_{observer}.fits", header=True)
    assert image.shape == (PIXELS, PIXELS)
    assert image.sum() == pytest.approx(spectrum.mean(), rel=1e-9)
    centre = (PIXELS - 1) / 2
    assert WCS(header).pixel_to_world_values(centre, centre) == pytest.approx((0, 0), abs=1e-9)


def test_a_single_pixel_spans_the_frame_and_a_table_that_python_saved_is_kept(tmp_path):
    (tmp_path / "run.toml").write_text(RUN_FILE.replace(f"pixels = {PIXELS}", "pixels = 1"))
    command = [os.environ["WINDLIGHT"], "run", tmp_path / "run.toml", "--out", tmp_path]
    subprocess.run(command, check=True)
    assert fits.getheader(tmp_path / "image_0.fits")["CDELT1"] == pytest.approx(2 * 5 * 19)
    path = tmp_path / "spectrum.parquet"
    table = pq.read_table(path)
    pq.write_table(table.append_column("mine", table["luminosity"]), path)
    assert subprocess.run(command).returncode == 2
    assert "mine" in pq.read_schema(path).names
