"""The cattle's download, only ever from a server that the test starts on loopback."""

import hashlib
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import numpy as np
import pandas as pd
import pytest

from longee import InputError
from longee.simulate.dropout import cattle
from longee_studies.catalogue import STUDIES
from longee_studies.dropout.download import CATTLE_SHA256, download_cattle
from longee_workflow.pipeline.datasets import prepare
from project import Project

SYNTHETIC = cattle(np.random.default_rng(0))[["id", "day", "group", "weight"]].round()


def as_published(table):
    table = table.sort_values(["day", "id"]).assign(animal=lambda d: "A" + d["id"].astype(str))
    columns = table.rename(columns={"group": "trt"})[["animal", "trt", "day", "weight"]]
    return columns.to_csv(sep="\t", index=False, lineterminator="\n").encode()


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        content = self.server.content
        if self.path == "/absent":
            self.send_error(404)
        elif self.path != "/silent":
            self.send_response(200)
            self.send_header("Content-Length", len(content))
            self.end_headers()
            self.wfile.write(content[:100] if self.path == "/dropped" else content)

    def log_message(self, *_):
        pass


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.content = as_published(SYNTHETIC)
        server.sha256 = hashlib.sha256(server.content).hexdigest()
        server.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield server
        server.shutdown()


def test_the_download_is_a_file_that_data_dir_accepts(server, tmp_path):
    dataset = STUDIES["dropout"].dataset("cattle")
    download_cattle(f"{server.url}/cattle", server.sha256, tmp_path / dataset.filename)
    prepare(dataset, 1, tmp_path / dataset.filename, tmp_path / "prepared.csv")
    prepared = pd.read_csv(tmp_path / "prepared.csv").sort_values(["id", "day"])
    assert prepared[list(SYNTHETIC)].to_numpy().tolist() == SYNTHETIC.to_numpy().tolist()


@pytest.mark.parametrize("fault", ["dropped", "silent", "absent"])
def test_a_failed_download_writes_nothing(server, tmp_path, fault):
    with pytest.raises(InputError, match=f"Could not download {server.url}/{fault}"):
        download_cattle(f"{server.url}/{fault}", server.sha256, tmp_path / "cattle.csv")
    assert not list(tmp_path.iterdir())


def test_the_target_refuses_a_file_with_another_hash(server, tmp_path):
    project = Project.fresh(tmp_path / "longee")
    output = project.run("download_cattle", cattle_url=f"{server.url}/cattle", succeeds=False)
    assert f"is not the expected file, whose SHA-256 is {CATTLE_SHA256}" in output
    assert not list(project.root.rglob("cattle.csv"))


def test_the_target_turns_the_pinned_file_into_the_real_cattle(server, real_data, tmp_path):
    real = pd.read_csv(real_data("cattle.csv"))
    server.content = as_published(real)
    project = Project.fresh(tmp_path / "longee")
    project.run("download_cattle", cattle_url=f"{server.url}/cattle")
    pd.testing.assert_frame_equal(pd.read_csv(project.root / "data/real/cattle.csv"), real)


def test_the_default_run_downloads_nothing(finished):
    assert "download" not in finished.output.partition("Verdicts")[0].lower()
    assert not (finished.root / "data/real").exists()
