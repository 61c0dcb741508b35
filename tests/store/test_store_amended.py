import numpy as np

import ssp_dist


def test_new_bounds_are_saved_over_the_store_that_they_amend(tmp_path):
    ssp_dist.LeastSquares(np.vstack([np.eye(2)] * 2), np.ones(4)).save(tmp_path / "store")
    ssp_dist.read(tmp_path / "store", lower=5).save(tmp_path / "store", overwrite=True)
    assert list(ssp_dist.read(tmp_path / "store")._store.short_vector("lower")) == [5, 5]
