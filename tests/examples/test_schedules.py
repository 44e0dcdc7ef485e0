"""One greedy scan must not make a scheduler stop the night's run."""

import re

import yaml
from support import ROOT, cli_here

SCHEDULES = ROOT / "examples" / "schedules"


def test_the_container_has_room_for_every_decoder_at_its_limit():
    job = yaml.safe_load((SCHEDULES / "cronjob.yaml").read_text())["spec"]["jobTemplate"]
    (container,) = job["spec"]["template"]["spec"]["containers"]
    workers, decoder = (
        int(re.search(rf"--{flag} (\d+)", container["args"][0])[1])
        for flag in ("workers", "decode-megabytes")
    )
    limit = int(container["resources"]["limits"]["memory"].removesuffix("Gi")) * 1024
    assert workers * (decoder + 2048) + 2048 <= limit


def test_the_unit_outlives_a_child_that_the_kernel_kills():
    assert "OOMPolicy=continue" in (SCHEDULES / "inkbeam.service").read_text().splitlines()


def test_the_flag_of_the_schedules_sets_the_limit(tmp_path):
    done = cli_here("run", tmp_path, "-o", tmp_path / "out", "--decode-megabytes", 0)
    assert done.returncode == 2 and "limit on decode megabytes must be above 0" in done.stderr
