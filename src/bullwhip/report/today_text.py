"""What a report says of today's order, for one series or for a table."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..reading.names import some
from ..support.parallel import track
from .advice import Advice
from .goal import Goal
from .page import Section, Source, Table
from .text import count, number
from .today import Formula, Position, Positions, ReorderLevel, Today, decide

TITLE = "Today's order"
HEADINGS = {
    "safety_stock": "Safety stock",
    "on_hand": "On hand",
    "on_order": "On order",
    "order": "Order now",
    "rule": "Rule",
}
METHOD = (
    "The advised loop was run through the whole history. The safety stock is the larger of two "
    "bounds on how far its stock then fell below the target: the quantile of those shortfalls, and "
    "Student's prediction bound. In both, recent periods count for more. It is for the periods to "
    "come, so it differs from the safety stock that the held-out periods needed in hindsight."
)
POSITION = (
    "On hand is the stock after the last period's demand, less any backlog. On order is all that "
    "was ordered earlier and has not arrived. The forecasts and targets in a rule hold for this "
    "order only, so run the command again for the next."
)


class TodayParts(NamedTuple):
    """What the terminal shows of today's order, the page's section, and the Python for it."""

    brief: Sequence[str | Table] = ()
    sections: Sequence[Section] = ()
    lines: Sequence[str] = ()


def for_series(source: Source, advice: Advice | None, position: Position | None) -> TodayParts:
    if advice is None:
        return without_advice(position is not None)
    goal, demand = advice.trial.goal, advice.trial.demand
    today, period = decide(advice.loop, demand, goal, position), source.label(demand.index[-1])
    sentences = [
        _safety_stock(today.safety_stock, goal),
        *_explained(today, advice.loop.lead_time, goal.review_period),
    ]
    lines = [f"safety_stock = safety_stock_for(advised, demand, {_arguments(goal)})"]
    target = 0 if np.isnan(today.safety_stock) else "safety_stock"
    lines.append(f"rule = order_rule(advised, demand, {target}, {goal.review_period})")
    if position:
        when = f" ({period})" if isinstance(period, str) else ""
        sentences.append(
            f"With {_plain(position.on_hand)} on hand and {_plain(position.on_order)} on order "
            f"after the last period{when}, order {number(today.order, 4)} now."
        )
        lines.append(f"print(order := rule({position.on_hand!r}, {position.on_order!r}))")
    else:
        sentences.append("For the quantity to order now, give --on-hand and --on-order.")
    table = Table("today", pd.DataFrame([{"loop": advice.name} | _row(today, period, goal)]))
    section = Section(TITLE, [*sentences, POSITION, METHOD, table])
    return TodayParts([*sentences, table], [section], lines)


def for_table(
    source: Source, advice: Mapping[Hashable, Advice], positions: Positions | None
) -> TodayParts:
    """Give an order for each series that has advice, and reaches the table's last period."""
    last = source.data.dropna(how="all").index[-1]
    ended = {name: None for name, x in advice.items() if x.trial.demand.index[-1] != last}
    rows = []
    for name, each in track(advice.items(), len(advice), "Ordering"):
        goal, demand = each.trial.goal, each.trial.demand
        position = positions[name] if positions and name not in ended else None
        try:
            today = decide(each.loop, demand, goal, position)
        except ValueError as error:
            raise ValueError(f"For {name!r}, {error}") from None
        rows.append({"series": name} | _row(today, source.label(demand.index[-1]), goal))
    frame = pd.DataFrame(rows)
    sentences = [
        f"For {goal.availability}, the safety stocks sum to {number(frame['safety_stock'].sum())}."
    ]
    if positions:
        sentences.append(
            f"Order {number(frame['order'].sum())} in all now, for "
            f"{(frame['order'].abs() > 0).sum():,} of the {len(frame):,} series."
        )
    else:
        sentences.append(
            "For the quantities to order now, give --on-hand and --on-order a file with the "
            "columns series, on_hand and on_order."
        )
    if ended:
        sentences.append(
            f"No order is given for {len(ended):,} series ({some([*map(str, ended)], 3)}) whose "
            f"data stop before {source.label(last)}, as the forecasts are out of date. Add the "
            "later periods, with 0 where nothing was sold."
        )
    hidden = () if positions else ("on_hand", "on_order", "order")
    headings = {"series": "Series"} | {k: v for k, v in HEADINGS.items() if k not in hidden}
    caption = (
        "Each series' safety stock and order. A rule's first number is the forecast for the "
        "periods that the order must cover. Its brackets are the gaps to the targets for stock and "
        "for the pipeline, and any last term is the policy's own adjustment."
    )
    in_terminal = [name for name in headings if name != "rule" or not positions]
    table = Table("today", frame, caption, headings, in_terminal)
    lines = [
        "# For a loop's safety stock, and its order from some stock on hand and on order:",
        f"# safety_stock = safety_stock_for(loop, demand, {_arguments(goal)})",
        f"# order_rule(loop, demand, safety_stock, {goal.review_period})(on_hand, on_order)",
    ]
    section = Section(TITLE, [*sentences, table, POSITION, METHOD])
    return TodayParts([*sentences, table], [section], lines)


