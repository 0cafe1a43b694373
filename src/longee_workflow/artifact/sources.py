"""The project's own files. They are chosen by place and kind, so a stray data file is never packed."""

from pathlib import Path

_FILES = (
    ".ci/run .gitignore CITATION.cff LICENSE README.md Snakefile check config/README.md data/README.md "
    "environment.yml notebook pyproject.toml reports/README.md reproduce requirements.lock"
)
_FOLDERS = {
    "benchmarks": ".py .R",
    "data/published": ".csv",
    "docs": ".md .png .json",
    "notebooks": ".ipynb",
    "profiles": ".yaml",
    "scripts": ".py .sh",
    "src": ".py .typed .html .css .md .ipynb .smk .rst .yaml",
    "tests": ".py",
    "tests/peers": ".R .json .csv",
    "tests/released": ".json .csv .parquet .xz",
    "workflow": ".smk .yaml .rst .json",
}


def source_files(root: Path) -> list[Path]:
    files = [root / name for name in _FILES.split()]
    for folder, suffixes in _FOLDERS.items():
        files += (
            path
            for path in (root / folder).rglob("*")
            if path.suffix in suffixes.split()
            and not any(name.startswith(".") for name in path.relative_to(root).parts)
        )
    return sorted(path for path in files if path.is_file())
