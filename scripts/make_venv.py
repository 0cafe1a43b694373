"""Build .venv from the hashed lock, unless it is already current. Standard library only."""

import compileall
import hashlib
import re
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
VENV = ROOT / ".venv"
LOCK = ROOT / "requirements.lock"
STAMP = VENV / "built-from"
PYTHON = str(VENV / "bin" / "python")
PIP = [PYTHON, "-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
UV = [PYTHON, "-m", "uv", "--quiet", "pip", "install", "--python", PYTHON, "--compile"]


def install_uv() -> None:
    entry = re.search(
        r"^uv==.*\n(?:[ ]+--hash.*\n)+", LOCK.read_text(encoding="utf-8"), flags=re.MULTILINE
    )
    if entry is None:
        sys.exit("requirements.lock does not pin uv. Rebuild it as docs/architecture.md shows.")
    with tempfile.TemporaryDirectory() as folder:
        requirement = Path(folder, "uv.txt")
        requirement.write_text(entry.group(), encoding="utf-8")
        subprocess.run([*PIP, "--require-hashes", "-r", requirement], check=True)


def install(*arguments: str) -> None:
    # uv is many times faster, but it does not read pip's settings for a mirror or a proxy.
    if subprocess.run([*UV, *arguments], check=False).returncode:
        print("uv could not install the environment; trying pip.", file=sys.stderr)
        subprocess.run([*PIP, *arguments], check=True)


def main() -> None:
    # The folder is part of the stamp because a virtual environment does not survive a move.
    inputs = LOCK.read_bytes() + (ROOT / "pyproject.toml").read_bytes() + bytes(ROOT)
    stamp = hashlib.sha256(inputs).hexdigest()
    if STAMP.exists() and STAMP.read_text(encoding="utf-8") == stamp and Path(PYTHON).exists():
        return
    print("Building .venv from requirements.lock ...", file=sys.stderr)
    venv.create(VENV, clear=True, symlinks=True, with_pip=True)
    install_uv()
    install("--require-hashes", "--no-deps", "-r", str(LOCK))
    install("--no-deps", "--no-build-isolation", "--editable", str(ROOT))
    # Every job imports the package, and Python may be set never to cache bytecode by itself.
    compileall.compile_dir(ROOT / "src", quiet=1)
    STAMP.write_text(stamp, encoding="utf-8")


if __name__ == "__main__":
    try:
        main()
    except subprocess.CalledProcessError:
        sys.exit("Could not build .venv; the installer's message is above.")
