"""How far the model may lie from a simulation, however many halos that holds.

The errors of progenitors and spins are in dex. `outlier_share` is that of single halos whose measurement fails.
They enter likelihoods alone, and no prediction. A fit that frees them measures them.
"""

from .parameters import Parameter

DISCREPANCY_PARAMETERS = (
    Parameter("progenitor_error", 0.01, r"s_\mathrm{prog}", limits=(0.0, 1.0)),
    Parameter("spin_error", 0.01, r"s_\lambda", limits=(0.0, 1.0)),
    Parameter("outlier_share", 0.005, r"f_\mathrm{out}", limits=(1e-6, 0.5)),
)
