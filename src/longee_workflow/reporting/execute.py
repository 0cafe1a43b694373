"""Running a notebook with papermill, and exporting it as one HTML page without its code."""

import os
import re
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import nbformat
import papermill
from ipykernel.kernelspec import write_kernel_spec
from traitlets.config import Config

from longee.output.atomic import write_atomically
from longee_workflow.declare import Study
from longee_workflow.pipeline.manifest import Manifest
from longee_workflow.pipeline.paths import SAVE_EXHIBITS, Paths
from longee_workflow.reporting.rendering import markdown_html, render

_KERNEL_START = "from longee_workflow.pipeline import worker; worker.collect_garbage_rarely()"
_USERS_SETTINGS = ("JUPYTER", "IPYTHON", "MPLBACKEND", "PYTHONSTARTUP", "PYTHONWARNINGS")
_SETTINGS_FOLDERS = (
    "JUPYTER_PATH",
    "JUPYTER_CONFIG_DIR",
    "JUPYTER_DATA_DIR",
    "IPYTHONDIR",
    "MATPLOTLIBRC",
)


def run_notebook(
    source: Path, name: str, studies: list[Study], paths: Paths, published: Path
) -> None:
    """Write `name`.ipynb and `name`.html, for one study or, as "index", for the overview."""
    parameters: dict[str, Any] = {"scale": paths.scale, "published": str(published)}
    if name == "index":
        parameters["studies"] = [study.name for study in studies]
    with _short_temporary_folder() as folder:
        _isolate_kernel(Path(folder))
        # Sockets in a private folder, since kernels that start together can race for TCP ports.
        config = Config(
            KernelManager={"transport": "ipc", "ip": f"{folder}/kernel"},
            NotebookClient={
                "extra_arguments": [
                    "--HistoryManager.enabled=False",
                    f"--IPKernelApp.code_to_run={_KERNEL_START}",
                ]
            },
        )
        notebook = papermill.execute_notebook(
            str(source), None, parameters, kernel_name="python3", progress_bar=False, config=config
        )
    _forget_the_machine(notebook)
    write_atomically(paths.notebook(name), nbformat.writes(notebook))
    manifests = [
        Manifest.from_json(paths.manifest(study.name).read_text(encoding="utf-8"))
        for study in studies
    ]
    write_atomically(paths.page(name), _page(notebook, name, studies, manifests))


def _short_temporary_folder() -> tempfile.TemporaryDirectory[str]:
    """A socket's path can be only about 100 bytes long."""
    is_short = len(os.fsencode(tempfile.gettempdir())) <= 60
    return tempfile.TemporaryDirectory(prefix="longee", dir=None if is_short else "/tmp")


def _isolate_kernel(folder: Path) -> None:
    """Have the kernel be this Python, without the user's Jupyter, IPython or matplotlib settings."""
    for name in [name for name in os.environ if name.startswith(_USERS_SETTINGS)]:
        del os.environ[name]
    write_kernel_spec(folder / "kernels" / "python3")
    (folder / "matplotlibrc").touch()
    os.environ.update(dict.fromkeys(_SETTINGS_FOLDERS, str(folder)), **{SAVE_EXHIBITS: "1"})


def _forget_the_machine(notebook: Any) -> None:
    """Drop papermill's record of paths and clock times, which would differ from run to run."""
    notebook.metadata.pop("papermill", None)
    for number, cell in enumerate(notebook.cells):
        cell.id = f"cell-{number}"
        cell.metadata = {"tags": cell.metadata.get("tags", [])}


def _fragments(notebook: Any) -> Iterator[str]:
    for cell in notebook.cells:
        if cell.cell_type == "markdown":
            yield markdown_html(cell.source)
        for output in cell.get("outputs", []):
            data = output.get("data", {})
            if "text/html" in data:
                yield data["text/html"]
            elif "text/markdown" in data:
                yield markdown_html(data["text/markdown"])


def _page(notebook: Any, name: str, studies: list[Study], manifests: list[Manifest]) -> str:
    body = "\n".join(_fragments(notebook))
    title = re.search(r"<h1[^>]*>(.*?)</h1>", body)
    sources = [
        (study.dataset(dataset).title, source.kind)
        for study, manifest in zip(studies, manifests, strict=True)
        for dataset, source in manifest.sources.items()
    ]
    return render(
        "page.html",
        name=name,
        title=title[1] if title else name,
        body=body,
        sections=re.findall(r'<h2 id="([^"]+)">(.*?)</h2>', body),
        run=manifests[0],
        sources=sources,
    )
