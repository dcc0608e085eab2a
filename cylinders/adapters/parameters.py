"""The places where mpi-sppy's extensions look for x, x̄, the weights and rho, as arrays."""

from typing import Any

import numpy as np
from mpisppy.opt.ph import PH

from tfm_sppy.arrays import Floats


class Parameters:
    """Gives a `PH` object's models all that mpi-sppy would, and copies values in and out.

    An array holds the local models' values end to end, each in the order of its nonants.
    """

    def __init__(self, ph: Any) -> None:
        PH._attach_nonant_indices(ph)
        PH._attach_varid_to_nonant_index(ph)
        PH.attach_xbars(ph)
        ph.attach_Ws_and_prox()
        self._ph, models = ph, ph.local_scenarios.values()
        self.variables = [
            x for model in models for x in model._mpisppy_data.nonant_indices.values()
        ]
        self._parameters = {
            name: [
                getattr(model._mpisppy_model, name)[index]
                for model in models
                for index in model._mpisppy_data.nonant_indices
            ]
            for name in ("W", "xbars", "xsqbars", "rho")
        }
        self._parameters["x"] = self.variables

    def write(self, name: str, values: Floats) -> None:
        """Set `x`, `W`, `xbars` or `xsqbars`."""
        for parameter, value in zip(self._parameters[name], values.tolist(), strict=True):
            parameter._value = value

    def read(self, name: str) -> Floats:
        """Return `W`, `xbars` or `rho`, with NaN for anything that is not a number."""
        values = (parameter._value for parameter in self._parameters[name])
        return np.array(
            [x if isinstance(x, int | float | np.number) else np.nan for x in values], float
        )

    def set_iteration(self, iteration: int) -> None:
        self._ph._PHIter = iteration
        for model in self._ph.local_scenarios.values():
            model._mpisppy_model.W_on = model._mpisppy_model.prox_on = min(iteration, 1)
