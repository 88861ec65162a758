"""How much stock should two shops lend each other?

After ordering, the fuller shop sends a share of the difference in their stocks to the other. A
little pools their risks, and too much makes the stock swing between them. The two feed each other,
so the loop is written whole.
"""

from dataclasses import dataclass

import matplotlib.pyplot as plt
import numpy as np

import bullwhip as bw


@dataclass(frozen=True)
class Transshipment(bw.CustomLoop):
    ti: float
    share: float

    nodes = markets = ("north", "south")
    states = ("north stock", "south stock", "north order", "south order")

    def step(self, state, demand):
        stock = [state[i] + state[2 + i] - demand[i] for i in (0, 1)]
        orders = [-x / self.ti for x in stock]
        moved = self.share * (stock[0] - stock[1])
        return [stock[0] - moved, stock[1] + moved, *orders], {"orders": orders, "net_stock": stock}


grid = {"ti": [2, 4, 8], "share": np.linspace(0, 0.9, 181)}
found = bw.sweep(Transshipment(2, 0.2), grid).sel(node="north")

_, ax = plt.subplots(figsize=(6.4, 4), layout="constrained")
for ti in grid["ti"]:
    ax.plot(found.share, found.nsamp.sel(ti=ti), label=f"Ti = {ti}")
ax.set(xlabel="Share of the difference that is moved", ylabel="NSAmp of each shop", ylim=(0, 5))
ax.legend()
plt.show()
