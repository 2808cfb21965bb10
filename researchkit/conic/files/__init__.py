"""Read cone programs from CBF and SeDuMi files."""

import gzip
import os
import zlib
from pathlib import Path

from researchkit.conic.files import cbf, sedumi
from researchkit.conic.files.model import too_large
from researchkit.conic.problem import Problem
from researchkit.core.checks import as_count

__all__ = ["read"]


def read(path: str | os.PathLike[str], *, max_bytes: int = 2**28) -> Problem:
    """Read a Conic Benchmark Format file or a SeDuMi MAT-file, plain or gzipped.

    The format is told from the contents. The problem has the file's own variables, in their
    order, so a result's `x` needs no translation, and its `fun` is the file's own objective.

    Parameters
    ----------
    path : str or path-like
        The file.
    max_bytes : int, default 2**28
        The most that the file may hold once unpacked, by default 256 MiB. Each variable and
        constraint that it declares counts as 64 bytes against the same limit.

    Returns
    -------
    Problem
        Its rows are the equations, the inequalities and the cones. Within each, the file's
        constraints come before the cones of its variables. A rotated cone 2pq ≥ ‖r‖² becomes the
        cone of ((p + q)/√2, (p − q)/√2, r).

    Raises
    ------
    ValueError
        If the file is damaged, inconsistent or too large, or has integer, semidefinite,
        exponential, power or complex parts. For CBF the message gives the line.

    Examples
    --------
    >>> import tempfile
    >>> lines = ["VER", "3", "OBJSENSE", "MIN", "VAR", "3 1", "Q 3", "OBJACOORD", "1", "0 1.0"]
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = Path(folder, "cone.cbf").write_text("\\n".join(lines))
    ...     read(Path(folder, "cone.cbf"))
    Problem(3 variables; 0 equations, 0 inequalities, 1 second-order cones)
    """
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be a file name, not {type(path).__name__}.")
    limit = as_count("max_bytes", max_bytes, at_least=1)
    try:
        contents = _unpacked(Path(path), limit)
        is_mat = contents.startswith(b"MATLAB") or Path(path).name.endswith((".mat", ".mat.gz"))
        return (sedumi if is_mat else cbf).parse(contents, limit)
    except ValueError as error:
        raise ValueError(f"{os.fspath(path)}: {error}") from None


def _unpacked(path: Path, limit: int) -> bytes:
    chunks, size = [], 0
    with path.open("rb") as file:
        stream = gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
        try:
            while chunk := stream.read(2**20):
                if (size := size + len(chunk)) > limit:
                    raise ValueError(too_large("it unpacks to more than", limit))
                chunks.append(chunk)
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise ValueError(f"the gzip archive is truncated or damaged ({error}).") from None
    return b"".join(chunks)
