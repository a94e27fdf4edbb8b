"""Holding an agent's torch modules and the global random generators while it is scored.

Nothing here imports torch: an agent that uses it has imported it already.
"""

import random
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import numpy as np

from fb_gym.adapters.values import check_best_scores

# Packages whose own threads only pass messages, and never draw from a global generator.
_HOUSEKEEPING = (
    *("ipykernel", "IPython", "debugpy", "tqdm", "tensorboard", "tensorboardX"),
    *("multiprocessing", "execnet", "pytest_timeout", "rich", "distributed"),
)
_bystanders: set[threading.Thread] = set()  # other threads that are known to make no such draws
_TORCH_DRAWS = frozenset(
    {"multinomial", "bernoulli", "normal", "poisson", "rand", "randn", "randint", "randperm"}
    | {"rand_like", "randn_like", "randint_like"}
    | {"bernoulli_", "exponential_", "normal_", "random_", "uniform_"}
)


@contextmanager
def modules_in_eval_mode(agent: Any) -> Iterator[None]:
    """Run every torch module that this thread calls in eval mode, and leave it as it was.

    In training mode, Dropout would act on a part of the network, and BatchNorm would use each
    batch's statistics and overwrite those that it has learnt. A function may close over any
    module, so they are caught as they are called. The outermost ones must give finite outputs,
    since the agent's own argmax would hide a NaN.
    """
    torch = sys.modules.get("torch")
    if torch is None:
        yield
        return
    thread = threading.get_ident()
    modes: dict[int, tuple[Any, bool]] = {}
    buffers: list[tuple[Any, str, Any]] = []
    outermost: dict[int, bool] = {}

    def hold(module: Any) -> None:
        if threading.get_ident() != thread or (id(module) in modes and not module.training):
            return
        for each in module.modules():
            if id(each) not in modes:
                modes[id(each)] = each, each.training
                own = each.named_buffers(recurse=False)
                buffers.extend((each, name, value.clone()) for name, value in own)
            each.training = False  # not eval(): an agent's own train() may mean "learn"

    def before_call(module: Any, *_: Any) -> None:
        if id(module) not in outermost and threading.get_ident() == thread:
            outermost.update({id(each): each is module for each in module.modules()})
        hold(module)

    def after_call(module: Any, _: Any, output: Any) -> None:
        if outermost.get(id(module)) and threading.get_ident() == thread:
            for part in output if isinstance(output, tuple) else [output]:
                if torch.is_tensor(part) and part.is_floating_point() and part.numel():
                    with suppress(RuntimeError):  # under vmap, a tensor has no values to read
                        check_best_scores(module, part.detach().max().item())

    # These may be used through another method than their call, and change their own modes.
    for known in agent, getattr(agent, "__self__", None), getattr(agent, "policy", None):
        if isinstance(known, torch.nn.Module):
            hold(known)
    hooks = [
        torch.nn.modules.module.register_module_forward_pre_hook(before_call),
        torch.nn.modules.module.register_module_forward_hook(after_call),
    ]
    try:
        yield
    finally:
        for hook in hooks:
            hook.remove()
        for module, training in modes.values():
            module.training = training
        for module, name, value in buffers:
            now = getattr(module, name)
            if now is None or not torch.equal(now, value):
                setattr(module, name, value)


@contextmanager
def seeded_sampling(seed: int) -> Iterator[None]:
    """Settle the draws that an agent makes from the global generators.

    Those generators belong to the whole process. So they are seeded, and given their states back
    afterwards, only if no other thread could be using them. Otherwise this thread's torch draws
    come from a generator of its own, and NumPy's and Python's are left alone.
    """
    torch = sys.modules.get("torch")
    with ExitStack() as undo:
        if _is_only_thread():
            undo.callback(random.setstate, random.getstate())
            undo.callback(np.random.set_state, np.random.get_state())  # noqa: NPY002
            random.seed(seed)
            np.random.seed(seed)  # noqa: NPY002
            if torch:
                undo.enter_context(torch.random.fork_rng())
                torch.manual_seed(seed)
        elif torch:
            undo.enter_context(_own_torch_generator(torch, seed))
        yield


@contextmanager
def global_generators_owned() -> Iterator[None]:
    """Declare that no thread which is running now draws from a global generator in the block.

    That holds in a sweep's worker, whose other threads only pass messages or wait for their turn.
    """
    _bystanders.update(set(threading.enumerate()) - {threading.current_thread()})
    try:
        yield
    finally:
        _bystanders.clear()


def _is_only_thread() -> bool:
    """Whether every other thread is a library's own, such as a notebook's heartbeat."""
    others = set(threading.enumerate()) - _bystanders - {threading.current_thread()}
    return all(_package_of(thread) in _HOUSEKEEPING for thread in others)


def _package_of(thread: threading.Thread) -> str:
    work = getattr(thread, "_target", None) or getattr(thread, "function", None) or type(thread)
    return str(getattr(work, "__module__", "")).partition(".")[0]


def _own_torch_generator(torch: Any, seed: int) -> Any:
    """A context that gives torch's sampling functions a seeded generator, in this thread only."""
    generators: dict[Any, Any] = {}

    class OwnGenerator(torch.overrides.TorchFunctionMode):
        def __torch_function__(
            self, function: Any, types: Any, args: Any = (), kwargs: Any = None
        ) -> Any:
            kwargs = dict(kwargs or {})
            if getattr(function, "__name__", "") in _TORCH_DRAWS and not kwargs.get("generator"):
                tensors = (each.device for each in args if torch.is_tensor(each))
                device = torch.device(kwargs.get("device") or next(tensors, "cpu"))
                if device not in generators:
                    generators[device] = torch.Generator(device).manual_seed(seed)
                kwargs["generator"] = generators[device]
            return function(*args, **kwargs)

    return OwnGenerator()
