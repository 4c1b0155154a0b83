"""What one would write in place of `admitd solve --json`: csv, heapq and json. It checks nothing."""

import csv
import heapq
import json
import sys


def main(path):
    with open(path, newline="") as file:  # noqa: PTH123
        reader = csv.reader(file)
        next(reader)
        jobs = [(name, float(duration), float(deadline)) for name, duration, deadline in reader]
    jobs.sort(key=lambda job: job[2])
    longest_first, finish, dropped = [], 0, set()
    for index, (_, duration, deadline) in enumerate(jobs):
        heapq.heappush(longest_first, (-duration, index))
        finish += duration
        if finish > deadline:
            longest, index = heapq.heappop(longest_first)
            finish += longest
            dropped.add(index)
    accepted, rejected, start = [], [], 0
    for index, (name, duration, deadline) in enumerate(jobs):
        if index in dropped:
            rejected.append({"id": name, "reason": "no_room"})
        else:
            finish = start + duration
            accepted.append(
                {"id": name, "duration": duration, "deadline": deadline, "start": start, "finish": finish}
            )
            start = finish
    print(json.dumps({"accepted": accepted, "rejected": rejected}))


if __name__ == "__main__":
    main(sys.argv[1])
