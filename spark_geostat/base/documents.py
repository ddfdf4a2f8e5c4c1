"""Versioned JSON documents: the envelope of every format that the package stores."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from spark_geostat.base.errors import InputError


@dataclass(frozen=True)
class Format:
    """A kind of stored JSON document, and the newest version that this release reads and writes."""

    name: str
    version: int

    def dumps(self, content: dict[str, Any]) -> str:
        """The JSON text of `content`, headed by the format's name and version."""
        envelope = {"format": f"spark-geostat {self.name}", "version": self.version}
        return json.dumps(envelope | content, indent=2, ensure_ascii=False, allow_nan=False) + "\n"

    def is_kind_of(self, data: bytes) -> bool:
        """Whether `data` is a document of this format, in any version."""
        try:
            return bool(json.loads(data)["format"] == f"spark-geostat {self.name}")
        except (ValueError, RecursionError, KeyError, TypeError):
            return False

    def check_version(self, version: object, source: object) -> None:
        if version in range(1, self.version + 1):
            return
        if not isinstance(version, int) or version < 1:
            raise InputError(f"{source}: version is a bare number such as 1; not {version!r}.")
        raise InputError(
            f"{source} has format version {version}, and this release reads "
            f"up to version {self.version}. Upgrade spark-geostat."
        )

    @contextmanager
    def parsing(self, data: bytes, source: object) -> Iterator[dict[str, Any]]:
        """Check a document's format and version, and yield its content.

        A missing or ill-typed entry that the block meets is reported as damage to `source`.
        """
        try:
            content = json.loads(data)
        except (ValueError, RecursionError) as error:
            raise InputError(f"{source} is not a {self.name} file: {error}.") from None
        found = content.get("format") if isinstance(content, dict) else None
        if found != f"spark-geostat {self.name}":
            actual = f" It says that it is a {found}." if found else ""
            raise InputError(f"{source} is not a {self.name} file.{actual}")
        self.check_version(content.get("version"), source)
        try:
            yield content
        except InputError as error:
            message = str(error) if str(source) in str(error) else f"{source}: {error}"
            raise InputError(message) from None
        except (KeyError, TypeError, ValueError, AttributeError, OverflowError) as error:
            raise InputError(f"{source} is damaged: {type(error).__name__} {error}.") from None
