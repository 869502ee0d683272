import numpy as np
import pytest
from scipy import stats

from hydrogym.data.fitting.price_factors import mean_losses


@pytest.mark.parametrize("seed", range(5))
def test_the_filter_gives_the_joint_normal_density_of_the_known_prices(seed):
    rng, periods = np.random.default_rng(seed), 12
    persistence, effect, variance = rng.uniform(-0.5, 1, 2), rng.normal(size=2), rng.uniform(0.1, 1, 2)
    price, wetness, known = rng.normal(size=periods), rng.normal(size=periods), rng.random(periods) < 0.7
    lag, mean, covariance = np.subtract.outer(range(periods), range(periods)), 0, 0
    for factor in range(2):
        response = (lag >= 0) * persistence[factor] ** np.abs(lag)
        mean += response[:, 1:] @ wetness[1:] * effect[factor]
        covariance += response @ np.diag([0.5, *[variance[factor]] * (periods - 1)]) @ response.T
    density = stats.multivariate_normal(mean[known], covariance[np.ix_(known, known)]).logpdf(price[known])
    figures, losses = np.concatenate([persistence, effect, variance])[None], np.empty(1)
    mean_losses(figures, np.where(known, price, np.nan), wetness, losses)
    assert losses[0] == pytest.approx(-density / periods)
