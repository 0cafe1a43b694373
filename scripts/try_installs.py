"""Install longee as a user would, and run the manual: .venv/bin/python scripts/try_installs.py

It installs a wheel, and then the repository's git URL, each without extras into a new environment
outside the checkout. In each it runs every model from the shell, and the manual's Python and shell
examples, adding the extra `plans` for plans. The git URL
installs the last commit, so commit first. Name `wheel` or `git` to try only one.
"""

import argparse
import os
import re
import shlex
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from longee.cli.examples import EXAMPLES

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md")), *ROOT.glob("[cd]*/README.md")]
UV = [sys.executable, "-m", "uv", "--quiet"]
# What an example may import besides longee's own dependencies.
OPTIONAL = ["statsmodels"]
# Making the artifact that the manual verifies needs the workflow, so a stored one stands in.
ARTIFACT = shlex.quote(str(ROOT / "tests/released/format1/artifact.tar.xz"))
# A rehearsal's 1000 replicates would take a quarter of an hour.
FEWER = "sed -i 's/replicates: 1000/replicates: 5/' *.yaml"


def examples() -> Iterator[tuple[str, str, str]]:
    """The name, interpreter and text of each. A page's examples in one language run together."""
    for name, example in EXAMPLES.items():
        fit = example.command(f"{name}.csv")
        yield f"example {name}", "sh", f"longee example {name}\n{fit} --report fit.html"
    for page in PAGES:
        name, text = str(page.relative_to(ROOT)), page.read_text(encoding="utf-8")
        if python := re.findall(r"(?s)```python\n(.*?)```", text):
            yield name, "python", "\n".join(python)
        if shell := re.findall(r"(?ms)^```sh\n(.*?)```|^    (longee [^\n]*)", text):
            commands = "\n".join(block or line for block, line in shell)
            commands = commands.replace("longee run ", f"{FEWER} && longee run ")
            unpacked = f"$(python -m tarfile --extract {ARTIFACT} artifact && echo artifact)"
            yield name, "sh", commands.replace("reports/longee-artifact.zip", unpacked)


def source(kind: str, folder: Path) -> str:
    if kind == "git":
        head = subprocess.check_output(["git", "rev-parse", "HEAD"], cwd=ROOT, encoding="utf-8")
        return f"git+{ROOT.as_uri()}@{head.strip()}"
    # The wheel is built from the source distribution, so a file missing from either shows.
    subprocess.run([*UV, "build", "--out-dir", folder, ROOT], check=True)
    return next(folder.glob("*.whl")).as_uri()


def passes(interpreter: str, text: str, programs: Path) -> bool:
    # A fit may warn on the command line, but a Python example must not.
    strict = "import warnings, longee; warnings.simplefilter('error', longee.LongeeWarning)\n"
    command = ["sh", "-ec", text] if interpreter == "sh" else ["python", "-c", strict + text]
    environment = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}
    environment["PATH"] = f"{programs}{os.pathsep}{os.defpath}"
    with tempfile.TemporaryDirectory() as folder:
        done = subprocess.run(
            command, cwd=folder, env=environment, capture_output=True, encoding="utf-8", check=False
        )
    if done.returncode:
        print(done.stdout[-1000:], done.stderr[-3000:], sep="\n")
    return done.returncode == 0


def failures(kind: str, folder: Path) -> int:
    venv, failed = folder / "venv", 0
    install = [*UV, "pip", "install", "--compile", "--python", str(venv)]
    subprocess.run([*UV, "venv", "--python", sys.executable, venv], check=True)
    longee = source(kind, folder)
    subprocess.run([*install, longee], cwd=folder, check=True)
    needs = {one: one for one in OPTIONAL} | {"longee run": f"longee[plans] @ {longee}"}
    runs = [([needs[one] for one in needs if one in found[2]], *found) for found in examples()]
    # Those that need another package go last, so that it cannot hide a missing dependency.
    for packages, name, interpreter, text in sorted(runs, key=lambda run: len(run[0])):
        if packages:
            subprocess.run([*install, *packages], cwd=folder, check=True)
        passed = passes(interpreter, text, venv / "bin")
        print(f"{'ok' if passed else 'FAILED':6} {kind}: {name} ({interpreter})", flush=True)
        failed += not passed
    return failed


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kind", nargs="?", choices=["wheel", "git"])
    chosen, failed = parser.parse_args().kind, 0
    for kind in [chosen] if chosen else ["wheel", "git"]:
        with tempfile.TemporaryDirectory() as folder:
            failed += failures(kind, Path(folder))
    sys.exit(f"{failed} failed." if failed else 0)


if __name__ == "__main__":
    main()
