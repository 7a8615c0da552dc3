import creditshocks as cs

data = cs.datasets.us_credit()  # US growth, inflation, bill rate and credit spread, 1959 to 2009
fit = cs.VAR(data, lags=4, volatility=cs.volatility.Common(outliers=True)).fit(random_seed=1)
irf = fit.identify().irf(12, cumulative="gdp", shocks="spread", responses=["spread", "gdp"], size=("spread", 0.25))
cs.plot_irf(irf, labels={"gdp": "Real GDP", "spread": "Credit spread"}).savefig("credit_shock.png", dpi=200)
