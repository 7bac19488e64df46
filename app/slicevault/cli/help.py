"""Plain `--help`. Typer's own shows Python's types, and puts brackets around defaults and braces around arguments."""

from typing import Any

from typer.core import TyperArgument, TyperCommand


class PlainCommand(TyperCommand):
    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        return ["[OPTIONS]", *(str(each.metavar) for each in self.params if isinstance(each, TyperArgument))]

    def format_options(self, ctx: Any, formatter: Any) -> None:
        sections: dict[str, list[tuple[str, str]]] = {"Arguments": [], "Options": []}
        for parameter in self.get_params(ctx):
            is_argument, text = isinstance(parameter, TyperArgument), getattr(parameter, "help", None) or ""
            if default := _default_of(parameter):
                text += f" Default: {default}."
            name = " ".join([*([] if is_argument else parameter.opts), parameter.metavar or ""]).strip()
            sections["Arguments" if is_argument else "Options"].append((name, text))
        for title, rows in sections.items():
            if rows:
                with formatter.section(title):
                    formatter.write_dl(rows)


def _default_of(parameter: Any) -> str:
    if isinstance(parameter.show_default, str):
        return parameter.show_default
    return "" if parameter.default is None or isinstance(parameter.default, bool) else str(parameter.default)
