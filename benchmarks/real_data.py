"""Plays a real line list through the running service, over HTTP, with its results withheld.

    python -m benchmarks.real_data FILE [--share 0.2] [--policy pilot]

Each round takes the next tests and posts their true results, until the share of contacts is tested.
"""

import argparse
import csv
import json
import tempfile
import time
from pathlib import Path
from typing import Any

import httpx
import numpy as np

from benchmarks.fault_load import Service, signed_in
from benchmarks.national import finished, start_import

# `becomes_case_id` would give a result away.
WITHHELD = ("result", "tested_on", "becomes_case_id")


def withhold_results(source: Path, target: Path) -> dict[str, str]:
    """Returns each contact's true result."""
    truth: dict[str, str] = {}
    with source.open(newline="", encoding="utf-8-sig") as known, target.open("w", newline="") as hidden:
        rows = csv.DictReader(known)
        kept = [name for name in rows.fieldnames or () if name not in WITHHELD]
        out = csv.DictWriter(hidden, kept, extrasaction="ignore")
        out.writeheader()
        for row in rows:
            # Someone with no result could never be answered.
            if row["result"] in ("positive", "negative"):
                out.writerow(row)
                if truth.get(row["contact_id"]) != "positive":
                    truth[row["contact_id"]] = row["result"]
    return truth


def play(client: httpx.Client, truth: dict[str, str], budget: int, batch: int) -> dict[str, Any]:
    tested: set[str] = set()
    waits, priors = [], [client.get("/prior").json()]
    while len(tested) < budget:
        began = time.perf_counter()
        answer = client.post("/next-tests", json={"count": min(batch, budget - len(tested))})
        waits.append(time.perf_counter() - began)
        ids = [one["contact_id"] for one in answer.raise_for_status().json()["assignments"]]
        assert ids, answer.text
        assert len(set(ids) - tested) == len(ids), "Someone was assigned twice"
        tested.update(ids)
        results = [{"contact_id": id, "result": truth[id]} for id in ids]
        assert client.post("/results/batch", json=results).raise_for_status().json()["failed"] == 0
    priors.append(client.get("/prior").json())
    infections = sum(result == "positive" for result in truth.values())
    return {
        "tested": len(tested),
        "share of infections found": round(sum(truth[id] == "positive" for id in tested) / infections, 4),
        "prior, first and last": [f"{one['source']}, K = {one['pilot_size']}" for one in priors],
        f"/next-tests for {batch}, median and 95th percentile, ms": np.percentile(
            np.array(waits) * 1000, [50, 95]
        )
        .round(1)
        .tolist(),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("file", type=Path)
    parser.add_argument("--share", type=float, default=0.2)
    parser.add_argument("--policy", default="pilot")
    parser.add_argument("--batch", type=int, default=50)
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        truth = withhold_results(given.file, folder / "list.csv")
        with Service(folder, "serve", "--data-dir", folder / "data", "--port", 0) as service:
            client = signed_in(service.address())
            client.patch("/outbreaks/default", json={"policy": given.policy}).raise_for_status()
            began = time.perf_counter()
            job = finished(client, start_import(client, folder / "list.csv"))
            figures = {"cases": job["cases"], "contacts": job["contacts"]}
            figures["import, s"] = round(time.perf_counter() - began, 1)
            figures |= play(client, truth, round(given.share * len(truth)), given.batch)
    print(json.dumps(figures, indent=2))


if __name__ == "__main__":
    main()
