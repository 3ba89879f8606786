"""Ensembles in many files, and given by their statistics."""

import bz2
import gzip
import zipfile
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.stats import norm

from tests.workers.sources.making import assert_reads, expected, forecast, grib, grib_run, product, read, save, write
from workers.sources import open_files

QUICK_CASES = 1
SCORES = norm.ppf((np.arange(50) + 0.5) / 50)[:, None]
MEAN = {"productDefinitionTemplateNumber": 2, "derivedForecast": 0}
SPREAD = {"productDefinitionTemplateNumber": 2, "derivedForecast": 2, "values": lambda right: right * 0 + 2}
RAIN = {"standard_name": "precipitation_amount", "units": "mm", "statistic": "sum", "period": "6h"}


def assert_is_normal(found, spread=2):
    np.testing.assert_allclose(found[0, 6], expected(product(), members=[0]) + spread * SCORES, atol=0.01)


def test_members_and_steps_in_files_of_their_own(tmp_path):
    for index, message in enumerate(grib_run()):
        write(tmp_path / "grib" / f"{index % 2}" / f"{index}.grib2", message)
    write(tmp_path / "grib" / "0" / "0.grib2.idx", b"1:0:d=2024050100:TMP")
    for lead, member in np.ndindex(2, 3):
        save(forecast().isel(lead_time=lead, member=member), tmp_path / "nc" / f"{lead}-{member}.nc")
    for location in ("grib", "grib/**/*.grib2", "grib/*/*", "nc/?-[0-2].nc"):
        assert_reads(tmp_path / location)


def test_members_that_only_their_names_tell_apart(tmp_path):
    for member in range(3):
        save(forecast().isel(member=member, drop=True), tmp_path / f"mem{member:02}" / "run.nc")
    assert "read.member_in_name" in read(tmp_path).notes
    assert_reads(tmp_path, product(read={"member_in_name": r"mem(\d+)"}))


def test_a_control_from_another_stream_joins_the_perturbed_members(tmp_path):
    found = read(write(tmp_path / "a.grib", grib(), grib(member=1), grib(member=2)))
    np.testing.assert_allclose(found[0, 6], expected(product(), members=[1, 2, 0]), atol=2e-3)


def test_a_member_sent_twice_counts_once_and_the_later_path_wins(tmp_path):
    wrong = write(tmp_path / "b.grib", grib(member=1, values=lambda right: right + 5))
    assert_reads([wrong, write(tmp_path / "a.grib", *grib_run())])


def test_mean_and_spread_become_normal_members(tmp_path):
    mean, spread = write(tmp_path / "avg", grib(**MEAN)), write(tmp_path / "spr", grib(**SPREAD))
    assert_is_normal(read([mean, spread]))
    assert_reads(mean, leads=[6], members=[0])
    assert not (alone := read(spread))
    assert "spread without its mean" in alone.problems


def test_members_outrank_the_statistics_beside_them(tmp_path):
    assert_reads(write(tmp_path / "a.grib", grib(**MEAN), *grib_run(), grib(**SPREAD)))


def test_a_spread_is_converted_without_an_offset(tmp_path):
    mean = (forecast().t2m.isel(member=0, drop=True) * 1.8 - 459.67).assign_attrs(units="degF")
    data = mean.to_dataset(name="t2m_mean").assign(t2m_spread=(mean * 0 + 3.6).assign_attrs(units="degF"))
    assert_is_normal(read(save(data, tmp_path / "a.nc")))


@pytest.mark.parametrize(("name", "top"), [("percentile", 100), ("quantile", 1)])
def test_quantiles_are_not_taken_for_members(tmp_path, name, top):
    levels = np.array([0.9, 0.1, 0.5, 0.25])
    data = forecast(members=20 * norm.ppf(levels)).rename(member=name).assign_coords({name: levels * top})
    assert_is_normal(read(save(data, tmp_path / "a.nc")))


def test_grib_percentiles_are_read_and_the_probabilities_beside_them_are_not(tmp_path):
    def percentile(level):
        shift = 2 * norm.ppf(level / 100)
        return grib(productDefinitionTemplateNumber=6, percentileValue=level, values=lambda right: right + shift)

    probability = grib(productDefinitionTemplateNumber=5, probabilityType=1)
    assert_is_normal(read(write(tmp_path / "a.grib", probability, *map(percentile, (10, 50, 90)))))
    assert "probabilities, not values" in read(write(tmp_path / "b.grib", probability)).problems


