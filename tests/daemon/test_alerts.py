"""The alert rules, run by Prometheus's own promtool on the histories of small fleets.

A history has a letter for each scrape, a minute apart: the first letter of a state, `-` where the
scrape fails, and a space where the target is not in the scrape config.
"""

import os
import re
import shutil
import socket
import subprocess
from urllib.request import ProxyHandler, build_opener

import numpy as np
import pytest
import yaml
from prometheus_client.parser import text_string_to_metric_families

from bldaemon.serving.status import STATES
from tests.daemons import SIM, Daemon, eventually, patched
from tests.support import ROOT, biased_bits

RULES = ROOT / "systemd/prometheus-alerts.yaml"
(GROUP,) = yaml.safe_load(RULES.read_text())["groups"]
ALERTS = {
    rule["alert"].removeprefix("Bldaemon"): rule for rule in GROUP["rules"] if "alert" in rule
}
PROMTOOL = shutil.which("promtool") or shutil.which(ROOT / "build/promtool")
needs_promtool = pytest.mark.skipif(
    not PROMTOOL, reason="promtool is neither on the path nor in build/. .ci/run fetches it"
)


def series(metric, labels, values):
    """Prometheus marks a series stale at the first scrape that lacks it, and then stops."""
    words = [
        str(int(value)) if value is not None else "_" if before is None else "stale"
        for before, value in zip([None, *values], values, strict=False)
    ]
    pairs = ",".join(f'{key}="{value}"' for key, value in labels.items())
    return {"series": f"{metric}{{{pairs}}}", "values": " ".join(words)}


def target(history, instance="a", job="rng"):
    up = [None if letter == " " else letter != "-" for letter in history]
    return [series("up", {"job": job, "instance": instance}, up)]


def host(history, instance="a", job="rng", spare=None, **figures):
    """A daemon whose source has this history, and perhaps a `spare` source with its own.

    Each figure is a number, or a function of the minute. By default a failed scrape is a restart.
    """
    found = target(history, instance, job)

    def add(metric, value, scraped=history, **labels):
        values = [
            None if letter in "- " else value(minute) if callable(value) else value
            for minute, letter in enumerate(scraped)
        ]
        labels |= {"job": job, "instance": instance}
        found.append(series(f"bldaemon_{metric}", labels, values))

    def states(metric, letters, **labels):
        for state in STATES:
            add(metric, lambda at, s=state: letters[at] == s[0], letters, state=state, **labels)

    states("state", history)
    states("source_state", history, source="main")
    if spare:
        states("source_state", spare, source="spare")
    exact, simulated = figures.pop("exact", 1), str(figures.pop("simulated", False)).lower()
    for claim in ("exact", "conditioned"):

        def info(at, claim=claim):
            return (
                1 if bool(exact(at) if callable(exact) else exact) == (claim == "exact") else None
            )

        add("source_info", info, source="main", claim=claim, simulated=simulated)
    usual = {
        "start_time_seconds": lambda at: history[:at].rfind("-"),
        "backstop": 1,
        "kernel_failing": 0,
        "config_refused": 0,
        "source_alarms_total": 0,
        "source_notices": 0,
        "source_output_bytes_total": lambda at: 1000 * at,
        "source_conditioned_bytes_total": 0,
    }
    for metric, value in (usual | figures).items():
        add(metric, value, **{"source": "main"} if metric.startswith("source_") else {})
    return found


