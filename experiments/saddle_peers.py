"""Saddle point solvers behind one call, `solver(problem) -> x, y, iterations`, and their timing.

Run as a script, this measures one solver in a process of its own: see `isolated`.
"""

import contextlib
import json
import pickle
import re
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import osqp
import pyamg
import qdldl
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, minres, splu

from researchkit import saddle

TOL = 1e-8


def ours(problem, **options):
    result = saddle.solve(*problem.data, tol=TOL, **options)
    return result.x, result.y, result.nit


def ours_multigrid(problem):
    return ours(problem, splitting=saddle.Multigrid())


def ours_multigrid_mass(problem):
    return ours(problem, splitting=saddle.Multigrid(), metric=problem.metric)


def whole(problem, form="csc"):
    K = sparse.block_array([[problem.A, problem.B.T], [problem.B, None]], format=form)
    return K, np.concatenate([problem.b, problem.c])


def refined(problem, K, rhs, solve):
    """Iterative refinement, until the true residual is within the tolerance."""
    z, residual, steps = np.zeros_like(rhs), rhs, 0
    while steps < 50 and np.linalg.norm(residual) > TOL * np.linalg.norm(rhs):
        z += solve(residual)
        residual, steps = rhs - K @ z, steps + 1
    return *np.split(z, [len(problem.b)]), steps


def regularised_qdldl(problem):
    K, rhs = whole(problem)
    shift = sparse.diags_array(np.repeat([1e-9, -1e-9], [len(problem.b), len(problem.c)]))
    return refined(problem, K, rhs, qdldl.Solver(K + shift).solve)


def superlu(problem):
    K, rhs = whole(problem)
    return refined(problem, K, rhs, splu(K).solve)


def run_osqp(problem):
    solver = osqp.OSQP()
    P, B = sparse.csc_matrix(sparse.triu(problem.A)), sparse.csc_matrix(problem.B)
    # With equalities alone, a large fixed penalty suits OSQP much better than its default.
    settings = {"rho": 1e3, "alpha": 1.0, "adaptive_rho": False, "check_termination": 1}
    accuracy = {"eps_abs": TOL / 10, "eps_rel": TOL / 10, "max_iter": 2000}
    solver.setup(P, -problem.b, B, problem.c, problem.c, verbose=False, **settings, **accuracy)
    result = solver.solve(raise_error=False)
    return result.x, result.y, result.info.iter


class Reached(Exception):  # noqa: N818 - the normal end of a rehearsal
    pass


def run_minres(problem, precondition=None, iterations=2000, callback=None):
    K, rhs = whole(problem, "csr")
    M = precondition and LinearOperator(K.shape, precondition(problem), dtype=float)
    z = minres(K, rhs, M=M, rtol=0, maxiter=iterations, callback=callback)[0]
    return *np.split(z, [len(problem.b)]), iterations


def rehearsed_minres(problem, precondition=None):
    """Return MINRES, told beforehand the first iteration at which its true residual suffices.

    Its own test is on another norm. This way it pays nothing for stopping at the right moment.
    """
    residuals = []

    def watch(z):
        residuals.append(problem.residual(*np.split(z, [len(problem.b)])))
        if residuals[-1] <= TOL:
            raise Reached

    with contextlib.suppress(Reached):
        run_minres(problem, precondition, callback=watch)
    return partial(run_minres, precondition=precondition, iterations=len(residuals))


def stock_cycle(A):
    return pyamg.smoothed_aggregation_solver(sparse.csr_matrix(A)).aspreconditioner().matvec


def lean_cycle(A):
    """The lean V-cycle of `Multigrid`, made symmetric as MINRES requires."""
    constants = np.ones((A.shape[0], 1))  # naming them spares MINRES our trial of the cycle
    multigrid = saddle.Multigrid(B=constants, postsmoother=("gauss_seidel", {"sweep": "backward"}))
    return multigrid.inverse(SimpleNamespace(A=A, alpha=1.0))


def mass_matrix(problem):
    return qdldl.Solver(problem.metric).solve


def schur_diagonal(problem):
    """The diagonal of B diag(A)⁻¹ Bᵀ, which is close to what our own row scaling gives."""
    diagonal = (problem.B * problem.B) @ (1 / problem.A.diagonal())
    return lambda r: r / diagonal


def block_diagonal(problem, velocity, pressure):
    n, top, bottom = len(problem.b), velocity(problem.A), pressure(problem)
    return lambda r: np.concatenate([top(r[:n]), bottom(r[n:])])


def amg_minres(problem, velocity, pressure):
    return rehearsed_minres(problem, partial(block_diagonal, velocity=velocity, pressure=pressure))


def race(problem, solvers, repeats):
    """Time the solvers in turns. Return the times, true residual and iterations of each."""
    rows = {name: {"times": []} for name in solvers}
    for _ in range(repeats):
        for name, solver in solvers.items():
            start = time.perf_counter()
            try:
                x, y, iterations = solver(problem)
            except RuntimeError:  # a factorisation met a zero pivot
                rows[name].update(times=[np.nan] * repeats, residual=np.nan, iterations=None)
                continue
            rows[name]["times"].append(time.perf_counter() - start)
            rows[name].update(residual=problem.residual(x, y), iterations=iterations, x=x)
    return rows


def isolated(problem, solver, cap):
    """Run once in a new process, for its peak memory. Return None after `cap` seconds."""
    with tempfile.TemporaryDirectory() as folder:
        job = Path(folder, "job.pickle")
        job.write_bytes(pickle.dumps((problem, solver)))
        command = [sys.executable, __file__, job]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as child:
            child.stdout.readline()  # the clock starts once the child has loaded the problem
            try:
                child.wait(cap)
            except subprocess.TimeoutExpired:
                child.kill()
                return None
            if child.returncode:
                raise RuntimeError(f"The solver's process ended with status {child.returncode}.")
            return json.loads(child.stdout.read())


def mebibytes(field):
    """Read this process's memory from Linux; elsewhere it is unknown."""
    status = Path("/proc/self/status")
    found = status.exists() and re.search(rf"{field}:\s+(\d+)", status.read_text())
    return int(found[1]) / 1024 if found else np.nan


if __name__ == "__main__":
    with open(sys.argv[1], "rb") as file:
        problem, solver = pickle.load(file)
    before = mebibytes("VmRSS")
    print("ready", flush=True)
    row = race(problem, {"": solver}, 1)[""]
    print(json.dumps(row | {"x": None, "memory": mebibytes("VmHWM") - before}))
