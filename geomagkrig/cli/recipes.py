"""Keep a command's options in a file, and replay them.

A recipe is turned back into the words of a command line, which are parsed as if they had been
typed. All that is known of an option comes from the command's parser, so a new one needs no code.
"""

from __future__ import annotations

import argparse
import json
import os
import re
import shlex
from argparse import Action, ArgumentParser
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from glob import glob
from pathlib import Path
from typing import Any

from geomagkrig._files import staged
from geomagkrig._version import __version__
from geomagkrig.cli.arguments import file_named
from geomagkrig.cli.messages import tell
from geomagkrig.errors import InputError, warn

VERSION = 1

_MOST_BYTES = 1 << 22
#: A number that TOML reads back as the same text. A line called 010 must stay a string.
_NUMBER = re.compile(r"0|-?[1-9]\d{0,14}|-?(0|[1-9]\d{0,7})\.\d{0,3}[1-9]")


def load_recipe(path: str, command: str) -> dict[str, Any]:
    """The options in a recipe for this command, as TOML gives them."""
    import tomllib

    try:
        with Path(path).open("rb") as file:
            content = file.read(_MOST_BYTES + 1)
        if len(content) > _MOST_BYTES:
            raise ValueError("it is far too long")
        recipe = tomllib.loads(content.decode("utf-8-sig"))
    except OSError as error:
        raise InputError(f"Cannot read the recipe {path}: {error.strerror}.") from None
    except UnicodeDecodeError:
        raise InputError(f"The recipe {path} is not UTF-8 text. Save it again as UTF-8.") from None
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"The recipe {path} is not valid TOML: {error}. Each line is like cell = 25 or "
            "crs = 'EPSG:28355'. Put text in quotes, and Windows paths in single quotes."
        ) from None

    version = recipe.pop("version", None)
    if type(version) is int and version > VERSION:
        raise InputError(
            f"The recipe {path} is in version {version} of the format, and this release reads up "
            f"to version {VERSION}. Upgrade geomagkrig."
        )
    if type(version) is not int or version != VERSION:
        raise InputError(f"The recipe {path} must begin with the line: version = {VERSION}")
    if (meant := recipe.pop("command", command)) != command:
        raise InputError(
            f"The recipe {path} is for 'geomagkrig {meant}', not for 'geomagkrig {command}'. To "
            "share a recipe between commands, keep only the options that they have in common, "
            "and delete its 'command' line."
        )
    return recipe


def recipe_bytes(command: str, options: dict[str, bool | str | list[str]]) -> bytes:
    lines = [
        f"# Written by geomagkrig {__version__}. Replay: geomagkrig {command} --recipe THIS_FILE",
        f"version = {VERSION}",
        f"command = {_toml(command)}",
        "",
        *(f"{name} = {_toml(value)}" for name, value in options.items()),
    ]
    try:
        return "".join(f"{line}\n" for line in lines).encode()
    except UnicodeEncodeError:
        raise InputError(
            "A name on the command line is not UTF-8, so a recipe cannot hold it. Rename that file."
        ) from None


def _toml(value: bool | str | list[str]) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_toml, value))}]"
    if isinstance(value, str) and _NUMBER.fullmatch(value):
        return value
    # TOML spells strings and booleans as JSON does, but that it also escapes the character DEL.
    return json.dumps(value, ensure_ascii=False).replace("\x7f", r"\u007f")


#: The words that follow each option, by its name in a recipe. A switch has none.
Options = dict[str, list[str]]

_FLAGS = ("--recipe", "--save-recipe")
#: Options that describe one day's readings, and may well be wrong for another's.
_DAILY = ("base", "date", "exclude-lines", "exclude-time")


