"""Timing, and the tables that it is reported in."""

import gc
import multiprocessing
import statistics
import time
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from functools import partial
from typing import NamedTuple

_SPAWN = multiprocessing.get_context("spawn")


class Timing(NamedTuple):
    """In microseconds."""

    median: float
    p99: float

    def __str__(self):
        return " / ".join(f"{value:,.1f}" if value < 100 else f"{value:,.0f}" for value in self)


def race(contenders, rounds):
    """Time each call of each contender. They take turns, so that all meet the same machine.

    A contender is a function that prepares one round, and returns its calls.
    """
    return _take_turns([(name, partial(_round, each)) for name, each in contenders.items()], rounds)


def race_apart(makers, rounds, copies=3):
    """As ``race``, with each contender made and run in processes of its own.

    So none pays for the listeners that another has put on a library's classes. There are several
    ``copies``, since one process can be a twentieth slower than its twin for as long as it lives.
    """
    with ExitStack() as stack:
        turns = []
        for name, make in copies * list(makers.items()):
            process = stack.enter_context(ProcessPoolExecutor(1, _SPAWN, _make_contender, [make]))
            turns.append((name, lambda process=process: process.submit(_own_round).result()))
        return _take_turns(turns, rounds)


def _make_contender(make):
    global _contender
    _contender = make()


def _own_round():
    return _round(_contender)


def _round(prepare):
    times = []
    for call in prepare():
        began = time.perf_counter_ns()
        call()
        times.append((time.perf_counter_ns() - began) / 1000)
    return times


def _take_turns(turns, rounds):
    samples = defaultdict(list)
    for number in range(rounds + 1):
        for name, take_turn in turns:
            times = take_turn()
            if number:  # the first round warms up
                samples[name] += times
    return {
        name: Timing(statistics.median(times), sorted(times)[int(len(times) * 0.99)])
        for name, times in samples.items()
    }


def seconds(call):
    gc.collect()
    began = time.perf_counter()
    call()
    return time.perf_counter() - began


def apart(function, *arguments):
    """Call it in a new process."""
    with ProcessPoolExecutor(1, _SPAWN) as process:
        return process.submit(function, *arguments).result()


def table(title, head, rows):
    print(f"\n## {title}\n")
    for row in [head, ["---"] * len(head), *rows]:
        print("|", " | ".join(map(str, row)), "|", flush=True)


class Targets:
    def __init__(self):
        self.rows = []

    def at_most(self, work, ratio, limit):
        self.rows.append([work, f"at most {limit}", f"{ratio:,.2f}", _word(ratio <= limit)])

    def at_least(self, work, ratio, limit):
        self.rows.append([work, f"at least {limit}", f"{ratio:,.2f}", _word(ratio >= limit)])

    def report(self):
        table("Targets", ["Ratio", "Target", "Measured", "Holds"], self.rows)


def _word(holds):
    return "yes" if holds else "**no**"
