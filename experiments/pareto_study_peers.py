"""`front` and its peers on the design studies, scored from outside.

A peer sees the rules, and a reference point, as further constraints. A design that breaks a rule
costs it nothing, and it is even told that design's outputs. `front` pays for every call.
"""

import warnings
from contextlib import suppress
from functools import partial

import moocore
import numpy as np
import optuna
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.algorithms.moo.nsga3 import NSGA3
from pymoo.algorithms.moo.rnsga2 import RNSGA2
from pymoo.algorithms.moo.sms import SMSEMOA
from pymoo.core import mixed, variable
from pymoo.core.problem import ElementwiseProblem
from pymoo.optimize import minimize
from pymoo.util.ref_dirs import get_reference_directions

from researchkit import pareto


class SpentError(Exception):
    """The budget is used up."""


class Rig:
    """Evaluates a study's designs, adds its noise, and keeps the calls that are paid for."""

    def __init__(self, study, budget, seed):
        self.study, self.budget, self.m = study, budget, len(study.objectives)
        self.rng = np.random.default_rng([seed, 1])
        self.X, self.outputs = [], []

    def measure(self, x, paid=True):
        outputs = self.study.outputs(x)[0]
        outputs[: self.m] += self.study.noise * self.rng.normal(size=self.m)
        if paid:
            self.X.append(x)
            self.outputs.append(outputs)
        return outputs

    def for_peer(self, z):
        """Return the objectives and all the constraints, for values of the free variables."""
        if len(self.X) == self.budget:
            raise SpentError
        study = self.study
        x = study.designs([z[name] for name in study.free])[0]
        breaches = study.breaches(x)[0]
        F, G = np.split(self.measure(x, paid=(breaches <= 0).all()), [self.m])
        beyond = (F - study.corner) / np.abs(study.corner) if study.reference else []
        return F, np.concatenate([G, breaches, beyond])

    def report(self, budget):
        """Return the feasible designs that look best among the first calls, and their values."""
        F, G = np.hsplit(np.array(self.outputs[:budget]), [self.m])
        rows = np.flatnonzero((G <= 0).all(axis=1))
        rows = rows[moocore.is_nondominated(F[rows])] if len(rows) else rows
        return np.array(self.X)[rows], F[rows]


def evolve(algorithm, population, rig, seed):
    """Run an algorithm of pymoo's, with its own selection and the mixed-variable operators."""
    study = rig.study

    class Wrapped(ElementwiseProblem):
        def _evaluate(self, z, out):
            out["F"], out["G"] = rig.for_peer(z)

    def declare(name, ends):
        if name in study.labels:
            return variable.Choice(options=list(range(ends[1] + 1)))
        return (variable.Integer if name in study.whole else variable.Real)(bounds=ends)

    variables = {name: declare(name, ends) for name, ends in study.free.items()}
    corner = {name: ends[0] for name, ends in study.free.items()}
    constraints = len(Rig(study, 1, 0).for_peer(corner)[1])
    distinct = mixed.MixedVariableDuplicateElimination()
    method = algorithm(study, population)
    method.initialization.sampling = mixed.MixedVariableSampling()
    method.initialization.eliminate_duplicates = method.eliminate_duplicates = distinct
    method.mating = mixed.MixedVariableMating(
        method.mating.selection, eliminate_duplicates=distinct
    )
    for mutation in method.mating.mutation.values():  # by default, every other label would change
        mutation.prob_var = variable.Real(1 / len(variables))
    problem = Wrapped(vars=variables, n_obj=rig.m, n_ieq_constr=constraints)
    minimize(problem, method, ("n_eval", np.inf), seed=seed)