def add_options(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("recipes").add_argument
    add(
        "--recipe",
        type=file_named(".toml"),
        metavar="FILE.toml",
        help="take files and options from this recipe. Those on the command line overrule it, "
        "and --no-NAME leaves out its option NAME",
    )
    add(
        "--save-recipe",
        type=file_named(".toml"),
        metavar="FILE.toml",
        help="if the run succeeds, keep its files and options as a recipe",
    )


@dataclass(frozen=True)
class Recipe:
    """The options of one run: those typed, over those of any --recipe."""

    parser: ArgumentParser
    options: Options
    #: The names of the options that came from the file.
    replayed: list[str]
    source: str | None
    destination: str | None

    @classmethod
    def of(cls, parser: ArgumentParser, words: Sequence[str]) -> Recipe | None:
        """From the words after a command's name. None if they neither replay nor save a recipe."""
        flags = {word.partition("=")[0] for word in words}
        if flags.isdisjoint(_FLAGS) or flags & {"-h", "--help"}:
            return None
        typed, left_out = _typed(parser, words)
        source, destination = (typed.pop(flag[2:], [None])[0] for flag in _FLAGS)
        stored = _stored(parser, source) if source else {}
        overruled = {*typed, *left_out, *_excluded_by(parser, typed)}
        replayed = [name for name in stored if name not in overruled]
        options = {name: stored[name] for name in replayed} | typed
        recipe = cls(parser, options, replayed, source, destination)
        if "survey" in typed and stored.get("survey", typed["survey"]) != typed["survey"]:
            recipe._warn_of_another_day()
        return recipe

    def words(self, names: Sequence[str] | None = None) -> list[str]:
        """These options, or all, as a command line that needs no recipe."""
        files, flags = [], []
        for name, action in _actions(self.parser).items():
            if name in (self.options if names is None else names):
                if action.option_strings:
                    flags += _spelt(f"--{name}", action, self.options[name])
                else:
                    files += [re.sub(r"^(?=-.)", "./", path) for path in self.options[name]]
        return files + flags

    @contextmanager
    def applied(self, quiet: bool) -> Iterator[None]:
        """Around a run: guard the recipes and say what is replayed, and afterwards save."""
        from geomagkrig._files import check_outputs

        self._require_files_of_their_own()
        check_outputs([self.destination], [self.source])
        content = self._content() if self.destination else b""
        if self.replayed and not quiet:
            tell(f"From {self.source}: {shlex.join(self.words(self.replayed))}")
        yield
        if self.destination:
            with staged(self.destination) as draft:
                draft.write_bytes(content)
            if not quiet:
                tell(f"Wrote the recipe {self.destination}")

    def _content(self) -> bytes:
        values: dict[str, bool | str | list[str]] = {}
        for name, action in _actions(self.parser).items():
            if (words := self.options.get(name)) is not None:
                values[name] = True if not words else words if _takes_many(action) else words[0]
        return recipe_bytes(_command(self.parser), values)

    def _require_files_of_their_own(self) -> None:
        for path in filter(None, (self.source, self.destination)):
            for name, words in self.options.items():
                if any(_same_file(word, path) for word in words):
                    raise InputError(
                        f"{path} is both a recipe and this run's '{name}', so one would overwrite "
                        "the other. Give each its own name."
                    )

    def _warn_of_another_day(self) -> None:
        if daily := [name for name in _DAILY if name in self.replayed]:
            warn(
                f"{self.source} was saved for other survey files, but still supplies "
                f"{shlex.join(self.words(daily))}. If that belongs to another day, give this "
                "day's on the command line."
            )


def _command(parser: ArgumentParser) -> str:
    return parser.prog.split()[-1]


def _actions(parser: ArgumentParser) -> dict[str, Action]:
    """A command's options, each under its first long flag. The files come under their own name."""
    return {
        next((flag[2:] for flag in action.option_strings if flag[1] == "-"), action.dest): action
        for action in parser._actions
        if action.dest != "help"
    }


def _repeats(action: Action) -> bool:
    return isinstance(action, argparse._AppendAction)


def _takes_many(action: Action) -> bool:
    return _repeats(action) or action.nargs not in (None, "?", 0)


def _typed(parser: ArgumentParser, words: Sequence[str]) -> tuple[Options, list[str]]:
    """The options on a command line, unconverted and none required; and those given as --no-."""
    lenient = type(parser)(prog=parser.prog, usage=parser.usage, argument_default=argparse.SUPPRESS)
    actions = _actions(parser)
    for name, action in actions.items():
        if not action.option_strings:
            lenient.add_argument(name, nargs="*" if _takes_many(action) else "?")
        elif action.nargs == 0:
            lenient.add_argument(*action.option_strings, dest=name, action="store_const", const=[])
        else:
            lenient.add_argument(
                *action.option_strings,
                dest=name,
                action=("extend" if action.nargs else "append") if _repeats(action) else "store",
                nargs=action.nargs,
                type=file_named(".toml") if f"--{name}" in _FLAGS else str,
            )
    found, unknown = lenient.parse_known_args(words)
    left_out = [word.removeprefix("--no-") for word in unknown if word.startswith("--no-")]
    if len(left_out) < len(unknown) or not actions.keys() >= {*left_out}:
        parser.error(f"unrecognised arguments: {shlex.join(unknown)}")
    return {name: _listed(value) for name, value in vars(found).items()}, left_out


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [] if value is None else [value]


def _excluded_by(parser: ArgumentParser, typed: Options) -> Iterator[str]:
    """The options that cannot go with those typed, as --json cannot with --csv."""
    for group in parser._mutually_exclusive_groups:
        others = [name for name, one in _actions(parser).items() if one in group._group_actions]
        if typed.keys() & others:
            yield from others


def _stored(parser: ArgumentParser, path: str) -> Options:
    from difflib import get_close_matches

    actions = {name: one for name, one in _actions(parser).items() if f"--{name}" not in _FLAGS}
    stored = {}
    for key, value in load_recipe(path, _command(parser)).items():
        name = key.replace("_", "-")
        if name not in actions:
            like = get_close_matches(name, actions, 1)
            advice = f"Did you mean {like[0]!r}?" if like else f"See '{parser.prog} --help'."
            raise InputError(
                f"In the recipe {path}, {key!r} is no option of this command. {advice}"
            )
        try:
            if value is not False:
                stored[name] = _as_words(actions[name], value)
        except (ValueError, argparse.ArgumentTypeError) as error:
            raise InputError(f"In the recipe {path}, {key!r} cannot be used: {error}") from None
    return stored


def _as_words(action: Action, value: Any) -> list[str]:
    """A value from TOML as it would be typed, checked as it would then be."""
    if value is True and action.nargs in (0, "?"):
        return []
    if action.nargs == 0:
        raise ValueError("it is a switch, so give true or false, without quotes")
    items = _listed(value)
    if not items or any(isinstance(item, bool | list | dict) for item in items):
        raise ValueError("give it a value, as on the command line")
    words = [str(item) for item in items]
    if action.nargs in ("+", "*"):
        words = [path for pattern in words for path in _matches(pattern)]
    elif len(words) > 1 and not _takes_many(action):
        # The help shows what stands between the parts of one value, as in A,B or W/E/S/N.
        if not (separator := re.search("[,/:]", str(action.metavar))):
            raise ValueError("give one value, not a list")
        words = [separator[0].join(words)]
    for word in words:
        parsed = action.type(word) if callable(action.type) else word
        if action.choices and parsed not in action.choices:
            raise ValueError(f"choose from {', '.join(map(repr, action.choices))}; got {word!r}")
    return words


def _matches(pattern: str) -> list[str]:
    """The files that a shell would put for a pattern, or else the pattern as it is."""
    found = [] if os.path.lexists(pattern) else sorted(glob(pattern))  # noqa: PTH207
    return found or [pattern]


def _spelt(flag: str, action: Action, words: list[str]) -> list[str]:
    if not words or action.nargs not in (None, "?"):
        return [flag, *words]
    # Only after an equals sign can a value that begins with a dash never pass for a flag.
    pairs = ([f"{flag}={word}"] if word.startswith("-") else [flag, word] for word in words)
    return [part for pair in pairs for part in pair]


def _same_file(first: str, second: str) -> bool:
    """Unlike a path's own methods, this accepts any word of a command line, such as a long CRS."""
    with suppress(OSError, ValueError):
        return os.path.samefile(first, second)  # noqa: PTH121
    return os.path.normpath(first) == os.path.normpath(second)
