"""A block that cannot be recorded, where a worker process can import it."""

from dataclasses import dataclass

import bullwhip as bw


@dataclass(frozen=True)
class Branching(bw.Policy):
    gain: float

    def step(self, state, arrival_forecast, lead_time_forecast, net_stock, wip):
        order = arrival_forecast + self.gain * (lead_time_forecast - net_stock - wip)
        return [], order if order > 0 else 0.0
