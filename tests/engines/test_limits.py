"""Spark's limits, lowered to where small jobs meet them."""

import numpy as np
import pytest

import spark_geostat as sg
from spark_geostat.data import Space
from spark_geostat.engines.classic import ClassicEngine
from spark_geostat.engines.records import pickled_size
from spark_geostat.engines.settings import parse_size, python_memory, task_slots
from spark_geostat.methods.simulation.ensemble import _SHARED_PER_NODE
from spark_geostat.numerics.linalg.choice import Room, total_room
from spark_geostat.numerics.search import Search, SearchIndex
from tests.obvious import scattered

TEXT = "nugget(0.1) + exponential(1, 30)"


@pytest.fixture
def results_of_400k(spark):
    key, settings = "spark.driver.maxResultSize", spark.sparkContext._jsc.sc().conf()
    settings.set(key, "400k")
    with pytest.raises(Exception, match="maxResultSize"):
        spark.sparkContext.range(2).map(lambda n: bytes(300_000)).collect()
    yield
    settings.remove(key)


def test_outcomes_of_any_size_arrive_in_order(spark, results_of_400k):
    """Small ones first, so that the large come unexpected; one is alone above the limit."""

    def noise(_, size):
        return np.random.default_rng(size).bytes(size)

    sizes = [1, 2, 3, 4, 150_000, 5, 500_000, 160_000, 170_000, 6]
    found = ClassicEngine(spark).map(noise, None, sizes, "")
    assert list(found) == [noise(None, size) for size in sizes]


def test_realizations_and_the_global_solve_stay_inside_the_result_size(spark, results_of_400k):
    samples, grid = sg.Samples(*scattered(1_200)), sg.Grid.from_bounds((0, 0, 100, 100), 0.7)
    for call in (
        lambda e: sg.simulate(samples, grid, TEXT, realizations=4, seed=1, engine=e).values,
        lambda e: (
            sg.krige(
                samples, [[3, 4]], TEXT, tile_size=400 if e is spark else None, engine=e
            ).variance
        ),
    ):
        np.testing.assert_allclose(call(spark), call("local"), atol=1e-9)


def test_a_sum_over_many_partitions_reaches_the_driver_as_few_terms(spark, results_of_400k):
    terms = ClassicEngine(spark).range(12, 12).map(lambda n: np.full(6_000, n))
    assert (terms.sum(12) == 66).all()


def test_a_simulation_beyond_the_drivers_heap_is_refused_at_once(spark, monkeypatch):
    points = np.random.default_rng(0).random((50_000, 3))
    index = SearchIndex(points, Search(16), Space.of(("x", "y", "z"), None))
    assert 0.8 < pickled_size((points, index)) / len(points) / _SHARED_PER_NODE < 1.1
    monkeypatch.setattr(ClassicEngine, "largest_share", 2**20)
    with pytest.raises(sg.InputError, match=r"40,000 cells .* --driver-memory"):
        sg.simulate(None, sg.Grid.from_bounds((0, 0, 200, 200), 1), TEXT, engine=spark)
    with pytest.raises(sg.InputError, match="--driver-memory"):
        sg.idw(sg.Samples(points[:, :2], points[:, 2]), [[0, 0]], engine=spark)


@pytest.mark.parametrize(
    ("settings", "running", "slots"),
    [
        ("master=local[8] task.cpus=2", 8, 4),
        ("master=local-cluster[3,2,1024]", 2, 6),
        ("master=yarn executor.instances=100 executor.cores=4", 2, 400),
        ("master=yarn executor.instances=100 executor.cores=4 task.cpus=2", 2, 200),
        ("master=k8s://a dynamicAllocation.enabled=true dynamicAllocation.maxExecutors=50", 2, 50),
        ("master=yarn dynamicAllocation.enabled=true", 2, 32),
        ("master=yarn dynamicAllocation.enabled=true", 300, 300),
        ("master=spark://a:1 cores.max=48", 2, 48),
        ("master=spark://a:1", 12, 12),
        ("master=yarn default.parallelism=7", 7, 7),
    ],
)
def test_workers_are_the_tasks_that_the_cluster_will_run(settings, running, slots):
    given = dict(f"spark.{each}".split("=") for each in settings.split())
    assert task_slots(given.get, running) == slots


def test_python_gets_memory_unless_the_executors_were_sized():
    (asked,) = python_memory({"spark.executor.cores": "4"}.get).values()
    assert parse_size(asked) > 4 * 2.1e9
    assert not python_memory({"spark.executor.memory": "6g"}.get)


def test_a_disk_counts_once_however_many_containers_and_tasks_see_it():
    rooms = [Room({("a", 1): 100}, f"pod-{n // 2}", n, 8) for n in range(400)]
    assert total_room(rooms) == (100, 4)
    assert total_room([*rooms, Room({("b", 1): 30, ("b", 2): 5}, "other", 0, 3)]) == (135, 3)
