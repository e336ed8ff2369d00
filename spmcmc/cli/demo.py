"""Open the classroom panels in a browser.

The page is served to this computer only, at an address with a secret token. Press Ctrl-C to stop.
With --export, the lessons are written as a web site that needs no Python and no network.
"""

import argparse
import json
import os
import secrets
import sys
import tempfile
from importlib.util import find_spec
from pathlib import Path

from spmcmc.runtime.checks import as_path

NAME = "spmcmc-demo"
PAGE = "from spmcmc.widgets.page import demo_page\ndemo_page()"
# Voilà's own template fetches icons that it also bundles, which stalls a classroom with no network.
# And a page that is left asks for its kernel to stop, which needs a cookie that Voilà never sets.
TEMPLATE = """{%- extends 'voila/templates/lab/index.html.j2' -%}
{%- block notebook_css -%}
{{ super() | string | replace('https://cdn.', 'data:text/css,') | safe }}
<script>
document.title = "spmcmc";
if (!/\\b_xsrf=/.test(document.cookie)) {
  document.cookie = `_xsrf=${crypto.randomUUID().replaceAll("-", "")}; path=/; SameSite=Strict`;
}
</script>
{%- endblock -%}
"""
FORSAKEN_SECONDS = 600  # a kernel whose browser went without a word


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--port", type=int, default=8866, help="the first to try (default: 8866)")
    parser.add_argument("--no-browser", action="store_true", help="only print the address")
    parser.add_argument(
        "--export", type=as_path, metavar="DIR", help="write a site, and serve none"
    )


def run(options: argparse.Namespace) -> None:
    if options.export is not None:
        from spmcmc.widgets.export import export_site

        print(f"Open {export_site(options.export, progress=sys.stderr.isatty())}")
        return
    if not 1 <= options.port <= 65535:
        raise ValueError(f"--port must be from 1 to 65535, not {options.port}.")
    if not (find_spec("voila") and find_spec("ipykernel")):
        raise ImportError("The demo needs Voilà: pip install voila ipykernel")

    # Voilà serves the folder of its notebook, so that gets one with nothing else in it.
    with tempfile.TemporaryDirectory(prefix="spmcmc-demo-") as folder:
        _install_kernel(Path(folder))
        _install_template(Path(folder))
        paths = [folder, os.environ.get("JUPYTER_PATH")]
        os.environ["JUPYTER_PATH"] = os.pathsep.join(filter(None, paths))
        from spmcmc.cli.demo_server import PrivateVoila

        PrivateVoila.launch_instance(
            [
                str(_write_notebook(Path(folder))),
                "--Voila.ip=127.0.0.1",
                f"--Voila.token={secrets.token_hex(24)}",  # no process has these as its arguments
                f"--template={NAME}",
                f"--port={options.port}",
                f"--Voila.open_browser={not options.no_browser}",
                f"--MappingKernelManager.cull_idle_timeout={FORSAKEN_SECONDS}",
                "--VoilaConfiguration.show_tracebacks=True",
            ]
        )


def _install_kernel(folder: Path) -> None:
    """The user's default kernel may belong to another environment, without spmcmc."""
    command = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
    place = folder / "kernels" / NAME
    place.mkdir(parents=True)
    kernel = {"argv": command, "display_name": NAME, "language": "python"}
    (place / "kernel.json").write_text(json.dumps(kernel))


def _install_template(folder: Path) -> None:
    place = folder / "voila" / "templates" / NAME
    place.mkdir(parents=True)
    (place / "conf.json").write_text(json.dumps({"base_template": "lab"}))
    (place / "index.html.j2").write_text(TEMPLATE)


def _write_notebook(folder: Path) -> Path:
    from nbformat import v4

    kernel = {"name": NAME, "display_name": NAME, "language": "python"}
    notebook = v4.new_notebook(cells=[v4.new_code_cell(PAGE)], metadata={"kernelspec": kernel})
    path = folder / "page" / "spmcmc.ipynb"
    path.parent.mkdir()
    path.write_text(v4.writes(notebook), encoding="utf-8")
    return path
