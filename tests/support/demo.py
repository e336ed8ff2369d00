import contextlib
import re
import shutil
import socket
import subprocess
import sys
import time

import psutil

BROWSER = next(
    filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None
)


@contextlib.contextmanager
def served(folder, program=("spmcmc", "demo")):
    """Run it. Yield its process, and the address and token that it prints."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    command = [sys.executable, "-m", *program, "--no-browser", "--port", str(port)]
    log = folder / "server.log"
    with log.open("w") as stream, subprocess.Popen(command, cwd=folder, stderr=stream) as server:
        try:
            while not (
                printed := re.search(r"(http://127\S+/)\w*\?token=(\w+)\s", log.read_text())
            ):
                assert server.poll() is None, log.read_text()
                time.sleep(0.2)
            process = psutil.Process(server.pid)
            sockets = process.net_connections()
            listening = [one.laddr.ip for one in sockets if one.status == psutil.CONN_LISTEN]
            assert listening == ["127.0.0.1"]
            yield process, *printed.groups()
        finally:
            server.terminate()
    assert "Traceback" not in log.read_text()
