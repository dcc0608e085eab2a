"""Air traffic flow management under uncertain weather.

The names in `__all__` are the public API. `__init__.pyi` says where each lives, and each is
imported on first use, so that `tfm-sppy --help` does not wait for the solvers to load.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
