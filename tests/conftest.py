import os
import shutil

import pytest
from hypothesis import settings

from longee_workflow.pipeline.worker import skip_iri_grammar, use_local_kernel_cache, use_one_thread

QUIET = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
]

skip_iri_grammar()
use_one_thread()
use_local_kernel_cache()
settings.register_profile("quick", max_examples=20, derandomize=True, deadline=None, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def real_data(pytestconfig):
    """The path of a real data file that cannot be part of the repository."""
    default = pytestconfig.rootpath.parent / "shared" / "data"
    folder = pytestconfig.rootpath / os.environ.get("LONGEE_REAL_DATA", default)

    def path(name):
        if not (folder / name).is_file():
            pytest.skip(f"{name} is not here; set LONGEE_REAL_DATA to the folder that holds it")
        return folder / name

    return path


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    path = next(
        filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
    )
    if path is None:
        pytest.skip("no Chromium is on PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=QUIET).new_context(offline=True)


@pytest.fixture
def upgrade(monkeypatch):
    """A function that makes a library seem to have a new release."""
    from longee_workflow.pipeline import digest

    def upgrade(library):
        installed = digest.installed_version
        monkeypatch.setattr(
            digest, "installed_version", lambda n: "99" if n == library else installed(n)
        )
        digest.code_digest.cache_clear()

    yield upgrade
    digest.code_digest.cache_clear()
