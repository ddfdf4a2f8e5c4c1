"""Small Dash components of the page. Dash shows every string as text, so none needs escaping."""

from collections.abc import Iterable, Sequence
from typing import Any

from dash import dcc, html

from spark_geostat.apps.workbench.figures import empty
from spark_geostat.apps.workbench.work import Message

HIDDEN, SHOWN = {"display": "none"}, dict[str, str]()


def field(label: str, control: Any, **more: Any) -> Any:
    """A control with a label."""
    return html.Div([html.Span(label), control], className="field", **more)


def choice(label: str, key: Any, options: Any = (), value: Any = None, hint: str = "") -> Any:
    """A labelled dropdown. If it has an initial `value`, it cannot be cleared."""
    optional = {"clearable": value is None, "searchable": value is None}
    box = dcc.Dropdown(options or [], value, id=key, placeholder=hint, **optional)
    return field(label, box)


def entry(label: str, key: str, hint: str = "", kind: str = "text", value: Any = None) -> Any:
    """A labelled box for a text or a number."""
    return field(label, dcc.Input(value, id=key, type=kind, placeholder=hint, debounce=True))


def slider(
    label: str, key: Any, low: float, high: float, step: float, value: float, **more: Any
) -> Any:
    return field(label, dcc.Slider(low, high, step, value=value, id=key, marks=None, **more))


def button(label: str, key: Any, *, main: bool = False) -> Any:
    return html.Button(label, id=key, className="action main" if main else "action")


def row(*children: Any) -> Any:
    return html.Div(list(children), className="row")


def error(slot: str) -> Any:
    """The place where errors of the task `slot` are shown; see `Work.run_as_task`."""
    return html.Div(id=f"{slot}-error", className="error", role="alert")


def graph(key: str, text: str = "", **more: Any) -> Any:
    """A card with a figure that shows `text` until it is drawn. Uploading buttons are removed."""
    online = ["sendChartToCloud", "sendDataToCloud"]
    config = {"displaylogo": False, "scrollZoom": True, "modeBarButtonsToRemove": online}
    shown = dcc.Graph(
        id=key, figure=empty(text), config=config, responsive=True, style={"height": "100%"}
    )
    return html.Div(shown, className="card plot", id=f"{key}-card", **more)


def notes(messages: Iterable[Message]) -> list[Any]:
    return [html.P(text, className="warning" if grave else "note") for text, grave in messages]


def table(head: Sequence[Any], rows: Iterable[Sequence[Any]]) -> Any:
    body = [html.Tr([html.Td(str(cell)) for cell in each]) for each in rows]
    header = html.Tr([html.Th(str(each)) for each in head])
    return html.Table([html.Thead(header), html.Tbody(body)])


def view(side: Sequence[Any], main: Sequence[Any], name: str) -> list[Any]:
    """A tab's layout: controls at the `side`, and the `main` area with the CSS class `name`."""
    return [html.Aside(list(side)), html.Main(list(main), className=name)]
