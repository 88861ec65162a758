"""What does decentralised control cost?

Each of three echelons smooths the orders that it sees, and their gains are tuned together. One
controller that saw every stock and pipeline would do better still, by the gap shown.
"""

import matplotlib.pyplot as plt
import numpy as np

import bullwhip as bw

rule = bw.ExponentialSmoothing(0.2), bw.ProportionalOrderUpTo(2)
chain = bw.Chain([bw.Echelon(*rule, lead_time) for lead_time in (2, 1, 3)])
correlations = np.linspace(-0.6, 0.9, 6)
objective = {"bullwhip": 1, "nsamp": 1}
gaps = [bw.tune(chain, bw.ARIMA(ar=[rho]), objective).gap for rho in correlations]

_, ax = plt.subplots(figsize=(6.4, 4), layout="constrained")
ax.plot(correlations, 100 * np.array(gaps), "o-")
ax.set(xlabel="Autocorrelation of demand", ylabel="Cost above the central optimum (%)")
ax.set_ylim(bottom=0)
plt.show()
