paper: De Simone, di Serafino, Gondzio, Pougkakiotis and Viola, Sparse approximations with interior point methods
criterion: paper
method: interior
linear_solver: direct
data:
  FF48-10:
    files: {input: 48_Industry_Portfolios.csv}
    source: &french Kenneth French's Data Library
    fixed:
      &monthly {table: 2, unit: percent, missing: drop-rows, window: 120, step: 12, l1: 1e-2, tv: 1e-2, until: 201306}
  FF48-20:
    files: {input: 48_Industry_Portfolios.csv}
    source: *french
    fixed: *monthly
  FF48-30:
    files: {input: 48_Industry_Portfolios.csv}
    source: *french
    fixed: *monthly
  FTSE100:
    files: {input: FTSE100.csv}
    source: &weekly Bruni, Cesarone, Scozzari and Tardella, Data in Brief 8 (2016), saved as CSV
    fixed: {step: 52, window: 52, l1: 1e-2, tv: 1e-3}
  SP500:
    files: {input: SP500.csv}
    source: *weekly
    fixed: {step: 52, window: 104, l1: 1e-3, tv: 1e-3}
  NASDAQC:
    files: {input: NASDAQComp.csv}
    source: *weekly
    fixed: {step: 52, window: 52, l1: 1e-2, tv: 1e-4}
tables:
  ipm-2:
    title: Multi-period portfolios
    remark: >-
      The paper gives neither its dates nor the assets that it removed. FF48-30 follows its authors' earlier code, and the
      other rows are our reading. Those of FF100 and ES50 are left out.
    model: multiperiod-portfolio
    fixed: {tol: 1e-6}
    varied: [periods]
    figures: [interior, risk_ratio, holdings_ratio, transactions_ratio, seconds]
    rows:
      FF48-10:
        - [9, 12, 2.32, 6.67, 16.6, 0.137]
      FF48-20:
        - [19, 16, 2.28, 6.58, 21.3, 0.377]
      FF48-30:
        - [29, 21, 4.64, 6.15, 16.9, 0.843]
      FTSE100:
        - [10, 14, 1.85, 53.7, 60.9, 0.464]
      SP500:
        - [7, 16, 1.57, 86.2, 150, 34.3]
      NASDAQC:
        - [10, 20, 3.15, 2.73, 389, 705]
