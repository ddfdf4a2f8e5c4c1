"""The kinds of object that users may pass. Those of other libraries are known by their traits."""

import os
from collections.abc import Sequence
from typing import Literal, Protocol, TypeAlias, runtime_checkable

from spark_geostat.arrays import Array
from spark_geostat.data.grid import Grid
from spark_geostat.data.partitioned import PartitionedSamples
from spark_geostat.data.points import Points
from spark_geostat.data.samples import Samples
from spark_geostat.process.markov import MarkovModel
from spark_geostat.process.model import Model


class PandasFrame(Protocol):
    @property
    def iloc(self) -> object: ...


@runtime_checkable
class SparkFrame(Protocol):
    @property
    def sparkSession(self) -> object: ...

    def count(self) -> int: ...


class SparkSession(Protocol):
    @property
    def read(self) -> object: ...


class SkgstatVariogram(Protocol):
    @property
    def fitted_model(self) -> object: ...


PathLike: TypeAlias = str | os.PathLike[str]
SamplesLike: TypeAlias = Samples | PartitionedSamples
TargetsLike: TypeAlias = (
    Grid | Points | Array | Sequence[Sequence[float]] | PandasFrame | SparkFrame
)
ModelLike: TypeAlias = Model | PathLike | SkgstatVariogram
ChainLike: TypeAlias = MarkovModel | PathLike
EngineLike: TypeAlias = Literal["auto", "local", "spark"] | SparkSession
Neighbors: TypeAlias = int | Literal["all"] | None
Numbers: TypeAlias = float | Sequence[float]
Names: TypeAlias = str | Sequence[str]
