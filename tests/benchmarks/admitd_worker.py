"""admitd's worker in `task_queue.py`: python -m tests.benchmarks.admitd_worker BROKER RESOURCE"""

import sys
import time

import admitd


def handle(job):
    if job.data:
        time.sleep(job.data)
    return time.time()


with admitd.SyncClient(sys.argv[1]) as client:
    client.work(sys.argv[2], handle, results=True)
