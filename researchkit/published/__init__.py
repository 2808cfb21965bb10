"""The papers' algorithms as short listings, a module a paper, to be read beside the paper.

A listing is the algorithm and nothing else: it checks no input, and has no limit on iterations. An
iteration is a generator that yields a row, so ``pd.DataFrame(islice(iteration, 20))`` is its table
of iterates. The notebooks in `papers` show and run the same text. For your own problem, use the
solvers in `researchkit.pareto`, `researchkit.smooth`, `researchkit.nonsmooth`, `researchkit.saddle`
and `researchkit.conic`.
"""
