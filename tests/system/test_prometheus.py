"""The alert rules and the dashboard of scripts/monitoring/, with a real Prometheus."""

import json
import re
import subprocess
import urllib.parse
from pathlib import Path

import pytest

from backends import keys_of, read_all, store_all
from harness import Process, accepts, wait_until
from monitor_client import Monitor

pytestmark = pytest.mark.unsanitized

FOLDER = Path(__file__).parents[2] / "scripts/monitoring"
RULES = FOLDER / "alerts.yml"
DASHBOARD = json.loads((FOLDER / "dashboard.json").read_text())

# Series in promtool's notation, with a value each minute. The alerts are read at the 60th.
ZERO, ONE, RISING = "0x60", "1x60", "0+60x60"
BRIEFLY = "0x59 1"
LONG_AGO = "0 1x59"
JUST_NOW = "0x58 1 1"
COMMANDS = {'command_duration_seconds_count{kind="get"}': "0+3000x60",
            'command_duration_seconds_count{kind="store"}': "0+3000x60"}


def failing(errors, misses):
    return {**COMMANDS, "frontend_server_errors_total": errors,
            "frontend_outage_misses_total": misses}


def slow(kind, of_1000):
    return {f'command_duration_seconds_bucket{{kind="{kind}",le="{bound}"}}': f"0+{count}x60"
            for bound, count in {0.05: 1000 - of_1000, 0.1: 1000, "+Inf": 1000}.items()}


def cases_of(firing, silent, *metrics):
    return ([{metric: values} for metric in metrics for values in firing],
            [{metric: values} for metric in metrics for values in silent])


# For each alert: inputs on which it fires, and inputs on which it must not.
CASES = {
    "SkerryDown": ([{"up": "1x9 0x50", "build_info": "1x9 stale"}],
                   [{"up": ONE, "build_info": ONE}, {"up": ZERO},
                    {"up": "1x59 0", "build_info": "1x59 stale"}]),
    "SkerryPeerDown": cases_of([ZERO], [ONE, "1x59 0"], "port_up"),
    "SkerryPeerRestarting": cases_of(["0x55 1 2 3 4 5"], [JUST_NOW, "0 9x59"],
                                     "port_restarts_total"),
    "SkerryPeerFaulty": cases_of([ONE], [ZERO, BRIEFLY], "port_faulty"),
    "SkerryCommandsFailing": ([failing("0+90x60", ZERO), failing(ZERO, "0+90x60")],
                              [failing("0+25x60", "0+25x60"), failing("0x59 5000", ZERO)]),
    "SkerryClientErrors": ([{**COMMANDS, "frontend_client_errors_total": "0+400x60"}],
                           [{**COMMANDS, "frontend_client_errors_total": "0+200x60"}]),
    "SkerryCommandsSlow": ([slow("get", 20)], [slow("get", 5), slow("other", 20)]),
    "SkerryConnectionsRefused": cases_of([JUST_NOW], [LONG_AGO],
                                         "frontend_rejected_connections_total"),
    "SkerryReserveOutgrown": cases_of([RISING], [ZERO, JUST_NOW],
                                      'prefix_evictions_total{prefix="a:"}'),
    "SkerryCellsDown": cases_of([ONE], [ZERO, BRIEFLY], "replicator_cells_without_master"),
    "SkerryCellsShortOfCopies": cases_of([ONE], [ZERO, "0x50 1x9"],
                                         "replicator_cells_short_of_copies"),
    "SkerryCopiesShareAZone": cases_of([ONE], [ZERO, "0x50 1x9"],
                                       "replicator_cells_sharing_a_zone"),
    "SkerryRingStoreFailing": cases_of([RISING], [LONG_AGO, JUST_NOW],
                                       "replicator_store_failures_total"),
    "SkerryProxyServerDown": cases_of([ONE], [ZERO, BRIEFLY], "proxy_servers_down"),
    "SkerryDiskErrors": cases_of([JUST_NOW], [LONG_AGO], "filed_errors_total",
                                 "cached_extstore_failed_writes_total"),
    "SkerryDamagedItems": cases_of([JUST_NOW], [ONE], "filed_damaged_records_total",
                                   "cached_badcrc_from_extstore_total"),
    "SkerryFlashStalled": cases_of([ONE], [ZERO, BRIEFLY], "cached_extstore_stalled"),
    "SkerryStoreEvicting": cases_of([JUST_NOW], [LONG_AGO], "filed_evicted_items_total"),
}


def labels_of(series):
    """Returns the labels that a scrape gives a series, with its own."""
    has_port = not series.startswith(("up", "build_info", "prefix_"))
    return {"job": "cache", "instance": "host:9150", **({"port": "p"} if has_port else {}),
            **dict(re.findall(r'(\w+)="(.*?)"', series))}


