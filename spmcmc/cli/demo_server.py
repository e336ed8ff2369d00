"""Voilà, for the one person who started it."""

import threading
import webbrowser
from pathlib import Path
from typing import Any

from tornado.web import ErrorHandler
from voila.app import Voila

# A web site can point its own name at 127.0.0.1, but the browser still sends that name as the Host.
FOREIGN_HOST = r"(?!(127\.0\.0\.1|localhost)$).*"

if not hasattr(Voila, "token"):
    raise ImportError(
        "The demo needs Jupyter Server 2 for its token: pip install -U jupyter-server"
    )


class PrivateVoila(Voila):
    @property
    def display_url(self) -> str:
        return f"{self.connection_url}?token={self.token}"

    def init_handlers(self) -> Any:
        self.app.add_handlers(FOREIGN_HOST, [(".*", ErrorHandler, {"status_code": 403})])
        return super().init_handlers()

    def launch_browser(self) -> None:
        """By way of a private file, since every account can read a browser's arguments."""
        page = Path(self.connection_dir, "open.html")
        page.write_text(f'<meta http-equiv="refresh" content="0;url={self.display_url}">')
        threading.Thread(target=webbrowser.open, args=(page.as_uri(),), daemon=True).start()
