"""Running a notebook with papermill, and exporting it as one HTML page without its code."""

import os
import re
import tempfile
from collections.abc import Iterator
from pathlib import Path

import nbformat
import papermill
from ipykernel.kernelspec import write_kernel_spec
from nbformat import NotebookNode
from traitlets.config import Config

from longee.output.atomic import write_atomically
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
    source: Path,
    parameters: dict[str, object],
    paths: Paths,
    name: str,
    template: str,
    **values: object,
) -> None:
    """Write the executed notebook `name`, and its page. The template gets `values` beside the body."""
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
    _drop_run_metadata(notebook)
    write_atomically(paths.notebook(name), nbformat.writes(notebook))
    write_atomically(
        paths.page(name), render(template, name=name, **_page_content(notebook), **values)
    )


def _short_temporary_folder() -> tempfile.TemporaryDirectory[str]:
    """A temporary folder with a short path, since a socket's can be only about 100 bytes long."""
    is_short = len(os.fsencode(tempfile.gettempdir())) <= 60
    return tempfile.TemporaryDirectory(prefix="longee", dir=None if is_short else "/tmp")


def _isolate_kernel(folder: Path) -> None:
    """Have the kernel be this Python, without the user's Jupyter, IPython or matplotlib settings."""
    for name in [name for name in os.environ if name.startswith(_USERS_SETTINGS)]:
        del os.environ[name]
    write_kernel_spec(folder / "kernels" / "python3")
    (folder / "matplotlibrc").touch()
    os.environ.update(dict.fromkeys(_SETTINGS_FOLDERS, str(folder)), **{SAVE_EXHIBITS: "1"})


def _drop_run_metadata(notebook: NotebookNode) -> None:
    """Drop papermill's record of paths and clock times, which would differ from run to run."""
    notebook.metadata.pop("papermill", None)
    for number, cell in enumerate(notebook.cells):
        cell.id = f"cell-{number}"
        cell.metadata = {"tags": cell.metadata.get("tags", [])}


def _html_fragments(notebook: NotebookNode) -> Iterator[str]:
    """The HTML of each Markdown cell and of each output, in order."""
    for cell in notebook.cells:
        if cell.cell_type == "markdown":
            yield markdown_html(cell.source)
        for output in cell.get("outputs", []):
            data = output.get("data", {})
            if "text/html" in data:
                yield data["text/html"]
            elif "text/markdown" in data:
                yield markdown_html(data["text/markdown"])


def _page_content(notebook: NotebookNode) -> dict[str, object]:
    body = "\n".join(_html_fragments(notebook))
    title = re.search(r"(?s)<h1[^>]*>(.*?)</h1>", body)
    sections = re.findall(r'<h2 id="([^"]+)">(.*?)</h2>', body)
    return {"title": title[1] if title else "Report", "body": body, "sections": sections}
