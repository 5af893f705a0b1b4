"""Unpacking .gz and .zip files into a temporary folder, within limits that are checked first."""

import atexit
import gzip
import re
import shutil
import struct
import sys
import tempfile
import weakref
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path, PurePosixPath

from cardiorec.core.arrays import Floats
from cardiorec.core.errors import InputError
from cardiorec.core.text import name_for_windows
from cardiorec.formats.reading import Limits, check_limit
from cardiorec.formats.xml_files import check_prolog, root_tag
from cardiorec.recording import Channel, LazySamples

GZIP, ZIP = b"\x1f\x8b\x08", b"PK\x03\x04"

MOST_MEMBERS = 10_000
MOST_FOLDER_LEVELS = 32
_LARGEST_GROWTH = 200  # recordings pack by 2 to 20 times; the format allows 1,000
_ALWAYS_ALLOWED_BYTES = 2**26  # however well they pack
_COPIED_BYTES = 2**20
_END_BYTES = 2**16 + 128  # a zip's end records, and the longest comment after them
_DOCUMENT_SUFFIXES = (".xlsx", ".xlsm", ".ods")
_DOCUMENT_MEMBERS = {"[Content_Types].xml", "mimetype"}
_PROLOG_BYTES = 2**14
_ENCRYPTED = 1  # among a member's flags
_SIZE = "the unpacked size in bytes"


class Unpacked:
    """A temporary folder, which goes when nothing reads from it any more."""

    def __init__(self, limits: Limits) -> None:
        self.folder = Path(tempfile.mkdtemp(prefix="cardiorec-"))
        self.limits = limits  # what is left for archives inside this one
        self.remove = weakref.finalize(self, _remove, self.folder)

    def keeping(self, channel: Channel) -> Channel:
        """Return the channel, with a hold on the folder that its samples are in."""

        def read(start: int, stop: int, held: Unpacked = self) -> Floats:
            return channel.read(start, stop)

        return Channel(
            channel.name,
            LazySamples(channel.sample_count, read),
            channel.rate_hz,
            kind=channel.kind,
            unit=channel.unit,
            front_end=channel.front_end,
        )


def _remove(folder: Path) -> None:
    shutil.rmtree(folder, ignore_errors=True)
    if folder.exists():  # Windows keeps a file that is still open or mapped
        atexit.register(shutil.rmtree, folder, ignore_errors=True)


def is_archive(path: Path, head: bytes) -> bool:
    """Workbooks are zip files too."""
    if not head.startswith(ZIP) or path.suffix.lower() in _DOCUMENT_SUFFIXES:
        return head.startswith(GZIP)
    names = member_names(path, head)
    return not _DOCUMENT_MEMBERS & set(names) if names else path.suffix.lower() == ".zip"


def member_names(path: Path, head: bytes) -> list[str]:
    """Return none for a damaged archive."""
    if head.startswith(GZIP):
        return [_name_inside(path)]
    try:
        with _archive_errors(), _open_zip(path) as archive:
            return archive.namelist()
    except InputError:
        return []


def allowed_bytes(packed_bytes: int, limits: Limits) -> int:
    """Return the most bytes that an archive of this size may unpack to."""
    return min(limits.archive_bytes, max(_ALWAYS_ALLOWED_BYTES, _LARGEST_GROWTH * packed_bytes))


def unpack(path: Path, limits: Limits) -> Unpacked:
    """Return the archive's contents in a temporary folder, with the limits left for archives inside."""
    if limits.archive_levels < 1:
        raise InputError(f"archives are nested deeper than the limit of {Limits().archive_levels}")
    with path.open("rb") as file:
        unpacker = _unpack_gzip if file.read(len(GZIP)) == GZIP else _unpack_zip
    unpacked, allowed = Unpacked(limits), allowed_bytes(path.stat().st_size, limits)
    try:
        with _archive_errors():
            used = unpacker(path, unpacked.folder, allowed, limits.xml_bytes)
    except BaseException:
        unpacked.remove()
        raise
    unpacked.limits = replace(limits, archive_bytes=allowed - used, archive_levels=limits.archive_levels - 1)
    return unpacked


@contextmanager
def _archive_errors() -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (zipfile.BadZipFile, gzip.BadGzipFile, zlib.error, struct.error, EOFError, ValueError):
        raise InputError("the archive is damaged or cut off: copy or download it again") from None
    except NotImplementedError:
        raise InputError("the archive is packed in a way that is not read: unpack it first") from None
    except FileExistsError:  # on Windows and macOS, also if the names differ only in their capitals
        raise InputError("the archive holds two files of one name: unpack it first") from None
    except OSError as error:
        raise InputError(f"it cannot be unpacked into the temporary folder ({error.strerror})") from None


def _name_inside(path: Path) -> str:
    """The name in the header is not used: it is optional, and may hold a path."""
    return path.stem if path.suffix.lower() in (".gz", ".gzip") and path.stem.strip(".") else path.name


