"""Universal kriging."""

from .engine import EngineGridder


class Kriging(EngineGridder):
    pass
