"""Serves the page to this computer alone.

The server keeps nothing between requests. The page sends its plans with each, and long work answers
with a stream of messages. When the page stops listening, the work stops.
"""

import hmac
import html
import json
import logging
import secrets
import struct
import sys
import threading
import time
import webbrowser
from contextlib import suppress
from http.server import BaseHTTPRequestHandler
from importlib.resources import files
from pathlib import Path
from socketserver import ThreadingTCPServer
from typing import Any, BinaryIO, cast
from urllib.parse import parse_qsl, urlsplit

from gridsim.arguments import wrong_argument
from gridsim.display import in_notebook, reporting_progress
from gridsim.errors import GridsimError, InputError, noting_warnings, option, silently
from gridsim.loading import ScenarioSource, Settings, load_scenario
from gridsim.model import builtin_models
from gridsim.page import dropping, edits, forms
from gridsim.page.folder import MOST_UPLOAD_BYTES, Folder, for_json, from_json
from gridsim.page.land import street_tiles
from gridsim.page.watching import watch
from gridsim.page.weighing import commands, take_away, weigh
from gridsim.scenario import Scenario, bundled_scenarios
from gridsim.schema import Keys

_MOST_REQUEST_BYTES = 32_000_000
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
_ASSETS = {
    **dict.fromkeys(("index.html", "page.css", "page.js", "map.js", "form.js"), "gridsim.page"),
    **dict.fromkeys(("asking.js", "watching.js", "weighing.js"), "gridsim.page"),
    "chart.js": "gridsim.plot.reports",
}
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; connect-src 'self'; "
    "style-src 'self' 'unsafe-inline'; img-src data: https://tile.openstreetmap.org",
    "Referrer-Policy": "strict-origin",  # The key is in the path, and so goes to no other site.
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


class _Stopped(BaseException):
    """The page is no longer listening. Nothing that handles a failure should take it for one."""


def explore(
    scenario: ScenarioSource | None = None,
    *,
    set: Settings = None,
    port: int = 0,
    browser: bool = True,
    wait: bool | None = None,
) -> "Page":
    """Draw a plan on a map in your web browser, and watch what it does.

    The page is served to this computer alone. It reads files only in the working folder, and keeps
    your work in its subfolder gridsim-explore.

    Parameters
    ----------
    scenario : str, Path, Dataset or Scenario, optional
        What to open. By default, the page offers a choice.
    set : dict, optional
        Keys to change first, as in {"beta": 0.6}.
    port : int, optional
        By default, any that is free.
    browser : bool, default True
        Open the page in a browser. In a notebook, it is shown in the cell instead.
    wait : bool, optional
        Serve until Ctrl-C. That is the default, except in a notebook.

    Returns
    -------
    object
        It has the page's `address`, and `close()` stops serving it.

    Examples
    --------
    >>> import gridsim
    >>> page = gridsim.explore("stronghold", browser=False, wait=False)
    >>> page.address.startswith("http://127.0.0.1:")
    True
    >>> page.close()
    """
    if not isinstance(port, int) or port not in range(65536):
        raise wrong_argument("port", port, "a number from 1 to 65535")
    if set and scenario is None:
        raise InputError(f"{option('set')} changes a scenario. Name one too.")
    folder = Folder(Path.cwd())
    first = None if scenario is None else folder.keys(folder.adopted(load_scenario(scenario, set)))
    try:
        page = Page(folder, first, port)
    except OSError as error:
        raise InputError(
            f"Port {port} cannot be used ({error.strerror}). Leave {option('port')} out, and a "
            "free one is chosen."
        ) from None
    if browser and not in_notebook():
        threading.Thread(target=webbrowser.open, args=[page.address], daemon=True).start()
    if not in_notebook() if wait is None else wait:
        print(
            f"gridsim is at {page.address}\nPress Ctrl-C here when you have finished.", flush=True
        )
        with suppress(KeyboardInterrupt):
            while True:
                time.sleep(1)
        page.close()
    return page


class Page(ThreadingTCPServer):
    """Not an HTTPServer, which looks up this computer's name, and is slow with no network."""

    daemon_threads, block_on_close, request_queue_size = True, False, 64
    allow_reuse_address = sys.platform != "win32"  # There, it would let two servers share a port.

    def __init__(self, folder: Folder, first: Keys | None, port: int) -> None:
        super().__init__(("127.0.0.1", port), _Handler)
        self.folder, self.first, self.key = folder, first, secrets.token_urlsafe(24)
        self.hosts = [f"{name}:{self.server_address[1]}" for name in ("127.0.0.1", "localhost")]
        self.address = f"http://{self.hosts[0]}/{self.key}/"
        threading.Thread(target=self.serve_forever, args=[0.1], daemon=True).start()

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(sys.exception(), OSError):  # A tab that is closed is no fault.
            super().handle_error(request, client_address)

    def close(self) -> None:
        self.shutdown()
        self.server_close()

    def __repr__(self) -> str:
        return f"<gridsim is at {self.address}>"

    def _repr_html_(self) -> str:
        address = html.escape(self.address)
        return (
            f'<iframe src="{address}" title="gridsim" style="width: 100%; height: 760px">'
            f'</iframe><a href="{address}" target="_blank">Open it in a tab of its own</a>'
        )


