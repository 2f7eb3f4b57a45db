"""Multi-image scenes in NITF: build MITOCA overviews, drill down to frames, and cut exact chips."""

import lazy_loader

__version__ = "0.1.0"

# The public names are listed in __init__.pyi. Each is imported when it is first used, so that a
# command pays only for the libraries that it needs.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
