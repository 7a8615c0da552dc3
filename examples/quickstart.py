import creditshocks as cs

# US growth, inflation, bill rate and credit spread, between the Volcker years and the financial crisis
data = cs.datasets.us_credit()["1984":"2007"]
fit = cs.VAR(data, lags=4).fit(random_seed=1)
print(fit.diagnose())

svar = fit.identify(cs.Cholesky())  # the spread comes last, so it reacts to all else within the quarter
irf = svar.irf(20, cumulative=["gdp", "inflation"], shocks="spread", size=("spread", 0.25))
names = {"gdp": "Real GDP", "inflation": "Prices", "rate": "Bill rate", "spread": "Credit spread"}
cs.plot_irf(irf, labels=names).savefig("quickstart.png", dpi=150)
fit.to_netcdf("quickstart.nc")
