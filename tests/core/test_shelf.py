import errno
import io
import os
import tempfile
import tracemalloc

import numpy as np
import pytest

from cardiorec.core.blocks import Shelf, Shelved

ROWS = np.arange(3000 * 4, dtype=np.uint16).reshape(-1, 4)
EDGES = [0, 0, 100, 1500, 1500, 1501, 2000]


@pytest.fixture(autouse=True)
def little_held(monkeypatch):
    monkeypatch.setattr("cardiorec.core.blocks.HELD_BYTES", 13_000)


def shelved():
    shelf = Shelf()
    return Shelved.joined(shelf.put(part) for part in np.split(ROWS, EDGES))


def test_any_rows_come_back_as_they_were_put():
    array = shelved()
    for rows in (
        slice(None),
        slice(0, 0),
        slice(99, 101),
        slice(1500, 1501),
        slice(-5, 9999),
        slice(3000, None),
    ):
        np.testing.assert_array_equal(array[rows], ROWS[rows], strict=True)
        np.testing.assert_array_equal(array.part(rows)[1:], ROWS[rows][1:], strict=True)
    scattered = np.array([0, 3, 99, 100, 1499, 1502, 2999])
    np.testing.assert_array_equal(array.take(scattered), ROWS[scattered])


@pytest.mark.skipif(not hasattr(os, "preadv"), reason="this system does not fork")
def test_reading_leaves_alone_the_position_that_forked_processes_share(monkeypatch, tmp_path):
    with (tmp_path / "shelf").open("w+b", buffering=0) as file:
        monkeypatch.setattr(tempfile, "TemporaryFile", lambda **_: file)
        array = shelved()
        file.seek(3)
        np.testing.assert_array_equal(array[:], ROWS)
        assert file.tell() == 3


def test_what_is_shelved_leaves_memory():
    shelf = Shelf()
    tracemalloc.start()
    arrays = [shelf.put(np.full(100_000, number, float)) for number in range(20)]
    held_bytes = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert held_bytes < 500_000
    assert [array[-1:][0] for array in arrays] == list(range(20))


def test_a_mapped_array_outlives_its_shelf_and_is_read_only():
    mapped = Shelf().mapped(ROWS.copy())
    assert isinstance(mapped.base, np.memmap)
    assert not mapped.flags.writeable
    np.testing.assert_array_equal(mapped, ROWS, strict=True)


def test_floats_that_are_mapped_after_an_odd_count_of_bytes_are_aligned():
    shelf = Shelf()
    shelf.mapped(np.ones(1001, bool))
    mapped = shelf.mapped(np.arange(1000.0))
    assert isinstance(mapped.base, np.memmap)
    assert mapped.flags.aligned
    np.testing.assert_array_equal(mapped, np.arange(1000.0))


class SmallDisk(io.BytesIO):
    def write(self, data):
        if self.tell() > 12_000:
            raise OSError(errno.ENOSPC, "No space left on device")
        return super().write(data[:700])


def no_folder(**_):
    raise FileNotFoundError("No usable temporary directory found")


@pytest.mark.parametrize("open_file", [lambda **_: SmallDisk(), no_folder])
def test_a_disk_that_fills_or_cannot_be_written_loses_nothing(monkeypatch, open_file):
    monkeypatch.setattr(tempfile, "TemporaryFile", open_file)
    monkeypatch.delattr(os, "preadv", raising=False)  # as on Windows, since this disk has no descriptor
    np.testing.assert_array_equal(shelved()[:], ROWS)
