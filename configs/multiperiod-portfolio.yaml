# Half-yearly rebalancing, from two years of weekly returns each time.
input: ../data/returns.csv
model: multiperiod-portfolio
params: {window: 104, step: 26, l1: 1e-4, tv: 1e-4}
solver: {method: interior}