def without_advice(is_order_wanted: bool) -> TodayParts:
    if is_order_wanted:
        raise ValueError(
            "--on-hand and --on-order need an advised loop, and no loop could be tested on "
            "held-out periods; give a longer series, or leave them out to see the report."
        )
    return TodayParts()


def _safety_stock(stock: float, goal: Goal) -> str:
    if np.isnan(stock):
        return f"No safety stock gives {goal.availability}, as this loop ignores its stock."
    text = f"For {goal.availability}, set the safety stock to {number(stock, 4)}."
    return f"{text} It is below 0, as the loop holds enough without one." if stock < 0 else text


def _arguments(goal: Goal) -> str:
    return f"{goal.service_level!r}, {goal.review_period}"


def _row(today: Today, period: object, goal: Goal) -> dict[str, object]:
    terms = today.rule._asdict() if isinstance(today.rule, Formula) else {}
    return {
        "period": period,
        "service_level": goal.service_level,
        "safety_stock": today.safety_stock,
        **(today.position or Position(np.nan, np.nan))._asdict(),
        "order": today.order,
        "rule": rule_text(today),
        **dict.fromkeys(Formula._fields, np.nan) | terms,
    }


def _plain(value: float) -> str:
    """Return six digits, with no separator that a formula could take for its own."""
    return np.format_float_positional(value + 0.0, 6, fractional=False, trim="-")


def rule_text(today: Today) -> str:
    """Return a formula in ``on_hand`` and ``on_order``, or else a description."""
    rule = today.rule
    if isinstance(rule, ReorderLevel):
        return (
            f"Not linear: with nothing on order, it orders {number(rule.order, 4)} once stock is "
            f"down to {number(rule.on_hand, 4)}, and nothing above that"
        )

    def gap(gain: float, target: float, signal: str) -> str:
        factor = "" if _plain(gain) == "1" else f"{_plain(gain)} * "
        return f"{factor}({_plain(target)} - {signal})"

    terms = [_plain(rule.forecast), gap(rule.stock_gain, rule.stock_target, "on_hand")]
    if rule.pipeline_gain:
        terms.append(gap(rule.pipeline_gain, rule.pipeline_target, "on_order"))
    if rule.adjustment:
        terms.append(_plain(rule.adjustment))
    total = " + ".join(terms).replace("+ -", "- ")
    return f"max(0, {total})" if today.no_returns else total


def _explained(today: Today, lead_time: int, review_period: int) -> list[str]:
    rule = today.rule
    if isinstance(rule, ReorderLevel):
        return [f"{rule_text(today)}. No formula with fixed gains gives its orders."]
    covered = "the period in which the order arrives"
    if review_period > 1:
        covered = f"the {review_period:,} periods from the order's arrival"
    meanings = [f"{_plain(rule.forecast)} is the forecast for {covered}"]
    stock = f"{_plain(rule.stock_target)} is the safety stock"
    if first := lead_time % review_period:
        stock += f" plus the forecast for the next {count(first, 'period')}"
    meanings.append(stock)
    if rule.pipeline_gain and lead_time > first:
        span = "the rest of the lead time" if first else "the lead time"
        meanings.append(f"{_plain(rule.pipeline_target)} is the forecast over {span}")
    text = f"There, {', '.join(meanings[:-1])}, and {meanings[-1]}."
    if rule.adjustment:
        text += " The last term is the policy's own, from its cover, memory or later forecasts."
    return [f"The rule today is: order = {rule_text(today)}", text]
