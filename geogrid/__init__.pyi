from . import datasets as datasets
from . import kernels as kernels
from . import plot as plot
from .estimators.chain import Chain as Chain
from .estimators.chain import strain_grid as strain_grid
from .estimators.collocation import Collocation as Collocation
from .estimators.elastic import ElasticSpline as ElasticSpline
from .estimators.kriging import Kriging as Kriging
from .estimators.leveling import LevelingAdjustment as LevelingAdjustment
from .estimators.multiquadric import Multiquadric as Multiquadric
from .estimators.torsion import TorsionNetwork as TorsionNetwork
from .estimators.triangulation import Triangulation as Triangulation
from .io.velocities import read_velocities as read_velocities
from .model.observations import Displacement as Displacement
from .model.observations import Extensometer as Extensometer
from .model.observations import HeightDifference as HeightDifference
from .model.observations import LineOfSight as LineOfSight
from .model.observations import Tiltmeter as Tiltmeter

__version__: str
