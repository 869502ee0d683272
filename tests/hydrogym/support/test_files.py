import contextlib
import zipfile

import numpy as np
import pytest
from random_tasks import one_dam

import hydrogym
from hydrogym import HydrogymError
from hydrogym.support.files import read_arrays


def test_an_npz_file_cannot_run_code_or_claim_a_huge_shape(tmp_path):
    spec = one_dam(0) | {"process": {"file": str(tmp_path / "p.npz")}}
    np.savez(tmp_path / "p.npz", probability=np.array([{}], dtype=object))
    with pytest.raises(HydrogymError, match="Python objects"):
        hydrogym.load(spec)
    with zipfile.ZipFile(tmp_path / "p.npz", "w") as archive, archive.open("price.npy", "w") as member:
        np.lib.format.write_array_header_1_0(member, {"descr": "<f8", "fortran_order": False, "shape": (10**12,)})
    with pytest.raises(HydrogymError, match="shorter than its shape"):
        hydrogym.load(spec)


def test_no_flipped_bit_changes_a_stored_array_unnoticed(tmp_path):
    values, path = np.arange(3000.0).reshape(1000, 3), tmp_path / "a.npz"
    np.savez(path, values=values)
    content = path.read_bytes()
    for bit in range(8 * 200):  # of the headers
        flipped = bytearray(content)
        flipped[bit // 8] ^= 1 << bit % 8
        path.write_bytes(flipped)
        with contextlib.suppress(HydrogymError):
            np.testing.assert_array_equal(read_arrays(path)["values"], values)
