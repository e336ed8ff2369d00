"""The lessons, in teaching order."""

from dataclasses import dataclass

from spmcmc import widgets
from spmcmc.widgets.lesson_panel import LessonPanel
from spmcmc.widgets.panel import Panel

TITLE = "Bayesian spatial statistics, by hand"
WELCOME = (
    "How do a few measurements become a map, and how sure is it? Each lesson has some short "
    "stories to try. The first two need no statistics."
)


@dataclass(frozen=True)
class Lesson:
    name: str
    kind: type[Panel]
    purpose: str

    def open(self) -> Panel:
        if issubclass(self.kind, LessonPanel):
            return self.kind(preset=next(iter(self.kind.presets)))  # type: ignore[call-arg]
        return self.kind()  # type: ignore[call-arg]


LESSONS = (
    Lesson(
        "Correlation", widgets.CorrelationPanel, "See what it means for near things to be alike."
    ),
    Lesson("Kriging", widgets.KrigingPanel, "Place observations, and predict between them."),
    Lesson(
        "Metropolis", widgets.MetropolisPanel, "Learn the range from the data, by a random walk."
    ),
    Lesson("Chains racing", widgets.ChainPanel, "Watch one sampler crawl where another flies."),
    Lesson("Rates", widgets.RatePanel, "Tell in advance which sampler will win."),
    Lesson("Counts", widgets.CountsPanel, "Find the hidden map behind counts of cases."),
    Lesson("Large data", widgets.LargeDataPanel, "Compare shortcuts for thousands of rows."),
    Lesson("Priors for K", widgets.PriorPanel, "See how a prior decides what fills a gap."),
    Lesson("Climate ANOVA", widgets.AnovaPanel, "Map where two climate scenarios disagree."),
    Lesson("Your own data", widgets.DataPanel, "Turn a file into a checked map and a report."),
)
