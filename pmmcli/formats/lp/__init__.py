"""The LP format of CPLEX, as Gurobi, HiGHS, GLPK, PuLP and Pyomo also write it."""
