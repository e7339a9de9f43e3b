"""CFAR threshold factors that give the requested Pfa on correlated Gaussian cells.

The textbook factors assume independent cells. Oversampling and the filters correlate neighbours, which
leaves fewer independent training cells, so those factors would give too many false alarms.
"""

import numpy as np
from scipy.optimize import brentq
from scipy.special import betaincinv

_DRAWS = 4096


def training_lags(train: int, guard: int) -> np.ndarray:
    """The training cells' offsets from the cell under test: the near side, then the far side."""
    side = np.arange(guard + 1, guard + train + 1)
    return np.concatenate([-side[::-1], side])


class _Tilt:
    """The test |x₀|² > α·Z, Z = Σ weights·|x|², on cells x = root·u with u white.

    In coordinates where Z = Σ β|u|² and x₀ = cᴴu, the form |x₀|² − α·Z has one positive eigenvalue λ.
    With s = α/λ:  λ = Σ |c|²/(1 + sβ)  and  Pfa = λ / (Π(1 + sβ) · Σ |c|²/(1 + sβ)²), exactly.
    """

    def __init__(self, root: np.ndarray, weights: np.ndarray, pfa: float) -> None:
        beta, axes = np.linalg.eigh(root.conj().T @ (weights[:, None] * root))
        self._beta = np.maximum(beta, 0)
        self._root, self._weights = root @ axes, weights
        self._c2 = np.abs(self._root[0]) ** 2
        self._s = np.exp(brentq(lambda log_s: self._log_pfa(np.exp(log_s)) - np.log(pfa), -30, 70))
        self._shrink = 1 / (1 + self._s * self._beta)
        self._eigenvalue = self._c2 @ self._shrink
        self._variance = self._eigenvalue * (1 - np.log(pfa))  # of x₀ in the draws: about the threshold
        self.factor = float(self._s * self._eigenvalue)

    def _log_pfa(self, s: float) -> float:
        shrink = 1 / (1 + s * self._beta)
        return float(np.log(self._c2 @ shrink) + np.log(shrink).sum() - np.log(self._c2 @ shrink**2))

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        """Cell powers from a Gaussian that is tilted towards false alarms: low Z, and high x₀."""
        white = rng.standard_normal((_DRAWS, len(self._beta) + 1, 2), np.float32).view(np.complex64)[..., 0]
        boost = np.sqrt(self._variance - self._eigenvalue) / self._eigenvalue
        along = self._root @ (self._shrink * self._root[0].conj()) * boost
        colour = np.column_stack([self._root * np.sqrt(self._shrink), along]) / np.sqrt(2)
        return np.abs(white @ colour.T.astype(np.complex64)) ** 2

    def log_ratio(self, powers: np.ndarray) -> np.ndarray:
        """log(tilted density / true density) of each row of cell powers."""
        constant = np.log(self._eigenvalue / self._variance) - np.log(self._shrink).sum()
        lift = powers[:, 0] * (1 / self._eigenvalue - 1 / self._variance)
        return constant + lift - self._s * (powers @ self._weights)


def threshold_factor(
    kind: str, pfa: float, train: int, guard: int, rank: int, correlation: np.ndarray
) -> float:
    """The α at which noise passes |x₀|² > α·statistic with probability ``pfa``.

    ``correlation[n]`` is E[x(r + n)·x*(r)] for n = 0 … 2(train + guard). The statistic is the mean of all
    training cells (``ca``), the greater or smaller side's mean (``go``, ``so``), or the ``rank``-th smallest
    cell (``os``). ``ca`` is exact; the others are integrated by importance sampling, to about 10 % in Pfa.
    """
    cells = np.concatenate([[0], training_lags(train, guard)])
    lags = cells[:, None] - cells
    covariance = np.where(lags >= 0, correlation[abs(lags)], correlation[abs(lags)].conj())
    values, vectors = np.linalg.eigh(covariance / correlation[0].real)
    root = vectors * np.sqrt(np.maximum(values, 1e-9))
    near, far = (cells < 0) / train, (cells > 0) / train
    tilts = [_Tilt(root, (near + far) / 2, pfa)]
    if kind == "ca":
        return tilts[0].factor

    lowest = (_Tilt(root, near, pfa), _Tilt(root, far, pfa)) if kind == "so" else (tilts[0], tilts[0])
    tilts.extend(lowest)
    rng = np.random.default_rng(0)  # fixed nodes of a numerical integral: the factor is repeatable
    powers = np.concatenate([tilt.draw(rng) for tilt in tilts]).astype(float)
    log_density = np.logaddexp.reduce([tilt.log_ratio(powers) for tilt in tilts])
    if kind == "os":
        statistic = np.partition(powers[:, 1:], rank - 1, axis=1)[:, rank - 1]
    else:
        statistic = (np.maximum if kind == "go" else np.minimum)(powers @ near, powers @ far)
    ratio = powers[:, 0] / statistic
    order = np.argsort(-ratio)
    return float(np.interp(pfa, np.cumsum(np.exp(-log_density[order])) / _DRAWS, ratio[order]))


def independent_cells(factor: float, pfa: float) -> float:
    """The N for which a cell-averaging CFAR has pfa = (1 + factor / N)^−N."""
    return float(brentq(lambda n: n * np.log1p(factor / n) + np.log(pfa), 1e-3, 1e9))


def looks_factor(factor: float, pfa: float, looks: int) -> float:
    """The ``ca`` factor for the mean power of several channels, from that for one, by the F distribution."""
    cells = independent_cells(factor, pfa)
    return float(cells * (1 / betaincinv(looks * cells, looks, pfa) - 1))
