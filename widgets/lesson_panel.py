"""A panel whose picture follows its controls, and that has stories to tell."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

from spmcmc.runtime.checks import one_of, unknown_name
from spmcmc.widgets import controls
from spmcmc.widgets.canvas import Canvas
from spmcmc.widgets.panel import Panel
from spmcmc.widgets.picture import Gesture


@dataclass(frozen=True)
class Preset:
    """The story holds while only the `free` settings change. With an `answer`, it is a question."""

    story: str
    settings: Mapping[str, Any]
    free: tuple[str, ...] = ()
    answer: str = ""


@dataclass(frozen=True)
class Pointed:
    """A setting that is made on the picture. It is None until then, and again once a setting that
    it `follows` changes. `checked` is given a value and the other settings."""

    checked: Callable[[Any, Mapping[str, Any]], Any]
    follows: tuple[str, ...] = ()


class LessonPanel(Panel):
    """A panel whose picture follows its controls. `controls` maps each setting to its widget."""

    presets: ClassVar[Mapping[str, Preset]]
    _main: ClassVar[tuple[str, ...]]  # the controls on show, unless a story has its own
    _incidental: ClassVar[tuple[str, ...]] = ()  # the settings that no story depends on
    _pointed: ClassVar[Mapping[str, Pointed]] = {}

    def __init__(
        self,
        canvas: Canvas,
        own_controls: dict[str, Any],
        settings: Mapping[str, Any],
        buttons: Sequence[Any] = (),
    ):
        super().__init__(canvas)
        self.controls, self._buttons = own_controls, buttons
        self._points: dict[str, Any] = dict.fromkeys(self._pointed)
        self._unrounded: dict[str, float] = {}
        self._defaults, self._busy = self.settings, False
        self._chosen, self._is_revealed = "", False
        names = {"Your own settings": "", **{name: name for name in self.presets}}
        self._preset, self._story = controls.menu("Story", names), controls.stretching()
        self._preset.layout.width, self._preset.style.description_width = "auto", "auto"
        self._reveal, self._row = controls.button("Reveal", "eye"), controls.row([])
        self._reveal.on_click(lambda button: self.reveal())
        above = [controls.row([self._story, self._reveal]), self._row]
        self._lay_out([self._preset], above, [canvas.image, self._message])
        self._preset.observe(self._on_preset, "value")
        for name, control in own_controls.items():
            control.observe(lambda change, name=name: self._on_control(name, change), "value")
        canvas.image.on_gesture = self._heed
        self._arrange_controls()
        self.set(**settings)

    @property
    def settings(self) -> dict[str, Any]:
        """The value of every control, and any that were set by pointing at the picture.

        A logarithmic slider's is rounded, as it is shown.
        """
        values = {
            name: controls.reading(one, self._unrounded.get(name, one.value))
            for name, one in self.controls.items()
        }
        return values | {name: own for name, own in self._points.items() if own is not None}

    def set(self, preset: str | None = None, **settings: Any) -> None:
        """Load any `preset`, move the named controls, and draw once."""
        if preset is not None:
            settings = self._settings_of(one_of(preset, self.presets, "preset")) | settings
        for name in settings.keys() - self.controls.keys() - self._pointed.keys():
            known = ["preset", *self.controls, *self._pointed]
            raise TypeError(unknown_name(name, known, "setting"))
        values = {
            name: controls.checked(self.controls[name], name, settings[name])
            for name in settings
            if name in self.controls
        }
        before = self.settings
        points = {
            name: None if given is None else self._pointed[name].checked(given, before | values)
            for name, given in settings.items()
            if name in self._pointed
        }
        self._busy = True
        try:
            for name, value in values.items():
                self._unrounded.pop(name, None)
                self.controls[name].value = value
        finally:
            self._busy = False
        self._forget_points([name for name in values if values[name] != before[name]])
        self._points |= points
        if preset is not None:
            self._chosen, self._is_revealed = preset, False
            self._arrange_controls()
            self._begin_story()
        self._refresh()

    def reveal(self) -> None:
        """Answer the question that the story asks, as the Reveal button does."""
        self._is_revealed = True
        self._refresh()

    def _settings_of(self, preset: str) -> dict[str, Any]:
        return dict.fromkeys(self._pointed) | self._defaults | dict(self.presets[preset].settings)

    def _forget_points(self, changed: Sequence[str]) -> None:
        for name, pointed in self._pointed.items():
            if any(one in pointed.follows for one in changed):
                self._points[name] = None

    def _arrange_controls(self) -> None:
        free = self.presets[self._chosen].free if self._chosen else ()
        names = [name for name in dict.fromkeys((*free, *self._main)) if name in self.controls]
        names = names[: len(self._main)]
        self._row.children = [*(self.controls[name] for name in names), *self._buttons]
        self._others.children = [one for name, one in self.controls.items() if name not in names]

    def _holding_story(self) -> Preset | None:
        """The last one chosen, unless the settings now contradict it."""
        if not self._chosen:
            return None
        preset, now = self.presets[self._chosen], self.settings
        for name, value in self._settings_of(self._chosen).items():
            is_kept = controls.shows(self.controls.get(name), now.get(name), value)
            if not (is_kept or name in preset.free or name in self._incidental):
                return None
        return preset

    def _tell_story(self) -> None:
        preset, is_answered = self._holding_story(), self._is_answered()
        text = (is_answered and preset.answer) or preset.story if preset else self.guide.hint
        self._story.value = controls.as_text(text, "story", self.guide.gestures)
        controls.show(self._reveal, self._asks(preset) and not is_answered)
        self._busy = True
        try:
            self._preset.value = self._chosen if preset else ""
        finally:
            self._busy = False

    def _asks(self, preset: Preset | None) -> bool:
        return bool(preset and preset.answer)

    def _is_answered(self) -> bool:
        return self._is_revealed

    def _on_preset(self, change: Any) -> None:
        if self._busy:
            return
        if change.new:
            self.set(change.new)
        else:
            self._chosen = ""
            self._tell_story()

    def _on_control(self, name: str, change: Any) -> None:
        if not self._busy and controls.is_rounding(change):
            self._unrounded.setdefault(name, change.old)
            return
        self._unrounded.pop(name, None)
        if not self._busy:
            self._forget_points([name])
            self._refresh()

    def _heed(self, gesture: Gesture) -> None:
        if self._canvas.has_region(gesture.region):  # it may have been meant for an earlier picture
            self._on_gesture(gesture)

    def _refresh(self) -> None:
        self._tell_story()
        with self._reporting_problems():
            self._update(self.settings)

    def _say_fitting(self) -> None:
        self._canvas.image.is_stale = True
        self._say("Fitting…")

    def _begin_story(self) -> None:
        """Forget whatever the last story left, other than its settings."""

    def _on_gesture(self, gesture: Gesture) -> None:
        raise NotImplementedError

    def _update(self, settings: Mapping[str, Any]) -> None:
        raise NotImplementedError

    def _figure_code(self, between: str = "") -> str:
        changed = [f"{k}={v!r}" for k, v in self.settings.items() if v != self._defaults.get(k)]
        name = type(self).__name__
        return (
            f"\n\nfrom spmcmc.widgets import {name}\n\npanel = {name}({', '.join(changed)})\n"
            f"{between}figure = panel.figure  # figure.savefig('figure.pdf') keeps it\n"
        )
