"""Tiles that stay where Spark put them, for tasks to fetch.

A shuffle would pass each tile through Python, and write it to disk, once for every task that needs
it: more than the matrix by a factor that grows with its size. So a task instead depends directly
on the partitions that hold its tiles, and Spark's block manager brings those to it.
"""

import itertools
import uuid
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from spark_geostat.base import Array
from spark_geostat.numerics.linalg.tiles import Key

Address = tuple[str, Key]
"""The name of a store, and a tile's key in it."""


@dataclass(frozen=True, eq=False)
class Store:
    """Tiles on the executors that are cheap to read repeatedly.

    name: a unique identifier.
    rdd: the (address, tile) records.
    homes: the number of the partition that holds each key.
    """

    name: str
    rdd: Any
    homes: Mapping[Key, int]

    @classmethod
    def persisted(cls, tiles: Any, *, rereadable: bool = False) -> "Store":
        """Compute an RDD of (key, tile) now, and keep it on the executors.

        Its lineage is cut, unless it is `rereadable`: it then only reads files, from which lost
        tiles are recovered.
        """
        from pyspark import StorageLevel
        from pyspark.accumulators import AddingAccumulatorParam

        name, homes = uuid.uuid4().hex, tiles.context.accumulator((), AddingAccumulatorParam(()))
        # On disk, tiles sit in the system's page cache and leave the JVM's heap free.
        rdd = tiles.mapPartitionsWithIndex(partial(_add_addresses, name, homes))
        rdd.persist(StorageLevel.DISK_ONLY)
        if not rereadable:
            rdd.localCheckpoint()
        rdd._jrdd.count()  # Python's count would read every tile back
        return cls(name, rdd, dict(homes.value))

    @classmethod
    def shuffled(cls, tiles: Any, keys: Sequence[Key]) -> "Store":
        """Shuffle an RDD of (key, tile) lazily into one partition per tile.

        A shuffle's files can be read many times, so each tile is computed once.
        """
        name, homes = uuid.uuid4().hex, {key: home for home, key in enumerate(keys)}
        addressed = tiles.map(lambda record: ((name, record[0]), record[1]))
        return cls(name, addressed.partitionBy(len(keys), lambda at: homes[at[1]]), homes)

    def release(self) -> None:
        self.rdd.unpersist(blocking=True)


def _add_addresses(
    name: str, homes: Any, partition: int, records: Iterable[tuple[Key, Array]]
) -> Iterator[tuple[Address, Array]]:
    """Key each tile by its address, and record its partition in the accumulator `homes`."""
    for key, tile in records:
        homes.add(((key, partition),))
        yield (name, key), tile


class StoreUnion:
    """The union of several stores, from which single partitions can be selected."""

    def __init__(self, stores: Iterable[Store]) -> None:
        self._stores = {store.name: store for store in stores}
        rdds = [store.rdd for store in self._stores.values()]
        self._context = rdds[0].context
        sizes = (rdd.getNumPartitions() for rdd in rdds)
        self._starts = dict(zip(self._stores, itertools.accumulate(sizes, initial=0), strict=False))
        self._all = self._context.union([self._wrap(rdd._jrdd) for rdd in rdds])._jrdd.rdd()
        jvm = self._context._jvm
        self._bits = jvm.java.util.BitSet.valueOf
        self._as_set = jvm.scala.collection.immutable.BitSet.fromBitMask
        self._prune = jvm.org.apache.spark.rdd.PartitionPruningRDD.create

    def select(self, addresses: Iterable[Address]) -> Any:
        """The RDD of just the partitions that hold these tiles. They may hold other tiles too.

        PySpark has no call for this. The JVM's takes a predicate, and a Scala set is one.
        """
        numbers = [self._starts[name] + self._stores[name].homes[key] for name, key in addresses]
        numbers = numbers or [0]  # a task needs a partition to run on
        mask = np.packbits(np.bincount(numbers) > 0, bitorder="little").tobytes()
        wanted = self._as_set(self._bits(mask).toLongArray())
        return self._wrap(self._prune(self._all, wanted).toJavaRDD())

    def _wrap(self, jrdd: Any) -> Any:
        """Wrap a Java RDD for PySpark.

        Persisted and shuffled records are both batches, which the context's serializer reads.
        """
        from pyspark import RDD

        return RDD(jrdd, self._context, self._context.serializer)
