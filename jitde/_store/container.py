"""Stored files: a zip archive of `header.json` and `.npy` arrays, written atomically. Nothing is pickled."""

import contextlib
import json
import os
import stat
import uuid
import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .._version import __version__
from .migrations import migrate

FORMAT_VERSION = 3
Header = dict[str, Any]
Arrays = dict[str, np.ndarray]


def _take_over_access(partial: Path, old: os.stat_result) -> None:
    with contextlib.suppress(OSError, AttributeError):  # not every user or file system may
        os.chown(partial, -1, old.st_gid)
        os.chown(partial, old.st_uid, -1)
    with contextlib.suppress(OSError):
        partial.chmod(stat.S_IMODE(old.st_mode))


def _sync_folder(folder: Path) -> None:
    """A new name is safe from a power cut only once its folder is synced, which not every system can do."""
    with contextlib.suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def _name_unless_taken(partial: Path, path: Path) -> None:
    try:
        os.link(partial, path)
    except OSError:  # taken, or a file system without hard links
        if not path.exists():
            os.replace(partial, path)


def write(path: Path, kind: str, header: Header, arrays: Mapping[str, np.ndarray], replace: bool = True) -> None:
    """Either the whole new file takes the place of the old one, or the old one stays, as it does without `replace`."""
    path = Path(os.path.realpath(path)) if path.is_symlink() else path
    if not path.parent.is_dir():
        raise FileNotFoundError(f"cannot write {path}: there is no folder {path.parent}")
    partial = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.partial")
    header = {
        "format": "jitde",
        "version": FORMAT_VERSION,
        "kind": kind,
        "written_by": __version__,
        **header,
        "arrays": list(arrays),
    }
    try:
        old = path.stat() if path.exists() else None
        with open(partial, "xb", opener=lambda name, flags: os.open(name, flags, 0o600 if old else 0o666)) as file:
            if old:
                _take_over_access(partial, old)
            with zipfile.ZipFile(file, "w") as archive:
                archive.writestr("header.json", json.dumps(header, indent=1))
                for name, array in arrays.items():
                    with archive.open(f"{name}.npy", "w", force_zip64=array.nbytes > 1 << 30) as member:
                        np.lib.format.write_array(member, array, allow_pickle=False)
            file.flush()
            os.fsync(file.fileno())
        (os.replace if replace else _name_unless_taken)(partial, path)
        _sync_folder(path.parent)
    finally:
        partial.unlink(missing_ok=True)


@contextlib.contextmanager
def refusing_damage(path: Path) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # a damaged zip raises nearly any kind
        raise ValueError(
            f"{path} is damaged, cut short or not a jitde file ({type(error).__name__}: {error}); it was left untouched"
        ) from error


def read(path: Path, kind: str) -> tuple[Header, Arrays]:
    with path.open("rb") as file:
        with refusing_damage(path):
            archive = zipfile.ZipFile(file)
            header = json.loads(archive.read("header.json"))
            if header["format"] != "jitde" or not isinstance(header["version"], int) or header["version"] < 1:
                raise ValueError("its header is not ours")
        if header["version"] > FORMAT_VERSION:
            raise ValueError(
                f"{path} has format version {header['version']}, newer than the {FORMAT_VERSION} "
                f"that jitde {__version__} "
                "reads; upgrade jitde to open it"
            )
        if header.get("kind") != kind:
            raise ValueError(f"{path} holds a {header.get('kind')}, not a {kind}")
        with refusing_damage(path):
            if (bad := archive.testzip()) is not None:
                raise ValueError(f"{bad} fails its checksum")
            arrays = {
                name: np.lib.format.read_array(archive.open(f"{name}.npy"), allow_pickle=False)
                for name in header["arrays"]
            }
            migrate(header, arrays, FORMAT_VERSION)
            return header, arrays
