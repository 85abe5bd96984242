"""`qlangevin check`: decide one claim, or every display equation of a manuscript."""

from pathlib import Path

import click

from qlangevin.commands import shared

_EXIT_STATUS = {"holds": 0, "false": 1, "undecided": 3}


# A claim may start with a minus sign, so no short option may exist here.
@click.command(
    "check", context_settings={"ignore_unknown_options": True, "help_option_names": ["--help"]}
)
@shared.model_argument
@click.argument("claim", required=False)
@click.option(
    "--tex",
    type=shared.FILE,
    metavar="MANUSCRIPT",
    help="Check the display equations of this LaTeX file.",
)
@click.option(
    "--define",
    multiple=True,
    metavar="NAME=EXPR",
    help="An abbreviation or a sign convention, such as 'a_in=-a_in'. May be repeated.",
)
@click.option(
    "--sites",
    metavar="N",
    help="Replace the feedback by a ring of N sites; a letter keeps the number symbolic.",
)
def command(
    model_file: Path,
    claim: str | None,
    tex: Path | None,
    define: tuple[str, ...],
    sites: str | None,
) -> int:
    """Decide whether CLAIM, an equation in plain text, Unicode or LaTeX, follows from MODEL.

    The exit status is 0 if it holds, 1 if it is false, and 3 if it is undecided. With --tex it is
    1 if any equation is false, 3 if none could be decided, and otherwise 0.
    """
    from derive.checking import check, check_manuscript

    if claim and claim.startswith("--") and "=" not in claim:
        raise click.NoSuchOption(claim)
    if (claim is None) == (tex is None):
        raise click.UsageError("Give either a CLAIM in quotes or --tex MANUSCRIPT.")
    definitions = dict(shared.assignment(entry, "--define") for entry in define)
    size = int(sites) if sites and sites.isdecimal() else sites
    if claim is not None:
        verdict = check(model_file, claim, definitions=definitions, sites=size)
        click.echo(verdict)
        return _EXIT_STATUS[verdict.status]
    assert tex
    findings = check_manuscript(model_file, tex, definitions=definitions, sites=size)
    click.echo(findings)
    decided = "holds" if findings.counts["holds"] else "undecided"
    return _EXIT_STATUS["false" if findings.counts["false"] else decided]
