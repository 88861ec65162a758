"""What does an unstable loop do when it cannot return goods?

Outside the linear boundary, the floor of zero on orders keeps the loop bounded. On steady
demand it then cycles, drifts round a torus, or is chaotic.
"""

import matplotlib.pyplot as plt

import bullwhip as bw

loop = bw.Echelon(bw.Constant(), bw.APVIOBPCS(ti=1, tw=1), lead_time=2)
plane = {"ti": (0.2, 2), "tw": (0.2, 2)}
bw.stability_region(loop, plane, limits=bw.Limits(no_returns=True), resolution=500).plot()
plt.show()