class _Handler(BaseHTTPRequestHandler):
    server: Page
    timeout, disable_nagle_algorithm = 60, True

    def log_message(self, *_: Any) -> None:
        pass

    def _route(self) -> str | None:
        """What is asked for, unless the request is refused."""
        _, key, rest = (urlsplit(self.path).path + "//").split("/", 2)
        hosts = self.server.hosts
        is_ours = self.headers.get("Host") in hosts
        is_ours &= self.headers.get("Origin") in (None, *(f"http://{each}" for each in hosts))
        if is_ours and hmac.compare_digest(key.encode(), self.server.key.encode()):
            return rest.strip("/")
        self._begin(403, "text/plain")
        self.wfile.write(b"Open the whole address that gridsim explore printed.")
        return None

    def _begin(self, status: int, kind: str) -> None:
        self.send_response(status)
        for name, value in (_HEADERS | {"Content-Type": f"{kind}; charset=utf-8"}).items():
            self.send_header(name, value)
        self.end_headers()

    def do_GET(self) -> None:
        if (name := self._route()) is None:
            return
        if (name := name or "index.html") not in _ASSETS:
            self._begin(404, "text/plain")
            return
        self._begin(200, _TYPES[Path(name).suffix])
        self.wfile.write((files(_ASSETS[name]) / "web" / name).read_bytes())

    def do_POST(self) -> None:
        if (route := self._route()) is None:
            return
        self._begin(200, "application/octet-stream")
        with (
            suppress(_Stopped),
            silently(),
            noting_warnings(alone=True),
            reporting_progress(self._progress),
        ):
            try:
                self._answer(route, max(int(self.headers.get("Content-Length", 0)), 0))
            except GridsimError as error:
                self._send("error", message=self.server.folder.without_paths(str(error)))
            except MemoryError:
                self._send(
                    "error", message="There is not enough memory. Use larger tiles, or fewer runs."
                )
            except Exception as error:
                logging.getLogger("gridsim").exception("The page's request failed.")
                self._send(
                    "error",
                    message=f"gridsim could not do that ({error!r}). Undo your last change.",
                )
            else:
                self._send("end")

    def _send(self, kind: str, payload: bytes = b"", /, **message: Any) -> None:
        """Two lengths, then some JSON, and then any numbers or file."""
        text = json.dumps(for_json({"kind": kind, **message}), separators=(",", ":")).encode()
        try:
            self.wfile.write(struct.pack("<II", len(text), len(payload)) + text)
            self.wfile.write(payload)
        except OSError:
            raise _Stopped from None

    def _progress(self, done: float, total: float, what: str) -> None:
        self._send("progress", done=done, total=total, what=what)

    def _answer(self, route: str, size: int) -> None:
        folder = self.server.folder
        if route == "upload":
            query = dict(parse_qsl(urlsplit(self.path).query))
            folder.receive(query["batch"], query["name"], cast(BinaryIO, self.rfile), size)
            return
        if size > _MOST_REQUEST_BYTES:
            raise InputError("These plans are too large for the page. Keep their maps in files.")
        asked = json.loads(self.rfile.read(size), object_hook=from_json)
        plans = [folder.scenario(each) for each in asked.get("plans", ())]
        match route:
            case "begin":
                work = asked.get("visit") and folder.kept(asked["visit"])
                self._send(
                    "answer", work=work, first=self.server.first, most_bytes=MOST_UPLOAD_BYTES
                )
            case "choices":
                bundled = [[name, load_scenario(name).title] for name in bundled_scenarios()]
                own = {"files": folder.scenario_files(), "recent": folder.recent()}
                self._send("answer", bundled=bundled, models=builtin_models(), **own)
            case "keep":
                folder.keep(asked["visit"], asked["work"])
            case "open" if asked["name"] in bundled_scenarios():
                self._send_plan(folder.adopted(asked["name"]))
            case "open":
                self._send_plan(dropping.opened(folder, asked["name"]))
            case "uses":
                self._send("answer", files=dropping.likely_uses(folder, asked["batch"]))
            case "use":
                wanted = (asked[name] for name in ("keys", "model", "batch", "uses"))
                self._send(
                    "answer", plans=[*map(folder.keys, dropping.with_files(folder, *wanted))]
                )
            case "edit":
                self._send_plan(edits.edited(folder, asked["keys"], asked["changes"]))
            case "draw":
                self._send_plan(*edits.drawn(folder, asked["keys"], asked["tool"], asked["shape"]))
            case "run":
                watch(folder, plans[0], asked["only_check"], self._send)
            case "weigh":
                weigh(folder, plans, asked["question"], self._send)
            case "commands":
                self._send("answer", **commands(plans, asked["current"], asked["question"]))
            case "take":
                take_away(folder, plans, asked, self._send)
            case "streets":
                self._send(
                    "answer", tiles=street_tiles(asked["crs"], asked["view"], asked["pixels"])
                )

    def _send_plan(self, scenario: Scenario, path: list[str] | None = None) -> None:
        keys = self.server.folder.keys(scenario)
        self._send(
            "answer",
            keys=keys,
            form=forms.Form(self.server.folder, scenario, keys).whole(),
            path=path,
        )
