paper: >-
  Pougkakiotis, Gondzio and Kalogerias, An efficient active-set method with applications to sparse approximations and
  risk minimization
criterion: paper
method: active-set
linear_solver: krylov
data:
  grid: {}
  DowJones:
    files: {input: DowJones.csv, benchmark: DowJones_index.csv}
    source: &weekly Bruni, Cesarone, Scozzari and Tardella, Data in Brief 8 (2016), saved as CSV
  NASDAQ100:
    files: {input: NASDAQ100.csv, benchmark: NASDAQ100_index.csv}
    source: *weekly
  FTSE100:
    files: {input: FTSE100.csv, benchmark: FTSE100_index.csv}
    source: *weekly
  FF49Industries:
    files: {input: FF49Industries.csv, benchmark: FF49Industries_index.csv}
    source: *weekly
  SP500:
    files: {input: SP500.csv, benchmark: SP500_index.csv}
    source: *weekly
  NASDAQComp:
    files: {input: NASDAQComp.csv, benchmark: NASDAQComp_index.csv}
    source: *weekly
  space_ga: {files: {input: space_ga_scale}, source: &libsvm "https://www.csie.ntu.edu.tw/~cjlin/libsvmtools/datasets/"}
  abalone: {files: {input: abalone_scale}, source: *libsvm}
  cpusmall: {files: {input: cpusmall_scale}, source: *libsvm}
  cadata: {files: {input: cadata}, source: *libsvm}
  E2006: {files: {input: E2006.train}, source: *libsvm}
  rcv1: {files: {input: rcv1_train.binary}, source: *libsvm}
  real-sim: {files: {input: real-sim}, source: *libsvm}
  news20: {files: {input: news20.binary}, source: *libsvm}
