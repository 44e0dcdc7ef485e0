"""Packs the installed inkbeam, bundled models included, for workers that have only Beam."""

import base64
import hashlib
import zipfile
from importlib import metadata
from pathlib import Path

import inkbeam
from inkbeam.storage import files

_WHEEL = "Wheel-Version: 1.0\nGenerator: inkbeam\nRoot-Is-Purelib: true\nTag: py3-none-any\n"


def write_wheel(folder: Path) -> Path:
    """Write the wheel by hand: an install keeps no `setup.py` for a build tool."""
    name, package = f"inkbeam-{inkbeam.__version__}", Path(inkbeam.__file__).parent
    contents = {
        f"inkbeam/{path}": (package / path).read_bytes()
        for path in sorted(files.sizes_below(str(package)))
        if "__pycache__" not in path
    }
    needs = "".join(f"Requires-Dist: {need}\n" for need in metadata.requires("inkbeam") or ())
    about = f"Metadata-Version: 2.1\nName: inkbeam\nVersion: {inkbeam.__version__}\n{needs}"
    contents[f"{name}.dist-info/METADATA"] = about.encode()
    contents[f"{name}.dist-info/WHEEL"] = _WHEEL.encode()
    record = [f"{path},sha256={_digest(data)},{len(data)}" for path, data in contents.items()]
    contents[f"{name}.dist-info/RECORD"] = "\n".join(
        [*record, f"{name}.dist-info/RECORD,,"]
    ).encode()
    wheel = folder / f"{name}-py3-none-any.whl"
    with zipfile.ZipFile(wheel, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for path, data in contents.items():
            archive.writestr(path, data)
    return wheel


def _digest(data: bytes) -> str:
    return base64.urlsafe_b64encode(hashlib.sha256(data).digest()).rstrip(b"=").decode()
