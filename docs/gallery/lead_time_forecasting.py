"""What if the planner forecasts the lead time too?

A supplier's lead time grows with its queue. The planner smooths the lead times that it quotes, and
sizes the pipeline by that estimate times the demand forecast. Larger orders thus call for larger
orders. The loop is nonlinear, so it is simulated, and checked against its linearisation.
"""

from dataclasses import dataclass

import matplotlib.pyplot as plt
import numpy as np

import bullwhip as bw


@dataclass(frozen=True)
class LeadTimeForecasting(bw.CustomLoop):
    beta: float  # smooths the lead time
    alpha: float = 0.1
    ti: float = 3.0
    capacity: float = 200.0

    nodes = markets = ("shop",)
    states = ("stock", "queue", "forecast", "lead time")

    def initial(self, level):
        lead_time = self.capacity / (self.capacity - level[0])
        return [0, lead_time * level[0], level[0], lead_time]

    def step(self, state, demand):
        stock, queue, forecast, estimate = state
        lead_time = 1 + queue / self.capacity
        shipped = queue / lead_time
        stock, wip = stock + shipped - demand[0], queue - shipped
        forecast += self.alpha * (demand[0] - forecast)
        estimate += self.beta * (lead_time - estimate)
        order = np.maximum(forecast + ((estimate - 1) * forecast - stock - wip) / self.ti, 0)
        outputs = {"orders": [order], "net_stock": [stock], "wip": [wip]}
        return [stock, wip + order, forecast, estimate], outputs


loop, demand = LeadTimeForecasting(beta=0.2), bw.ARIMA(mean=100, sigma=15)
betas = np.linspace(0.01, 1, 12)
simulated = bw.sweep(loop, {"beta": betas}, demand).bullwhip.sel(node="shop")
linear = [bw.variances(bw.linearize(loop.replace(beta=x), 100)).bullwhip["shop"] for x in betas]

_, ax = plt.subplots(figsize=(6.4, 4), layout="constrained")
ax.plot(betas, simulated, "o", label="Simulated")
ax.plot(betas, linear, label="Linearised")
ax.set(xlabel="Smoothing of the lead time, beta", ylabel="Bullwhip")
ax.legend()
plt.show()
