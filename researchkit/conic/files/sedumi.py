"""SeDuMi's form: minimise c'x subject to Ax = b, with x in the cones that K lists.

SeDuMi itself has no exponential or power cones. Their fields ep, ed and p are those of SCS.
"""

from typing import Any

import numpy as np
from scipy import sparse

from researchkit.conic.files import matfile
from researchkit.conic.files.model import Block, assemble, size_fault, unsupported
from researchkit.conic.problem import Problem
from researchkit.conic.triangle import layout, triangle
from researchkit.core.checks import Array, as_matrix, as_vector

# In the order of their variables.
_CONES = {"f": "F", "l": "L+", "q": "Q", "r": "QR", "s": "PSD", "ep": "ep", "ed": "ed", "p": "POW"}
_UNSUPPORTED = {
    "e": "exponential cones in an order that differs between programs",
    **dict.fromkeys(("xcomplex", "scomplex", "ycomplex"), "complex variables"),
}
# Like SeDuMi, we pass over other fields of K. If one were a cone, the variables would not add up.
_NAMES = ("A", "At", "b", "c", "K", *(f"K.{field}" for field in _CONES | _UNSUPPORTED))


def parse(contents: bytes, limit: int) -> Problem:
    """Return the problem that a MAT-file holds as A (or At), b, c and K."""
    with np.errstate(invalid="ignore"):  # converting a damaged number may signal
        data = matfile.load(contents, _NAMES, limit)
    if "A" not in data and "At" in data and not isinstance(data["At"], dict):
        data["A"] = data["At"].T
    for name in ("A", "b", "c"):
        if name not in data or isinstance(data[name], dict):
            raise ValueError(f"it has no array {name}; a SeDuMi file holds A or At, b, c and K.")
    if fault := size_fault(sum(data["A"].shape), limit):
        raise ValueError(fault)
    A = as_matrix("A", data["A"])
    # As in SeDuMi itself, no K means x ≥ 0, and A may be stored either way round.
    K = _fields(data["K"], limit) if "K" in data else {"l": [max(data["c"].shape)]}
    n = sum(_entries(field, value) for field, values in K.items() for value in values)
    if n not in A.shape or n == 0:
        known = f"Its fields {', '.join(_CONES)} are the cones that can be read."
        raise ValueError(f"K describes {n} variables, but A has shape {A.shape}. {known}")
    A = A if A.shape[1] == n else A.T
    b, c = _vector("b", data["b"], A.shape[0]), _vector("c", data["c"], n)
    blocks, unfold = _variables(K)
    return assemble(c @ unfold, A @ unfold, -b, [Block("L=", b.size)], blocks)


def _variables(K: dict[str, list[Any]]) -> tuple[list[Block], Any]:
    """Return the cones, and the map from our variables to the file's, which has whole matrices."""
    blocks, places, start = [], [], 0
    for field, name in _CONES.items():
        for value in K.get(field, ()):
            size = triangle(value) if field == "s" else _entries(field, value)
            within = layout(value)[3] if field == "s" else np.arange(size)
            places.append(start + within.ravel())
            start += size
            if field == "p":
                blocks.append(Block(name if value > 0 else "POW*", 3, abs(value)))
            else:
                blocks += [Block(name, 3)] * value if field in ("ep", "ed") else [Block(name, size)]
    return blocks, sparse.eye_array(start, format="csr")[np.concatenate(places)]


def _entries(field: str, value: Any) -> int:
    """Return how many of the file's variables one number in a field of K stands for."""
    return {"s": value * value, "ep": 3 * value, "ed": 3 * value, "p": 3}.get(field, value)


def _vector(name: str, value: Any, size: int) -> Array:
    if value.shape == (1, 1) and value.sum() == 0:
        return np.zeros(size)
    if np.prod(value.shape) != size:
        raise ValueError(f"{name} must have length {size}, but it has shape {value.shape}.")
    return as_vector(name, value, size)


def _fields(K: Any, limit: int) -> dict[str, list[Any]]:
    """Return the numbers that each field of K lists, without its zeros."""
    if not isinstance(K, dict):
        raise ValueError(f"K must be a structure with some of the fields {', '.join(_CONES)}.")
    lists = {}
    for field, value in K.items():
        if fault := size_fault(count := int(np.prod(value.shape)), limit):
            raise ValueError(fault)
        listed = list(
            filter(None, as_vector(f"K.{field}", value.reshape(1, count), count).tolist())
        )
        if listed and field not in _CONES:
            raise ValueError(unsupported(_UNSUPPORTED[field], f"K.{field}"))
        least = 2 if field == "r" else 1
        if field == "p" and any(abs(power) >= 1 for power in listed):
            raise ValueError("K.p must hold exponents between 0 and 1, negated for a dual cone.")
        if field != "p" and any(size < least or size % 1 for size in listed):
            raise ValueError(f"K.{field} must hold whole numbers of at least {least}.")
        lists[field] = listed if field == "p" else list(map(int, listed))
    return lists
