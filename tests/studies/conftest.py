import pytest

from fb_gym.studies import executors


@pytest.fixture
def jobs_run_here(monkeypatch):
    """Runs a sweep's local jobs in this process, and lists them."""
    ran = []

    def run_here(run, pending, **_):
        for job in pending:
            ran.append(job)
            yield job, executors.attempt(run, job)

    monkeypatch.setattr(executors, "run_locally", run_here)
    return ran
