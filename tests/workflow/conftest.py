import pytest

from project import Project


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    # These tests share one run of the workflow, so one worker takes them all, and starts at once.
    for item in items:
        if "finished" in item.fixturenames:
            item.add_marker(pytest.mark.xdist_group("workflow"))


@pytest.fixture(scope="session")
def finished(tmp_path_factory):
    """A project in which the whole workflow has run, at a tiny scale."""
    project = Project.fresh(tmp_path_factory.mktemp("workflow") / "longee")
    project.output = project.run("artifact")
    return project


@pytest.fixture
def rerunnable(finished, tmp_path):
    return finished.copy(tmp_path / "longee")
