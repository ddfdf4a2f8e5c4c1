"""What is assumed of the values: variogram, transform, mean, local scale and error."""

from spark_geostat.process.ellipsoid import Ellipsoid
from spark_geostat.process.markov import MarkovModel
from spark_geostat.process.model import Model
from spark_geostat.process.process import Process, Variable
from spark_geostat.process.structure import Structure
from spark_geostat.process.transforms import Transform
from spark_geostat.process.variogram import VariogramModel

__all__ = [
    "Ellipsoid",
    "MarkovModel",
    "Model",
    "Process",
    "Structure",
    "Transform",
    "Variable",
    "VariogramModel",
]
