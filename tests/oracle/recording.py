"""Turns one pass of the interpreter into a plain Python function, which an ODE solver can afford to call many times.

The pass is made with a `Term` in place of each unknown number. Arithmetic on a term writes down a line of code.
Anything else, an `if` above all, goes in a function of plain numbers that is called through `apply`.
"""


class Tape:
    def __init__(self):
        self.terms = {}  # code -> the term that holds its value
        self.functions = {}  # by the names that the code calls them

    def name(self, value):
        if isinstance(value, Term):
            return value.name
        if not callable(value):
            return f"({float(value)!r})"
        name = f"function_{id(value)}"
        self.functions[name] = value
        return name

    def write(self, form, *values):
        code = form.format(*map(self.name, values))
        return self.terms.setdefault(code, Term(self, f"term_{len(self.terms)}"))


def arithmetic(form):
    return lambda term, other: term.tape.write(form, term, other)


class Term:
    def __init__(self, tape, name):
        self.tape, self.name = tape, name

    __add__ = __radd__ = arithmetic("{0} + {1}")
    __mul__ = __rmul__ = arithmetic("{0} * {1}")
    __sub__, __rsub__ = arithmetic("{0} - {1}"), arithmetic("{1} - {0}")
    __truediv__, __rtruediv__ = arithmetic("{0} / {1}"), arithmetic("{1} / {0}")
    __pow__, __rpow__ = arithmetic("{0} ** {1}"), arithmetic("{1} ** {0}")

    def __neg__(self):
        return 0 - self

    def __bool__(self):
        raise TypeError("this number is not known yet: branch on it inside a function that goes through `apply`")


def apply(function, *arguments):
    """`function(*arguments)`: now, or on the tape if an argument is not known yet."""
    for argument in arguments:
        if isinstance(argument, Term):
            return argument.tape.write(f"{{}}({', '.join(['{}'] * len(arguments))})", function, *arguments)
    return function(*arguments)


def recorded(function, size):
    """A quick equal of `function(time, numbers)`, which takes `size` numbers and gives a list. It takes an array."""
    tape = Tape()
    inputs = [Term(tape, f"input_{i}") for i in range(size)]
    outputs = [tape.name(output) for output in function(Term(tape, "time"), inputs)]
    lines = [
        "def quick(time, numbers):",
        f"[{', '.join(term.name for term in inputs)}] = numbers.tolist()",
        "time = float(time)",
        *(f"{term.name} = {code}" for code, term in tape.terms.items()),
        f"return [{', '.join(outputs)}]",
    ]
    scope = dict(tape.functions)
    exec("\n    ".join(lines), scope)
    return scope["quick"]
