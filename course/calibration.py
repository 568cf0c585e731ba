"""Checking that a teacher's own settings can be graded, and that following the lesson earns full marks."""

import warnings
from collections.abc import Collection
from importlib import import_module

from swapgym.envs.utils.progress import progress_bar

from .catalog import Assignment, has_solutions
from .grader.grading import grade_question
from .harness.worker import answer


def warn_if_the_lesson_falls_short(assignment: Assignment, only: Collection[str] = ()) -> None:
    """Warn of each question on which the lesson's algorithm, with its suggested hyperparameters, loses marks.

    Only questions with a threshold depend on hyperparameters. `only` narrows them down.
    """
    settings, default = assignment.settings, assignment.rubric.defaults()
    tuned = [(s.model.config, s.budget, dict(s.thresholds)) for s in (settings, default)]
    if tuned[0] == tuned[1] or not has_solutions():
        return
    questions = [
        question
        for question in assignment.questions(settings.seed or 0)
        if question.name in settings.thresholds and (not only or question.name in only)
    ]
    try:
        suggested = (
            import_module(".solutions.suggested", __package__).answers(assignment) if questions else {}
        )
    except ImportError as error:
        return warnings.warn(
            f"the lesson's hyperparameters were not tried on your settings: {error}", stacklevel=2
        )
    trials = [
        (words, functions, question) for words, functions in suggested.items() for question in questions
    ]
    with progress_bar("Trying the lesson's hyperparameters", len(trials), "run") as bar:
        for words, functions, question in trials:
            result = grade_question(
                question, answer(functions[question.function], question.caller, question.cases)
            )
            if result.score < result.points:
                remedy = "raise `budget`, or lower" if settings.budget else "lower"
                warnings.warn(
                    f"with your settings, a student who follows the lesson ({words}) gets {result.score:g} "
                    f"of {result.points:g} for {question.name}. {result.feedback[0]} Unless you want "
                    f"students to tune it, {remedy} `thresholds.{question.name}`",
                    stacklevel=2,
                )
            bar.update()


def check_settings(assignment: Assignment) -> None:
    """Refuse a scenario that cannot be graded, and warn of one that is too hard."""
    if assignment.changes:
        assignment.questions(0)
        warn_if_the_lesson_falls_short(assignment)
