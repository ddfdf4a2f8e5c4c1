"""One browser tab: its study with its history, and the work that its page is waiting for."""

import hashlib
import json
import threading
import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from spark_geostat.apps.workbench import page, saving
from spark_geostat.apps.workbench.desk import Desk
from spark_geostat.apps.workbench.edits import edited
from spark_geostat.apps.workbench.study import OF_DISPLAY, Study
from spark_geostat.apps.workbench.work import Task, explained, reword_flags
from spark_geostat.base import notice, recording

_WAIT, _PROGRESS_DELAY, _ABANDONED = 0.25, 0.4, 20.0
"""Seconds: that an answer waits for its parts; that work runs before its progress is shown; and
without a request, after which a page with work in hand is taken to be closed."""
_TO_READ = 1.0
"""A refusal outlasts the actions of this many seconds, such as the click that sent its box."""
_MOST_UNDONE = 200
_CANCELLED = "Cancelled."


class _Drawn(NamedTuple):
    """A part's content, as the browser takes it, and a hash of that."""

    content: Mapping[str, Any]
    digest: str


class Tab:
    """`history` has the earlier studies, for undo. `offer` gives the address of a download.

    `seen` is the time of the page's last request.
    """

    def __init__(self, desk: Desk, history: list[Study], offer: Callable[[Path], str]) -> None:
        self.desk, self.history, self._offer = desk, history, offer
        self._lock, self.seen = threading.Lock(), time.monotonic()
        self._tasks: dict[str, Task] = {}
        self._superseded: dict[str, Task] = {}
        self._downloads: list[Task] = []
        self._dragged: str | None = None
        self._said: dict[str, Any] = {}
        self._refused = -_TO_READ, ""

    def copy(self) -> "Tab":
        """A tab with the same study and history, for a page that was reloaded or duplicated."""
        study = replace(self.desk.study, selection=None)  # which the new page does not show
        return Tab(replace(self.desk, study=study), list(self.history), self._offer)

    def answer(
        self, view: str, edits: list[dict[str, Any]], held: Mapping[str, str]
    ) -> dict[str, Any]:
        """Make the `edits`, and return the state of the parts of `view`.

        `held` has the digest of each part that the page has already, which is not sent again.
        """
        with self._lock:
            self.seen = time.monotonic()
            self._move_to(self.desk.study)
            for each in edits:
                self.act(str(each["name"]), each.get("value", ""), dragged=bool(each.get("drag")))
            self.seen, parts = time.monotonic(), page.parts_of(view)
            for name, part in parts.items():
                if name not in self._tasks or self._was_abandoned(self._tasks[name]):
                    self._tasks[name] = self._start(part.title, partial(_drawn, self.desk, name))
            tasks = {name: self._tasks[name] for name in parts}
            for task in [*tasks.values(), *self._downloads]:
                if not task.is_cancelled:
                    task.done.wait(max(self.seen + _WAIT - time.monotonic(), 0))
            states = {name: self._state(name, held.get(name)) for name in parts}
            ready = self._finished_downloads()
            running = [t for t in [*tasks.values(), *self._downloads] if _is_running(t)]
            errors = [each.pop("error") for each in states.values() if "error" in each]
            return {
                "parts": states,
                "errors": list(dict.fromkeys(errors)),
                "cancelled": _CANCELLED in errors,
                "downloads": ready,
                "working": bool(running) or any(s["state"] == "pending" for s in states.values()),
                "progress": _progress(running),
                "undo": bool(self.history),
                **self._said,
            }

    def act(self, name: str, value: Any, *, dragged: bool = False) -> None:
        """Do what a control stands for. If that is refused, the study stays as it is."""
        at, control = self._refused
        is_unread = control != name and time.monotonic() - at < _TO_READ
        earlier = self._said if is_unread else {}
        try:
            with recording(silent=True) as notices:
                self._act(name, value, dragged)
            self._said = earlier | {"notices": list(map(reword_flags, notices))}
        except Exception as fault:
            self._said, self._refused = {"refusal": explained(fault)}, (time.monotonic(), name)

    def _act(self, name: str, value: Any, dragged: bool) -> None:
        before = self.desk.study
        if name == "cancel":
            for task in [*self._tasks.values(), *self._superseded.values(), *self._downloads]:
                if not task.done.is_set():
                    task.cancel()
            self._downloads = [each for each in self._downloads if not each.is_cancelled]
        elif name == "again":
            self._tasks = {key: each for key, each in self._tasks.items() if not each.is_cancelled}
        elif name == "undo":
            self._move_to(self.history.pop() if self.history else before)
        elif name == "save":
            saved = self.desk.attach("study", ".toml", saving.job_file(self.desk), lasting=True)
            notice(f"Saved as {Path(saved).name}. Choose it as the File to open it again.")
            if unsaved := saving.not_in_job(self.desk):
                notice(
                    f"The file has only what this job uses, so it lacks {' and '.join(unsaved)}."
                )
        elif name.startswith("get-"):
            make = partial(saving.download, self.desk, name.removeprefix("get-"))
            self._downloads.append(self._start("Making the file", make))
        else:
            study = self._opened(str(value)) if name == "path" else edited(self.desk, name, value)
            is_step = name not in (*OF_DISPLAY, "sample-map", "histogram", self._dragged)
            if is_step and study != before:
                self.history = [*self.history[-_MOST_UNDONE:], before]
            self._move_to(study)
        self._dragged = name if dragged else None

    def _opened(self, name: str) -> Study:
        """The study of a job file; or the one that this tab last had of a file; or a new one."""
        path = self.desk.folders.file(name)
        if path.suffix.lower() == ".toml":
            return saving.opened_job(self.desk, path)
        earlier = (each for each in [self.desk.study, *self.history[::-1]] if each["path"] == name)
        return next(earlier, Study({"path": name}))

    def _move_to(self, study: Study) -> None:
        """Take up a study. If it or its files have changed, every part is out of date."""
        desk = replace(self.desk, study=study)
        if (study, desk.stamps) != (self.desk.study, self.desk.stamps):
            for task in self._tasks.values():
                task.supersede()
            self._superseded |= self._tasks
            self.desk, self._tasks = desk, {}

    def _start(self, title: str, function: Callable[[], Any]) -> Task:
        return Task(title, function, lambda: time.monotonic() - self.seen < _ABANDONED)

    @staticmethod
    def _was_abandoned(task: Task) -> bool:
        return task.was_stopped and not task.is_cancelled

    def _state(self, name: str, held: str | None) -> dict[str, Any]:
        """Whether a part is "fresh", "pending", "cancelled" or "failed"; and any new content.

        A pending figure may come with that of an earlier study, so that it follows a slider.
        """
        task = self._tasks[name]
        state: dict[str, Any]
        if task.done.is_set() and not task.error:
            state, drawn = {"state": "fresh"}, task.outcome
            self._superseded.pop(name, None)
        elif task.is_cancelled:
            return {"state": "cancelled", "error": _CANCELLED}
        elif task.done.is_set() and not task.was_stopped:
            return {"state": "failed", "error": task.error}
        else:
            earlier = self._superseded.get(name)
            state, drawn = {"state": "pending"}, earlier and earlier.outcome
            drawn = drawn if drawn and "figure" in drawn.content else None
        is_new = drawn and drawn.digest != held
        return state | ({**drawn.content, "digest": drawn.digest} if is_new else {})

    def _finished_downloads(self) -> list[str]:
        done = [each for each in self._downloads if each.done.is_set()]
        self._downloads = [each for each in self._downloads if each not in done]
        for error in (each.error for each in done if each.error):
            self._said = {"refusal": error}
        return [self._offer(each.outcome) for each in done if not each.error]


def _drawn(desk: Desk, name: str) -> _Drawn:
    content = page.draw(desk, name)
    return _Drawn(
        content, hashlib.sha256(json.dumps(content, allow_nan=False).encode()).hexdigest()
    )


def _is_running(task: Task) -> bool:
    return not (task.done.is_set() or task.is_cancelled)


def _progress(running: list[Task]) -> dict[str, Any] | None:
    """The label and the fraction done of the first task that has run for long enough."""
    for task in running:
        if time.monotonic() - task.began > _PROGRESS_DELAY:
            label = task.title + f": {task.stage.lower()}" * bool(task.stage)
            return {"label": label, "share": task.share}
    return None
