import math

import numpy as np
import pytest

from hybitc import HybitError
from hybitc.api.memory import cgroup_limits
from hybitc.api.options import make_settings, parse_size


@pytest.mark.parametrize(
    ("text", "size"),
    [("500M", 500 << 20), ("2GB", 2 << 30), ("1.5 gib", 3 << 29), ("4096k", 4 << 20), (1 << 21, 1 << 21)],
)
def test_sizes(text, size):
    assert parse_size(text) == size


@pytest.mark.parametrize(
    "options",
    [
        {"tol": 1e-3, "bits": 4},
        *({"tol": tol} for tol in (0, -1, 1, math.nan, math.inf, "small", True)),
        *({"bits": bits} for bits in (0, -1, 2.5, True, 10**6)),
        *({"time_limit": seconds} for seconds in (0, -1, math.nan, math.inf)),
        *({"memory_limit": size} for size in ("", "lots", "-1G", "2X", "nan", 500, "0G")),
        *({"quantiles": levels} for levels in (0.5, "0.5", [], [0], [5, 95], [math.nan], [True])),
        {"method": "mcmc"},
        {"method": "grid", "bits": 4},
        {"prior": "no"},
        {"certify": True, "bits": 4},
        {"pieces": 0},
        {"pieces": 3},
        {"bins": 0},
        {"bins": "some"},
        {"engine": "fast"},
        {"backend": "buddy"},
    ],
    ids=str,
)
def test_bad_options_are_usage_errors(options):
    with pytest.raises(HybitError) as caught:
        make_settings(**options)
    assert caught.value.kind == "usage"


def test_bits_imply_bit_blasting_and_levels_rise():
    settings = make_settings(bits=4, quantiles=np.array([0.9, 0.1, 0.9]))
    assert (settings.method, settings.quantiles) == ("bitblast", (0.1, 0.9))


def test_numpy_numbers_become_plain_ones():
    settings = make_settings(bits=np.int64(6), time_limit=np.float32(2))
    assert (settings.bits, type(settings.bits), type(settings.time_limit)) == (6, int, float)


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        ("0::/a/b\n", {"a/b/memory.max": "max\n", "a/memory.max": "1000\n"}),
        ("0::/\n", {"memory.max": "1000\n"}),
        ("5:cpu:/x\n4:memory:/outside/the/container\n", {"memory/memory.limit_in_bytes": "1000\n"}),
    ],
)
def test_control_groups_and_their_ancestors_limit_memory(tmp_path, membership, files):
    for name, content in {"cgroup": membership, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(content)
    assert list(cgroup_limits(str(tmp_path / "cgroup"), str(tmp_path))) == [1000]
