import pandas as pd
import pytest

import bullwhip as bw
from bullwhip.cli.flags import LoopChoice
from bullwhip.cli.specs import parse_loop
from bullwhip.report.baselines import plant_specs


@pytest.mark.parametrize(
    ("text", "plant"),
    [
        ("inventory", bw.Inventory(1)),
        ("inventory:lead_time=3,decay=0.02", bw.Inventory(3, 0.02)),
        ("returns=0.3,return-delay=4", bw.Inventory(1, returns=0.3, return_delay=4)),
        ("lead_time=1:0.3,2:0.7,yield_std=0.1", bw.Inventory({1: 0.3, 2: 0.7}, yield_std=0.1)),
    ],
)
def test_a_plant_is_read_and_printed_back(text, plant):
    loop = parse_loop(LoopChoice(plant=text, wip="own-orders"))
    assert (loop.plant, loop.wip) == (plant, "own_orders")
    assert parse_loop(LoopChoice(**plant_specs(loop))).plant == plant


def test_a_plant_with_no_lead_time_follows_a_sweep_of_it(run):
    run("sweep --forecaster naive --plant decay=0.1 --grid lead_time=0,3 --out grid.csv")
    loop = bw.Echelon(bw.Naive(), bw.OrderUpTo(), 3, bw.Inventory(3, 0.1))
    assert pd.read_csv("grid.csv").nsamp[1] == pytest.approx(bw.variances(loop).nsamp)


def test_every_loop_of_a_report_runs_on_the_plant(report, sales):
    found = report("analyze sales.csv --plant lead_time=1:0.5,3:0.5,decay=0.05")
    loop = bw.Echelon(bw.Constant(), bw.OrderUpTo(), 1, bw.Inventory({1: 0.5, 3: 0.5}, 0.05))
    nsamp = found.table("comparison")["nsamp_simulated"]
    assert nsamp["Pass-through"] == pytest.approx(bw.simulate(loop, sales).nsamp)
    assert found.reproduce()["compared"]["nsamp_simulated"].tolist() == pytest.approx(
        nsamp.tolist()
    )


@pytest.mark.parametrize("command", ["analyze --sku tea", "tune --sku tea", "tune"])
def test_a_plant_on_which_the_standard_loops_are_unstable(run, history, command):
    flags = "--column demand --policy pout --plant lead_time=8 --wip own-orders"
    printed = run(f"{command} history.csv {flags}")
    assert "use the tuned loop" in printed.lower()
    assert "starting loop is unstable" in printed


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--plant lead_time=1:0.3,2:0.3", "sum to 0.6"),
        ("--plant decay=2", "decay=2.0 is out of range"),
        ("--plant factory:decay=0.1", "write inventory:decay=0.02"),
        ("--plant decy=0.1", "did you mean 'decay'"),
        ("--wip own", "--wip 'own'"),
    ],
)
def test_a_bad_plant_is_explained(refuse, flags, message):
    assert message in refuse(f"sweep --grid alpha=0.1,0.2 {flags}")
