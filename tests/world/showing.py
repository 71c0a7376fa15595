"""Prints the counts of the outcomes of many cases, or the details of one case."""

from collections import Counter, defaultdict
from datetime import UTC, datetime
from itertools import groupby
from statistics import median

from tests.world.checks import FAULTY_SILENT, OUTCOMES, check_case
from tests.world.feeding import configuration
from tests.world.meters import make_case
from tests.world.registers import PARTS
from tests.world.running import WAYS, results

_LISTED = "true, with something in review"
_SEEDS_SHOWN = 6


def show_counts(runs):
    """Print the counts of the outcomes, and return whether any case failed."""
    counts, seeds, silent = Counter(), defaultdict(list), []
    for seed, way, verdict in runs:
        names = ["cases", verdict.outcome]
        if verdict.is_listed and verdict.outcome.startswith("true"):
            names.append(_LISTED)
        if verdict.failures:
            names.append("FAILED")
        if verdict.outcome == FAULTY_SILENT:
            silent.append((verdict.error_counts, verdict.error_share, seed))
        for check in verdict.failures:
            names.append(f"  {check}")
            seeds[f"  {check}"].append(seed)
        counts.update((name, way) for name in names)
    print(f"{'':44}" + "".join(f"{way:>9}" for way in WAYS))
    for name in ("cases", *OUTCOMES[:3], _LISTED, *OUTCOMES[3:], "FAILED", *sorted(seeds)):
        first = " ".join(map(str, sorted(set(seeds.get(name, ())))[:_SEEDS_SHOWN]))
        figures = "".join(f"{counts[name, way]:9}" for way in WAYS)
        print(f"{name:44}{figures}" + (f"   seeds {first}" if first else ""))
    if silent:
        errors, shares, _ = zip(*silent, strict=True)
        worst = list(dict.fromkeys(str(seed) for *_, seed in sorted(silent, reverse=True)))
        print(
            f"Wrong with nothing in review: the median error is {median(errors):.4g} counts, "
            f"or {100 * median(shares):.3g} % of what passed.\n"
            f"The largest is {max(errors):.4g} counts; see seeds {' '.join(worst[:_SEEDS_SHOWN])}."
        )
    return bool(seeds)


def show_case(seed):
    """Print the details of a case, and return whether it failed."""
    case, failed = make_case(seed), False
    print(f"Seed {seed}: {', '.join(sorted(case.traits))}.")
    print(f"The meter updates its total every {case.update_ms / 1000:g} s.\n")
    print(configuration(case, case.readings[0]))
    _show_readings(case)
    print(f"\nThe true quantity is {case.true_quantity / PARTS:.15g}.")
    print(f"The readings add up to {case.counted / PARTS:.15g},")
    print(f"with {case.wrapped / PARTS:.15g} that wraps and declared resets took off.")
    for way in WAYS:
        for _, result in results([case], way):
            print(f"\nBy {way}:")
            if isinstance(result, str):
                print(result)
                failed = True
            else:
                failed |= _show_result(case, result)
    return failed


def _time(time_ms):
    return f"{datetime.fromtimestamp(time_ms / 1000, UTC):%Y-%m-%d %H:%M:%S}"


def _show_readings(case):
    """A line begins at each event, with its number and true time. False readings have a `!`."""
    lines, before = [], None
    for at, reading in enumerate(case.readings):
        notes = [fault.kind for fault in case.faults if fault.at == at] + _notes(before, reading)
        if notes or at % 20 == 0:
            start = f"{at:3} {_time(reading.poll.true_ms)}"
            lines.append((start + "".join(f" [{note}]" for note in notes), []))
        lines[-1][1].append(f"{reading.raw!r}{'' if reading.is_true else '!'}")
        before = reading
    for start, raws in lines:
        runs = [(raw, len(list(run))) for raw, run in groupby(raws)]
        print(start, *(raw if count == 1 else f"{raw}×{count}" for raw, count in runs))


def _notes(before, reading):
    poll, notes = reading.poll, []
    if poll.after_outage:
        what = f"{poll.restart} restarted" if poll.restart else "outage"
        notes.append(f"{what}, {(poll.true_ms - before.poll.true_ms) / 1000:.0f} s")
    error_ms = poll.wall_ms - poll.true_ms
    if error_ms != (before.poll.wall_ms - before.poll.true_ms if before else 0):
        notes.append(f"clock says {_time(poll.wall_ms)}" if error_ms else "clock corrected")
    if before and reading.total != before.total:
        keys = ("address", "register", "order", "scale", "max_rate")
        edited = [key for key in keys if getattr(reading.total, key) != getattr(before.total, key)]
        notes += [f"{key} = {getattr(reading.total, key)}" for key in edited]
    return notes


def _show_result(case, result):
    verdict = check_case(case, result)
    is_misplaced = {"wrong period", "outside the span"} & verdict.failures.keys()
    for by, rows in (("month", result.months), ("hour", result.hours if is_misplaced else [])):
        for row in rows:
            keys = ("opening", "closing", "quantity", "estimated", "excluded", "wrapped")
            figures = (f"{key} {getattr(row, key)}" for key in keys if hasattr(row, key))
            print(f"  {by} {_time(row.start_ms)}: {', '.join(figures)}")
    for step in result.steps:
        print(
            f"  review {_time(step.start_ms)} to {_time(step.end_ms)}: {step.kind} {step.quantity},"
            f" from {step.opening} to {step.closing} ({step.reason})"
        )
    print(f"  Outcome: {verdict.outcome}.")
    for check, text in verdict.failures.items():
        print(f"  FAILED, {check}: {text}")
    return bool(verdict.failures)
