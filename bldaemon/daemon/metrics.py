"""The status as Prometheus metrics, over HTTP. Loaded only where the config asks for it."""

import os
import socket
import time
from collections.abc import Callable, Iterator

from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from bldaemon.daemon.requests import RequestServer
from bldaemon.documents.config import MetricsConfig
from bldaemon.errors import BldaemonError
from bldaemon.serving.status import STATES, Status

_CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"

# For each part of the status: field, metric name and help. A name ending in _total is a counter.
_DAEMON = (
    ("pool_bytes", "pool_bytes", "Bytes that wait for a reader."),
    ("bytes_out", "served_bytes_total", "Bytes taken from the pool for readers."),
    ("backstop", "backstop", "1 if the backstop is on."),
    ("bytes_without_kernel", "without_kernel_bytes_total", "Bytes served with the kernel unready."),
    ("reloads", "reloads_total", "Config reloads that took effect."),
)
_SOURCE = (
    ("samples", "source_samples_total", "Raw samples read."),
    ("bytes_in", "source_input_bytes_total", "Raw bytes read."),
    ("bytes_out", "source_output_bytes_total", "Bytes that passed every test."),
    ("bytes_conditioned", "source_conditioned_bytes_total", "Bytes made that are not exact."),
    ("alarms", "source_alarms_total", "Failed health tests."),
    ("disconnects", "source_disconnects_total", "Times that the device was lost."),
    ("gaps", "source_gaps_total", "Places where samples were lost."),
    ("bias", "source_bias_ratio", "P(1) of the raw bits."),
    ("mean_draws", "source_mean_draws", "Observed mean of T."),
    ("expected_draws", "source_expected_draws", "E(T) under the source's model."),
    ("seconds_since_sample", "source_sample_age_seconds", "Time since the last sample."),
    ("credit", "source_credit_bits", "Min-entropy credited to a sample, now."),
    ("notices", "source_notices", "Things that have changed, short of an alarm."),
    ("warnings", "source_warnings", "Standing warnings, such as of pseudo-random input."),
    ("paused", "source_paused", "1 while the pool is full."),
)
_OUTPUT = (
    ("clients", "output_clients", "Connected clients."),
    ("refused", "output_refused_total", "Clients turned away at max_clients."),
    ("bytes_out", "output_bytes_total", "Pool bytes spent on this output."),
)
_KERNEL = (
    ("feeds", "kernel_feeds_total", "Writes to the kernel's pool."),
    ("credited_bits", "kernel_credited_bits_total", "Entropy credited to the kernel."),
)


class _StatusCollector(Collector):
    def __init__(self, status: Callable[[], Status]) -> None:
        self._status = status
        self._started: float | None = None

    def collect(self) -> Iterator[Metric]:
        status = self._status()
        # It is worked out once, so that a step of the clock does not look like a restart.
        self._started = self._started or round(time.time() - status.uptime_seconds)
        yield GaugeMetricFamily(
            "bldaemon_start_time_seconds", "When the daemon started, since 1970.", self._started
        )
        yield from _states(status)
        yield from _figures(_DAEMON, [], [([], status)])
        yield from _figures(_SOURCE, ["source"], [([s.name], s) for s in status.sources])
        outputs = [([o.type, o.path], o) for o in status.outputs]
        yield from _figures(_OUTPUT, ["type", "path"], list(outputs))
        if status.kernel:
            yield from _figures(_KERNEL, [], [([], status.kernel)])


def _states(status: Status) -> Iterator[Metric]:
    overall = GaugeMetricFamily("bldaemon_state", "1 for the daemon's state.", labels=["state"])
    each = GaugeMetricFamily(
        "bldaemon_source_state", "1 for the source's state.", labels=["source", "state"]
    )
    for state in STATES:
        overall.add_metric([state], status.state == state)
        for source in status.sources:
            each.add_metric([source.name, state], source.state == state)
    info = GaugeMetricFamily(
        "bldaemon_source_info",
        "What the source's output rests on.",
        labels=["source", "claim", "method", "simulated"],
    )
    for source in status.sources:
        simulated = str(source.simulated).lower()
        info.add_metric([source.name, source.claim, source.method, simulated], 1)
    refused = GaugeMetricFamily(
        "bldaemon_config_refused", "1 if the last reload was refused.", bool(status.config_error)
    )
    failing = GaugeMetricFamily(
        "bldaemon_kernel_failing",
        "1 if the last write to the kernel's pool failed.",
        bool(status.kernel and status.kernel.error),
    )
    yield from (overall, each, info, refused, failing)


def _figures(
    table: tuple[tuple[str, str, str], ...],
    labels: list[str],
    parts: list[tuple[list[str], object]],
) -> Iterator[Metric]:
    for field, name, meaning in table:
        kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
        family = kind(f"bldaemon_{name}", meaning, labels=labels)
        for label_values, part in parts:
            if (value := getattr(part, field)) is not None:
                family.add_metric(label_values, len(value) if isinstance(value, list) else value)
        yield family


class MetricsServer:
    def __init__(self, config: MetricsConfig, status: Callable[[], Status]) -> None:
        self._registry = CollectorRegistry()
        self._registry.register(_StatusCollector(status))
        family = socket.AF_INET6 if ":" in config.address else socket.AF_INET
        try:
            self._listener = socket.create_server((config.address, config.port), family=family)
        except OSError as error:
            raise BldaemonError(
                f"cannot serve metrics on {config.address} port {config.port}: "
                f"{os.strerror(error.errno or 0)}. Choose another port or address."
            ) from None
        self._listener.setblocking(False)
        # The library's own server starts a thread for each client, without limit or time-out.
        self._server = RequestServer(self._listener, b"\r\n\r\n", self._answer)

    def _answer(self, request: bytes) -> bytes:
        if request.startswith((b"GET /metrics ", b"GET /metrics?")):
            outcome, body = "200 OK", generate_latest(self._registry)
        else:
            outcome, body = "404 Not Found", b"Try GET /metrics\n"
        head = (
            f"HTTP/1.1 {outcome}\r\nContent-Type: {_CONTENT_TYPE}\r\n"
            f"Content-Length: {len(body)}\r\nConnection: close\r\n\r\n"
        )
        return head.encode() + body

    def close(self) -> None:
        self._server.close()
        self._listener.close()
