"""A panel in which chains run while the class watches."""

from collections.abc import Mapping
from typing import Any, ClassVar, Generic, Protocol, TypeVar

from spmcmc.lessons.scene import MOST_SWEEPS
from spmcmc.runtime.checks import whole_number
from spmcmc.widgets import controls
from spmcmc.widgets.canvas import Canvas
from spmcmc.widgets.lesson_panel import LessonPanel


class Runner(Protocol):
    sweeps: int

    def advance(self, sweeps: int) -> None: ...


R = TypeVar("R", bound=Runner)


class PlayingPanel(LessonPanel, Generic[R]):
    _watching: ClassVar[tuple[str, ...]]  # the settings that do not start the chains again
    _race: R

    def __init__(self, canvas: Canvas, own_controls: dict[str, Any], settings: Mapping[str, Any]):
        canvas.image.on_tick = lambda: self.step(self.controls["speed"].value)
        actions = {
            ("Play", "play"): lambda: self._set_playing(True),
            ("Pause", "pause"): self._on_pause,
            ("Step", "step-forward"): self._on_step,
            ("Reset", "undo"): self.reset,
        }
        buttons = [controls.button(*look) for look in actions]
        for button, action in zip(buttons, actions.values(), strict=True):
            button.on_click(lambda button, action=action: action())
        self._raced: dict[str, Any] = {}
        super().__init__(canvas, own_controls, settings, [controls.row(buttons)])

    def step(self, sweeps: int = 1) -> None:
        """Advance every chain, and draw."""
        self._race.advance(min(whole_number(sweeps, "sweeps"), MOST_SWEEPS - self._race.sweeps))
        if self._race.sweeps == MOST_SWEEPS:
            self._set_playing(False)
        self._refresh()

    def reset(self) -> None:
        """Stop, and go back to the start."""
        self._begin_story()
        self._refresh()

    def _begin_story(self) -> None:
        self._set_playing(False)
        self._raced, self._is_revealed = {}, False

    def _set_playing(self, playing: bool) -> None:
        self._canvas.image.is_playing = playing

    def _on_pause(self) -> None:
        self._set_playing(False)
        self._refresh()

    def _on_step(self) -> None:
        self._set_playing(False)
        self.step()

    def _is_answered(self) -> bool:
        return self._is_revealed or self._race.sweeps > 0

    def _refresh(self) -> None:
        chosen = {k: v for k, v in self.settings.items() if k not in self._watching}
        if chosen != self._raced:
            self._race, self._raced = self._start(chosen), chosen
        super()._refresh()

    def _start(self, settings: Mapping[str, Any]) -> R:
        raise NotImplementedError

    def _figure_code(self, between: str = "") -> str:
        sweeps = self._race.sweeps
        revealed = "panel.reveal()\n" * self._is_revealed
        return super()._figure_code(f"panel.step({sweeps})\n" if sweeps else revealed)
