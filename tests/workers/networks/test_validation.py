import numpy as np
from scipy.stats import ttest_1samp

from tests.workers.networks.toy import day
from workers.networks.history import RoundKey
from workers.networks.validation import is_clear_gain, split_runs


def test_each_run_validates_once_and_its_fold_never_trains_on_its_truth():
    runs, leads = [day(number) for number in range(14)], (24, 72)
    whole, *folds = split_runs(runs, leads, None)
    keys = [RoundKey(run, lead) for run in runs for lead in leads]
    assert all(map(whole.trains_on, keys))
    assert sorted(run for fold in folds for run in fold.validation) == runs
    for fold in folds:
        judged = {key.valid_day for key in keys if key.init_time in fold.validation}
        assert {key.valid_day for key in keys if fold.trains_on(key)} == {key.valid_day for key in keys} - judged


def test_a_gain_is_clear_where_a_t_test_says_so():
    samples = np.random.default_rng(0).normal(1, 1, (50, 6))
    expected = ttest_1samp(samples, 0, axis=1, alternative="greater").pvalue < 0.05
    assert [is_clear_gain(each) for each in samples] == expected.tolist()
    assert 0 < expected.sum() < 50
    assert not is_clear_gain(np.array([1.0, 1.0]))
