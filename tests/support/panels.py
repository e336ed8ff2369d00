"""Use a panel as the browser does."""

import io
import warnings

import ipywidgets as ui
from matplotlib import image

from spmcmc.widgets.transfers import Download, Upload


def descendants(widget):
    return [widget, *(one for own in getattr(widget, "children", ()) for one in descendants(own))]


def on_show(widget):
    if widget.layout.display == "none":
        return []
    return [widget, *(one for own in getattr(widget, "children", ()) for one in on_show(own))]


def only(panel, kind, description=None):
    widgets = [one for one in descendants(panel) if isinstance(one, kind)]
    (found,) = [one for one in widgets if description is None or one.description == description]
    return found


def words(panel):
    return " ".join(one.value for one in on_show(panel) if isinstance(one, ui.HTML))


def pixels(png):
    return image.imread(io.BytesIO(bytes(png)))


def run_code(panel):
    names = {}
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        exec(panel.code, names)
    return names


def tell(widget, buffers=(), **message):
    """Give it a message from the browser, and return its replies."""
    replies = []
    widget.send = lambda content, buffers=None: replies.append((content, buffers))
    widget._msg_callbacks.callbacks[0](widget, message, buffers)  # which lets errors through
    return replies


def click(panel, region, x, y):
    assert tell(only(panel, ui.Image), kind="click", region=region, x=x, y=y)


def drag(panel, region, start, end):
    for kind, (x, y) in (("grab", start), ("drag", end)):
        tell(only(panel, ui.Image), kind=kind, region=region, x=x, y=y)


def upload(panel, files, button="Upload data", sizes=None):
    widget = only(panel, Upload, button)
    offer = [{"name": name, "size": sizes or len(content)} for name, content in files.items()]
    if tell(widget, kind="offer", files=offer)[0][0]["kind"] == "more":
        for name, content in files.items():
            for part in (content[:10], content[10:]):
                tell(widget, [memoryview(part)], kind="part", name=name)
        tell(widget, kind="end")


def download(panel, what):
    widget = only(panel, Download, f"Download the {what}")
    assert widget in on_show(panel)
    ((reply, buffers),) = tell(widget, kind="wanted")
    return reply["name"], buffers[0]
