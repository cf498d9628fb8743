"""Fill numba's cache, so that the tests' workers do not each compile the same kernels."""

from rqr_plugin import ProportionalIntensityFitter, RecurrentQuantileFitter, simulate

for df in (simulate(n=60, random_state=0), simulate(n=60, entry=[0, 0.3] * 30, random_state=0)):
    for method in ("smoothed", "paper"):
        RecurrentQuantileFitter(method=method, n_bootstrap=2).fit(df).score(df)
    ProportionalIntensityFitter().fit(df)
mortal = simulate(n=200, terminal={"log risk": 1}, random_state=0)
RecurrentQuantileFitter(n_bootstrap=2, resampling="linearised").fit(mortal, terminal_col="death")
