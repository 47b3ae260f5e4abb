# Table 4 of the semismooth Newton paper.
model: convection-control
params: {origin: -1, edge_variables: true, level: 8, l1: 1e-3}
solver: {method: prox-ssn, linear_solver: krylov, preset: paper, criterion: authors, tol: 1e-6}
grid:
  params.diffusion: [0.01, 0.02, 0.05]
  params.l2: [1e-2, 1e-4, 1e-6, 0]
