"""Scattered geodetic observations to grids, with derivatives and honest uncertainty."""

import lazy_loader

# The public names are those of __init__.pyi. Each is imported when first used.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
__version__ = "0.1.0"
