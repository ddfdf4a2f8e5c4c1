"""The workbench's web server. It listens on loopback, and requires a secret token."""

import logging
import secrets
import shutil
import tempfile
import threading
import webbrowser
from collections.abc import Callable
from importlib.resources import files
from pathlib import Path
from typing import Any

import flask
from werkzeug.serving import make_server

import spark_geostat as sg
from spark_geostat.apps.workbench import page
from spark_geostat.apps.workbench.desk import Desk
from spark_geostat.apps.workbench.folders import Folders
from spark_geostat.apps.workbench.study import Study
from spark_geostat.apps.workbench.tabs import Tab
from spark_geostat.apps.workbench.work import Cache

_POLICY = (
    "default-src 'self' data: blob:; script-src 'self' 'unsafe-eval' blob:; "
    "style-src 'self' 'unsafe-inline'; frame-ancestors 'none'; form-action 'none'"
)
_MAX_TABS = 100
"""The most tabs that are remembered. The one that was silent for longest is forgotten first."""


class Workbench:
    """A server that listens from the moment it is made. `url` carries the token."""

    def __init__(self, start: Path, given: Path | None = None, port: int = 0) -> None:
        folders, self._token = Folders(start, given), secrets.token_urlsafe(32)
        self._scratch = tempfile.TemporaryDirectory(prefix="spark-geostat-")
        self._tabs: dict[str, Tab] = {}
        self._downloads: dict[str, Path] = {}
        self._desk = Desk(Study(), folders, Cache(), Path(self._scratch.name))
        self._given = folders.name(folders.file(given.absolute())) if given else None
        application = flask.Flask(__name__, static_folder="assets")
        application.before_request(self._check_access)
        application.after_request(_add_security_headers)
        application.get("/")(page.skeleton)
        application.get("/plotly.js")(_plotly)
        application.post("/open")(self._open)
        application.post("/tabs/<key>")(self._answer)
        application.get("/downloads/<key>")(self._send)
        logging.getLogger("werkzeug").setLevel(logging.ERROR)
        self.server = make_server("127.0.0.1", port, application, threaded=True)
        self.url = f"http://127.0.0.1:{self.server.server_port}/?token={self._token}"

    def _open(self) -> Any:
        """Start a tab for a page, with the study of the "earlier" one in that browser tab."""
        if earlier := self._tabs.get(str(flask.request.get_json().get("earlier"))):
            tab = earlier.copy()
        else:
            tab = Tab(self._desk, [], self._offer)
            if self._given:
                tab.act("path", self._given)
                tab.history.clear()
        self._tabs[key := secrets.token_urlsafe(12)] = tab
        if len(self._tabs) > _MAX_TABS:
            del self._tabs[min(list(self._tabs), key=lambda each: self._tabs[each].seen)]
        return {"tab": key}

    def _answer(self, key: str) -> Any:
        tab, asked = self._tabs.get(key) or flask.abort(404), flask.request.get_json()
        return tab.answer(asked["view"], asked["edits"], asked["held"])

    def _offer(self, path: Path) -> str:
        self._downloads[key := secrets.token_urlsafe(12)] = path
        return f"/downloads/{key}"

    def _send(self, key: str) -> Any:
        """Stream a download, once. Its space on the disk is free when the stream closes."""
        path = self._downloads.pop(key, None) or flask.abort(404)
        response = flask.send_file(path, "application/octet-stream", as_attachment=True)
        shutil.rmtree(path.parent, ignore_errors=True)
        return response

    def _check_access(self) -> Any:
        """Refuse a request from another site or without the token; None lets it through.

        The token comes once in the address, and from then on in a cookie.
        """
        request, port = flask.request, self.server.server_port
        origin, site = request.headers.get("Origin"), request.headers.get("Sec-Fetch-Site")
        if request.headers.get("Host") not in (f"127.0.0.1:{port}", f"localhost:{port}"):
            return _refusal("The workbench answers only to 127.0.0.1 and localhost.")
        if self._is_token(request.args.get("token")) and request.method == "GET" and not origin:
            response = flask.redirect("/")
            response.set_cookie(f"workbench-{port}", self._token, httponly=True, samesite="Strict")
            return response
        if origin not in (None, f"http://{request.host}") or site in ("cross-site", "same-site"):
            return _refusal("The workbench takes no requests from other pages.")
        if not self._is_token(request.cookies.get(f"workbench-{port}")):
            return _refusal("Open the address that the command printed, with its token.")
        return None

    def _is_token(self, text: str | None) -> bool:
        return secrets.compare_digest((text or "").encode(errors="replace"), self._token.encode())


def _plotly() -> Any:
    return flask.send_file(str(files("plotly") / "package_data" / "plotly.min.js"), max_age=3_600)


def _refusal(text: str) -> flask.Response:
    return flask.Response(text, 403, mimetype="text/plain")


def _add_security_headers(response: flask.Response) -> flask.Response:
    response.headers["Content-Security-Policy"] = _POLICY
    response.headers["X-Content-Type-Options"] = "nosniff"
    response.headers["Referrer-Policy"] = "same-origin"
    return response


def serve(given: str | None, port: int, browser: bool, say: Callable[[str], None]) -> None:
    """Run the workbench until interrupted, with the file `given` open. `say` prints a message."""
    if given and not Path(given).is_file():
        raise sg.InputError(f"There is no file {given}. The workbench opens files on this machine.")
    workbench = Workbench(Path.cwd(), Path(given) if given else None, port)
    say("The workbench is at this address. Ctrl-C stops it.")
    print(workbench.url, flush=True)
    if browser:
        threading.Thread(target=webbrowser.open, args=[workbench.url], daemon=True).start()
    workbench.server.serve_forever()
