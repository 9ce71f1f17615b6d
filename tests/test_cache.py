"""The disk cache of traced and of compiled programs."""

import os
import warnings

import jax
import numpy as np
import pytest
from jax.experimental.compilation_cache import compilation_cache
from test_outputs import mode, write

import jaxscat
from jaxscat.cli import cache
from jaxscat.equations.methods import Born
from jaxscat.numerics import traces


@pytest.fixture
def cache_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.delenv("JAX_COMPILATION_CACHE_DIR", raising=False)
    before = {name: value for name, value in jax.config.values.items() if "_cache" in name}
    jax.config.update("jax_enable_compilation_cache", True)
    compilation_cache.reset_cache()
    yield tmp_path / "jaxscat"
    for name, value in before.items():
        if jax.config.values[name] != value:
            jax.config.update(name, value)
    compilation_cache.reset_cache()


def doubled():
    with cache.disk_cache():
        return float(jax.jit(lambda x: 2 * x)(np.float32(2)))


@pytest.mark.parametrize("kept", [0, 100])
def test_a_truncated_entry_is_written_again_without_a_word(cache_folder, kept):
    doubled()
    (entry,) = cache_folder.iterdir()
    os.truncate(entry, kept)
    with warnings.catch_warnings(action="error"):
        assert doubled() == 4
    assert list(cache_folder.iterdir()) == [entry] and cache._is_whole(entry)


def test_the_cache_drops_its_oldest_entries_at_its_limit(cache_folder):
    cache_folder.mkdir(0o700)
    for name, used in {"old": 1, "recent": 3, "middle": 2}.items():
        write(entry := cache_folder / f"{name}-cache", bytes(100_000))
        os.utime(entry, (used, used))
    jax.config.update("jax_compilation_cache_max_size", 200_000)
    doubled()
    names = sorted(path.name.split("-")[0] for path in cache_folder.iterdir())
    assert names == ["jit__lambda", "recent"]


@pytest.mark.parametrize(("before", "is_trusted"), [(0o755, True), (0o777, False)])
def test_an_open_cache_is_closed_and_emptied_if_others_could_write(
    cache_folder, before, is_trusted
):
    cache_folder.mkdir()
    cache_folder.chmod(before)
    write(entry := cache_folder / "jit_f-0-cache")
    write(traced := cache_folder / "f-0-traced")
    assert cache.private_folder() == cache_folder.resolve()
    assert mode(cache_folder) == 0o700 and entry.exists() == traced.exists() == is_trusted


def test_another_users_cache_is_not_used(cache_folder, monkeypatch):
    monkeypatch.setattr(os, "geteuid", lambda: os.getuid() + 1)
    with pytest.warns(UserWarning, match="other users control"):
        assert doubled() == 4
    assert not list(cache_folder.iterdir())


@pytest.fixture
def anew(cache_folder, monkeypatch):
    """Gives a Born amplitude as a new process would, and whether that had to be traced."""
    calls, usual = [], Born.at_angles

    def watched(*arguments):
        calls.append(None)
        return usual(*arguments)

    watched.__wrapped__ = usual
    monkeypatch.setattr(Born, "at_angles", watched)

    def amplitude(model):
        jax.clear_caches()
        calls.clear()
        with cache.disk_cache():
            return complex(jaxscat.solve(model, t_lab=50, method="born").amplitude(1)), bool(calls)

    return amplitude


def test_a_new_process_traces_only_what_is_new_or_damaged(anew, cache_folder, monkeypatch):
    model = jaxscat.yamaguchi()
    first, is_traced = anew(model)
    assert is_traced
    doubled = model.with_parameters({"strength": 2 * model.strength})
    assert anew(doubled) == (pytest.approx(2 * first), False)
    assert anew(jaxscat.malfliet_tjon())[1]
    for entry in cache_folder.glob("*-traced"):
        os.truncate(entry, 100)
    assert [anew(model), anew(model)] == [(first, True), (first, False)]
    monkeypatch.setattr(traces, "_sources", lambda: ["another release"])
    assert anew(model) == (first, True)


def test_a_users_code_is_never_recalled(anew, monkeypatch):
    factor = 1

    def well(depth, q_out, q_in):
        return factor * depth / (1 + q_out @ q_in / 1e6)

    first, _ = anew(jaxscat.scalar_potential(well, -1e-6))
    factor = 3
    assert anew(jaxscat.scalar_potential(well, -1e-6)) == (pytest.approx(3 * first), True)
    model = jaxscat.yamaguchi()
    first, _ = anew(model)
    usual = type(model).amplitude_factor
    monkeypatch.setattr(type(model), "amplitude_factor", lambda *x: 2 * usual(*x))
    assert anew(model) == (pytest.approx(2 * first), True)


def test_nothing_is_stored_once_the_package_has_changed_on_disk(anew, cache_folder, monkeypatch):
    monkeypatch.setattr(traces, "_IMPORTED", 0)
    traces._sources.cache_clear()
    anew(jaxscat.yamaguchi())
    assert any(cache_folder.iterdir()) and not any(cache_folder.glob("*-traced"))