tables:
  as-2:
    title: CVaR portfolios
    baseline: interior
    model: cvar-portfolio
    fixed: {max_weight: 0.6, tol: 1e-5}
    varied: [tail]
    figures: [pmm, ssn, factorizations, krylov, seconds]
    rows:
      DowJones:
        - [0.05, 29, 78, 15, 3841, 0.23]
        - [0.1, 33, 88, 24, 4116, 0.40]
        - [0.15, 36, 103, 35, 3954, 0.54]
      NASDAQ100:
        - [0.05, 26, 80, 20, 3722, 0.28]
        - [0.1, 29, 104, 27, 4781, 0.46]
        - [0.15, 32, 100, 33, 4352, 0.45]
      FTSE100:
        - [0.05, 30, 108, 73, 2208, 0.82]
        - [0.1, 31, 101, 46, 3266, 0.52]
        - [0.15, 34, 99, 54, 2798, 0.65]
      FF49Industries:
        - [0.05, 38, 118, 31, 3491, 0.60]
        - [0.1, 37, 132, 20, 2777, 0.76]
        - [0.15, 38, 108, 19, 4169, 0.88]
      SP500:
        - [0.05, 29, 117, 93, 2753, 1.87]
        - [0.1, 32, 119, 70, 2861, 1.70]
        - [0.15, 31, 106, 64, 3069, 1.76]
      NASDAQComp:
        - [0.05, 32, 225, 154, 4538, 6.89]
        - [0.1, 31, 168, 123, 3441, 6.91]
        - [0.15, 34, 179, 124, 3538, 8.65]
  as-3:
    title: Portfolios of least mean absolute semi-deviation
    baseline: interior
    model: masd-portfolio
    fixed: {max_weight: 0.6, tol: 1e-5}
    varied: []
    figures: [pmm, ssn, factorizations, krylov, seconds]
    rows:
      DowJones:
        - [48, 105, 31, 2686, 0.79]
      NASDAQ100:
        - [41, 119, 37, 3436, 0.44]
      FTSE100:
        - [42, 133, 53, 3020, 0.69]
      FF49Industries:
        - [52, 100, 0, 4289, 0.77]
      SP500:
        - [42, 180, 65, 4313, 2.06]
      NASDAQComp:
        - [46, 176, 75, 4569, 6.74]
  as-4:
    title: Poisson control, by grid and l1 weight
    baseline: interior
    model: poisson-control
    fixed: {origin: -1, edge_variables: true, boundary: 1, l2: 1e-2, tol: 1e-4}
    varied: [level, l1]
    figures: [pmm, ssn, factorizations, krylov, seconds]
    rows:
      grid:
        - [6, 1e-2, 14, 39, 28, 1691, 3.14]
        - [6, 1e-4, 14, 39, 23, 1687, 2.67]
        - [6, 1e-6, 14, 39, 23, 1686, 2.49]
        - [7, 1e-2, 16, 34, 28, 1295, 9.98]
        - [7, 1e-4, 16, 34, 24, 1291, 9.98]
        - [7, 1e-6, 16, 34, 24, 1291, 9.82]
        - [8, 1e-2, 18, 31, 29, 1149, 43.98]
        - [8, 1e-4, 18, 31, 26, 1143, 42.56]
        - [8, 1e-6, 18, 31, 26, 1143, 42.69]
        - [9, 1e-2, 18, 32, 30, 1251, 246.08]
        - [9, 1e-4, 18, 32, 30, 1250, 218.24]
        - [9, 1e-6, 18, 32, 30, 1250, 259.12]
        - [10, 1e-2, 21, 38, 35, 1535, 1199.34]
        - [10, 1e-4, 21, 38, 36, 1534, 1342.57]
        - [10, 1e-6, 21, 38, 36, 1534, 1452.42]
  as-5:
    title: Poisson control, by l2 weight
    baseline: interior
    model: poisson-control
    fixed: {origin: -1, edge_variables: true, boundary: 1, level: 8, l1: 1e-4, tol: 1e-4}
    varied: [l2]
    figures: [pmm, ssn, factorizations, krylov, seconds]
    rows:
      grid:
        - [1e-1, 18, 31, 26, 1155, 44.06]
        - [1e-4, 18, 31, 26, 1142, 77.29]
        - [1e-6, 18, 31, 26, 1141, 60.52]
        - [0, 18, 31, 26, 1144, 70.45]
  as-7:
    title: Quantile regression, by quantile
    baseline: interior
    model: quantile
    fixed: {l1: 5e-3, l2: 5e-3, tol: 1e-4}
    varied: [quantile]
    figures: [pmm, ssn, factorizations, krylov, seconds]
    rows:
      space_ga:
        - [0.5, 32, 36, 0, 623, 0.15]
        - [0.65, 32, 37, 0, 636, 0.13]
        - [0.8, 30, 34, 0, 583, 0.12]
        - [0.9, 29, 31, 0, 536, 0.11]
      abalone:
        - [0.5, 27, 35, 0, 603, 0.17]
        - [0.65, 27, 31, 0, 534, 0.15]
        - [0.8, 25, 30, 0, 492, 0.12]
        - [0.9, 24, 24, 0, 367, 0.09]
      cpusmall:
        - [0.5, 28, 32, 0, 538, 0.26]
        - [0.65, 28, 33, 0, 577, 0.29]
        - [0.8, 29, 30, 0, 518, 0.24]
        - [0.9, 29, 31, 0, 487, 0.23]
      cadata:
        - [0.5, 4, 46, 0, 860, 0.27]
        - [0.65, 5, 49, 0, 933, 0.31]
        - [0.8, 5, 50, 0, 861, 0.30]
        - [0.9, 29, 1405, 214, 5722, 8.95]
      E2006:
        - [0.5, 37, 37, 0, 363, 60.91]
        - [0.65, 36, 39, 0, 405, 111.66]
        - [0.8, 36, 39, 0, 399, 118.28]
        - [0.95, 35, 37, 0, 388, 103.19]
  as-8:
    title: Quantile regression, by penalty
    baseline: interior
    model: quantile
    fixed: {quantile: 0.8, tol: 1e-4}
    varied: [l1, l2]
    figures: [pmm, ssn, factorizations, krylov, seconds]
    rows:
      space_ga:
        - [0.01, 0.04, 30, 36, 0, 585, 0.13]
        - [0.004, 0.006, 30, 33, 0, 568, 0.12]
        - [0.003, 0.002, 30, 33, 0, 654, 0.14]
        - [0.0008, 0.0002, 30, 32, 0, 695, 0.12]
      abalone:
        - [0.01, 0.04, 26, 31, 0, 422, 0.12]
        - [0.004, 0.006, 25, 30, 0, 485, 0.14]
        - [0.003, 0.002, 26, 26, 0, 474, 0.12]
        - [0.0008, 0.0002, 26, 26, 0, 622, 0.13]
      cpusmall:
        - [0.01, 0.04, 28, 35, 0, 440, 0.26]
        - [0.004, 0.006, 29, 29, 0, 487, 0.24]
        - [0.003, 0.002, 29, 30, 0, 652, 0.28]
        - [0.0008, 0.0002, 29, 29, 0, 871, 0.30]
      cadata:
        - [0.01, 0.04, 34, 940, 265, 4436, 5.93]
        - [0.004, 0.006, 6, 56, 0, 928, 0.34]
        - [0.003, 0.002, 6, 69, 0, 1274, 0.40]
        - [0.0008, 0.0002, 12, 187, 0, 3621, 1.05]
      E2006:
        - [0.01, 0.04, 34, 43, 0, 406, 61.64]
        - [0.004, 0.006, 36, 39, 0, 395, 57.64]
        - [0.003, 0.002, 36, 40, 0, 430, 60.10]
        - [0.0008, 0.0002, 35, 36, 0, 447, 84.41]
  as-10:
    title: Elastic-net SVMs
    model: svm
    fixed: {tol: 1e-5}
    varied: [l1, l2]
    figures: [pmm, ssn, factorizations, krylov, seconds]
    rows:
      rcv1:
        - [0.002, 0.002, 46, 64, 0, 1497, 9.28]
        - [0.008, 0.002, 42, 50, 0, 642, 6.90]
        - [0.002, 0.008, 44, 68, 0, 1228, 8.98]
        - [0.05, 0.05, 30, 20, 0, 138, 3.74]
      real-sim:
        - [0.002, 0.002, 57, 88, 0, 2382, 34.99]
        - [0.008, 0.002, 38, 22, 0, 180, 10.42]
        - [0.002, 0.008, 55, 84, 0, 1740, 31.21]
        - [0.05, 0.05, 37, 26, 0, 168, 10.66]
      news20:
        - [0.002, 0.002, 36, 43, 0, 629, 70.22]
        - [0.008, 0.002, 29, 26, 0, 206, 40.29]
        - [0.002, 0.008, 31, 110, 31, 857, 142.18]
        - [0.05, 0.05, 33, 26, 0, 154, 39.94]
