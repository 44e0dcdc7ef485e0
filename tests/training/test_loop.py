import pytest
import torch
from torch import nn

from inkbeam.schemas.errors import SetupError, UsageError
from inkbeam.training.loop import Schedule, train
from inkbeam.training.session import Request


class Line:
    """A weight that training pulls from 0 towards 1, while dev wants it at `wanted`."""

    name, fingerprint, epoch_steps, caution = "line", "data", 1, 0

    def __init__(self, wanted, spoilt=lambda call: False):
        self.model, self.wanted, self.spoilt, self.calls = nn.Linear(1, 1), wanted, spoilt, 0
        nn.init.zeros_(self.model.bias)

    def loss(self, rng):
        self.calls += 1
        return (self.model.bias - 1).abs().sum() * (torch.nan if self.spoilt(self.calls) else 1)

    def dev_error(self, model):
        return abs(model.bias.item() - self.wanted)

    def export(self, model, standing):
        self.exported = model.bias.item()


def run(task, folder, report=lambda standing: None, **changes):
    schedule = Schedule(**{"steps": 100, "rate": 0.02, "judging_steps": 5, **changes})
    return train(task, schedule, folder, report)


def test_training_that_only_harms_stops_early_and_hands_back_the_start(tmp_path):
    end = run(task := Line(wanted=0), tmp_path, patience=20)
    assert (end.stopped_early, end.steps, task.exported) == (True, 20, 0)


def test_the_best_on_dev_is_kept_and_not_the_last(tmp_path):
    end = run(task := Line(wanted=0.4), tmp_path)
    assert task.exported == pytest.approx(0.4, abs=0.05) and end.dev_error > 0.3


@pytest.mark.parametrize(
    ("wanted", "caution", "share"), [(9, 0.12, 0.5), (1, 0.12, 1), (1, 1, 0.5)]
)
def test_a_cautious_task_keeps_half_the_change_unless_all_is_clearly_better(
    tmp_path, wanted, caution, share
):
    run(plain := Line(wanted), tmp_path / "plain")
    cautious = Line(wanted)
    cautious.caution = caution
    run(cautious, tmp_path)
    assert cautious.exported == pytest.approx(share * plain.exported)


def test_a_killed_training_goes_on_from_its_checkpoint(tmp_path):
    def kill(standing):
        if standing.steps == 33:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run(Line(wanted=1), tmp_path, kill)
    end = run(resumed := Line(wanted=1), tmp_path)
    run(unbroken := Line(wanted=1), tmp_path / "other")
    assert (end.steps, resumed.calls, resumed.exported) == (100, 70, unbroken.exported)


def test_a_further_stage_draws_new_batches_and_a_repeated_one_the_same(tmp_path):
    def draws(start, folder):
        task, drawn = Line(wanted=1), []
        nn.init.ones_(task.model.weight)
        nn.init.constant_(task.model.bias, start)
        task.loss = lambda rng: drawn.append(rng.random()) or task.model.bias.sum()
        run(task, tmp_path / folder, steps=5)
        return drawn

    first = draws(0, "first")
    assert len(first) == 5 and draws(0, "again") == first
    assert not set(draws(0.5, "further")) & set(first)


def test_a_checkpoint_of_other_data_or_a_damaged_one_is_refused(tmp_path):
    run(task := Line(wanted=1), tmp_path, steps=1)
    task.fingerprint = "more pages"
    with pytest.raises(UsageError, match=r"line\.pt: made with other data"):
        run(task, tmp_path)
    (tmp_path / "checkpoints" / "line.pt").write_bytes(b"half a file")
    with pytest.raises(UsageError, match=r"line\.pt: damaged"):
        run(task, tmp_path)


def test_a_batch_without_a_finite_loss_is_passed_over(tmp_path):
    end = run(Line(1, spoilt=lambda call: call % 3 == 0), tmp_path)
    assert end.loss < 1 and end.best_dev_error == run(Line(1), tmp_path / "clean").best_dev_error
    with pytest.raises(SetupError, match="diverged at step 4"):
        run(Line(1, spoilt=lambda call: call > 4), tmp_path / "other")


@pytest.mark.parametrize(("device", "fault"), [("cuda:99", SetupError), ("tpu", UsageError)])
def test_a_device_that_is_not_there_is_named(device, fault):
    with pytest.raises(fault, match=device):
        Request("model", device=device).schedule()