def test_totals_since_the_start_are_differenced(tmp_path):
    def total(lead, millimetres):
        keys = {"paramId": 228228, "stepRange": f"0-{lead}", "values": lambda right: right * 0 + millimetres}
        return grib(lead, productDefinitionTemplateNumber=8, **keys)

    found = read(write(tmp_path / "a.grib", total(6, 2), total(12, 7)), product(variable=RAIN))
    assert {key: set(values.ravel()) for key, values in found.items()} == {(0, 6): {2}, (0, 12): {5}}


@pytest.mark.long
def test_several_centres_or_levels_in_one_file_need_a_choice(tmp_path):
    path = write(tmp_path / "a.grib", *grib_run(), grib(member=1, centre="egrr", values=lambda right: right + 5))
    assert 'read.select = { centre = "ecmf" }' in read(path).problems
    assert_reads(path, product(read={"select": {"centre": "ecmf"}}))
    levels = [grib(shortName="t", typeOfLevel="isobaricInhPa", level=level) for level in (500, 850)]
    path = write(tmp_path / "b.grib", *levels)
    assert "Several fields fit" in read(path, product(read={"variable": "t"})).problems
    assert_reads(path, product(read={"variable": "t", "select": {"level": 850}}), leads=[6], members=[0])


@pytest.mark.parametrize("packing", ["grid_ccsds", "grid_jpeg", "grid_complex_spatial_differencing", "grid_ieee"])
def test_grib_packings(tmp_path, packing):
    assert_reads(write(tmp_path / "a.grib", *grib_run(packingType=packing)))


def test_a_grib_bitmap_marks_missing_points(tmp_path):
    message = grib(bitmapPresent=1, values=lambda right: np.where(np.arange(49) == 4 * 7 + 1, 9999, right))
    found = read(write(tmp_path / "a.grib", message))
    assert np.flatnonzero(np.isnan(found[0, 6])).tolist() == [0]
    assert not found.notes


def test_monthly_means_that_are_labelled_as_instants_are_refused(tmp_path):
    path = write(tmp_path / "a.grib", grib(sample="regular_ll_sfc_grib1", dataType="fcmean"))
    assert "holds means over a period, not instants" in read(path).problems


def test_a_hindcast_starts_at_its_own_date(tmp_path):
    keys = {"sample": "regular_ll_sfc_grib1", "localDefinitionNumber": 30, "referenceDate": 20250501}
    assert list(read(write(tmp_path / "a.grib", grib(**keys)))) == [(0, 6)]


@pytest.mark.long
def test_grib_is_read_from_several_threads(tmp_path):
    path = write(tmp_path / "a.grib", *grib_run())
    with ThreadPoolExecutor(4) as threads:
        assert len(list(threads.map(assert_reads, [path] * 8))) == 8


def test_packed_files_and_bulletin_headers(tmp_path):
    assert_reads(write(tmp_path / "a.grib2.bz2", bz2.compress(b"".join(grib_run()))))
    assert_reads(write(tmp_path / "a.bin", b"YTPA12 KWBC 010000\r\r\n", b"\0\0\0".join(grib_run())))
    netcdf = save(forecast(), tmp_path / "instant.nc")
    assert_reads(write(tmp_path / "a.nc.gz", gzip.compress(netcdf.read_bytes())))
    with zipfile.ZipFile(tmp_path / "download.nc", "w") as archive:
        archive.write(save(forecast().rename(t2m="tp"), tmp_path / "accum.nc"), "accum.nc")
        archive.write(netcdf, "instant.nc")
    assert not assert_reads(tmp_path / "download.nc").notes  # another variable in another file is no fault


def test_one_read_hands_over_the_sound_members_and_the_doubted_field(tmp_path):
    in_celsius = grib(member=2, values=lambda right: right - 273.15)
    write(tmp_path / "a.grib", grib(member=1), in_celsius, grib(member=1, lead=12))
    source = open_files(product(), "model", [tmp_path / "a.grib"])
    fields = list(source.read_with_doubted(list(source.available())))

    (doubted,) = [each for each in fields if each.is_doubted]
    (sound,) = [each for each in fields if not each.is_doubted]
    assert (sound.leads.tolist(), sound.labels) == ([6, 12], ("1",))
    assert (doubted.leads.tolist(), doubted.labels) == ([6], ("1", "2"))
    np.testing.assert_array_equal(doubted.values[0, 0], sound.values[0, 0])
    assert doubted.values[0, 1].max() < 100
    assert "lie outside 170 to 345" in source.problems[0]
    assert not any(each.is_doubted for each in source.read(list(source.available())))
