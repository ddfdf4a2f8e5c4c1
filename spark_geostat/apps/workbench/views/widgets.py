"""Small pieces of HTML. Every string that is not `Markup` is escaped."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from markupsafe import Markup, escape

from spark_geostat.apps.workbench.study import Study, number_text
from spark_geostat.apps.workbench.work import reword_flags
from spark_geostat.base.reporting import Warned


def join(*children: Any) -> Markup:
    """The children in a row, without those that are None or False."""
    return Markup().join(each for each in children if each is not None and each is not False)


def tag(element: str, /, *children: Any, **attributes: Any) -> Markup:
    """An element. In an attribute's name, _ stands for -, and a final one is dropped."""
    pairs = (
        Markup(' {}="{}"').format(name.rstrip("_").replace("_", "-"), "" if on is True else on)
        for name, on in attributes.items()
        if on is not None and on is not False
    )
    opening = Markup("<{}{}>").format(element, join(*pairs))
    closing = Markup("</{}>").format(element)
    return opening if element == "input" else opening + join(*children) + closing


def field(label: str, key: str, *controls: Markup) -> Markup:
    """Controls with a label, which names the one whose id is `key`."""
    return tag("div", tag("label", label, for_=key), *controls, class_="field")


def menu(key: str, options: Mapping[str, str] | Iterable[str], chosen: str, **more: Any) -> Markup:
    """A menu of values, or of values with their titles. It has the `chosen` one in any case."""
    titles = dict(options) if isinstance(options, Mapping) else {each: each for each in options}
    titles.setdefault(chosen, chosen)
    items = (  # without `tag`, which is slow for a thousand files
        f'<option value="{escape(each)}"{" selected" * (each == chosen)}>{escape(title)}</option>'
        for each, title in titles.items()
    )
    return tag("select", Markup("".join(items)), id=key, **more)


def choice(
    study: Study,
    label: str,
    key: str,
    options: Mapping[str, str] | Iterable[str],
    blank: str | None = None,
) -> Markup:
    """A menu for a setting. With `blank`, the setting may be empty, which has that title."""
    if blank is not None:
        options = {"": blank} | {each: each for each in options}
    return field(label, key, menu(key, options, study[key]))


def box(key: str, text: str, hint: str = "") -> Markup:
    return tag("input", id=key, type="text", value=text, placeholder=hint, autocomplete="off")


def entry(study: Study, label: str, key: str, hint: str = "") -> Markup:
    return field(label, key, box(key, study[key], hint))


def slider(label: str, key: str, value: float, low: float, high: float, step: float) -> Markup:
    """A slider that edits `key`. Its id is that with "-slider"."""
    ends = {"min": low, "max": high, "step": step, "value": value}
    numbers = {name: number_text(each) for name, each in ends.items()}
    return tag(
        "input", id=f"{key}-slider", type="range", data_name=key, aria_label=label, **numbers
    )


def switch(study: Study, label: str, key: str) -> Markup:
    """A check box for a setting that is "yes" or "no"."""
    mark = tag("input", id=key, type="checkbox", checked=study[key] == "yes")
    return tag("label", mark, label, class_="switch")


def button(label: str, key: str, *, main: bool = False, **more: Any) -> Markup:
    return tag("button", label, id=key, class_="main" if main else None, **more)


def row(*children: Any) -> Markup:
    return tag("div", *children, class_="row")


def folded(title: str, *children: Any) -> Markup:
    return tag("details", tag("summary", title), *children)


def notes(*messages: str) -> Markup:
    """A paragraph for each distinct message that is not empty. Warnings stand out."""
    return join(
        *(
            tag("p", reword_flags(each), class_="warning" if isinstance(each, Warned) else "note")
            for each in dict.fromkeys(messages)
            if each
        )
    )


def table(head: Sequence[Any], rows: Iterable[Sequence[Any]]) -> Markup:
    body = (tag("tr", *(tag("td", str(cell)) for cell in each)) for each in rows)
    header = tag("tr", *(tag("th", str(each)) for each in head))
    return tag("table", tag("thead", header), tag("tbody", *body))
