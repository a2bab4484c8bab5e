"""The arithmetic of perf/plot-trace."""

import math

import pytest

from traceplot import figures
from traceplot.samples import Sample, TraceError, from_origins, read

HEADING = ("version,origin,thread,ok,received_ns,enqueued_ns,dequeued_ns,sent_ns,answered_ns,"
           "returned_ns,replied_ns,port,path,one_in,dropped_before\n")
PROXIED = "1,frontend,0,1,0,1,7,15,31,63,127,proxy,tap:2:4:40 proxy:7:15:31,100,0\n"
LOST = "1,frontend,0,0,0,1,2,,,500,,tap,tap:2::,100,0\n"
SECOND = 10**9


def sample(end_s, latency_ns=1000, ok=True, thread=0, dropped=0, origin="frontend", ports=()):
    return Sample(origin, thread, ports, ok, 10, dropped, int(end_s * SECOND),
                  (("all", latency_ns),))


def test_stages_follow_each_other_and_add_up():
    lost, proxied = read([HEADING, LOST, PROXIED, PROXIED[:30]])
    assert proxied.stages == (
        ("before the queue", 1), ("queue to tap", 1), ("in tap", 2), ("queue to proxy", 3),
        ("in proxy", 8), ("server behind proxy", 16), ("way back", 32), ("writing the reply", 64))
    assert lost.stages == (("before the queue", 1), ("queue to tap", 1), ("no answer", 498))
    names = figures.stage_names([proxied, lost])
    assert names == [name for name, _ in proxied.stages] + ["no answer"]
    means = figures.stage_means_us([proxied, lost], names)
    assert means[names.index("in proxy")] == 0.004
    assert sum(means) == pytest.approx((127 + 500) / 2 / 1000)


def test_throughput_counts_what_each_sample_stands_for_and_what_was_dropped():
    samples = [sample(0), sample(1), sample(3, thread=1, ok=False), sample(5, dropped=8), sample(8)]
    periods = figures.Periods.covering(samples, 4)
    assert periods.middles_s() == [1, 3, 5, 7]
    assert figures.throughput(samples, periods) == [(20 + 20) / 2, (10 + 40) / 2, (10 + 20) / 2, 5]
    assert figures.failures(samples, periods) == [0, 5, 0, 0]


def test_percentiles_are_latencies_that_occurred():
    samples = [sample(0, 1000 * number) for number in range(200, 0, -1)]
    assert [figures.percentile_us(samples, percent) for percent in (50, 99, 100)] == [100, 198, 200]
    assert figures.slowest(samples, 1) == samples[:2]
    assert figures.percentile_us(samples[:1], 50) == 200
    assert math.isnan(figures.percentile_us([], 50))


def test_requests_that_a_cache_makes_of_its_store_are_not_counted_twice():
    outer = sample(0, origin="nbd", ports=("cached",))
    inner = sample(0, origin="cached", ports=("filed",))
    assert from_origins([outer, inner], []) == [outer]
    assert from_origins([outer, inner], ["cached"]) == [inner]
    with pytest.raises(TraceError, match="nothing comes from tap"):
        from_origins([outer], ["tap"])


@pytest.mark.parametrize("lines, words", [
    ([HEADING, "2" + PROXIED[1:]], "version '2'"), ([HEADING, PROXIED, "1,x\n"], "line 3"),
    (["a,b\n", "1,2\n"], "not from `xseg trace`"), ([HEADING, PROXIED], "too few")])
def test_a_file_that_cannot_be_plotted_is_refused(lines, words):
    with pytest.raises(TraceError, match=words):
        figures.Periods.covering(read(lines), 10)


def test_the_plotter_reads_what_the_tool_writes(programs, start):
    server = start()
    tool = programs.spawn("xseg", "trace", server.name, "--sample", 1, "--count", 2)
    heading = tool.stdout.readline()
    with server.connect() as client:
        client.set(b"k", b"v")
        client.get(b"k")
    write, get = read([heading, *tool.stdout])
    assert tool.wait() == 0 and write.ok and all(took >= 0 for _, took in write.stages + get.stages)
    assert figures.stage_names([get]) == ["direct read", "writing the reply"]
    assert figures.stage_names([write]) == [
        "before the queue", "queue to cached", "in cached", "way back", "writing the reply"]
