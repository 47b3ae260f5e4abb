# Tables 4 and 5 of the active-set paper, on its authors' domain and boundary values. Its largest level is 10.
model: poisson-control
params: {origin: -1, edge_variables: true, boundary: 1}
solver: {method: active-set, linear_solver: krylov, preset: paper, criterion: paper, tol: 1e-4}
grid:
  params.level, params.l1, params.l2:
    - [6, 1e-2, 1e-2]
    - [6, 1e-4, 1e-2]
    - [6, 1e-6, 1e-2]
    - [7, 1e-2, 1e-2]
    - [7, 1e-4, 1e-2]
    - [7, 1e-6, 1e-2]
    - [8, 1e-4, 1e-1]
    - [8, 1e-4, 1e-4]
    - [8, 1e-4, 1e-6]
    - [8, 1e-4, 0]
