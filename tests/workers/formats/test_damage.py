"""Damaged files are read or refused, within a cap on time and memory. FUZZ_ROUNDS makes the search longer."""

import os
import random
import subprocess
import sys
from functools import partial
from pathlib import Path

import psutil
import pytest

from adaweather.errors import InputError
from tests.workers.formats.reading import blocks, values
from tests.workers.formats.replies import as_json, mosmix, open_meteo
from tests.workers.sources.making import assert_reads, forecast, grib, grib_run, read, save, write
from workers.formats.block import refusing_damage
from workers.formats.cf.classic import read_classic

ROUNDS = int(os.environ.get("FUZZ_ROUNDS", "100"))
COMPLEX = {"packingType": "grid_complex_spatial_differencing"}


@pytest.mark.long
def test_grib_that_crashes_its_decoder_hides_no_other_file(tmp_path):
    message = bytearray(grib(member=3, **COMPLEX))
    message[message.index(b"\x05\x00\x00\x00\x31\x00\x03") + 31] = 200  # the width of its groups, in bits
    write(tmp_path / "damaged.grib", message)
    write(tmp_path / "sound.grib", *grib_run())
    found = read(tmp_path)
    assert "damaged.grib" in found.problems
    assert "the GRIB decoder fails on it" in found.problems
    assert [len(members) for members in found.values()] == [3, 3]


@pytest.mark.long
def test_a_decoder_that_was_killed_is_replaced_and_no_file_is_blamed(tmp_path):
    assert_reads(path := write(tmp_path / "a.grib", *grib_run()))
    decoders = [child for child in psutil.Process().children() if "decoder.py" in "".join(child.cmdline())]
    assert decoders
    for decoder in decoders:
        decoder.kill()
    assert_reads(path)


def damaged(data, generator):
    data, at = bytearray(data), generator.randrange(len(data))
    kinds = [generator.randbytes(1), generator.randbytes(4), b"\xff" * 4, b"\x7f\xff\xff\xff", bytes(4), b"9"]
    patch = generator.choice(kinds)
    data[at : generator.choices([at + len(patch), at, len(data)], [8, 1, 1])[0]] = patch
    return bytes(data)


def fuzz(folder, rounds):
    import resource

    resource.setrlimit(resource.RLIMIT_DATA, (1 << 30, 1 << 30))
    generator, path = random.Random(0), Path(folder, "damaged")
    for sample in sorted(Path(folder, "sound").iterdir()):
        # Each damaged GRIB message costs a new decoder.
        for _ in range(rounds // 25 if "grib" in sample.name else rounds):
            path.write_bytes(damaged(sample.read_bytes(), generator))
            try:
                with refusing_damage():
                    list(map(values, blocks(path)))
                    arrays = read_classic(partial(path.open, "rb")).arrays if sample.suffix == ".nc" else {}
                    list(map(lambda array: array.read(), arrays.values()))  # noqa: C417
            except InputError as error:
                assert not isinstance(error.__cause__, MemoryError), path.read_bytes()  # noqa: PT017


@pytest.mark.long
@pytest.mark.skipif(sys.platform != "linux", reason="the cap on memory is Linux's")
def test_no_damage_crashes_hangs_or_exhausts_a_parser(tmp_path):
    sound = tmp_path / "sound"
    write(sound / "1.grib", grib(sample="regular_ll_sfc_grib1"))
    write(sound / "2.grib", grib(member=1, **COMPLEX))
    write(sound / "a.json", as_json(open_meteo(temperature_2m=[1.5, None])))
    write(sound / "a.kml", mosmix())
    save(forecast([50.0, 51], [0.0, 1]), sound / "a.nc", format="NETCDF3_CLASSIC", unlimited_dims=["init_time"])
    code = f"from tests.workers.formats.test_damage import fuzz; fuzz({str(tmp_path)!r}, {ROUNDS})"
    done = subprocess.run(
        [sys.executable, "-c", code],
        cwd=Path(__file__).parents[3],
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
        capture_output=True,
        text=True,
        timeout=max(120, ROUNDS),
        check=False,
    )
    assert done.returncode == 0, done.stderr