def rule_test(alert, inputs, expected):
    def name_of(series):
        labels = ",".join(f'{name}="{value}"' for name, value in labels_of(series).items())
        return ("" if series == "up" else "skerry_") + series.partition("{")[0] + f"{{{labels}}}"

    return {"interval": "1m",
            "input_series": [{"series": name_of(series), "values": values}
                             for series, values in inputs.items()],
            "alert_rule_test": [{"eval_time": "60m", "alertname": alert, "exp_alerts": expected}]}


def test_each_alert_fires_and_stays_silent(tmp_path):
    rules = re.findall(r'- alert: (\w+)(.*?)severity: (\w+).*?summary: "(.*?)"', RULES.read_text(),
                       re.S)
    assert [alert for alert, *_ in rules] == list(CASES)
    tests = []
    for alert, expression, severity, summary in rules:
        firing, silent = CASES[alert]
        for inputs in firing:
            labels = labels_of(list(inputs)[-1])
            labels.pop("le", None)
            if "max by (job)" in expression:
                labels = {"job": labels["job"]}
            text = re.sub(r"{{ \$labels.(\w+) }}", lambda found: labels[found[1]], summary)
            tests.append(rule_test(alert, inputs, [{"exp_labels": {**labels, "severity": severity},
                                                    "exp_annotations": {"summary": text}}]))
        tests += [rule_test(alert, inputs, []) for inputs in silent]
    (file := tmp_path / "tests.yml").write_text(json.dumps({"rule_files": [str(RULES)],
                                                            "tests": tests}))
    result = subprocess.run(["promtool", "test", "rules", file], text=True, capture_output=True)
    assert result.returncode == 0, result.stdout + result.stderr


class Prometheus(Process):
    """Scrapes some jobs, each a list of monitors, and evaluates the rules."""

    def __init__(self, folder, **jobs):
        self.api = Monitor()
        (config := folder / "prometheus.yml").write_text(json.dumps({
            "global": {"scrape_interval": "1s", "evaluation_interval": "1s"},
            "rule_files": [str(RULES)],
            "scrape_configs": [{"job_name": job, "static_configs": [
                {"targets": [f"{each.host}:{each.port}" for each in monitors]}]}
                for job, monitors in jobs.items()]}))
        super().__init__(["prometheus", f"--config.file={config}",
                          f"--storage.tsdb.path={folder}/data",
                          f"--web.listen-address={self.api.host}:{self.api.port}",
                          "--scrape.discovery-reload-interval=100ms"])

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill()

    def is_ready(self):
        assert self.process.poll() is None, self.log()
        return accepts(self.api.port) and self.api.ask("/-/ready")[0] == 200

    def ask(self, path, **parameters):
        status, text = self.api.ask(f"/api/v1/{path}?{urllib.parse.urlencode(parameters)}")
        assert status == 200, (parameters, text)
        return json.loads(text)["data"]

    def has_data(self, query, job):
        """Runs a query of the dashboard, with its variables filled in as Grafana does."""
        for variable, value in {"$job": job, "$instance": ".+", "$__rate_interval": "1m"}.items():
            query = query.replace(variable, value)
        return any(each["value"][1] != "NaN" for each in self.ask("query", query=query)["result"])


def test_each_query_has_data_from_a_ring_and_each_metric_exists(new_ring, start, backends, proxied,
                                                                tmp_path):
    members, others = [Monitor(), Monitor()], [Monitor() for _ in range(3)]
    queries = [each["expr"] for panel in DASHBOARD["panels"] for each in panel.get("targets", [])]
    with Prometheus(tmp_path, ring=members, others=others) as prometheus:
        ring = new_ring()
        servers = [ring.add(*each.flags) for each in members] + [
            start("-m", 16, "-I", "256k", "-o", f"ext_path={tmp_path}/flash:64m", "--reserve",
                  "key=1m", *others[0].flags),
            start("--backing", tmp_path / "store", "--backing-size", "8m", *others[1].flags),
            proxied(backends(1), *others[2].flags)]
        wait_until(prometheus.is_ready)

        def load():
            for server in servers:
                store_all(server, keys_of(5), b"value")
                read_all(server, keys_of(6))

        for query in queries:
            print(query)
            wait_until(lambda: prometheus.has_data(query, "ring") or load())

        # A metric of another mode is joined by `or`, which would hide a misspelt name.
        names = set(re.findall(r"skerry_\w+", json.dumps(DASHBOARD) + RULES.read_text()))
        wait_until(lambda: names <= set(prometheus.ask("label/__name__/values")))
        assert all(prometheus.has_data(query, ".+") for query in queries)
        for variable in DASHBOARD["templating"]["list"][1:]:
            (selector, label), = re.findall(r"^label_values\((.*), (\w+)\)$", variable["query"])
            assert prometheus.ask(f"label/{label}/values",
                                  **{"match[]": selector.replace("$job", "ring")})
        wait_until(lambda: {rule["health"] for group in prometheus.ask("rules")["groups"]
                            for rule in group["rules"]} == {"ok"})
        assert not prometheus.has_data('ALERTS{alertstate="firing"}', ".+")
        assert len(queries) > 30
