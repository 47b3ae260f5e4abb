paper: >-
  Pougkakiotis and Gondzio, A semismooth Newton-proximal method of multipliers for l1-regularized convex quadratic
  programming
criterion: authors
method: prox-ssn
linear_solver: krylov
data:
  grid: {}
tables:
  l1-1:
    title: Poisson control, by grid and l1 weight
    model: poisson-control
    fixed: {origin: -1, edge_variables: true, boundary: 1, l2: 1e-2, tol: 1e-5}
    varied: [level, l1]
    figures: [pmm, ssn, factorizations, krylov, seconds]
    rows:
      grid:
        - [6, 1e-2, 11, 33, 24, 370, 2.97]
        - [6, 1e-4, 11, 32, 22, 296, 2.87]
        - [6, 1e-6, 11, 31, 22, 288, 2.81]
        - [6, 0, 11, 31, 22, 288, 2.85]
        - [7, 1e-2, 15, 41, 31, 526, 15.00]
        - [7, 1e-4, 15, 39, 29, 356, 12.38]
        - [7, 1e-6, 15, 39, 30, 355, 12.72]
        - [7, 0, 15, 39, 30, 359, 12.84]
        - [8, 1e-2, 15, 15, 15, 186, 44.36]
        - [8, 1e-4, 15, 15, 15, 180, 43.82]
        - [8, 1e-6, 15, 15, 15, 180, 41.57]
        - [8, 0, 15, 15, 15, 180, 42.65]
        - [9, 1e-2, 18, 18, 18, 244, 232.95]
        - [9, 1e-4, 18, 18, 18, 244, 234.52]
        - [9, 1e-6, 18, 18, 18, 244, 239.14]
        - [9, 0, 18, 18, 18, 244, 234.60]
  l1-2:
    title: Poisson control, by accuracy and l2 weight
    model: poisson-control
    fixed: {origin: -1, edge_variables: true, boundary: 1, level: 8, l1: 1e-4}
    varied: [tol, l2]
    figures: [pmm, ssn, factorizations, krylov, seconds]
    rows:
      grid:
        - [1e-3, 1e-2, 2, 2, 2, 24, 32.52]
        - [1e-3, 1e-4, 2, 2, 2, 24, 33.06]
        - [1e-3, 1e-6, 2, 2, 2, 24, 31.17]
        - [1e-3, 0, 2, 2, 2, 24, 30.44]
        - [1e-5, 1e-2, 15, 15, 15, 180, 43.82]
        - [1e-5, 1e-4, 15, 20, 18, 208, 48.02]
        - [1e-5, 1e-6, 15, 22, 20, 222, 50.63]
        - [1e-5, 0, 15, 22, 20, 222, 49.44]
        - [1e-7, 1e-2, 26, 103, 73, 1439, 142.33]
        - [1e-7, 1e-4, 25, 104, 73, 1564, 140.23]
        - [1e-7, 1e-6, 25, 98, 71, 1471, 133.15]
        - [1e-7, 0, 25, 97, 70, 1301, 125.17]
  l1-3:
    title: Convection control, by grid and l1 weight
    model: convection-control
    fixed: {origin: -1, edge_variables: true, diffusion: 0.02, l2: 1e-2, tol: 1e-6}
    varied: [level, l1]
    figures: [pmm, ssn, factorizations, krylov, seconds]
    rows:
      grid:
        - [6, 1e-3, 16, 115, 64, 4378, 16.56]
        - [6, 1e-4, 16, 88, 30, 3462, 12.25]
        - [6, 1e-5, 16, 48, 25, 1487, 6.09]
        - [6, 0, 16, 48, 24, 1128, 5.40]
        - [7, 1e-3, 17, 109, 69, 3655, 65.71]
        - [7, 1e-4, 17, 57, 30, 2019, 34.68]
        - [7, 1e-5, 17, 36, 25, 959, 20.27]
        - [7, 0, 17, 36, 25, 746, 17.13]
        - [8, 1e-3, 18, 84, 61, 2720, 230.09]
        - [8, 1e-4, 18, 28, 22, 793, 81.13]
        - [8, 1e-5, 18, 23, 21, 516, 67.29]
        - [8, 0, 18, 23, 21, 477, 66.10]
        - [9, 1e-3, 16, 27, 26, 613, 235.21]
        - [9, 1e-4, 16, 17, 17, 323, 136.58]
        - [9, 1e-5, 16, 17, 17, 322, 136.17]
        - [9, 0, 16, 17, 16, 324, 139.83]
  l1-4:
    title: Convection control, by diffusion and l2 weight
    model: convection-control
    fixed: {origin: -1, edge_variables: true, level: 8, l1: 1e-3, tol: 1e-6}
    varied: [diffusion, l2]
    figures: [pmm, ssn, factorizations, krylov, seconds]
    rows:
      grid:
        - [0.01, 1e-2, 18, 105, 87, 3250, 265.90]
        - [0.01, 1e-4, 18, 105, 87, 3181, 260.37]
        - [0.01, 1e-6, 18, 105, 91, 3177, 257.14]
        - [0.01, 0, 18, 105, 91, 3177, 243.58]
        - [0.02, 1e-2, 18, 84, 61, 2720, 230.09]
        - [0.02, 1e-4, 18, 84, 62, 2678, 215.21]
        - [0.02, 1e-6, 18, 84, 63, 2680, 220.90]
        - [0.02, 0, 18, 84, 64, 2676, 205.55]
        - [0.05, 1e-2, 18, 58, 38, 1994, 164.39]
        - [0.05, 1e-4, 18, 57, 39, 1829, 155.27]
        - [0.05, 1e-6, 18, 57, 35, 1847, 153.78]
        - [0.05, 0, 18, 57, 33, 1847, 145.31]
