"""The test of fit, for users."""

from __future__ import annotations

from typing import TYPE_CHECKING

from .._common.validation import check_type
from ..data.trajectory import TrajectoryData, samples_of
from ..learning.batches import batches_of
from ..learning.diagnostics.excitation import check_excitation
from ..learning.diagnostics.fit import assess_fit
from ..learning.doubts import announce, naming_the_misfit
from ..learning.states.pilot import fit_pilot_model
from ..learning.states.steps import steps_of

if TYPE_CHECKING:
    import pandas as pd


def check_fit(data: TrajectoryData) -> pd.DataFrame:
    """Test whether a linear model in these states explains a log; if not, warn and name the cause.

    The model is refuted if earlier inputs, earlier errors or nonlinear terms predict what it misses. Those show a
    delay, a missing state and a nonlinear plant. `ModelFreePI` runs this test too.

    Parameters
    ----------
    data : TrajectoryData
        The log.

    Returns
    -------
    pandas.DataFrame
        For each state: the share of its predictable motion that the linear model ``missed``, the ``significance`` of
        that in standard errors, and whether it ``fits``. Up to 2% may be missed, or what chance explains: about 4.5
        standard errors. No state fits in a log that is too noisy, or has runs too short, to show a misfit.

    Raises
    ------
    InsufficientDataError
        If the log is too short, or a signal is not excited.

    Examples
    --------
    >>> u = np.random.default_rng(0).standard_normal((1, 20, 200))
    >>> data = sh.StochasticLinearSystem(-1, 1, C=0.2).simulate(np.linspace(0, 4, 200), 1, u=u, seed=0)
    >>> bool(sh.check_fit(data)["fits"].all())
    True
    """
    import pandas as pd

    check_type("data", data, TrajectoryData)
    sample, labels = batches_of(samples_of(data)).pilot_sample, data.state_labels + data.input_labels
    check_excitation(sample, labels)
    with naming_the_misfit([]):
        pilot = fit_pilot_model(sample, sample.discrete)
        fit = assess_fit(pilot, steps_of(sample, pilot), labels)
    announce(fit.doubts)
    columns = {"missed": fit.missed, "significance": fit.significance, "fits": fit.fits}
    return pd.DataFrame(columns, index=data.state_labels)
