import numpy as np
import pyarrow as pa
import pytest

from raydesign.core import row_blocks
from raydesign.study.blocks import Block, write_block
from raydesign.study.population_rows import every_nth, in_source_order


@pytest.mark.parametrize("most_held", [40, 10**6])
def test_rows_are_those_of_the_source_whether_held_or_not(tmp_path, monkeypatch, most_held):
    monkeypatch.setattr(row_blocks, "_MOST_HELD", most_held)
    monkeypatch.setattr(row_blocks, "_BLOCK_VALUES", 30)
    rng, blocks, kept = np.random.default_rng(0), [], []
    values = rng.normal(size=(100, 4)).astype(np.float32)
    for start in (0, 50):
        number, path = start + rng.permutation(50), tmp_path / f"{start}.arrow"
        write_block(path, pa.array(number.astype(str)), number, values[number])
        blocks.append(Block(path, np.array([20, 30]), cost_columns=1))
        kept += number[::3].tolist()
    rows, expected = every_nth(blocks, 3, 3), values[sorted(kept)]

    assert rows.number.tolist() == sorted(kept)
    assert np.array_equal(row_blocks.dense(rows.features, slice(None)), expected[:, :3])
    assert np.array_equal(rows.costs, expected[:, 3:])
    assert rows.features.mean(0) == pytest.approx(expected[:, :3].mean(0), abs=1e-6)
    parts = [part.features for _, part in in_source_order(blocks[1], 3)]
    assert np.array_equal(np.vstack(parts), values[50:, :3])
