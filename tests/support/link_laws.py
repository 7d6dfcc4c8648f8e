"""One scenario with a probe for each thing a link can do, and what each probe must then have measured."""

import math
from itertools import groupby
from statistics import fmean, median

SCENARIO = """
duration: 12s
drain: 5s
params: {gap: 10}
nodes:
  echo: {role: udp.echo}
  bare: &probe {role: udp.ping, to: echo, every: $(5*gap)ms}
  constant: {<<: *probe, link: {up: {delay: 50ms}, down: {delay: 20ms}}}
  saw: {<<: *probe, link: {up: {delay: {saw: {min: 20ms, max: 120ms, period: 4s}}}}}
  jitter: {<<: *probe, link: {up: {delay: 60ms, jitter: 40ms}}}
  lossy: {<<: *probe, every: $(gap)ms, link: {up: {loss: 20%}}}
  bursty: {<<: *probe, every: $(gap)ms, link: {up: {loss: {bursty: {mean: 30%, length: 6}}}}}
  stepped: {<<: *probe, link: {up: {loss: {steps: [[0s, 100%], [3s, 0%], [6s, 100%], [9s, 0%]]}}}}
  narrow: {<<: *probe, every: 40ms, size: 472B, link: {up: {rate: 50kbit, queue: 10, delay: 900ms}}}
"""
# Chance alone strays this many standard deviations about once in two million runs.
SIGMAS = 5


def delays(results, probe):
    return [(sent, received - sent) for sent, received, _ in results.journeys(probe) if received is not None]


def switch_time(results):
    return median(delay for _, delay in delays(results, "bare"))


def constant_delay(results, tolerance):
    journeys = results.journeys("constant")
    assert all(acked for _, _, acked in journeys)
    there = median(received - sent for sent, received, _ in journeys)
    back = median(acked - received for _, received, acked in journeys)
    assert -1e-5 <= there - 0.050 <= switch_time(results) + tolerance
    assert -1e-5 <= back - 0.020 <= switch_time(results) + tolerance


def saw_error(results):
    return median(abs(delay - (0.020 + 0.100 * (sent / 4 % 1))) for sent, delay in delays(results, "saw"))


def saw_delay(results, tolerance):
    assert saw_error(results) <= switch_time(results) + tolerance


def jitter(results, tolerance):
    found = [delay for _, delay in delays(results, "jitter")]
    assert min(found) >= 0.020 - 1e-5
    for low in (0.020, 0.060):
        share = fmean(low <= delay - switch_time(results) < low + 0.040 for delay in found)
        assert abs(share - 0.5) <= SIGMAS * math.sqrt(0.25 / len(found))


def random_loss(results, tolerance):
    lost = [received is None for _, received, _ in results.journeys("lossy")]
    assert abs(fmean(lost) - 0.2) <= SIGMAS * math.sqrt(0.2 * 0.8 / len(lost))
    (link,) = (record for record in results.records("link") if record["source"] == "lossy")
    assert (link["packets"], link["dropped"]) == (len(lost), sum(lost))


def bursty_loss(results, tolerance):
    lost = [received is None for _, received, _ in results.journeys("bursty")]
    bursts = [len(list(run)) for is_lost, run in groupby(lost) if is_lost]
    # Independent losses of 30% would come in runs of 1.4.
    assert 2.5 <= fmean(bursts) <= 6 + SIGMAS * math.sqrt(30 / len(bursts))
    assert 0.08 < fmean(lost) < 0.6


def loss_that_steps_back_to_zero(results, tolerance):
    clear_of_steps = [
        (sent, received) for sent, received, _ in results.journeys("stepped") if 0.5 < sent % 3 < 2.5
    ]
    assert {int(sent // 3) for sent, _ in clear_of_steps} == {0, 1, 2, 3}
    assert all((received is None) == (sent // 3 % 2 == 0) for sent, received in clear_of_steps)


def measured_rate(results):
    arrivals = sorted(received for _, received, _ in results.journeys("narrow") if received)
    return (len(arrivals) - 1) * 500 * 8 / (arrivals[-1] - arrivals[0])


def rate_and_queue(results, tolerance):
    assert abs(measured_rate(results) / 50_000 - 1) < 0.05
    # Each packet takes 80 ms: its own, up to ten waiting and the one being sent. The delay takes no room.
    behind_full_queue = median(delay for sent, delay in delays(results, "narrow") if sent > 2)
    assert 0.900 + 10 * 0.080 < behind_full_queue <= 0.900 + 11 * 0.080 + switch_time(results) + tolerance


def each_loss_has_its_link_s_cause(results, tolerance):
    causes = {(row["sender"], row["cause"]) for row in results.table("run-0001/lost.csv")}
    lossy = {(probe, "link_loss") for probe in ("lossy", "bursty", "stepped")}
    assert causes == {*lossy, ("narrow", "link_overflow")}


LAWS = [
    each_loss_has_its_link_s_cause,
    constant_delay,
    saw_delay,
    jitter,
    random_loss,
    bursty_loss,
    loss_that_steps_back_to_zero,
    rate_and_queue,
]
