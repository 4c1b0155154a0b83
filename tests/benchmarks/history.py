"""What the history of jobs costs. Run as a module, this is the daemon with no history."""

import random
import statistics
import time
from contextlib import ExitStack

from admitd.cli import main
from admitd.store import entries
from admitd.store.history import History
from tests.benchmarks.inputs import batch
from tests.benchmarks.report import heading, ratio, row, span, timed, verdict
from tests.benchmarks.rig import Rig, processor_seconds, request
from tests.support.postgres import Postgres
from tests.support.processes import Daemon
from tests.web.support import HTTP, fetch, url_of

_draw = random.Random(1)


def cost_of_history():
    for store in ("SQLite", "PostgreSQL"):
        heading(
            f"Round trips on {store}: median and processor time, with the history over without; the median"
        )
        with ExitStack() as stack:
            postgres = stack.enter_context(Postgres()) if store == "PostgreSQL" else None
            _compare(stack.enter_context(Rig()), postgres)


def _compare(rig, postgres):
    daemons = []
    for name, module in (("kept", "admitd"), ("bare", __name__)):
        state = postgres.new_database() if postgres else name
        flags = ("--broker", rig.broker.url, "--state", state, *HTTP)
        daemon = Daemon(rig.directory, *flags, env={"ADMITD_PREFIX": name}, module=module)
        daemons.append(rig.enter_context(daemon))
        daemon.wait_for_log("online")
    senders, urls = [rig.sender("kept"), rig.sender("bare")], list(map(url_of, daemons))

    def in_turn(label, count, measure):
        times, began = ([], []), [processor_seconds(each.process) for each in daemons]
        for number in range(count):
            for which in (0, 1) if number % 2 else (1, 0):
                times[which].append(measure(which, number))
        kept, bare = (processor_seconds(each.process) - at for each, at in zip(daemons, began, strict=True))
        row(label, verdict(ratio(*times), 1.1), f"{kept / bare:.2f}", span(statistics.median(times[0])))

    def one_job(which, _):
        return senders[which].round_trip("one", request([0.0001], [_draw.randint(10, 99)]))

    def flood(which, number):
        time.sleep(0.003)  # For the other daemon to finish.
        payload = request(*batch("mostly rejected", 1000, number % 10))
        return senders[which].round_trip("R", payload)

    def page(query):
        return statistics.median(timed(fetch, urls[0], f"/page/data?{query}")[0] for _ in range(50))

    in_turn("one job", 1500, one_job)
    in_turn("1,000 jobs, mostly rejected", 100, flood)
    before = page("resource=R"), page("resource=R&job=nobody")
    in_turn("the same, up to a million", 950, flood)
    in_turn("one job, after that million", 1500, one_job)
    row("the page, before and after", span(before[0]), span(page("resource=R")))
    row("with a search for an unknown id", span(before[1]), span(page("resource=R&job=nobody")))


if __name__ == "__main__":
    entries.groups_of = History.record = lambda *_: None
    main()