def promtool(tmp_path, given, interval="1m", **checks):
    test = {"interval": "1m", "input_series": given, **checks}
    whole = {"rule_files": [str(RULES)], "evaluation_interval": interval, "tests": [test]}
    (path := tmp_path / "test.yaml").write_text(yaml.safe_dump(whole))
    done = subprocess.run([PROMTOOL, "test", "rules", path], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def firing(alerts, minute, ever=False):
    """A check that just these alerts fire, all on host a: at this minute, or `ever` until then."""
    selector = 'ALERTS{alertstate="firing"}'
    selector = f"last_over_time({selector}[1w])" if ever else selector
    return {
        "expr": f"group by (alertname, instance) ({selector})",
        "eval_time": f"{minute}m",
        "exp_samples": [
            {"labels": f'{{alertname="Bldaemon{name}",instance="a"}}', "value": 1}
            for name in alerts.split()
        ],
    }


def case(history, now="", earlier="", **figures):
    """Host a, the alerts that fire at its last minute, and those that fired and have cleared."""
    return history, figures, now, earlier


def after(minute, value=1):
    return lambda at: value * (at >= minute)


OK = "h" * 10
CASES = {
    "healthy": case(OK * 8),
    "an ordinary restart": case(OK + "--ws" + OK * 2),
    "a slow device starts": case("w" + "s" * 25 + OK * 2),
    "a slow device restarts": case(OK + "-" + "s" * 25 + OK * 2),
    "a device is plugged in again": case(OK + "wws" + OK),
    "dies": case(OK + "---", "Absent"),
    "never came up": case("---", "Absent"),
    "comes back": case(OK + "-----" + OK, earlier="Absent"),
    "seldom answers": case(OK + "--h" * 4, "Absent", start_time_seconds=1),
    "removed while healthy": case(OK + " " * 20),
    "removed while dead": case(OK + "-----  ", earlier="Absent"),
    "removed while in trouble": case(
        "aaaaa  ", earlier="NotServing SourceDown HealthAlarm", source_alarms_total=after(2)
    ),
    "unplugged": case(OK + "www", "NotServing"),
    "plugged back": case(OK + "w" * 10 + OK + "hhh", earlier="NotServing SourceDown"),
    "flaps": case(OK + "wwh" * 4, "NotServing SourceDown"),
    "never finishes starting": case("s" * 32, "NotServing SourceDown"),
    "latched": case(OK + "fffff", "NotServing SourceLatched"),
    "restarts in a loop": case(OK + "-shh" * 5, "Restarting"),
    "restarts between scrapes": case(OK, "Restarting", start_time_seconds=lambda at: 60 * at),
    "a spare waits": case(OK, "SourceDown", spare="w" * 10),
    "a spare flaps": case(OK * 2, "SourceDown", spare="whh" * 6 + "wh"),
    "a spare never starts": case(OK * 4, "SourceDown", spare="s" * 40),
    "a spare leaves the config": case(OK, earlier="SourceDown", spare="w" * 8 + "  "),
    "an alarm": case(OK * 2, "HealthAlarm", source_alarms_total=after(18)),
    "an alarm before the first scrape": case("hh", "HealthAlarm", source_alarms_total=1),
    "an alarm while out of reach": case(
        OK + "-" * 20 + OK,
        "HealthAlarm",
        "Absent",
        source_alarms_total=after(20),
        start_time_seconds=1,
    ),
    "an alarm at each start": case(OK * 2 + "-hh", "HealthAlarm", source_alarms_total=1),
    "an alarm just before a restart": case(
        OK + "-hh", "HealthAlarm", source_alarms_total=lambda at: at == 9
    ),
    "an old alarm and a lost scrape": case(
        OK * 2 + "-" + "h" * 15, "", "HealthAlarm", source_alarms_total=1, start_time_seconds=1
    ),
    "a restart clears an old alarm": case(
        OK * 2 + "-hh", earlier="HealthAlarm", source_alarms_total=lambda at: at < 20
    ),
    "the fallback takes over": case(
        OK * 3,
        "Fallback",
        exact=lambda at: at < 10,
        source_conditioned_bytes_total=lambda at: 1000 * max(0, at - 10),
    ),
    "the fallback covers a click": case(OK * 3, source_conditioned_bytes_total=after(5, 200)),
    "a source is never exact": case(
        OK * 3, exact=0, source_conditioned_bytes_total=lambda at: 1000 * at
    ),
    "a notice comes and goes": case(OK * 7, "Notice", source_notices=lambda at: at % 5 > 0),
    "a notice passes": case(OK * 7, source_notices=lambda at: at < 20),
    "simulated": case("hh", "Simulated", simulated=True),
    "no backstop": case(OK * 2, "BackstopOff", backstop=0),
    "from before the backstop": case(OK * 2, "BackstopOff", backstop=None),
    "the kernel's feed fails": case(OK, "KernelFeedFailing", kernel_failing=1),
    "the kernel's feed fails once": case(OK, kernel_failing=lambda at: at == 3),
    "a bad config": case(OK * 2, "ConfigRefused", config_refused=1),
}


@needs_promtool
@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_one_host_beside_a_healthy_one_and_a_dead_stranger(name, tmp_path):
    history, figures, now, earlier = CASES[name]
    others = host("h" * len(history), "b") + target("-" * len(history), "c", job="node")
    last = len(history) - 1
    checks = [firing(now, last), firing(f"{now} {earlier}", last, ever=True)]
    promtool(tmp_path, host(history, **figures) + others, promql_expr_test=checks)


@needs_promtool
@pytest.mark.slow
def test_a_jobs_only_host_is_still_missed_after_days(tmp_path):
    days = 3 * 24 * 60
    given = host(OK + "-" * days) + host(OK + "h" * days, "b", job="elsewhere")
    promtool(tmp_path, given, "30m", promql_expr_test=[firing("Absent", days)])


@needs_promtool
@pytest.mark.parametrize(
    ("given", "labels", "place"),
    [
        (target("----"), {}, "any target"),
        (target("hhhh") + host("hhhh", "b"), {"job": "rng", "instance": "a"}, "a"),
    ],
    ids=["no daemon has ever answered", "another program answers"],
)
def test_an_absence_says_where(given, labels, place, tmp_path):
    alert = {
        "exp_labels": {"severity": "critical"} | labels,
        "exp_annotations": {"summary": f"The daemon does not answer at {place}."},
    }
    check = {"eval_time": "3m", "alertname": "BldaemonAbsent", "exp_alerts": [alert]}
    promtool(tmp_path, given, alert_rule_test=[check])


@needs_promtool
def test_promtool_accepts_the_rules():
    command = [PROMTOOL, "check", "rules", "--lint-fatal", RULES]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def test_every_alert_names_its_host_and_is_tried_and_documented():
    assert all("$labels.instance" in rule["annotations"]["summary"] for rule in ALERTS.values())
    assert {name for _, _, now, _ in CASES.values() for name in now.split()} == set(ALERTS)
    rows = re.findall(r"\| `Bldaemon(\w+)` \| (\w+) \|", (ROOT / "docs/monitoring.md").read_text())
    assert dict(rows) == {name: rule["labels"]["severity"] for name, rule in ALERTS.items()}


@pytest.fixture
def port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def scrape(port):
    with build_opener(ProxyHandler({})).open(f"http://127.0.0.1:{port}/metrics") as reply:
        families = text_string_to_metric_families(reply.read().decode())
    return [sample for family in families for sample in family.samples]


def value(port, metric):
    (found,) = (sample.value for sample in scrape(port) if sample.name == f"bldaemon_{metric}")
    return found


def test_a_real_daemon_serves_every_metric_and_label_that_the_rules_name(tmp_path, port):
    with Daemon(tmp_path, SIM, metrics={"port": port}) as daemon:
        daemon.wait_for("healthy")
        samples = scrape(port)
    for rule in GROUP["rules"]:
        selectors = re.findall(r"(bldaemon_\w+)(\{.*?\})?", rule["expr"])
        assert selectors, rule
        for metric, matchers in selectors:
            served = [sample.labels for sample in samples if sample.name == metric]
            assert served, metric
            for label, choices in re.findall(r'(\w+)[=!~]+"(.*?)"', matchers):
                assert set(choices.split("|")) <= {each.get(label) for each in served}, matchers
            if "$labels.source" in str(rule.get("annotations")) and "_source_" in metric:
                assert all("source" in each for each in served), metric


@pytest.mark.slow
def test_the_start_time_changes_at_a_restart_and_not_at_a_reload(tmp_path, port):
    with Daemon(tmp_path, SIM, metrics={"port": port}) as daemon:
        first = value(port, "start_time_seconds")
        eventually(lambda: daemon.status()["uptime_seconds"] > 1.5)
        assert daemon.reload() is None and value(port, "start_time_seconds") == first
        daemon.stop()
        daemon.start()
        assert value(port, "start_time_seconds") > first


@pytest.mark.slow
def test_the_metrics_show_a_kernel_feed_that_fails_and_then_works(tmp_path, port):
    os.mkfifo(tmp_path / "pipe")
    # The mock writes to a folder that is not there yet, and never to the kernel.
    mock = (
        "import bldaemon.serving.kernel as k\n"
        f"k.feed_kernel = lambda data, bits: open({str(tmp_path / 'later/pool')!r}, 'w') and 0"
    )
    source = {"source": f"device:{tmp_path}/pipe", "format": "packed"}
    config = {"kernel": {"interval_seconds": 1}, "metrics": {"port": port}}
    with Daemon(tmp_path, source, command=patched(mock), **config):
        assert value(port, "kernel_failing") == 0
        (tmp_path / "pipe").write_bytes(np.packbits(biased_bits(2**20)).tobytes())
        eventually(lambda: value(port, "kernel_failing") == 1)
        (tmp_path / "later").mkdir()
        eventually(lambda: value(port, "kernel_failing") == 0)
