"""Rewrite the option tables of docs/commands.md from the options models."""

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

PAGE = Path(__file__).resolve().parent.parent / "docs" / "commands.md"
MARK = "<!-- Below here, scripts/reference.py writes the page. -->\n"


def tables() -> str:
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


if __name__ == "__main__":
    PAGE.write_text(
        PAGE.read_text(encoding="utf-8").partition(MARK)[0] + MARK + tables(), encoding="utf-8"
    )
