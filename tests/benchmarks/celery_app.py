"""Celery's side of `task_queue.py`."""

import os
import time

from celery import Celery

app = Celery(broker=os.environ.get("BENCH_REDIS"), backend=os.environ.get("BENCH_REDIS"))
app.conf.task_acks_late = True


@app.task(name="handle")
def handle(seconds):
    if seconds:
        time.sleep(seconds)
    return time.time()
