"""The commands that work on one plan: run, plan, simulate, check and export.

A command's docstring is its help. Slow imports are made inside the commands, so that the help appears at once.
"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import tdmasim
from tdmasim.cli import options as opt
from tdmasim.cli.terminal import terminal

if TYPE_CHECKING:
    from tdmasim.model.plan import Plan


def run(
    scenario: opt.ScenarioFile,
    out: opt.Out = None,
    method: opt.Method = None,
    objective: opt.Objective = None,
    time_limit: opt.TimeLimit = None,
    mac: opt.Mac = None,
    load: opt.Load = None,
    settings: opt.Set = None,
    trace: opt.Trace = None,
    figures: opt.Figures = "svg",
    strict: opt.Strict = False,
    json: opt.Json = False,
) -> None:
    """Plan a scenario, simulate the plan and judge it."""
    from tdmasim.evaluation.running.mac_choice import choose_mac
    from tdmasim.model.validation import errors_from

    settings = opt.mac_settings(settings, mac, load)
    loaded = tdmasim.load_scenario(scenario, opt.overrides(settings, method, objective, time_limit))
    with errors_from(loaded.name):
        choose_mac(loaded, None)  # A MAC that cannot run here is refused before the planning.
    _prepare_outputs(out, figures, trace, scenario)
    with terminal.progress() as progress:
        new_plan = tdmasim.plan(loaded, progress=progress)
    _simulate_and_report(new_plan, None, out, trace, figures, strict, json)


def plan(
    scenario: opt.ScenarioFile,
    output: Annotated[
        Path | None, typer.Option("--output", "--out", "-o", metavar="PLAN", help="Save the plan here.")
    ] = None,
    method: opt.Method = None,
    objective: opt.Objective = None,
    time_limit: opt.TimeLimit = None,
    settings: opt.Set = None,
    json: opt.Json = False,
) -> None:
    """Plan a scenario, without simulating it."""
    from tdmasim.cli.summaries import show_plan

    opt.require_safe_output(output, scenario)
    loaded = tdmasim.load_scenario(scenario, opt.overrides(settings, method, objective, time_limit))
    with terminal.progress() as progress:
        new_plan = tdmasim.plan(loaded, progress=progress)
    if output:
        new_plan.save(output)
    if json:
        terminal.warn(new_plan.warnings)
        terminal.json(new_plan.model_dump_json(exclude_none=True))
    else:
        show_plan(new_plan, output)
        terminal.say(f"Wrote {output}" if output else "Add -o plan.json to keep the plan.")


def simulate(
    file: opt.PlanOrScenario,
    schedule: opt.Schedule = None,
    adapt_rates: opt.AdaptRates = False,
    out: opt.Out = None,
    objective: opt.Objective = None,
    mac: opt.Mac = None,
    load: opt.Load = None,
    settings: opt.Set = None,
    trace: opt.Trace = None,
    figures: opt.Figures = "svg",
    strict: opt.Strict = False,
    json: opt.Json = False,
) -> None:
    """Execute a plan, ours or anyone's, under its frame or another MAC, and judge it."""
    settings = opt.mac_settings(settings, mac, load)
    loaded = plan_from_files(file, schedule, opt.overrides(settings, objective=objective), adapt_rates)
    changed = settings or adapt_rates
    if out and not schedule and changed:
        opt.require_safe_output(out / "plan.json", file)
    _prepare_outputs(out, figures, trace, file, schedule)
    _simulate_and_report(loaded, None if schedule or changed else file, out, trace, figures, strict, json)


def check(
    file: opt.PlanOrScenario,
    schedule: opt.Schedule = None,
    adapt_rates: opt.AdaptRates = False,
    objective: opt.Objective = None,
    settings: opt.Set = None,
    json: opt.Json = False,
) -> None:
    """List every rule that a frame breaks, without simulating."""
    from tdmasim.cli.summaries import show_findings

    loaded = plan_from_files(file, schedule, opt.overrides(settings, objective=objective), adapt_rates)
    findings = tdmasim.check(loaded)
    terminal.warn(loaded.warnings)
    if json:
        terminal.json(findings.model_dump_json())
    else:
        show_findings(loaded, findings)
    raise typer.Exit(0 if findings.valid else 1)


def export(
    file: opt.PlanOrScenario,
    output: Annotated[
        Path,
        typer.Option(
            "--output", "--out", "-o", metavar="FILE", help="The file to write, or for a TSCH stack the folder."
        ),
    ],
    format: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help="csv, emane, kml, geojson, tsch-sim or contiki-ng. By default, by the name of FILE."
        ),
    ] = None,
    schedule: opt.Schedule = None,
    adapt_rates: opt.AdaptRates = False,
    settings: opt.Set = None,
    json: opt.Json = False,
) -> None:
    """Write a frame for other tools, or a map of its links."""
    if not (format in ("tsch-sim", "contiki-ng") and output.is_dir()):
        opt.require_safe_output(output, file, schedule)
    tdmasim.export(plan_from_files(file, schedule, opt.overrides(settings), adapt_rates), output, format)
    terminal.wrote(output, json)


def plan_from_files(file: Path, schedule: Path | None, overrides: dict[str, Any], adapt_rates: bool) -> "Plan":
    """Load a saved plan, or a scenario with an outside schedule, and apply --set and --adapt-rates to it."""
    if schedule:
        given = tdmasim.load_schedule(tdmasim.load_scenario(file, overrides), schedule)
        terminal.warn(given.scenario.warnings)  # The schedule may bring its own slot and guard times.
        return tdmasim.adapt_rates(given, {}) if adapt_rates else given
    if file.suffix.lower() == ".toml":
        raise tdmasim.InputError(
            f"{file}: this is a scenario, not a plan. Add --schedule FILE, or use `tdmasim run` or `tdmasim plan`."
        )
    saved = tdmasim.load_plan(file)
    changed = tdmasim.adapt_rates(saved, overrides) if adapt_rates else saved.with_settings(overrides)
    terminal.warn(changed.scenario.warnings)
    return changed


def _prepare_outputs(out: Path | None, figures: str, trace: Path | None, *inputs: Path | None) -> None:
    """Check that the trace would replace no input, and prepare the output folder, before any long work."""
    from tdmasim.reporting.saving import prepare_folder

    opt.require_safe_output(trace, *inputs)
    if out:
        prepare_folder(out, figures, for_run=True)


def _simulate_and_report(
    plan: "Plan", saved: Path | None, out: Path | None, trace: Path | None, figures: str, strict: bool, json: bool
) -> None:
    """Simulate the plan, write its files and page, print the result, and exit with the verdict's status.

    `saved` is the file that already holds exactly this plan, if there is one.
    """
    from tdmasim.cli.summaries import show_run
    from tdmasim.reporting.saving import save_run

    if out and not saved:
        plan.save(out / "plan.json")  # Save it first, so that a failed simulation does not lose the plan.
    with terminal.progress() as progress:
        result = tdmasim.simulate(plan, trace=trace, progress=progress)
    try:
        if out:
            save_run(out, plan, result)
            with terminal.progress() as progress:
                progress("Writing the report")
                from tdmasim.reporting.pages.run_page import write_run_page

                write_run_page(plan, result, out, figures)
    finally:  # The answer is given even if the files or the page cannot be written.
        if json:
            terminal.warn(result.warnings)
            terminal.json(result.model_dump_json())
        else:
            show_run(plan, result, out / "plan.json" if out else saved)
    if out and not json:
        terminal.say(f"Wrote {out / 'report.html'}")
    raise typer.Exit(1 if result.verdict == "fail" or (strict and result.service == "short") else 0)
