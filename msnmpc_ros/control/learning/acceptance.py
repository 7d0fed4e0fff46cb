"""Moves the parameters that drive the car towards the identified ones, on evidence alone."""

import numpy as np

from msnmpc_ros.config import Config
from msnmpc_ros.control import tuning
from msnmpc_ros.control.estimation.estimator import Estimator
from msnmpc_ros.control.estimation.kalman import CHANNELS, Correction
from msnmpc_ros.control.estimation.model import AT, MOVING, PARAMETERS
from msnmpc_ros.control.learning.hypotheses import Hypothesis, column
from msnmpc_ros.scalars import clamp, smoothing

_USUAL_TIME = 0.5  # s over which the errors are averaged, to scale their difference
_NOTHING = np.zeros(CHANNELS)
_USUAL_CHANNELS = 5  # that odometry usually has
_STEP_MAX = 2.0  # the most evidence that one measurement gives, even an outlier


class Acceptance:
    """Each filter predicts a measurement before it sees it, so their errors are a fair test."""

    def __init__(self, estimator: Estimator, config: Config) -> None:
        self._estimator, self._rates_max = estimator, column('rate_max', config, np.inf)
        self._evidence = self._lasted = self._usual = 0.0
        self.has_accepted = False

    def start_from(self, hypothesis: Hypothesis) -> None:
        """Use these parameters, until others have proved better."""
        bank = self._estimator.bank
        bank.means[0, PARAMETERS], bank.wirings[0] = hypothesis.car[PARAMETERS], hypothesis.wiring
        bank.means[0, [AT.steer_disturbance, AT.accel_disturbance]] = 0.0
        self._estimator.select(list(range(len(bank.means))))
        self._evidence, self.has_accepted = 0.0, False

    def observe(self, correction: Correction, best: int, span: float) -> None:
        """A CUSUM test: the time before the hypothesis got ahead does not count against it."""
        errors, likelihoods = correction.errors, correction.log_likelihoods
        # With very clean sensors, both errors lie below the noise floor of the likelihood.
        self._usual += smoothing(span, _USUAL_TIME) * (errors.item(0) - self._usual)
        lead = _USUAL_CHANNELS / 2 * (errors.item(0) - errors.item(best)) / (self._usual + 1e-12)
        lead += likelihoods.item(best) - likelihoods.item(0)
        kept = 1 - smoothing(span, tuning.EVIDENCE_MEMORY)
        self._evidence = max(kept * self._evidence + clamp(lead, -_STEP_MAX, _STEP_MAX), 0.0)

    def review(self, best: int, elapsed: float, is_early: bool, is_told: bool) -> None:
        """Take one step towards the hypothesis in the bank's row `best`, if it has earned that."""
        bank = self._estimator.bank
        needed = tuning.DISPROVED if is_told and not self.has_accepted else tuning.BETTER
        # The default values for a car that nobody has described need no evidence to be replaced.
        is_better = self._evidence > needed or (is_early and not is_told)
        is_better &= bank.wirings[best] == bank.wirings[0]
        self._lasted = self._lasted + elapsed if is_better else 0.0
        if is_better and (is_early or self._lasted >= tuning.LASTING):
            reach = self._rates_max * elapsed * (tuning.EARLY_RATE if is_early else 1.0)
            share = (reach / (np.abs(bank.means[best] - bank.means[0]) + 1e-12)).min()
            self.accept(best, min(share, 1.0))

    def accept(self, best: int, share: float) -> None:
        """The motion, the disturbances and their intensities move along, to stay consistent."""
        bank, intensities = self._estimator.bank, self._estimator.noise.intensities
        intensities[0] *= (intensities[best] / intensities[0]) ** share
        before = bank.compare(_NOTHING)[0][0, :2].copy()
        bank.means[0] += share * (bank.means[best] - bank.means[0])
        # The position that the filter expects from the odometry stays where it was.
        bank.means[0, :2] += bank.compare(_NOTHING)[0][0, :2] - before
        self._evidence, self.has_accepted = (1 - share) * self._evidence, True
        if bank.wirings[best] != bank.wirings[0]:
            bank.wirings[0] = bank.wirings[best]
            bank.covariances[0, :MOVING] = bank.covariances[0, :, :MOVING] = 0.0
            bank.covariances[0, :MOVING, :MOVING] = bank.covariances[best, :MOVING, :MOVING]
            self._estimator.select(list(range(len(bank.means))))

    def withdraw(self) -> None:
        """The car was not obeying, so the hypotheses go back to the parameters in use."""
        bank = self._estimator.bank
        bank.means[1:], self._evidence = bank.means[0], 0.0