def nsga2(study, population):
    return NSGA2(population, n_offsprings=population // 2)


def sms_emoa(study, population):
    return SMSEMOA(population, n_offsprings=population // 2)


def nsga3(study, population):
    directions = get_reference_directions("das-dennis", len(study.objectives), n_partitions=2)
    return NSGA3(directions, population, n_offsprings=population // 2)


def r_nsga2(study, population):
    return RNSGA2(study.corner[None], 0.05, pop_size=population, n_offsprings=population // 2)


def sample(sampler, rig, seed):
    """Run a sampler of Optuna's."""
    study = rig.study

    def suggest(trial, name, ends):
        if name in study.labels:
            return trial.suggest_categorical(name, range(ends[1] + 1))
        return (trial.suggest_int if name in study.whole else trial.suggest_float)(name, *ends)

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    constrained = study.limits or study.constraints() or study.reference
    constraints = (lambda trial: trial.user_attrs["constraints"]) if constrained else None
    search = optuna.create_study(
        directions=["minimize"] * rig.m,
        sampler=sampler(study, seed=seed, constraints_func=constraints),
    )
    while len(rig.X) < rig.budget:
        trial = search.ask()
        F, G = rig.for_peer({name: suggest(trial, name, ends) for name, ends in study.free.items()})
        trial.set_user_attr("constraints", G.tolist())
        search.tell(trial, F.tolist())


def tpe(study, **options):
    return optuna.samplers.TPESampler(multivariate=True, **options)


def gaussian_process(study, **options):
    return optuna.samplers.GPSampler(deterministic_objective=study.kind != "noise", **options)


PEERS = {
    "NSGA-II 8": partial(evolve, nsga2, 8),
    "NSGA-II 16": partial(evolve, nsga2, 16),
    "SMS-EMOA 8": partial(evolve, sms_emoa, 8),
    "SMS-EMOA 16": partial(evolve, sms_emoa, 16),
    "NSGA-III 16": partial(evolve, nsga3, 16),
    "R-NSGA-II 8": partial(evolve, r_nsga2, 8),
    "TPE": partial(sample, tpe),
    "GPSampler": partial(sample, gaussian_process),  # it needs PyTorch
}


def applies(name, study):
    """NSGA-III is made for three objectives or more, and R-NSGA-II for a region of interest."""
    special = {"NSGA-III 16": len(study.objectives) > 2, "R-NSGA-II 8": bool(study.reference)}
    return special.get(name, True)


def run_peer(name, study, budget, seed):
    """Return the rig after a peer's run."""
    rig = Rig(study, budget, seed)
    with warnings.catch_warnings(action="ignore"), suppress(SpentError):
        PEERS[name](rig, seed)
    return rig


def run_front(study, budget, seed):
    """Return the rig after a run of `front`, and the designs and values that it reports."""

    def numbers(x):
        pairs = zip(study.bounds, x, strict=True)
        return np.array([study.labels[n].index(v) if n in study.labels else v for n, v in pairs])

    rig = Rig(study, budget, seed)
    result = pareto.front(
        lambda x: rig.measure(numbers(x)),
        study.bounds,
        budget,
        seed,
        n_constraints=len(study.limits),
        objectives=study.objectives,
        constraints=study.constraints(),
        integrality=dict.fromkeys(study.whole, True),
        log=dict.fromkeys(study.log, True),
        reference=study.reference,
        noisy=study.kind == "noise",
    )
    assert len(rig.X) <= budget
    assert (study.breaches(rig.X) <= 0).all()
    assert not study.mixture or np.allclose(np.sum(rig.X, axis=1), 1, rtol=0, atol=1e-9)
    return rig, (np.array([numbers(x) for x in result.x]), result.fun)


def scores(name, study, budgets, seed):
    """Return a row for each budget, which scores the front that a solver would report then."""
    if name == "front":
        rig, last = run_front(study, max(budgets), seed)
        # Under noise its front is not that of the raw values, so only a shorter run can tell it.
        earlier = (lambda b: run_front(study, b, seed)[1]) if study.noise.any() else rig.report
        reports = [*map(earlier, budgets[:-1]), last]
    else:
        reports = map(run_peer(name, study, max(budgets), seed).report, budgets)
    return [
        {"kind": study.kind, "study": study.name, "held out": study.held_out}
        | {"solver": name, "seed": seed, "budget": budget, "designs": len(X)}
        | {"true": study.percent(study.scored(X)) if len(X) else 0, "claimed": study.percent(F)}
        for budget, (X, F) in zip(budgets, reports, strict=True)
    ]
