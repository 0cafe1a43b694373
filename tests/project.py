"""A copy of the project in which tests run the workflow."""

import os
import re
import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).parents[1]
_GENERATED = (
    "results",
    "reports",
    "logs",
    "prepared",
    "dist",
    ".venv",
    ".venvs",
    "real",
    ".git",
    ".snakemake",
    ".*_cache",
)


@dataclass
class Project:
    root: Path
    is_edited: bool = False

    @classmethod
    def fresh(cls, folder):
        shutil.copytree(ROOT, folder, ignore=_generated)
        return cls(folder)

    def copy(self, folder):
        shutil.copytree(self.root, folder, ignore=shutil.ignore_patterns("*.zip"))
        return Project(folder)

    @property
    def environment(self):
        # Numba's cache is by path, so only a copy whose source is edited imports its own.
        return os.environ | {"PYTHONPATH": str((self.root if self.is_edited else ROOT) / "src")}

    def command(self, *arguments, **config):
        config = {"scale": "quick", "replicates": 3} | config
        settings = [f"{key}={value}" for key, value in config.items()]
        return [sys.executable, "-m", "snakemake", *map(str, arguments), "--config", *settings]

    def run(self, *arguments, succeeds=True, **config):
        """Run Snakemake at a tiny scale, and return what it printed."""
        done = subprocess.run(
            self.command(*arguments, **config),
            cwd=self.root,
            env=self.environment,
            encoding="utf-8",
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            timeout=900,
            check=False,
        )
        assert (done.returncode == 0) == succeeds, done.stdout
        return done.stdout

    def planned(self, *arguments, **config):
        """The outputs that a run would make, as one text."""
        summary = self.run("--dry-run", "--printshellcmds", *arguments, **config)
        return "\n".join(re.findall(r"> (logs/\S+)\.log", summary))


def _generated(folder, names):
    ignored = shutil.ignore_patterns(*_GENERATED)(folder, names)
    return set() if "src" in Path(folder).relative_to(ROOT).parts else ignored


def contents(root):
    """The bytes of every file, less Snakemake's own state."""
    files = [path.relative_to(root) for path in root.rglob("*") if path.is_file()]
    return {path: (root / path).read_bytes() for path in files if path.parts[0] != ".snakemake"}


def tables(root):
    """The bytes of every table and ledger that a run wrote."""
    files = [path for form in ("*.csv", "*.tex") for path in (root / "reports").rglob(form)]
    assert files
    return {path.relative_to(root).as_posix(): path.read_bytes() for path in files}
