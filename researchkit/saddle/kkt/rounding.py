"""Tell from a matrix's entries how a text file or single precision has rounded them."""

from typing import Any

import numpy as np
from scipy import sparse

from researchkit.core.checks import Array
from researchkit.core.differences import EPSILON

# An entry of up to EXACT digits is taken at its word. More than MOST cannot be told from a double.
EXACT, MOST = 6, 12
# The error as a share of the last place. A half would excuse exact entries that differ there by 1.
SHARE = 0.45


def rounding_errors(matrix: Any) -> Any:
    """Return a sparse matrix of each entry's likely error, which is zero at full precision."""
    errors = abs(sparse.csr_array(matrix))
    errors.eliminate_zeros()
    sizes = errors.data
    decades = 10 ** np.floor(np.log10(sizes))

    def fits(digits: int) -> Array:
        leading = sizes / decades
        return abs(leading - leading.round(digits - 1)) < 40 * EPSILON

    if (sizes == (single := sizes.astype(np.float32))).all():
        last_place = np.spacing(single)
    else:
        fitting = (10.0 ** (1 - digits) for digits in range(EXACT, MOST + 1) if fits(digits).all())
        last_place = decades * next(fitting, 0.0)
    errors.data = np.where(fits(EXACT), 0.0, SHARE * last_place.astype(float))
    return errors
