"""Replacing a folder's outputs as one set, and never a file that cardiorec did not write."""

import hashlib
import itertools
import json
import os
import shutil
import tempfile
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

from cardiorec.core.errors import InputError

Writer = Callable[[Path], object]
_STAGING_PREFIX = ".cardiorec-partial-"
_DIGEST_KEY = "editable_sha256"
EDITED_MARK = "-edited-"


def read_manifest(path: Path, file_format: str) -> dict[str, Any] | None:
    """Return the JSON file that lists a folder's outputs, if it is there and is ours."""
    try:
        manifest = json.loads(path.read_bytes())
    except (OSError, ValueError, RecursionError):
        return None
    is_ours = isinstance(manifest, dict) and manifest.get("format") == file_format
    return manifest if is_ours else None


def listed_files(manifest: Mapping[str, Any]) -> list[str]:
    """Return the names in a manifest, less any that would reach outside its folder."""
    names = manifest.get("files")
    if not isinstance(names, list):
        return []
    return [name for name in names if isinstance(name, str) and name.strip(".") and Path(name).name == name]


def replace_outputs(
    manifest_path: Path,
    manifest: Mapping[str, Any],
    writers: Mapping[str, Writer],
    inputs: Iterable[Path],
    *,
    editable: str | None = None,
) -> Path | None:
    """Write the files and the manifest that lists them, and remove those of an earlier run.

    `editable` names a file that people add to. If it has changed, it is kept under the name returned.
    """
    folder = manifest_path.parent
    earlier = read_manifest(manifest_path, manifest["format"])
    earlier_names = listed_files(earlier) if earlier else []
    ours = {*earlier_names, manifest_path.name} if earlier else set()
    _check_replaceable(folder, {*writers, manifest_path.name, *ours}, ours, list(inputs))

    folder.mkdir(parents=True, exist_ok=True)
    staging = Path(tempfile.mkdtemp(prefix=_STAGING_PREFIX, dir=folder))
    try:
        for name, write in writers.items():
            write(staging / name)
        digest = {_DIGEST_KEY: _digest(staging / editable)} if editable else {}
        text = json.dumps({**manifest, **digest, "files": list(writers)}, indent=2, allow_nan=False)
        (staging / manifest_path.name).write_text(text + "\n", encoding="utf-8")
        for staged in staging.iterdir():
            with staged.open("rb+") as file:
                os.fsync(file.fileno())
        kept = _keep_if_edited(folder / editable, earlier.get(_DIGEST_KEY)) if editable and earlier else None
        # In this order a crash leaves only files that the manifest lists, never a mix of two runs.
        for name in earlier_names:
            (folder / name).unlink(missing_ok=True)
        for name in (manifest_path.name, *writers):
            (staging / name).replace(folder / name)
    finally:
        for leftover in folder.glob(f"{_STAGING_PREFIX}*"):  # a killed run's too
            shutil.rmtree(leftover, ignore_errors=True)
    return kept


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _keep_if_edited(path: Path, written_digest: object) -> Path | None:
    if not path.is_file() or _digest(path) == written_digest:
        return None
    names = (path.with_stem(f"{path.stem}{EDITED_MARK}{number}") for number in itertools.count(1))
    return path.rename(next(name for name in names if not os.path.lexists(name)))


def check_is_folder(folder: Path) -> None:
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file, and the results need a folder: choose another --out")


def _check_replaceable(folder: Path, names: set[str], ours: set[str], inputs: list[Path]) -> None:
    check_is_folder(folder)
    for target in (folder / name for name in sorted(names)):
        if target.exists() and any(source.exists() and target.samefile(source) for source in inputs):
            raise InputError(f"the results would replace the input {target}: choose another --out")
        if os.path.lexists(target) and target.name not in ours:
            raise InputError(f"{target} is not an earlier result and would be lost: choose another --out")
