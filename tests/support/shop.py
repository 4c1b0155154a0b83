"""A desk whose engine has a configuration, so that controls can change its settings."""

from datetime import datetime

from admitd.config import Config
from admitd.config.overrides import LiveSettings
from tests.support.desk import Desk

HOUR = 3600


def instant(text):
    """Such as `01 08:00`: a day of March 2027, whose first is a Monday, in UTC."""
    return int(datetime.fromisoformat(f"2027-03-{text}Z").timestamp())


class Shop(Desk):
    def __init__(self, clock="logical", step_limit=None, **given):
        super().__init__(clock, step_limit=step_limit)
        self.live = LiveSettings(Config(clock=clock, **{"zone": "UTC"} | given))
        self.settings = self.live.of_new("R")

    def control(self, **fields):
        answers = self.request("control", **fields)
        return answers.get("reply") or answers["error"]

    def plan(self):
        reply = self.request("query")["reply"]
        runs = reply.get("runs") or [reply["running"]] * bool(reply["running"])
        return {job["id"]: job["finish"] for job in runs + reply["jobs"]}

    def _revise(self, *control):
        return self.live.revise(*control)
