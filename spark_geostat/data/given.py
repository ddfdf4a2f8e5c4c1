"""The kinds of object that users may pass. Those of other libraries are known by their traits."""

import os
from collections.abc import Sequence
from typing import Literal, Protocol, TypeAlias, runtime_checkable

from spark_geostat.base import Array
from spark_geostat.data.grid import Grid
from spark_geostat.data.partitioned import PartitionedSamples
from spark_geostat.data.points import Points
from spark_geostat.data.samples import Samples


class PandasFrame(Protocol):
    @property
    def iloc(self) -> object: ...


@runtime_checkable
class SparkFrame(Protocol):
    @property
    def sparkSession(self) -> object: ...

    @property
    def columns(self) -> list[str]: ...

    def count(self) -> int: ...


class SparkSession(Protocol):
    @property
    def read(self) -> object: ...


PathLike: TypeAlias = str | os.PathLike[str]
SamplesLike: TypeAlias = Samples | PartitionedSamples
TargetsLike: TypeAlias = (
    Grid | Points | Array | Sequence[Sequence[float]] | PandasFrame | SparkFrame
)


EngineLike: TypeAlias = Literal["auto", "local", "spark"] | SparkSession
Neighbors: TypeAlias = int | Literal["all"] | None
Numbers: TypeAlias = float | Sequence[float]
TimesLike: TypeAlias = str | Sequence[object]
Names: TypeAlias = str | Sequence[str]
