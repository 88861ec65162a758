"""Loops with known variances: sums of squared impulse responses, stepped directly.

The figures are good to 1e-9, or 1e-8 where d = 1.
"""

from bullwhip import (
    APVIOBPCS,
    ARIMA,
    MMSE,
    Chain,
    Constant,
    DampedTrend,
    Echelon,
    ExponentialSmoothing,
    Holt,
    HoltWinters,
    MovingAverage,
    Naive,
    OrderUpTo,
    ProportionalOrderUpTo,
    WeightedMovingAverage,
)

STABLE = [
    (Echelon(Constant(), OrderUpTo(), 0), ARIMA(), {"bullwhip": 1.0, "nsamp": 1.0}),
    (Echelon(Constant(), ProportionalOrderUpTo(3), 2), ARIMA(), {"bullwhip": 0.2, "nsamp": 3.8}),
    (Echelon(Naive(), OrderUpTo(), 1), ARIMA(), {"bullwhip": 13.0, "nsamp": 6.0}),
    (
        Echelon(MovingAverage(4), OrderUpTo(), 2),
        ARIMA(ar=[0.6]),
        {"bullwhip": 3.2848, "nsamp": 7.609536},
    ),
    (
        Echelon(MovingAverage(52), OrderUpTo(), 26),
        ARIMA(ar=[0.9]),
        {"bullwhip": 2.5710766775, "nsamp": 473.84751245},
    ),
    (
        Echelon(WeightedMovingAverage([0.5, 0.3, 0.2]), OrderUpTo(), 1),
        ARIMA(ar=[0.4], ma=[0.3]),
        {"bullwhip": 3.3413894737, "nsamp": 3.7256084211},
    ),
    (
        Echelon(ExponentialSmoothing(0.3), OrderUpTo(), 2),
        ARIMA(),
        {"bullwhip": 3.7529411765, "nsamp": 4.5882352941},
    ),
    (Echelon(ExponentialSmoothing(0.0), OrderUpTo(), 3), ARIMA(), {"bullwhip": 1.0, "nsamp": 4.0}),
    (
        Echelon(ExponentialSmoothing(1.6), OrderUpTo(), 0),
        ARIMA(ar=[-0.5]),
        {"bullwhip": 35.285714286, "nsamp": 10.714285714},
    ),
    (
        Echelon(ExponentialSmoothing(0.2), APVIOBPCS(4, 8, 0), 3),
        ARIMA(),
        {"bullwhip": 0.64481867158, "nsamp": 6.2107694255},
    ),
    (
        Echelon(ExponentialSmoothing(0.2), APVIOBPCS(4, 2, 1.5), 3),
        ARIMA(ar=[0.5]),
        {"bullwhip": 1.1191897373, "nsamp": 12.049471256},
    ),
    (
        Echelon(ExponentialSmoothing(0.1), ProportionalOrderUpTo(6), 100),
        ARIMA(),
        {"bullwhip": 8.5438596491, "nsamp": 441.05263158},
    ),
    (
        Echelon(Holt(0.3, 0.1), OrderUpTo(), 2),
        ARIMA(),
        {"bullwhip": 4.5085578635, "nsamp": 5.5691394659},
    ),
    (
        Echelon(Holt(0.3, 0.0), OrderUpTo(), 2),
        ARIMA(),
        {"bullwhip": 3.7529411765, "nsamp": 4.5882352941},
    ),
    (
        Echelon(DampedTrend(0.3, 0.2, 0.9), OrderUpTo(), 2),
        ARIMA(),
        {"bullwhip": 5.118210964, "nsamp": 5.9955472864},
    ),
    (
        Echelon(DampedTrend(0.3, 0.2, 1.0), OrderUpTo(), 2),
        ARIMA(),
        {"bullwhip": 5.3773413174, "nsamp": 6.6323353293},
    ),
    (
        Echelon(DampedTrend(0.3, 0.2, 0.0), OrderUpTo(), 2),
        ARIMA(),
        {"bullwhip": 3.7529411765, "nsamp": 4.5882352941},
    ),
    (
        Echelon(DampedTrend(-0.5, -1.2, 0.5), OrderUpTo(), 1),
        ARIMA(),
        {"bullwhip": 0.6347826087, "nsamp": 2.6086956522},
    ),
    (
        Echelon(DampedTrend(-0.5, -1.2, 0.5), OrderUpTo(), 1),
        ARIMA(ar=[-0.7]),
        {"bullwhip": 0.46591865358, "nsamp": 0.65615708275},
    ),
    (
        Echelon(DampedTrend(-4.0, -10.0, 0.1), OrderUpTo(), 0),
        ARIMA(),
        {"bullwhip": 1.2461538462, "nsamp": 1.4615384615},
    ),
    (
        Echelon(DampedTrend(1.1, 0.9, -0.6), ProportionalOrderUpTo(2), 3),
        ARIMA(),
        {"bullwhip": 6.434741634, "nsamp": 8.5946805069},
    ),
    (
        Echelon(HoltWinters(0.2, 0.05, 0.2, 12), OrderUpTo(), 2),
        ARIMA(),
        {"bullwhip": 3.2790672481, "nsamp": 4.9453798485},
    ),
    (
        Echelon(HoltWinters(0.1, 0.01, 0.2, 52), OrderUpTo(), 4),
        ARIMA(ar=[0.5]),
        {"bullwhip": 2.5661986323, "nsamp": 14.918792089},
    ),
    (
        Echelon(HoltWinters(0.2, 0.05, 0.3, 4), OrderUpTo(), 6),
        ARIMA(),
        {"bullwhip": 11.362353032, "nsamp": 19.596477389},
    ),
    (
        Echelon(MMSE(ARIMA(ar=[0.7])), OrderUpTo(), 2),
        ARIMA(ar=[0.7]),
        {"bullwhip": 3.3298534, "nsamp": 4.429911},
    ),
    (
        Echelon(MMSE(ARIMA(ar=[0.6, 0.4, -0.3], ma=[0.1, 0.08])), ProportionalOrderUpTo(2), 5),
        ARIMA(ar=[0.6, 0.4, -0.3], ma=[0.1, 0.08]),
        {"bullwhip": 1.9319445005, "nsamp": 18.343896117},
    ),
    (
        Echelon(DampedTrend(0.4, 0.3, 0.8), OrderUpTo(), 2),
        ARIMA(ar=[0.8], d=1, ma=[-1.104, 0.48]),
        {"net_stock": 14.702930607, "excess": 17.817954963},
    ),
    (
        Echelon(ExponentialSmoothing(0.4), ProportionalOrderUpTo(2), 3),
        ARIMA(d=1, ma=[-0.6]),
        {"net_stock": 12.653333333, "excess": 2.5333333333},
    ),
]

