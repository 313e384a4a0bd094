from dataclasses import replace

import numpy as np
import pytest
from click.testing import CliRunner

from benchmarks.paper import __main__ as paper
from benchmarks.paper import summary, synthetic
from benchmarks.paper.trials import LABELS, Trial
from tests.solvers.tensor.planted import multiply

DICTIONARY = synthetic.make_dictionary(np.random.default_rng(0))


def test_the_signal_to_noise_ratio_is_the_papers():
    signal = noise = 0
    for seed in range(20):
        array, truth = synthetic.make_array(DICTIONARY, 1, np.random.default_rng(seed))
        clean = multiply([truth.others[0].T, truth.spectra.T, truth.others[1].T])
        signal, noise = signal + np.square(clean).sum(), noise + np.square(array - clean).sum()
    assert 10 * np.log10(signal / noise) == pytest.approx(11.5, abs=0.3)


def test_the_third_factor_has_rank_one_at_rho_zero():
    _, truth = synthetic.make_array(DICTIONARY, 0, np.random.default_rng(0))
    assert np.linalg.matrix_rank(truth.others[1]) == 1


def test_a_repeated_or_surplus_atom_counts_as_a_miss():
    true = synthetic.TRUE_ATOMS
    assert synthetic.score(DICTIONARY, true[::-1]).spectral_error == pytest.approx(0, abs=1e-12)
    assert synthetic.score(DICTIONARY, np.append(true[:9], true[0])).identified == 0.9
    assert (
        synthetic.score(DICTIONARY, np.append(true, [1, 2, 3])).identified == synthetic.oracle(13) == 10 / 13
    )


def test_a_run_writes_three_figures_and_a_time_for_every_method(tmp_path, monkeypatch):
    monkeypatch.setattr(paper, "plan", lambda *_: [Trial(dictionary_seed=0, number=0)])
    outcome = CliRunner().invoke(paper.main, ["--jobs", "1", "-o", tmp_path], catch_exceptions=False)
    assert len(list(tmp_path.glob("paper-*.png"))) == 3
    assert all(label in outcome.stdout for label in LABELS.values())
    outcomes = paper.recall(tmp_path / "trials.csv")
    assert [each.method for each in outcomes] == list(LABELS)
    assert all(each.cpu_seconds > 0 and each.identified > 0 for each in outcomes)

    path = tmp_path / "trials.csv"
    monkeypatch.setattr(paper, "plan", lambda *_: [Trial(dictionary_seed=0, number=1)])
    CliRunner().invoke(
        paper.main, ["--jobs", "1", "--methods", "truth", "-o", tmp_path], catch_exceptions=False
    )
    *kept, new = paper.recall(path)
    assert kept == outcomes[:-1]
    assert (new.method, new.trial) == ("truth", 1)

    more = [*outcomes, *(replace(each, trial=1) for each in outcomes if each.method != "default")]
    assert summary._title(more, "rank").splitlines()[1:] == ["dcpd default: 1 trials at 10"]


def test_a_rerun_of_one_method_needs_an_earlier_run(tmp_path):
    outcome = CliRunner().invoke(paper.main, ["--methods", "default", "-o", tmp_path])
    assert outcome.exit_code == 2
    assert "trials.csv does not exist" in outcome.stderr
