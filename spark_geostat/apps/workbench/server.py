"""The workbench's web server. It listens on loopback, and requires a secret token."""

import logging
import secrets
import threading
import webbrowser
from collections.abc import Callable
from pathlib import Path
from typing import Any

import dash
import flask
from werkzeug.serving import make_server

import spark_geostat as sg
from spark_geostat.apps.workbench import data_view, export_view, model_view, page, result_view
from spark_geostat.apps.workbench.folders import Folders
from spark_geostat.apps.workbench.study import Study
from spark_geostat.apps.workbench.work import Work

_POLICY = (
    "default-src 'self' data: blob:; script-src 'self' 'unsafe-inline' 'unsafe-eval' blob:; "
    "style-src 'self' 'unsafe-inline'; frame-ancestors 'none'; form-action 'none'"
)


class Workbench:
    """A server that listens from the moment it is made. `url` carries the token."""

    def __init__(self, start: Path, given: Path | None = None, port: int = 0) -> None:
        folders, self._token = Folders(start, given), secrets.token_urlsafe(32)
        first = folders.name(folders.file(given.absolute())) if given else None
        application = dash.Dash(
            __name__,
            title="spark-geostat",
            update_title=None,
            suppress_callback_exceptions=True,
            add_log_handler=False,
            assets_folder=str(Path(__file__).with_name("assets")),
        )
        study, work = Study(folders), Work()
        application.layout = lambda: page.layout(folders.list_files(), first)
        for view in (page, data_view, model_view, result_view, export_view):
            view.connect(application, study, work)
        application.server.before_request_funcs.setdefault(None, []).insert(0, self._check_access)
        application.server.after_request(_add_security_headers)
        logging.getLogger("werkzeug").setLevel(logging.ERROR)
        self.server = make_server("127.0.0.1", port, application.server, threaded=True)
        self.url = f"http://127.0.0.1:{self.server.server_port}/?token={self._token}"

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
