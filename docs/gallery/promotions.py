"""Does bullwhip change during a promotion?

After Figure 7 of Trapero and Pedregal, this draws the time-varying ratio through promotions. Their
data are private, so these are simulated. Sales grow noisier in a promotion and shipments do not, so
the ratio falls, which the constant ratio hides.
"""

import matplotlib.pyplot as plt
import numpy as np

import bullwhip as bw

random = np.random.default_rng(0)
promoted = np.arange(156) % 52 >= 40
sales = random.normal(100 + 80 * promoted, 8 + 16 * promoted)
shipments = random.normal(100 + 80 * promoted, 20)

bw.time_varying_bullwhip(sales, shipments, promoted, method="paper").plot()
plt.show()
