"""How far the model's progenitors and spins may lie from a simulation's, however many halos it holds.

These widths are in dex. They enter likelihoods alone, and no prediction. A fit that frees them measures them.
"""

from .parameters import Parameter

DISCREPANCY_PARAMETERS = (
    Parameter("progenitor_error", 0.01, r"s_\mathrm{prog}", limits=(0.0, 1.0)),
    Parameter("spin_error", 0.01, r"s_\lambda", limits=(0.0, 1.0)),
)
