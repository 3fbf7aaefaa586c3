"""A worker that follows the manual, and has its share of accidents."""

import json
import time
from datetime import datetime
from http.client import HTTPConnection, HTTPException
from itertools import count

from tests.support.crashes.ledger import Acknowledged, Lease

LEASE_SECONDS = 1
# What becomes of a run, and how often.
_FATES = {"report": 83, "renew": 4, "release": 3, "fail": 6, "drop": 2, "oversleep": 2}


class OutOfTimeError(Exception):
    pass


class Worker:
    def __init__(self, name, ports, ledger, rng, out_of_time):
        self._name, self._ledger, self._rng, self._out_of_time = name, ledger, rng, out_of_time
        self._connections = [HTTPConnection("127.0.0.1", port, timeout=60) for port in ports]
        self._request_numbers = count()

    def work(self, label, subject, calm):
        """Finish one experiment after another, until the crashes are over."""
        try:
            for number in count():
                # All workers create it with the same key, and so get the same experiment.
                body = subject.specification | {"seed": number, "max_retries": 100}
                _, created = self._send("POST", "/v1/experiments", body, {201}, f"{label}{number}")
                path = f"/v1/experiments/{created['id']}"
                if self._ledger.experiments.setdefault((label, number), path) != path:
                    self._ledger.surprises.append(f"{label} {number} was created twice")
                self._finish(path, subject.simulate)
                if calm.is_set():
                    return
        except OutOfTimeError:
            self._ledger.surprises.append(f"{label} had not finished when the time was up")
        finally:
            for connection in self._connections:
                connection.close()

    def _finish(self, path, simulate):
        results = []
        while True:
            status, leases = self._lease(path, results)
            if status == "finished":
                return
            results = [
                {"run_id": lease.run_id, "outputs": {"y": simulate(lease.task[0], self._rng)}}
                for lease in leases
                if self._comes_through(path, lease)
            ]
            way = self._rng.choice(("one by one", "in a batch", "with the next lease"))
            if results and way != "with the next lease":
                self._report(path, results, in_a_batch=way == "in a batch")
                results = []

    def _lease(self, path, results):
        body = {
            "count": self._rng.choice((1, 1, 3)),
            "lease_seconds": LEASE_SECONDS,
            "wait_seconds": 2,
            "worker": self._name,
            "results": results,
        }
        asked_at, key = time.monotonic(), f"{self._name}-{next(self._request_numbers)}"
        status, answer = self._send("POST", f"{path}/next", body, {200, 409}, key)
        if status == 409:
            self._report(path, results, in_a_batch=False)
            return "refused", []
        self._note(results)
        leases = []
        for run in answer["runs"]:
            end, task = _milliseconds(run["lease_expires_at"]), (run["inputs"], run["seed"])
            start = end - 1000 * LEASE_SECONDS
            leases.append(Lease(run["id"], run["lease"], task, start, end, asked_at))
        self._ledger.leases.extend(leases)
        return answer["status"], leases

    def _comes_through(self, path, lease):
        """Spend time on a run, and say whether that gave outputs."""
        [fate] = self._rng.choices(list(_FATES), list(_FATES.values()))
        time.sleep(1.2 * LEASE_SECONDS if fate == "oversleep" else self._rng.uniform(0, 0.1))
        run, held = f"{path}/runs/{lease.run_id}", {"lease": lease.number}
        lease.given_back = fate in ("release", "fail")
        if fate == "renew":
            body = held | {"lease_seconds": LEASE_SECONDS}
            status, renewed = self._send("POST", f"{run}/renew", body, {200, 409})
            if status == 200:
                lease.end = _milliseconds(renewed["lease_expires_at"])
        elif fate == "release":
            self._send("POST", f"{run}/release", held, {200})
        elif fate == "fail":
            self._send("PUT", f"{run}/result", held | {"error": "it broke"}, {200})
            self._ledger.errors.append((lease.run_id, lease.number))
        return fate in ("report", "renew", "oversleep")

    def _report(self, path, results, *, in_a_batch):
        """A 409 is in order: the lease may have expired, and another worker been quicker."""
        if in_a_batch:
            status, _ = self._send("POST", f"{path}/results", {"results": results}, {200, 409})
            if status == 200:
                self._note(results)
                return
        for result in results:
            route, body = f"{path}/runs/{result['run_id']}/result", {"outputs": result["outputs"]}
            status, _ = self._send("PUT", route, body, {200, 409})
            if status == 200:
                self._note([result])

    def _note(self, results):
        self._ledger.results.extend(
            Acknowledged(result["run_id"], result["outputs"]["y"], time.monotonic())
            for result in results
        )

    def _send(self, method, path, body, expected, key=None):
        """Repeat a request, to any replica, until it gets one of the expected answers."""
        headers = {"Content-Type": "application/json"} | ({"Idempotency-Key": key} if key else {})
        while not self._out_of_time.is_set():
            connection = self._rng.choice(self._connections)
            try:
                connection.request(method, path, json.dumps(body).encode(), headers)
                response = connection.getresponse()
                content = response.read()
            except (OSError, HTTPException) as error:
                connection.close()
                if not isinstance(error, ConnectionRefusedError):
                    self._ledger.answers.append("cut off")
            else:
                self._ledger.answers.append(response.status)
                if response.getheader("Idempotent-Replayed") and response.status == 200:
                    self._ledger.answers.append("replayed")
                if response.status in expected:
                    return response.status, json.loads(content)
                self._ledger.surprises.append(f"{method} {path} got {response.status}: {content}")
            time.sleep(self._rng.uniform(0.05, 0.25))
        raise OutOfTimeError


def _milliseconds(time):
    return round(1000 * datetime.fromisoformat(time).timestamp())
