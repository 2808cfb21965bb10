"""The reference's grouping of each family's names by task, with the main entry points first."""

TASKS = {
    "researchkit.pareto": {
        "Find a front": "front FrontSearch FrontResult read_journal",
        "Judge and compare fronts": "hypervolume nondominated repeat random_search",
        "Run the paper's methods": (
            "pics csc track polish classify Classification Reading ADOPTED LITERAL"
        ),
        "Work with simplices": "cosine simplex_gradients regular_simplex right_simplex",
    },
    "researchkit.smooth": {
        "Minimise a function": "bfgs newton",
        "Fit a model": "levenberg_marquardt",
        "Estimate and check derivatives": (
            "approx_gradient approx_jacobian approx_hessian check_derivatives DerivativeCheck"
        ),
        "Solve a positive definite system": "conjugate_gradient cholesky_solve",
        "Study other minimisers": "steepest_descent local_newton dfp sr1 descent",
        "Choose a line search": "WolfeSearch FletcherLemarechal exact_search Line",
        "Work with a quadratic model": (
            "newton_point cauchy_point absolute_eigenvalues shifted_cholesky modified_cholesky"
        ),
    },
    "researchkit.nonsmooth": {
        "Minimise a function with kinks": "r_algorithm",
        "Use a known least value": "amsg2p polyak",
        "Study the published method": "ralgb5 dilation_operator ellipsoid_operator",
    },
    "researchkit.saddle": {
        "Solve a problem": "solve Solver",
        "Choose a splitting": "ALM Multigrid InexactUzawa InnerCG",
        "Study the classical splittings": "GaussSeidel SOR SymmetricGaussSeidel Jacobi",
        "Write your own splitting": "Custom Splitting Augmented",
        "Predict convergence": "Analysis Assumptions augmentation_threshold",
    },
    "researchkit.conic": {
        "Solve a problem": "solve Problem Cones Solver read",
        "Differentiate a solution": "derivative",
        "Study the paper's method": (
            "smoothing_newton Equations corrected_jacobian printed_jacobian Algebra Smoothing "
            "Softplus Hyperbola"
        ),
    },
}
