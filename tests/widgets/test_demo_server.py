"""Who may use `spmcmc demo`. Every request goes to the test's own server, whatever its Host."""

import contextlib
import http.client
import subprocess
import sys
from urllib.parse import urlsplit

import pytest

from support.demo import served


def status(address, path, host):
    port = urlsplit(address).port
    with contextlib.closing(http.client.HTTPConnection("127.0.0.1", port)) as connection:
        connection.request("GET", path, headers={"Host": host.format(port=port)})
        response = connection.getresponse()
        response.read()
        return response.status


@pytest.mark.slow
def test_only_the_token_and_a_local_host_start_a_kernel(tmp_path, monkeypatch):
    monkeypatch.setenv("JUPYTER_TOKEN", "guess")
    with served(tmp_path) as (server, address, token):
        assert len(token) >= 32
        assert token not in " ".join(server.cmdline())
        for path in ("/", "/?token=", "/?token=guess", "/spmcmc.ipynb"):
            assert status(address, path, "127.0.0.1:{port}") == 302
        assert status(address, "/login", "localhost:{port}") == 200
        for host in ("other.invalid", "other.invalid:{port}", "localhost.other.invalid:{port}"):
            for path in ("/", f"/?token={token}", "/login", "/voila/files/spmcmc.ipynb"):
                assert status(address, path, host) == 403
        assert not server.children()
        assert status(address, f"/?token={token}", "localhost:{port}") == 200
        assert server.children()


@pytest.mark.slow
def test_the_browser_gets_the_token_from_a_file(tmp_path):
    script = f"""
import webbrowser, threading
from spmcmc.cli.demo_server import PrivateVoila
server = PrivateVoila(ip="127.0.0.1", port=8000, token="secret")
server.connection_dir, opened = {str(tmp_path)!r}, threading.Event()
webbrowser.open = lambda address: (print(address), opened.set())
server.launch_browser()
opened.wait()
"""
    address = subprocess.check_output([sys.executable, "-c", script], text=True).strip()
    (page,) = tmp_path.iterdir()
    assert address == page.as_uri()
    assert "http://127.0.0.1:8000/?token=secret" in page.read_text()
