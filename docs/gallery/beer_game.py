"""Why does the beer game swing so wildly?

A player who chases the stock gap and forgets what is already on order closes an unstable loop,
which only the floor of zero on orders bounds. Orders take two weeks to reach a supplier, who ships
what it has. Here four such players meet one step in demand, from 4 to 8, beside four who count
their pipelines in full.
"""

import matplotlib.pyplot as plt
import numpy as np

import bullwhip as bw

demand, limits = np.repeat([4, 8], [4, 56]), bw.Limits(no_returns=True, short_supply=True)

figure, axes = plt.subplots(2, sharex=True, figsize=(7, 5.4), layout="constrained")
for ax, tw in zip(axes, (50, 2), strict=True):
    player = bw.Echelon(bw.ExponentialSmoothing(0.2), bw.APVIOBPCS(ti=2, tw=tw), lead_time=3)
    game = bw.Chain([player, player, player, player.replace(lead_time=2)], order_delay=2)
    run = bw.simulate(game, demand, safety_stock=12, limits=limits)
    ax.plot(run.orders.T, label=["Retailer", "Wholesaler", "Distributor", "Factory"])
    radius = bw.stability(player).spectral_radius
    ax.set(ylabel="Orders", title=f"Ti = 2, Tw = {tw}: the largest pole has modulus {radius:.2f}")
axes[1].set_xlabel("Week")
axes[1].legend(frameon=False)
plt.show()
