"""Rewrite the tables of the manual that follow from the code: the options, and the routes."""

import re
from collections import defaultdict
from pathlib import Path

from spark_geostat.apps.cli.parameters import (
    described,
    fields_of,
    is_switch,
    metavar,
    panel,
    spelling,
)
from spark_geostat.options.commands import COMMANDS
from spark_geostat.options.routes import FEATURES, Route

DOCS = Path(__file__).resolve().parent.parent / "docs"
MARK = "<!-- Below here, scripts/reference.py writes the page. -->\n"


def option_tables() -> str:
    """Options that several commands share are listed once, with the commands that take them."""
    sections: dict[str, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
    for command in COMMANDS.values():
        for name, field in fields_of(command).items():
            if name != "input":
                usage = spelling(name, field) + ("" if is_switch(field) else f" {metavar(field)}")
                row = f"`{usage}`".replace("|", r"\|") + f" | {described(field)}"
                title = f"`{command.name}`" if panel(name) == "Method" else panel(name)
                sections[title][row].append(command.name)
    lines = []
    for title in sorted(sections, key=lambda each: each.startswith("`")):
        shared = not title.startswith("`")
        lines += [
            "",
            f"## {title}",
            "",
            "| Option | Meaning |" + " Commands |" * shared,
            "|---|---|" + "---|" * shared,
        ]
        lines += [
            f"| {row} |" + f" {_listed(names)} |" * shared for row, names in sections[title].items()
        ]
    return "\n".join(lines) + "\n"


def _listed(names: list[str]) -> str:
    others = [name for name in COMMANDS if name not in names]
    if len(others) < 3:
        return f"all but {', '.join(others)}" if others else "all"
    return ", ".join(names)


def route_table() -> str:
    """Features that the same routes lack, for the same reasons, share a row."""
    routes, rows = list(Route)[1:], defaultdict(list)
    for name, lacking, commands in FEATURES:
        cells = " | ".join(f"no: {lacking[each]}" if each in lacking else "yes" for each in routes)
        shown = re.sub(r"--[a-z-]+( (?!by)[A-Za-z-]+)?|^[a-z-]+$", r"`\g<0>`", name)
        rows[cells].append(shown + f" in {', '.join(commands)}" * bool(commands))
    titles = " | ".join(f"With {each.value[0]}" for each in routes)
    lines = ["", f"| Feature | {titles} |", "|---" * (len(routes) + 1) + "|"]
    return "\n".join(lines + [f"| {'; '.join(n)} | {cells} |" for cells, n in rows.items()]) + "\n"


PAGES = {DOCS / "commands.md": option_tables, DOCS / "routes.md": route_table}

if __name__ == "__main__":
    for page, tables in PAGES.items():
        head = page.read_text(encoding="utf-8").partition(MARK)[0]
        page.write_text(head + MARK + tables(), encoding="utf-8")
