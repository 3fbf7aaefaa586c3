"""Generators as users write them, and the fraction that they define."""

import re
from collections.abc import Iterator
from graphlib import CycleError, TopologicalSorter
from string import ascii_uppercase
from typing import Annotated, Literal, NamedTuple, TypeAlias

import numpy as np
from pydantic import Field

from doeservice.engine.core.errors import InputError, Location, listing, plural
from doeservice.engine.core.schema import Name, Options
from doeservice.engine.designs.fractions.catalog import MAX_BASE_FACTORS
from doeservice.engine.designs.structure.regular import Fraction
from doeservice.engine.study.space import Space

_Product = Annotated[list[Name], Field(max_length=100)]
_EQUATION = re.compile(r"([A-Za-z]|[0-9]{1,5}) ?= ?([-−+]?)([A-Za-z.*×· ]+|[0-9.*×· ]+)")
_ADVICE = "Make each generated factor a different product of two or more base factors."


class SignedProduct(Options):
    """A product of factors in coded units, or its negative."""

    factors: _Product = Field(description="The names of the factors.", examples=[["a", "b"]])
    sign: Literal["+", "-"] = Field(
        default="+", description="`-` gives the other half of the fraction.", examples=["-"]
    )


Generators: TypeAlias = (
    dict[Name, _Product | SignedProduct] | list[Annotated[str, Field(max_length=200)]]
)


class _Generator(NamedTuple):
    factor: int
    sign: int
    product: list[int]
    location: Location


def fraction_from(space: Space, generators: Generators) -> Fraction:
    """The fraction in which the factors without a generator form a full factorial."""
    by_factor: dict[int, _Generator] = {}
    for generator in _read(space, generators):
        if by_factor.setdefault(generator.factor, generator) is not generator:
            name = space.names[generator.factor]
            raise InputError(f"{name!r} has two generators; keep one.", generator.location)
        if len({generator.factor, *generator.product}) <= len(generator.product):
            name = space.names[generator.factor]
            raise InputError(
                f"The generator of {name!r} names a factor twice. {_ADVICE}", generator.location
            )

    base = [factor for factor in range(len(space)) if factor not in by_factor]
    if len(base) > MAX_BASE_FACTORS:
        raise InputError(
            f"{len(base):,} factors have no generator, which takes 2^{len(base)} scenarios. Add "
            f"{plural(len(base) - MAX_BASE_FACTORS, 'generator')} or more, or ask for a "
            "resolution instead."
        )
    masks, signs = np.zeros(len(space), dtype=np.int64), np.ones(len(space), dtype=np.int64)
    masks[base] = 1 << np.arange(len(base))
    owners = {int(masks[factor]): factor for factor in base}
    for factor, sign, product, location in _in_order(space, by_factor):
        masks[factor] = mask = int(np.bitwise_xor.reduce(masks[product]))
        signs[factor] = sign * signs[product].prod()
        if not mask:
            name = space.names[factor]
            raise InputError(f"With these generators {name!r} never varies. {_ADVICE}", location)
        if owners.setdefault(mask, factor) != factor:
            raise InputError(
                f"With these generators the effects of {space.names[owners[mask]]!r} and "
                f"{space.names[factor]!r} cannot be told apart. {_ADVICE}",
                location,
            )
    return Fraction(masks, signs)


def _in_order(space: Space, by_factor: dict[int, _Generator]) -> list[_Generator]:
    """Each generator after those of the factors that it multiplies."""
    needs = {factor: generator.product for factor, generator in by_factor.items()}
    try:
        order = list(TopologicalSorter(needs).static_order())
    except CycleError as error:
        names = listing(space.names[factor] for factor in error.args[1][1:])
        raise InputError(f"The generators of {names} depend on each other. {_ADVICE}") from None
    return [by_factor[factor] for factor in order if factor in by_factor]


def _read(space: Space, generators: Generators) -> Iterator[_Generator]:
    if isinstance(generators, list):
        # Textbooks keep I for the identity, so J is the ninth factor unless I is in use.
        uses_i = any("I" in text.upper() for text in generators)
        alphabet = ascii_uppercase if uses_i else ascii_uppercase.replace("I", "")
        for index, text in enumerate(generators):
            try:
                yield _Generator(*_read_equation(space, text, alphabet), (index,))
            except InputError as error:
                raise error.within(index) from None
        return
    for name, given in generators.items():
        product = SignedProduct(factors=given) if isinstance(given, list) else given
        try:
            factor, *others = map(space.column, (name, *product.factors))
        except InputError as error:
            raise error.within(name) from None
        yield _Generator(factor, -1 if product.sign == "-" else 1, others, (name,))


def _read_equation(space: Space, text: str, alphabet: str) -> tuple[int, int, list[int]]:
    match = _EQUATION.fullmatch(" ".join(text.split()))
    if match is None:
        raise InputError(
            f"Cannot read the generator {text!r}. Write the positions of factors as in 'D=AB', "
            '\'E=-ABC\' or \'4=1.2\', or give names as in {"d": ["a", "b"]}.'
        )
    left, sign, right = match.groups()
    symbols = re.findall(r"[A-Za-z]|[0-9]+", right)
    # One factor is no product, so 123 can only mean 1.2.3.
    symbols = list(symbols[0]) if len(symbols) == 1 else symbols
    factor, *product = (_position(space, symbol, alphabet) for symbol in (left, *symbols))
    return factor, 1 if sign in ("", "+") else -1, product


def _position(space: Space, symbol: str, alphabet: str) -> int:
    position = int(symbol) - 1 if symbol.isdigit() else alphabet.index(symbol.upper())
    if not 0 <= position < len(space):
        remedy = "Write I=ABCD as D=ABC." if symbol == "I" else "The first is A, or 1."
        raise InputError(
            f"{symbol} stands for factor {position + 1}, but the study has "
            f"{plural(len(space), 'factor')}. {remedy}"
        )
    if space.columns.get(symbol, position) != position:
        raise InputError(
            f"{symbol} stands for factor {position + 1}, which is {space.names[position]!r}, but "
            f"another factor is called {symbol!r}. Give names instead, as in "
            '{"d": ["a", "b"]}.'
        )
    return position
