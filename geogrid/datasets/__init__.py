"""Sample data: real surveys that are downloaded on first use, and simulated ones.

Downloads are kept in the folder named by the environment variable ``GEOGRID_DATA_DIR``, or
else in the user's cache folder. A file that is already there needs no network.
"""

import lazy_loader

# The public names are those of __init__.pyi. Each is imported when first used.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
