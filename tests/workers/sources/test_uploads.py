"""An upload opens no other file, and unpacks only so far."""

import bz2
import gzip
import io
import zipfile
import zlib

import h5py
import netCDF4
import numpy as np
import pytest

from tests.workers.sources.making import box, forecast, grib, grib_run, read, save, write

QUICK_CASES = 2
LIMIT = 1_000_000


def upload(path):
    return read(path, untrusted=True, max_unpacked_bytes=LIMIT)


def zipped(members, method=zipfile.ZIP_DEFLATED):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", method) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return buffer.getvalue()


def test_honest_uploads_are_read(tmp_path):
    labelled = forecast().assign_coords(member=["a", "b", "c"])
    netcdf = save(labelled, tmp_path / "a.nc", encoding={"t2m": {"zlib": True}}).read_bytes()
    classic = save(forecast(), tmp_path / "b.nc", format="NETCDF3_CLASSIC").read_bytes()
    for data in (netcdf, classic, b"".join(grib_run()), gzip.compress(netcdf), zipped({"a.nc": netcdf})):
        assert len(upload(write(tmp_path / "upload", data))) == 2


def external_link(file, other):
    file["more"] = h5py.ExternalLink(other, "t2m")


def link_in_a_group(file, other):
    external_link(file.create_group("inner"), other)


def virtual_dataset(file, other):
    layout = h5py.VirtualLayout((1, 2, 3, 7, 7), "f4")
    layout[:] = h5py.VirtualSource(other, "t2m", layout.shape)
    file.create_virtual_dataset("more", layout)


def external_storage(file, other):
    file.create_dataset("more", (16,), "u1", external=[(other, 0, 16)])


@pytest.mark.parametrize("add", [external_link, link_in_a_group, virtual_dataset, external_storage])
@pytest.mark.parametrize("pack", [bytes, gzip.compress, lambda data: zipped({"a.nc": data})])
def test_netcdf_that_points_at_another_file_is_refused(tmp_path, add, pack):
    other, path = save(forecast(), tmp_path / "other.nc"), save(forecast(), tmp_path / "a.nc")
    with h5py.File(path, "a") as file:
        add(file, str(other))
    assert not (found := upload(write(tmp_path / "upload", pack(path.read_bytes()))))
    assert found.problems.startswith("The upload: It links to other files")


def test_names_in_a_zip_lead_nowhere_else(tmp_path, monkeypatch):
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setattr("tempfile.tempdir", str(scratch))
    link = zipfile.ZipInfo("link.nc")
    link.external_attr = 0o120777 << 16
    other = str(save(forecast(hours=[24]), tmp_path / "other.nc"))
    members = {"../../out.grib": grib(), f"{tmp_path}/absolute.grib": grib(12), link: other}
    assert list(upload(write(tmp_path / "upload", zipped(members)))) == [(0, 6), (0, 12)]
    assert {path.name for path in tmp_path.iterdir()} == {"scratch", "other.nc", "upload"}


def test_a_zipped_zarr_store_is_read_from_disk_and_not_from_an_upload(tmp_path):
    store = save(forecast(), tmp_path / "a.zarr")
    files = {str(path.relative_to(tmp_path)): path.read_bytes() for path in store.rglob("*") if path.is_file()}
    path = write(tmp_path / "a.zip", zipped(files))
    assert len(read(path)) == 2
    assert "cannot be uploaded" in upload(path).problems


def test_a_pickled_zarr_array_is_never_decoded(tmp_path):
    metadata = save(forecast(), tmp_path / "a.zarr", zarr_format=2) / "member" / ".zarray"
    metadata.write_text(metadata.read_text().replace('"filters": null', '"filters": [{"id": "pickle"}]'))
    assert "pickled" in read(tmp_path / "a.zarr").problems


def unwritten_array(path):
    with netCDF4.Dataset(save(forecast(), path), "a") as file:
        file.createVariable("large", "f8", [file.createDimension("long", LIMIT).name], zlib=True)


def repeated_text(path):
    with netCDF4.Dataset(save(forecast(), path), "a") as file:
        file.createVariable("name", str, [file.createDimension("long", 2000).name], fill_value="x" * 1000)


def oversized_chunk(path, skipped=0, chunks=1):
    with h5py.File(save(forecast(), path), "a") as file:
        dataset = file.create_dataset("small", (4 * chunks,), "u1", chunks=(4,), compression="gzip", shuffle=True)
        for chunk in range(chunks):
            dataset.id.write_direct_chunk((4 * chunk,), zlib.compress(bytes(2 * LIMIT // chunks)), skipped)


def many_texts_in_an_attribute(path):
    with h5py.File(save(forecast(), path), "a") as file:
        file.attrs["notes"] = ["x"] * 1000


def readings_at_different_times(path):
    rows = (f"{station},2024-05-01T{station // 60:02}:{station % 60:02}Z,6,280" for station in range(1000))
    path.write_text("\n".join(["station,init_time,lead,temperature (K)", *rows]))


@pytest.mark.parametrize(
    "make",
    [
        unwritten_array,
        repeated_text,
        oversized_chunk,
        lambda path: oversized_chunk(path, skipped=0b1),
        lambda path: oversized_chunk(path, skipped=0b100),
        lambda path: oversized_chunk(path, chunks=40),
        many_texts_in_an_attribute,
        readings_at_different_times,
        lambda path: write(path, gzip.compress(bytes(2 * LIMIT))),
        lambda path: write(path, bz2.compress(bytes(2 * LIMIT))),
        lambda path: write(path, zipped({"a.csv": bytes(2 * LIMIT)})),
        lambda path: write(path, zipped({"a.xlsx": zipped({"xl/workbook.xml": bytes(2 * LIMIT)})})),
        lambda path: write(path, grib(grid=box(step=0.01), values=np.ones_like)),
    ],
)
def test_a_small_file_that_unpacks_beyond_the_limit_is_refused(tmp_path, make):
    make(tmp_path / "upload")
    assert (tmp_path / "upload").stat().st_size < LIMIT / 10
    assert "more than the limit of 1,000,000 bytes" in upload(tmp_path / "upload").problems


def test_a_filter_after_deflate_cannot_hide_what_a_chunk_inflates_to(tmp_path):
    layout = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    layout.set_chunk((4,))
    layout.set_deflate()
    layout.set_shuffle()
    with h5py.File(save(forecast(), tmp_path / "a.nc"), "a") as file:
        h5py.h5d.create(file.id, b"small", h5py.h5t.NATIVE_INT32, h5py.h5s.create_simple((4,)), layout)
    assert "Compress it with zlib" in upload(tmp_path / "a.nc").problems


def test_a_workbook_with_xml_entities_is_refused(tmp_path):
    path = write(tmp_path / "upload", zipped({"xl/workbook.xml": '<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>'}))
    assert "XML entities" in upload(path).problems
