import json
import subprocess
import sys
from pathlib import Path

import pytest

from tests.pipelines.services import client_of

# No __main__ guard, as users write their scripts.
JOB = """
import dataclasses, json, pathlib, sys
from solarcurve.pipelines.tracking.background import background_logger
from solarcurve.pipelines.tracking.run_options import RunOptions

with background_logger() as logger:
    {meanwhile}
    logged = logger.log(pathlib.Path("run"), RunOptions(experiment="desk", run_name="May", tags={{"team": "Zoë"}}))
print(json.dumps({{**dataclasses.asdict(logged), "imported": "mlflow" in sys.modules}}))
"""


def start(meanwhile="pass"):
    Path("job.py").write_text(JOB.format(meanwhile=meanwhile), encoding="utf-8")
    return subprocess.Popen([sys.executable, "job.py"], stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)


def finish(job):
    out, err = job.communicate(timeout=300)
    assert (job.returncode, err) == (0, "")
    return json.loads(out)


def test_three_first_jobs_at_once_all_succeed_quietly_with_one_champion(run):
    jobs = [start()]
    jobs += [
        subprocess.Popen(jobs[0].args, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) for _ in range(2)
    ]
    logged = sorted(map(finish, jobs), key=lambda it: it["version"])

    uri = f"sqlite:///{Path.cwd()}/mlflow.db"
    assert [it["version"] for it in logged] == [1, 2, 3]
    assert [it["alias"] for it in logged].count("champion") == 1
    assert {(it["tracking_uri"], it["imported"]) for it in logged} == {(uri, False)}
    assert client_of(uri).get_registered_model("made-up").aliases == {"champion": 1, "challenger": 3}
    first = client_of(uri).get_run(logged[0]["run_id"])
    assert (first.info.run_name, first.data.tags["team"]) == ("May", "Zoë")
    assert client_of(uri).get_experiment(first.info.experiment_id).name == "desk"


@pytest.mark.parametrize("meanwhile", ["logger.child.kill()", "logger.stop()"])
def test_a_job_whose_helper_process_has_ended_logs_by_itself(run, client, meanwhile):
    logged = finish(start(meanwhile))
    assert (logged["version"], logged["imported"]) == (1, True)
