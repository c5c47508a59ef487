"""Short campaigns. FLEXSAN_LAB_FAULTS=N makes each N faults long, and -s shows the tally."""

import os

import pytest

from tests.faults.campaign import LOCAL_FAULTS, REMOTE_FAULTS, Campaign

COUNT = int(os.environ.get("FLEXSAN_LAB_FAULTS", 0))
pytestmark = pytest.mark.timeout(300 + 90 * COUNT)


def test_faults_on_one_machine(lab):
    campaign = Campaign(lab, seed=1)
    campaign.play(LOCAL_FAULTS, COUNT or len(LOCAL_FAULTS))
    assert {kind for kind, _ in campaign.outcomes} == set(LOCAL_FAULTS[: COUNT or None])
    assert campaign.outcomes["kill_agent", "named and retried"]


def test_faults_across_two_hosts(two_hosts, lab):
    campaign = Campaign(lab, seed=2, two_hosts=two_hosts)
    with two_hosts.bystander():
        campaign.play(REMOTE_FAULTS, COUNT or 2)
    two_hosts.assert_engines_clean()
    assert campaign.outcomes["cut_ssh_link", "named and retried"]
