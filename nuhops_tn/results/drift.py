"""Whether a time average is that of a steady state."""

import numpy as np

from nuhops_tn.accuracy.factors import FALSE_DRIFTS
from nuhops_tn.results.estimates import Estimates


def drift_messages(result: Estimates) -> list[str]:
    """For each average whose two halves differ by more than sampling and `tol` explain."""
    layout = result._tally.layout
    averaged = [quantity for quantity in layout.quantities if quantity.averaged]
    if not averaged or result.ntraj < (2 if layout.is_sampled else 1):
        return []
    from scipy.special import stdtrit

    blocks, messages = result._tally.of_mean(), []
    for quantity in averaged:
        if quantity.is_linear:
            means = layout.view(quantity, blocks[0].mean[0])
            parts = layout.view(quantity, blocks[0].scatter[0, 0])
            variances = parts.real + parts.imag
        else:
            block = blocks[1 + [q.name for q in layout.nonlinear].index(quantity.name)]
            means, variances = block.mean, np.einsum("aat->at", block.scatter)
        drifts, sizes, errors = means[..., -2], abs(means[..., -1]), np.sqrt(variances[..., -2])
        excess = abs(drifts) - result.settings["tol"] * sizes
        if layout.is_sampled:
            excess -= errors * stdtrit(result.ntraj - 1, 1 - FALSE_DRIFTS / (2 * drifts.size))
        if excess.max() > 0:
            worst = excess.argmax()
            doubt = f" ± {errors.flat[worst]:.1g}" * layout.is_sampled
            messages.append(
                f"the TimeAverage in {quantity.name!r} still drifts: its second half differs from "
                f"its first by {drifts.flat[worst]:.2g}{doubt}. For a steady "
                "state, raise since and the last of times"
            )
    return messages
