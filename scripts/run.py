"""Run a command in the project's own environment, which is set up on first use.

    python scripts/run.py geomagkrig grid data/example.csv.xz -o example.tif
    python scripts/run.py pytest

Needs only Python. The environment is .venv. For `geomagkrig` it gets requirements-core.lock. For
any other program, or a command line that needs an extra, it gets all of requirements.lock. It is
made again if its lock changes or an install was cut short, unless this script did not make it.
"""

import hashlib
import os
import re
import shutil
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
CORE, FULL = ROOT / "requirements-core.lock", ROOT / "requirements.lock"
#: The words of a command line that need the extra dask, gdb or vector.
EXTRAS = re.compile(r"^--scheduler|\.(gdb|gpkg|shp|fgb|kml|kmz)$", re.IGNORECASE)
VENV = ROOT / ".venv"
PROGRAMS = VENV / ("Scripts" if os.name == "nt" else "bin")
PYTHON = PROGRAMS / ("python.exe" if os.name == "nt" else "python")
#: Marks .venv as this script's. It stays empty until the install has finished.
STAMP = VENV / "made-from.txt"


def lock_for(command: list[str]) -> Path:
    return CORE if command[0] == "geomagkrig" and not any(map(EXTRAS.search, command)) else FULL


def fingerprint(lock: Path) -> str:
    # An environment holds its own path, so a checkout that has moved needs a new one.
    return hashlib.sha256(lock.read_bytes() + bytes(ROOT)).hexdigest()


def holds(lock: Path) -> bool:
    if not STAMP.exists():
        return VENV.exists()
    return PYTHON.exists() and STAMP.read_text() in (fingerprint(lock), fingerprint(FULL))


def install(lock: Path) -> None:
    print(f"Setting up .venv from {lock.name}. This takes a minute or two, once.", file=sys.stderr)
    can_grow = holds(CORE)
    VENV.mkdir(exist_ok=True)
    STAMP.write_text("")
    if not can_grow:
        for entry in VENV.iterdir():
            if entry.is_dir() and not entry.is_symlink():
                shutil.rmtree(entry)
            elif entry != STAMP:
                entry.unlink()
        venv.create(VENV, symlinks=os.name != "nt", with_pip=True)
    pip = [PYTHON, "-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
    locked = ["--no-deps", "--no-compile", "--requirement", lock, "--editable", ROOT]
    subprocess.run([*pip, *locked], check=True, stdout=sys.stderr)
    STAMP.write_text(fingerprint(lock))


def main() -> None:
    if len(sys.argv) < 2 or sys.argv[1] in ("-h", "--help"):
        sys.exit(__doc__)
    if not holds(lock := lock_for(sys.argv[1:])):
        # scikit-gstat holds SciPy below 1.17, which has no wheels for a later Python.
        if not (3, 11) <= sys.version_info[:2] <= (3, 14):
            sys.exit("error: geomagkrig's libraries need Python 3.11 to 3.14.")
        try:
            install(lock)
        except (subprocess.CalledProcessError, OSError, KeyboardInterrupt):
            sys.exit("error: .venv was not finished. Run the same command to try again.")

    name, *arguments = sys.argv[1:]
    program = shutil.which(name, path=PROGRAMS)
    if program is None:
        sys.exit(f"error: .venv has no {name!r}. If it should, delete .venv and run this again.")
    os.environ["PATH"] = os.pathsep.join([str(PROGRAMS), *os.get_exec_path()])
    if os.name == "nt":  # There, exec would give the prompt back before the command ends.
        sys.exit(subprocess.call([program, *arguments]))
    os.execv(program, [program, *arguments])


if __name__ == "__main__":
    main()
