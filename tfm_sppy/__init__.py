"""Air traffic flow management under uncertain weather.

The names in `__all__` are the public API. They are imported on first use, so that
`tfm-sppy --help` does not wait for the solvers to load.
"""

from importlib import import_module
from typing import Any