def _is_xml(start: bytes) -> bool:
    return root_tag(start[:_PROLOG_BYTES].replace(b"\0", b"").decode("ascii", "ignore")) is not None


def _unpack_gzip(path: Path, folder: Path, allowed: int, xml_bytes: int) -> int:
    """The size at the end wraps at 4 GiB, and a cut-off file has none. So it is counted as well."""
    used, packed = 0, path.stat().st_size
    with (
        path.open("rb") as file,
        gzip.open(file) as source,
        (folder / _name_inside(path)).open("wb") as target,
    ):
        file.seek(max(packed - 4, 0))
        stated = int.from_bytes(file.read(), "little")
        file.seek(0)
        while block := source.read(_COPIED_BYTES):
            allowed = min(allowed, xml_bytes) if not used and _is_xml(block) else allowed
            used += len(block)
            check_limit(_SIZE, used, allowed)
            if used > _ALWAYS_ALLOWED_BYTES:  # the growth so far tells how often the size has wrapped
                wraps = max(round((used * packed / file.tell() - stated) / 2**32), 0)
                check_limit(_SIZE, stated + wraps * 2**32, allowed)
            target.write(block)
    return used


def _open_zip(path: Path) -> zipfile.ZipFile:
    """Count the members before zipfile lists them all."""
    with path.open("rb") as file:
        file.seek(max(path.stat().st_size - _END_BYTES, 0))
        end = file.read()
    if (place := end.rfind(b"PK\x05\x06")) >= 0:
        [count] = struct.unpack_from("<H", end, place + 10)
        if count == 0xFFFF and (place := end.rfind(b"PK\x06\x06")) >= 0:  # Zip64
            [count] = struct.unpack_from("<Q", end, place + 32)
        check_limit("the number of files in the archive", count, MOST_MEMBERS)
    # Names that are not marked as UTF-8 are so all the same from a Mac. From Windows they are in
    # its local code page, which only Windows knows, as "oem".
    for encoding in ("utf-8", "oem"):
        with suppress(UnicodeDecodeError, LookupError):
            return zipfile.ZipFile(path, metadata_encoding=encoding)
    return zipfile.ZipFile(path)


def _unpack_zip(path: Path, folder: Path, allowed: int, xml_bytes: int) -> int:
    with _open_zip(path) as archive:
        members = [member for member in archive.infolist() if not member.is_dir()]
        check_limit("the number of files in the archive", len(members), MOST_MEMBERS)
        targets = [folder.joinpath(*_checked_parts(member)) for member in members]
        # XML past its limit, as Apple's export.xml often is, will not be read. It gets only its start, by
        # which it is known, and a size just past the limit, which takes no room.
        starts: dict[zipfile.ZipInfo, bytes] = {}
        for member in (one for one in members if one.file_size > xml_bytes):
            with archive.open(member) as source:
                starts |= {member: start} if _is_xml(start := source.read(_PROLOG_BYTES)) else {}
        # zipfile stops each member at its stated size.
        used = sum(member.file_size for member in members if member not in starts)
        check_limit(_SIZE, used, allowed)
        for member, target in zip(members, targets, strict=True):
            target.parent.mkdir(parents=True, exist_ok=True)
            with archive.open(member) as source, target.open("xb") as file:
                if member in starts:
                    file.write(starts[member])
                    file.truncate(xml_bytes + 1)
                else:
                    shutil.copyfileobj(source, file, _COPIED_BYTES)
    return used


def check_workbook(path: Path, limits: Limits) -> None:
    """Hold an xlsx file to the rules for archives and XML before a library opens it."""
    with _open_zip(path) as archive:
        members = archive.infolist()
        check_limit("the number of files in the archive", len(members), MOST_MEMBERS)
        unpacked_bytes = sum(member.file_size for member in members)
        check_limit("the workbook's unpacked size in bytes", unpacked_bytes, limits.unpacked_bytes)
        for member in members:
            _checked_parts(member)
            if member.filename.endswith((".xml", ".rels")):
                with archive.open(member) as source:
                    check_prolog(source.read(_PROLOG_BYTES))


def _checked_parts(member: zipfile.ZipInfo) -> list[str]:
    name = member.filename.replace("\\", "/")
    parts = PurePosixPath(name).parts
    if not parts or ".." in parts or re.match(r"/|[A-Za-z]:", name):
        raise InputError("the archive holds a path that leads out of it")
    check_limit("the depth of folders in the archive", len(parts) - 1, MOST_FOLDER_LEVELS)
    if member.flag_bits & _ENCRYPTED:
        raise InputError("the archive has a password: unpack it first")
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise NotImplementedError  # zipfile unpacks the other methods without a bound
    # Elsewhere the names stay nearly as they are, since a header names the files of its samples.
    return [name_for_windows(part) if sys.platform == "win32" else part.replace(":", "_") for part in parts]
