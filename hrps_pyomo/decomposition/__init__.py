"""Benders decomposition: the cutting-plane loop, its master problem and the solvers of its subproblems.

Start with `CuttingPlanes.step` in `cutting_planes.py`, which is one iteration. It adds a cut for each block,
which makes it the multi-cut L-shaped method [1, 2, 3]. With a convex cost it is generalised Benders
decomposition [4].

A *future* is one way that prices, traffic and weather may turn out, and a *case* is one future in some years
of the study. A *block* is a stretch of a case's steps, and has a subproblem of its own. A *point* holds the
linking variables, which the master chooses, and a `Layout` says where each of them stands in it.

By default a dynamic programme solves the subproblems, usually with the whole horizon as one block. The
paper's method is `Benders(block="day", subsolver="highs", stabilise=False)`.

The plain method needs some safeguards, each of which is known from the literature:

    Safeguard                      What it cures                                     Where
    trust region [5]               the first masters are unbounded                   master.py
    in-out stabilisation [6]       the master's solution oscillates                  stabilisation.py
    exact penalty [7]              a subproblem cannot keep a grid limit             grid_limits.py
    feasibility cuts [1]           the same, in a future of no weight                grid_limits.py
    continuous relaxation [8]      early masters with integers are wasted work       cutting_planes.py
    branch and bound [9]           whole units and fixed costs                       branch_and_bound.py
    inexact cuts [10]              early subproblems need not be solved precisely    cutting_planes.py

[1] Benders (1962), Numerische Mathematik 4, 238-252.
[2] Van Slyke and Wets (1969), SIAM Journal on Applied Mathematics 17, 638-663.
[3] Birge and Louveaux (1988), European Journal of Operational Research 34, 384-392.
[4] Geoffrion (1972), Journal of Optimization Theory and Applications 10, 237-260.
[5] Marsten, Hogan and Blankenship (1975), Operations Research 23, 389-405.
[6] Ben-Ameur and Neto (2007), Networks 49, 3-17.
[7] Han and Mangasarian (1979), Mathematical Programming 17, 251-269.
[8] McDaniel and Devine (1977), Management Science 24, 312-319.
[9] Land and Doig (1960), Econometrica 28, 497-520.
[10] Zakeri, Philpott and Ryan (2000), SIAM Journal on Optimization 10, 643-657.
"""

from hrps_pyomo.problem.blocks import Layout

__all__ = ["Layout"]