UNSTABLE = [
    Echelon(ExponentialSmoothing(2.1), OrderUpTo(), 1),
    Echelon(Constant(), ProportionalOrderUpTo(0.49), 2),
    Echelon(Constant(), APVIOBPCS(1.61, 1000000000.0, 0), 2),
    Echelon(DampedTrend(-0.5, 0.2, 0.5), OrderUpTo(), 1),
    Echelon(HoltWinters(0.5, 0.9, 0.45, 12), OrderUpTo(), 1),
]

CHAINS = [
    (
        Chain([Echelon(ExponentialSmoothing(0.2), OrderUpTo(), 2)] * 4, share_demand=False),
        ARIMA(),
        {
            "bullwhip": [2.6, 6.9022222222, 18.53362963, 50.098552538],
            "nsamp": [4.0, 10.094222222, 25.855762963, 66.937185624],
        },
    ),
    (
        Chain([Echelon(ExponentialSmoothing(0.2), OrderUpTo(), 2)] * 4, share_demand=True),
        ARIMA(),
        {"bullwhip": [2.6, 5.0, 8.2, 12.2], "nsamp": [4.0, 8.88, 15.712, 24.496]},
    ),
    (
        Chain(
            [Echelon(ExponentialSmoothing(0.02), ProportionalOrderUpTo(8), 4)] * 8,
            share_demand=False,
        ),
        ARIMA(ar=[0.9]),
        {
            "bullwhip": [
                0.78316364039,
                0.82384934911,
                0.93360616721,
                1.0951202071,
                1.3113043668,
                1.5923753714,
                1.9538678439,
                2.4168603792,
            ],
            "nsamp": [
                65.970339265,
                68.884133564,
                77.839744652,
                91.43210437,
                109.87601631,
                134.04060168,
                165.27492099,
                205.42341064,
            ],
        },
    ),
    (
        Chain(
            [Echelon(ExponentialSmoothing(0.02), ProportionalOrderUpTo(8), 4)] * 8,
            share_demand=True,
        ),
        ARIMA(ar=[0.9]),
        {
            "bullwhip": [
                0.78316364039,
                0.77933355995,
                0.77932353294,
                0.7712393866,
                0.75742280298,
                0.74085663792,
                0.72357719599,
                0.70676026514,
            ],
            "nsamp": [
                65.970339265,
                57.980530514,
                53.7811653,
                50.524559713,
                47.658213351,
                45.072515052,
                42.744686057,
                40.661762126,
            ],
        },
    ),
    (
        Chain(
            [
                Echelon(MovingAverage(12), OrderUpTo(), 5),
                Echelon(Holt(0.2, 0.1), ProportionalOrderUpTo(2), 1),
                Echelon(DampedTrend(-0.5, -1.2, 0.5), OrderUpTo(), 1),
            ],
            share_demand=False,
        ),
        ARIMA(ar=[0.4], ma=[0.3]),
        {
            "bullwhip": [2.4999629135, 3.7578780055, 4.6364141064],
            "nsamp": [20.973378171, 14.653656936, 29.969865961],
        },
    ),
    (
        Chain(
            [
                Echelon(MovingAverage(12), OrderUpTo(), 5),
                Echelon(Holt(0.2, 0.1), ProportionalOrderUpTo(2), 1),
                Echelon(DampedTrend(-0.5, -1.2, 0.5), OrderUpTo(), 1),
            ],
            share_demand=True,
        ),
        ARIMA(ar=[0.4], ma=[0.3]),
        {
            "bullwhip": [2.4999629135, 2.6849124754, 2.9928272695],
            "nsamp": [20.973378171, 11.73348474, 14.107134365],
        },
    ),
]
