"""What a Python function computes at one moment, with the globals and closures that it then reads.

JAX knows a function by its identity, and so would keep the first values for ever.
"""

import dataclasses
import weakref
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal, jaxpr_as_fun
from jax.sharding import AbstractMesh

from jaxscat.numerics.jaxprs.content import JAX_FOLDER, content
from jaxscat.numerics.jaxprs.singularities import with_finite_slopes
from jaxscat.numerics.promotion import has_x64, usual_promotion
from jaxscat.numerics.versions import enable_x64, jaxprs_in_params, varying_axes

_AFRESH = jax.make_user_context()  # JAX remembers no trace from another value of this.
_taken: weakref.WeakValueDictionary[Hashable, "Snapshot"] = weakref.WeakValueDictionary()


@dataclasses.dataclass(frozen=True, eq=False)
class Snapshot:
    """The program of `function(parameters, *inputs)`. While that is unchanged, so is this object.

    Attributes:
        arguments, x64, mesh: the shapes and types, and the settings, for which it was traced.
        program: of the tracers that the function closed over, and then of the arguments.
        results: the structure of what it returns.
    """

    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    x64: bool
    mesh: AbstractMesh
    program: ClosedJaxpr
    results: Any

    @classmethod
    @usual_promotion()
    def of(
        cls, function: Callable[..., Any], *arguments: Any
    ) -> tuple["Snapshot", tuple[Any, ...]]:
        """The snapshot, and the tracers to call it with. `function` must compare by value."""
        program, results = _traced(function, arguments)
        is_traced = [isinstance(constant, jax.core.Tracer) for constant in program.consts]
        tracers = tuple(x for x, traced in zip(program.consts, is_traced, strict=True) if traced)
        x64, mesh = has_x64(), jax.sharding.get_abstract_mesh()
        key = function, _types(arguments), x64, mesh, results, content(program)
        if (snapshot := _taken.get(key)) is None:
            moving = [False] * (len(tracers) + len(jax.tree.leaves(arguments[0])))
            moving += [True] * len(jax.tree.leaves(arguments[1:]))
            guarded = with_finite_slopes(_self_contained(program, is_traced), moving)
            shapes = jax.tree.unflatten(jax.tree.structure(arguments), program.in_avals)
            snapshot = _taken[key] = cls(function, shapes, x64, mesh, guarded, results)
        return snapshot, tracers

    def __call__(self, tracers: Sequence[Any], *arguments: Any) -> Any:
        fitting = self
        if not self._fits(arguments):  # Such as for complex momenta.
            self._require_current()
            arguments = jax.tree.map(_at_this_precision, arguments)
            fitting, _ = self.of(self.function, *arguments)
        results = jaxpr_as_fun(fitting.program)(*tracers, *jax.tree.leaves(arguments))
        return jax.tree.unflatten(fitting.results, results)

    def _fits(self, arguments: Any) -> bool:
        mesh = jax.sharding.get_abstract_mesh()
        is_local = self.mesh.empty and mesh.are_all_axes_manual  # One device's part of the work.
        return (mesh == self.mesh or is_local) and _types(arguments) == _types(self.arguments)

    def _require_current(self) -> None:
        with enable_x64(self.x64), jax.sharding.use_abstract_mesh(self.mesh):
            if self.of(self.function, *self.arguments)[0] is not self:
                raise ValueError(
                    "the potential has changed since it was solved, and is now needed for "
                    "another type of number or another mesh: solve again"
                )

    def __deepcopy__(self, _: Any) -> Self:
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        """A program cannot be pickled, so it comes back as None."""
        return type(None), ()


def _traced(function: Callable[..., Any], arguments: Any) -> tuple[ClosedJaxpr, Any]:
    def trace() -> tuple[ClosedJaxpr, Any]:
        # A new function, of which JAX remembers nothing.
        program, shapes = jax.make_jaxpr(lambda *x: function(*x), return_shape=True)(*arguments)
        return program, jax.tree.structure(shapes)

    program, results = trace()
    nested = list(_nested(program.jaxpr))
    own = {name for name, inner in nested if JAX_FOLDER not in inner.debug_info.func_src_info}
    own |= {name for name, _ in nested if name == "cond"}  # `jnp.piecewise` hides whose they are.
    if not own - {"custom_jvp_call", "custom_vjp_call"}:
        return program, results
    # JAX may remember a helper under `jit`, or a loop's body. To run the helper as plain Python
    # leaves no trace to pile up, but would unroll loops.
    is_plain = own == {"jit"} and not {"scan", "while"} & {name for name, _ in nested}
    with jax.disable_jit() if is_plain else _AFRESH(object()):
        return trace()


def _nested(jaxpr: Jaxpr) -> Iterator[tuple[str, Jaxpr]]:
    for equation in jaxpr.eqns:
        for inner in jaxprs_in_params(equation.params):
            yield equation.primitive.name, inner
            yield from _nested(inner)


def _self_contained(program: ClosedJaxpr, is_traced: list[bool]) -> ClosedJaxpr:
    """The program with its tracers as the first inputs, and with its own copy of every array."""

    def run(tracers: list[Any], inputs: list[Any]) -> Any:
        given = iter(tracers)
        pairs = zip(program.consts, is_traced, strict=True)
        constants = [next(given) if traced else _copy(x) for x, traced in pairs]
        return jax.core.eval_jaxpr(_with_copied_literals(program.jaxpr), constants, *inputs)

    tracers = [v.aval for v, on in zip(program.jaxpr.constvars, is_traced, strict=True) if on]
    return jax.make_jaxpr(run)(tracers, program.in_avals)


def _with_copies(value: Any) -> Any:
    if isinstance(value, ClosedJaxpr):
        return ClosedJaxpr(_with_copied_literals(value.jaxpr), [_copy(x) for x in value.consts])
    if isinstance(value, Literal):
        return Literal(_copy(value.val), value.aval)
    if isinstance(value, Jaxpr):
        return _with_copied_literals(value)
    return tuple(map(_with_copies, value)) if type(value) is tuple else value


def _with_copied_literals(jaxpr: Jaxpr) -> Jaxpr:
    equations = [
        e.replace(
            invars=[*map(_with_copies, e.invars)],
            params={name: _with_copies(part) for name, part in e.params.items()},
        )
        for e in jaxpr.eqns
    ]
    return jaxpr.replace(eqns=equations, outvars=[*map(_with_copies, jaxpr.outvars)])


def _copy(constant: Any) -> Any:
    is_mutable = not isinstance(constant, jax.Array | int | float | complex)
    return np.array(constant) if is_mutable else constant


def _at_this_precision(value: Any) -> jax.Array:
    return jnp.asarray(value, jax.dtypes.canonicalize_dtype(jnp.result_type(value)))


def _types(arguments: Any) -> Hashable:
    leaves, structure = jax.tree.flatten(arguments)
    kinds = [x if isinstance(x, jax.core.ShapedArray) else jax.typeof(x) for x in leaves]
    return structure, *((x.shape, x.dtype, varying_axes(x)) for x in kinds)
