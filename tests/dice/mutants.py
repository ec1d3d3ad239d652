"""A copy of a module with one line made wrong."""

import inspect
import types


def mutant(module, line, wrong):
    source = inspect.getsource(module)
    assert source.count(line) == 1
    copy = types.ModuleType("mutant")
    exec(source.replace(line, wrong), vars(copy))
    return copy
