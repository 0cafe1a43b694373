"""The cache of compiled kernels never gives old code, and never stops a fit."""

import errno
import importlib
import sys
from pathlib import Path

import numba
import pytest

KERNEL = """
from helper import scaled
from longee.numerics.compiled import compiled

@compiled
def kernel(x):
    return scaled(x)
"""
HELPER = """
from constant import FACTOR
from longee.numerics.compiled import inner

@inner
def scaled(x):
    return FACTOR * x {}
"""


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Imports a kernel anew, as another process would. Gives its value, and whether it was cached."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    (tmp_path / "kernel.py").write_text(KERNEL, encoding="utf-8")

    def run(factor=2, ending=""):
        (tmp_path / "constant.py").write_text(f"FACTOR = {factor}", encoding="utf-8")
        (tmp_path / "helper.py").write_text(HELPER.format(ending), encoding="utf-8")
        importlib.invalidate_caches()
        kernel = importlib.import_module("kernel").kernel
        value = kernel(5)
        for name in ("kernel", "helper", "constant"):
            del sys.modules[name]
        return value, bool(kernel.stats.cache_hits)

    return run


def test_an_edit_to_a_helper_or_a_constant_in_another_file_is_compiled(run):
    assert run() == (10, False)
    assert run() == (10, True)
    assert run(ending="+ 1") == (11, False)
    assert run(factor=3) == (15, False)
    assert run() == (10, True)


@pytest.mark.parametrize("kept", [0, 0.5])
def test_a_file_that_was_cut_short_costs_one_compile(run, tmp_path, kept):
    run()
    (path,) = tmp_path.rglob("*.nbc")
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    assert [run(), run()] == [(10, False), (10, True)]


def test_a_full_disk_costs_a_compile_each_time(run, tmp_path, monkeypatch):
    def refuse(path, content):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", refuse)
    assert [run(), run()] == [(10, False), (10, False)]
    assert not [path for path in (tmp_path / "cache").rglob("*") if path.is_file()]
