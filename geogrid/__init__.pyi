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
from .geodesy.alignment import align_epochs as align_epochs
from .geodesy.euler import EulerPole as EulerPole
from .geodesy.frame_change import transform_strain as transform_strain
from .io.velocities import read_velocities as read_velocities
from .model.gravity.observations import GravityObservation as GravityObservation
from .model.observations import Displacement as Displacement
from .model.observations import Extensometer as Extensometer
from .model.observations import HeightDifference as HeightDifference
from .model.observations import LineOfSight as LineOfSight
from .model.observations import Tiltmeter as Tiltmeter
from .validation.cross_validation import cross_validate as cross_validate
from .validation.invariance import frame_invariance as frame_invariance
from .validation.scores import msdr as msdr
from .validation.scores import msdr_scorer as msdr_scorer

__version__: str
