"""The data of a cone program, checked once."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import qdldl
from numpy.typing import ArrayLike
from scipy import sparse

from researchkit.conic.triangle import triangle
from researchkit.core.checks import (
    Array,
    as_count,
    as_matrix,
    as_number,
    as_vector,
    require_symmetric,
)


@dataclass(frozen=True, init=False, repr=False)
class Cones:
    """A product of cones, in the order in which they take the rows of a problem.

    Parameters
    ----------
    zero : int, default 0
        Rows with s = 0: equations.
    nonneg : int, default 0
        Rows with s ≥ 0: inequalities.
    soc : sequence of int, default ()
        The dimension of each second-order cone, s[0] ≥ ‖s[1:]‖.
    psd : sequence of int, default ()
        The order k of each positive semidefinite matrix. It takes k(k + 1)/2 rows: the lower
        triangle, column by column, with the entries off the diagonal multiplied by √2.
    exp : int, default 0
        The number of exponential cones, s[1]·exp(s[0]/s[1]) ≤ s[2] with s[1] ≥ 0.
    power : sequence of float, default ()
        The exponent α, between 0 and 1, of each power cone, s[0]^α·s[1]^(1 − α) ≥ abs(s[2]) with
        s[0], s[1] ≥ 0.

    Notes
    -----
    The order and the conventions are those of the solver SCS.

    Examples
    --------
    >>> Cones(zero=1, soc=[3, 3]).size
    7
    >>> Cones(psd=[4], exp=2, power=[0.3]).size
    19
    """

    zero: int
    nonneg: int
    soc: tuple[int, ...]
    # A pickle from a release without these cones finds them here, on the class.
    psd: tuple[int, ...] = ()
    exp: int = 0
    power: tuple[float, ...] = ()

    def __init__(
        self,
        zero: int = 0,
        nonneg: int = 0,
        soc: ArrayLike = (),
        psd: ArrayLike = (),
        exp: int = 0,
        power: ArrayLike = (),
    ) -> None:
        exponents = _as_sequence("power", power, "exponents, such as [0.5, 0.3]")
        for index in np.flatnonzero((exponents <= 0) | (exponents >= 1)):
            raise ValueError(
                f"power[{index}] must lie strictly between 0 and 1, but it is {exponents[index]:g}."
            )
        vars(self).update(
            zero=as_count("zero", zero),
            nonneg=as_count("nonneg", nonneg),
            soc=_as_dimensions("soc", soc),
            psd=_as_dimensions("psd", psd),
            exp=as_count("exp", exp),
            power=tuple(exponents.tolist()),
        )

    @property
    def size(self) -> int:
        """The number of rows."""
        curved = sum(self.soc) + sum(map(triangle, self.psd)) + 3 * (self.exp + len(self.power))
        return self.zero + self.nonneg + curved

    def __repr__(self) -> str:
        always = "zero", "nonneg", "soc"
        shown = (f"{name}={v}" for name, v in vars(self).items() if v or name in always)
        return f"Cones({', '.join(shown)})"


def _as_sequence(name: str, given: ArrayLike, what: str) -> Array:
    if np.ndim(given) == 0:
        raise TypeError(f"{name} must be a sequence of {what}, not {given!r}.")
    return as_vector(name, given, size) if (size := np.size(given)) else np.zeros(0)


def _as_dimensions(name: str, given: ArrayLike) -> tuple[int, ...]:
    sizes = _as_sequence(name, given, "dimensions, such as [3, 3]")
    for index in np.flatnonzero((sizes < 1) | (sizes % 1 != 0)):
        raise ValueError(
            f"{name}[{index}] must be a whole number of at least 1, but it is {sizes[index]:g}."
        )
    return tuple(map(int, sizes.tolist()))


class Problem:
    """Minimise x'Px/2 + c'x subject to Ax + s = b, with s in the cones.

    The data are copied, and kept as attributes of the same names.

    Parameters
    ----------
    c : array_like, shape (n,)
        The linear cost.
    A : array_like or sparse matrix, shape (m, n)
        The constraints' rows, in the order of `cones`.
    b : array_like, shape (m,)
        Their right side. Leave out a row instead of giving it an infinite bound.
    cones : Cones
        The cones of s, with m rows in all.
    P : array_like or sparse matrix, shape (n, n), optional
        The whole symmetric matrix, not one triangle. It must be positive semidefinite up to the
        rounding of its entries: to five digits, or to a decimal place that leaves the largest
        entry four.
    offset : float, default 0
        A constant that is added to the objective.
    negated : bool, default False
        The model was a maximisation, and `P`, `c` and `offset` are those of its negative.
        This changes only the sign of the reported objective.

    Raises
    ------
    ValueError
        If the shapes disagree, P is not convex, or an entry is NaN or larger than 1e100.

    Examples
    --------
    Minimise x + y over the unit disc, where s = (1, x, y):

    >>> Problem([1, 1], [[0, 0], [-1, 0], [0, -1]], [1, 0, 0], Cones(soc=[3]))
    Problem(2 variables; 0 equations, 0 inequalities, 1 second-order cones)
    """

    def __init__(
        self,
        c: ArrayLike,
        A: Any,
        b: ArrayLike,
        cones: Cones,
        P: Any = None,
        *,
        offset: float = 0.0,
        negated: bool = False,
    ) -> None:
        if not isinstance(cones, Cones):
            raise TypeError(f"cones must be a Cones, not {type(cones).__name__}.")
        self.c = moderate("c", as_vector("c", c))
        self.A = moderate("A", as_matrix("A", A, (None, self.c.size)))
        self.b = moderate("b", as_vector("b", b, self.A.shape[0]))
        if cones.size != self.b.size:
            raise ValueError(f"cones take {cones.size} rows in all, but A has {self.b.size}.")
        self.cones = cones
        self.P = None
        if P is not None:
            P = moderate("P", as_matrix("P", P, (self.c.size, self.c.size)))
            require_symmetric("P", P)
            self.P = (P + P.T) / 2
            _require_semidefinite(self.P)
        self.offset = as_number("offset", offset)
        self.negated = bool(negated)

    def objective(self, x: ArrayLike) -> float:
        """Return the model's own objective.

        Parameters
        ----------
        x : array_like, shape (n,)
            Any point, feasible or not.

        Returns
        -------
        float
            The value there, with the offset and the sign.
        """
        point: Array = as_vector("x", x, self.c.size)
        slope = self.c if self.P is None else self.c + self.P @ point / 2
        value = float(slope @ point) + self.offset
        return -value if self.negated else value

    def __repr__(self) -> str:
        cones = self.cones
        others = {
            "semidefinite": len(cones.psd),
            "exponential": cones.exp,
            "power": len(cones.power),
        }
        listed = "".join(f", {count} {kind} cones" for kind, count in others.items() if count)
        return (
            f"Problem({self.c.size} variables; {cones.zero} equations, "
            f"{cones.nonneg} inequalities, {len(cones.soc)} second-order cones{listed}"
            f"{'' if self.P is None else '; quadratic objective'})"
        )


def moderate(name: str, data: Any) -> Any:
    """Return dense or sparse `data`, unless an entry is so large that products would overflow."""
    entries = data.data if sparse.issparse(data) else data
    if (size := max(entries.max(initial=0), -entries.min(initial=0))) > 1e100:
        raise ValueError(
            f"{name} has an entry of size {size:.3g}, and 1e100 is the most. Rescale it."
        )
    return data


def _require_semidefinite(P: Any) -> None:
    """Refuse a P that is further from semidefinite than the rounding of its entries explains."""
    diagonal = np.abs(P.diagonal())
    margin = 1e-6 * diagonal + (1e-12 * diagonal.max() or 1e-150)
    if not (_is_definite(P, margin) or _is_definite(P, margin + _rounding(P))):
        raise ValueError(
            "P must be positive semidefinite, but it has a negative eigenvalue that the rounding "
            "of its entries cannot explain: the objective is not convex. If P is an estimate, "
            "set its negative eigenvalues to zero."
        )


def _is_definite(P: Any, margin: Array) -> bool:
    """Tell whether P has a Cholesky factor once `margin` is added to its diagonal."""
    try:
        if sparse.issparse(P) and 10 * P.nnz < margin.size**2:
            raised = sparse.csc_matrix(P + sparse.diags_array(margin))
            return bool((qdldl.Solver(raised).factors()[1] > 0).all())
        return bool(np.isfinite(np.linalg.cholesky(P + np.diag(margin))).all())
    except (RuntimeError, np.linalg.LinAlgError):
        return False


def _rounding(P: Any) -> Array:
    """Return a diagonal that outweighs the errors of P's entries, by Gershgorin's theorem.

    The entries are taken to have five digits. If all end at the same decimal place, and that
    leaves the largest at least four digits, they may have been rounded there as well.
    """
    sizes = abs(sparse.csr_array(P))
    root = np.sqrt(sizes.diagonal())
    margin = 5e-5 * root * (sizes @ np.divide(1, root, out=np.zeros_like(root), where=root > 0))
    first = int(np.ceil(3 - np.log10(sizes.max())))
    for decimals in range(max(first, 1), first + 8):
        steps = sizes.data * 10.0**decimals
        if np.abs(steps - steps.round()).max() < 1e-4:
            return margin + 10.0**-decimals / 2 * np.diff(sizes.indptr)
    return margin
