"""A source is made once and polled, while files come, grow, change and go."""

import os
import pickle
import subprocess
import sys

import h5py
import numpy as np
import pytest

from adaweather.errors import InputError
from tests.workers.sources.making import Reading, expected, forecast, grib, grib_run, product, read, save, write
from workers.sources import open_files
from workers.sources.files import FileSource, opening
from workers.sources.fitting import reading


def watch(folder):
    return FileSource(product(), "model", [folder])


def test_a_missing_or_empty_inbox_offers_nothing_and_is_no_fault(tmp_path):
    source = watch(tmp_path / "inbox")
    assert (source.available(), source.problems) == ({}, [])
    for name in (".run.nc.Xa81", "run.nc.part", "README.txt"):
        write(tmp_path / "inbox" / name, b"no data")
    assert (source.available(), source.problems) == ({}, [])
    save(forecast(), tmp_path / "inbox" / "run.nc")
    assert len(Reading(source)) == 2


def test_a_mistyped_path_is_a_fault_when_it_is_handed_over(tmp_path):
    with pytest.raises(InputError, match="There is no file at"):
        open_files(product(), "model", [tmp_path / "*.nc"])


def test_polls_and_copies_of_a_source_look_into_a_file_once(tmp_path, monkeypatch):
    scanned, open_file = [], opening.open_file
    monkeypatch.setattr(opening, "open_file", lambda path, *rest: scanned.append(path) or open_file(path, *rest))
    save(forecast(), tmp_path / "a.nc")
    source = watch(tmp_path)
    before = source.available()
    save(forecast(hours=[24]), tmp_path / "b.nc")
    assert before.items() < source.available().items()
    assert len(scanned) == 2
    for _ in range(3):
        assert len(list(pickle.loads(pickle.dumps(source)).read(list(before)))) == 1
    assert len(scanned) == 4


@pytest.mark.long
def test_a_pickled_source_reads_in_another_process_without_heavy_imports(tmp_path):
    source = watch(save(forecast(), tmp_path / "a.nc"))
    script = """if True:
        import pickle, sys
        source, times = pickle.load(sys.stdin.buffer)
        leads = next(source.read(times)).leads
        print(len(leads), *{"xarray", "pandas", "zarr", "eccodes", "scipy", "obstore", "numba"} & set(sys.modules))
    """
    task = pickle.dumps((source, list(source.available())))
    assert subprocess.run([sys.executable, "-c", script], input=task, capture_output=True, check=True).stdout == b"2\n"


@pytest.mark.parametrize("kind", ["GRIB", "NETCDF4", "NETCDF3_CLASSIC"])
def test_a_half_written_file_is_refused_and_read_once_it_is_whole(tmp_path, kind):
    packing = {"t2m": {"dtype": "int16", "scale_factor": 0.002, "add_offset": 280, "_FillValue": -32767}}
    path = tmp_path / "run"
    write(path, *grib_run()) if kind == "GRIB" else save(forecast(), path, format=kind, encoding=packing)
    whole, source = path.read_bytes(), watch(tmp_path)
    save(forecast(hours=[24]), tmp_path / "good.nc")
    for length in (0, 3, 40, len(whole) // 2 + 9, len(whole) - 5):
        write(path, whole[:length])
        assert list(found := Reading(source)) == [(24, 6), (24, 12)]
        assert str(path) in found.problems
    write(path, whole)
    np.testing.assert_allclose(Reading(source)[0, 12], expected(product(), 12), atol=2e-3)
    assert not source.problems


def test_a_file_that_its_writer_holds_locked_is_tried_again(tmp_path):
    source = watch(path := save(forecast(), tmp_path / "a.nc"))
    status = path.stat()
    with h5py.File(path, "a"):
        os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))
        assert not source.available()
    os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))
    assert source.available()


def test_a_member_with_the_name_size_and_date_of_another_changes_the_fingerprint(tmp_path):
    source, marks = watch(tmp_path), []
    for member in (1, 2):
        os.utime(write(tmp_path / str(member) / "run.grib", grib(member=member)), (0, 0))
        marks.append(source.available())
    assert marks[0] != marks[1]


def test_a_file_replaced_after_the_poll_is_read_by_its_new_layout(tmp_path):
    source = watch(write(tmp_path / "a.grib", grib(6), grib(12)))
    times = list(source.available())
    write(tmp_path / "a.grib", grib(12), grib(6), b"\0")
    np.testing.assert_allclose(next(source.read(times)).values[0], expected(product(), members=[0]), atol=2e-3)


def test_a_file_replaced_in_the_middle_of_a_read_is_not_misread(tmp_path, monkeypatch):
    monkeypatch.setattr(reading, "FIELDS_VALUES", 1)
    source = watch(write(tmp_path / "a.grib", grib(6), grib(12)))
    fields = source.read(list(source.available()))
    assert next(fields).leads.tolist() == [6]
    write(tmp_path / "a.grib", grib(12), grib(6), b"\0")
    assert not list(fields)
    assert "changed while it was read" in source.problems[0]


def test_a_damaged_chunk_takes_only_its_own_field_with_it(tmp_path):
    path = save(forecast(), tmp_path / "a.zarr", encoding={"t2m": {"chunks": (1, 1, 3, 7, 7)}})
    (path / "t2m/c/0/0/0/0/0").write_bytes(b"damaged")
    assert list(found := read(path)) == [(0, 12)]
    assert "+6 h: It is damaged" in found.problems
