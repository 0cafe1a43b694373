import os

import pytest
from hypothesis import settings

from longee_workflow.pipeline.worker import skip_iri_grammar, use_local_kernel_cache, use_one_thread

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
