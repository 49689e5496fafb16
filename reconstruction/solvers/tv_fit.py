"""The state of a non-negative total-variation fit, whose penalty can change as it goes."""

import numpy as np
from scipy.sparse.linalg import LinearOperator

from reconstruction.errors import ReconstructionError
from reconstruction.solvers.problem import Array, length
from reconstruction.solvers.tv_denoising import denoise

# Each step smooths away differences of about this share of the image's brightness.
SMOOTHING = 0.03
SWEEPS = 4
_NORM_STEPS = 6
# So few power iterations fall short of the norm. The method itself tolerates 15 % more.
_NORM_MARGIN = 1.1


class TvFit:
    """``min ½|A x - b|² + weight * sum(edges * |grad x| + sparsity * x)`` over images x >= 0.

    Chambolle and Pock's iteration, with the penalty's proximal map as the primal step:

        y <- (y + S (A (2 x - x_before) - b)) / (1 + S),      x <- prox(x - tau A'y).

    S is diagonal. An operator may offer ``row_balance``, factors for its rows that bring its
    singular values together; S follows their squares, so weak rows converge as fast as strong ones.
    """

    def __init__(
        self, operator: LinearOperator, data: Array, start: Array, norm: float | None = None
    ) -> None:
        if start.ndim != 2:
            raise ReconstructionError("tv works on flat images. For a volume, use a2tv.")
        self.operator, self.data = operator, data
        self.image = np.maximum(start, 0).astype(data.dtype, order="C")
        self.predicted = self._predict()
        self._predicted_before = self.predicted
        self._balance = np.asarray(getattr(operator, "row_balance", 1.0), data.dtype) ** 2
        self.norm = norm or self._balanced_norm()
        self._data_dual = np.zeros_like(data)
        self._edge_dual = np.zeros((2, start.shape[0] + 1, start.shape[1] + 1), data.dtype)
        self._threshold = 0.0

    @property
    def misfit(self) -> float:
        """``|A x - b|``."""
        return length(self.predicted - self.data)

    def set_penalty(
        self,
        weight: float,
        brightness: float,
        *,
        edges: Array | float = 1.0,
        sparsity: Array | float = 0.0,
    ) -> None:
        """``brightness``, a rough peak of the image, sets the steps but not the answer."""
        threshold, kind = SMOOTHING * float(brightness), self.data.dtype
        if self._threshold:
            self._edge_dual *= threshold / self._threshold
        self._threshold, self._step = threshold, threshold / float(weight)
        self._dual_step = self._balance / (self._step * self.norm**2)
        self._bound = np.full(self.image.shape, threshold * edges, kind)
        self._pull = np.asarray(threshold * sparsity, kind)

    def advance(self, steps: int = 1) -> None:
        for _ in range(steps):
            excess = 2 * self.predicted - self._predicted_before - self.data
            self._data_dual += self._dual_step * excess
            self._data_dual /= 1 + self._dual_step
            target = self.operator.rmatvec(self._data_dual * -self._step).reshape(self.image.shape)
            target = target.astype(self.image.dtype, copy=False)
            target += self.image
            target -= self._pull
            denoise(target, self._bound, self._edge_dual, SWEEPS, self.image)
            self._predicted_before, self.predicted = self.predicted, self._predict()

    def _predict(self) -> Array:
        return np.array(self.operator.matvec(self.image.ravel()), self.data.dtype)

    def _balanced_norm(self) -> float:
        vector = np.random.default_rng(0).normal(0.3, 1, self.image.size).astype(self.data.dtype)
        for _ in range(_NORM_STEPS):
            predicted = self.operator.matvec(vector / length(vector))
            vector = self.operator.rmatvec(self._balance * predicted)
        return _NORM_MARGIN * length(vector) ** 0.5
