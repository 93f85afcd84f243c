"""Coverage-guided fuzzing of the parsers: `make fuzz`. Anything but a clear refusal, within seconds, is a finding."""

import contextlib
import logging
import sys
import tempfile
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["fempattern.case", "fempattern.symbolic", "fempattern.runtime.text"]):
    import fempattern as fp
    from fempattern.case.catalogue import CASES, MODELS
    from fempattern.case.data import Data
    from fempattern.case.domain import SHAPES, MapFile, MeshFile
    from fempattern.case.equations import Equations, derivatives
    from fempattern.case.loading import load
    from fempattern.case.schema import PoolTable, SpeciesTable, Time
    from fempattern.case.studies import SweepTable

LEAVES = ["u", "v", "a", "d", "x", "t", "pi", "0", "1", "2", "16", "0.5", "1e308", "1e-320", "2147483647", "noise(1)"]
FORMS = [
    *(
        "({} + {})",
        "({} - {})",
        "({}*{})",
        "({}/{})",
        "({}^{})",
        "({})^16",
        "({})^-16",
        "(-{})",
        "({})²",
        "min({}, {})",
    ),
    *(f"{name}({{}})" for name in ("exp", "log", "sqrt", "abs", "step", "tan", "mean", "integral")),
    *(f"convolve({{}}, {kernel}({{}}))" for kernel in ("gaussian", "tophat")),
]
KEYS = [
    *("title", "seed", "model", "parameters", "parameters.a", "parameters.a.raster", "definitions.d", "observables.o"),
    *(f"species.u.{key}" for key in SpeciesTable.model_fields),
    *(f"pools.p.{key}" for key in PoolTable.model_fields),
    *(f"time.{key}" for key in Time.model_fields),
    *(f"domain.{key}" for kind in (*SHAPES.values(), MeshFile, MapFile) for key in kind.model_fields),
    *(f"sweep.{key}" for key in SweepTable.model_fields),
    *("species", "species.v", "domain", "time", "output.every", "patches.a", "patches.a.a", "continue.vary", "sweep"),
    *("boundaries.left", "boundaries.left.u", "boundaries.left.u.value", 'species.""', 'patches."\\u0000".a'),
]
VALUES = [
    *("0", "1", "-1", "0.5", "1e308", "1e-320", "nan", "-inf", "9" * 400, "true", "1979-05-27", "07:32:00", "{}", "[]"),
    *('""', '"u"', '"a"', '"x"', '"\\u0000"', '"~nobody/"', '"."', '"case.toml"', f'"{"a" * 300}"', '"fisher-kpp"'),
    *(f'"{shape}"' for shape in SHAPES),
    *("[0, 1]", "[[0, 1], [0, 1]]", "[-1e308, 1e308]", "[{}]", "[[]]", '{ raster = "case.toml" }', "{ value = 0 }"),
    *('[{ towards = "u" }]', '[{ patch = "a", width = 1 }]', '"a=0:1:3"', '"a=1:1e308:9:log"', '"a=[[]]"', '"a=nan:1"'),
]


def try_text(data, path):
    path.write_bytes(data)
    with contextlib.suppress(fp.InputError):
        case = load(path)
        equations = Equations(case, ["a"], Data(), 1)
        derivatives(equations.reactions, equations.variables)
        # What is stored beside the results must be the same case.
        path.write_text(case.to_toml(), encoding="utf-8")
        try:
            again = load(path)
        except fp.InputError as error:
            raise AssertionError(error) from None
        assert (again.species, again.time, again.parameters) == (case.species, case.time, case.parameters)


def try_keys(data, path):
    """Each pair of bytes gives some key some value."""
    pairs = {
        KEYS[key % len(KEYS)]: VALUES[value % len(VALUES)] for key, value in zip(data[::2], data[1::2], strict=False)
    }
    try_text("".join(f"{key} = {value}\n" for key, value in pairs.items()).encode(), path)


def try_expressions(data, path):
    """The bytes choose the branches of three expressions, which build on one another."""
    choices = iter(data)

    def grown():
        if (choice := next(choices, 0) % (len(LEAVES) + len(FORMS))) < len(LEAVES):
            return LEAVES[choice]
        form = FORMS[choice - len(LEAVES)]
        return form.format(*(grown() for _ in range(form.count("{}"))))

    lines = ['species.v.initial = 1\nspecies.u.reaction = "{}"', 'definitions.d = "{}"', 'parameters.a = "{}"']
    try_text("\n".join(line.format(grown()) for line in lines).encode(), path)


if __name__ == "__main__":
    logging.disable()
    target, length = {"text": (try_text, 2000), "keys": (try_keys, 16), "expressions": (try_expressions, 40)}[
        sys.argv[1]
    ]
    with tempfile.TemporaryDirectory() as folder:
        (corpus := Path(folder, "corpus")).mkdir()
        for file in [*MODELS.glob("*.toml"), *CASES.glob("*.toml")] if target is try_text else ():
            (corpus / f"{file.parent.name}-{file.name}").write_bytes(file.read_bytes())
        options = ["-seed=1", "-timeout=10", "-len_control=0", "-verbosity=0", f"-max_len={length}", *sys.argv[2:]]
        atheris.Setup([sys.argv[0], str(corpus), *options], lambda data: target(data, Path(folder, "case.toml")))
        atheris.Fuzz()
