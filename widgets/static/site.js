// Plays the frames in COURSE. The address says which lesson and story, as in #4-2.

const FRAME_MILLISECONDS = 100;
const at = Object.fromEntries([...document.querySelectorAll("[id]")].map((one) => [one.id, one]));
let lesson, story, isRevealed, timer, loaded;

function make(tag, textContent, more) {
  return Object.assign(document.createElement(tag), { textContent }, more);
}

function draw() {
  const index = at.slider.valueAsNumber;
  const isAnswered = isRevealed || (story.is_race && index > 0);
  const frame = (isRevealed && story.revealed?.[index]) || story.frames[index];
  at.story.textContent = (isAnswered && story.answer) || story.text;
  at.reveal.hidden = isAnswered || !story.answer;
  at.picture.src = frame.file;
  at.picture.alt = `${lesson.picture} ${frame.sentence}`;
  at.sentence.textContent = frame.sentence;
  at.value.textContent = frame.label;
  at.slider.setAttribute("aria-valuetext", frame.label);
}

function step() {
  at.slider.stepUp();
  if (at.slider.value === at.slider.max) clearInterval(timer);
  draw();
}

function reset() {
  clearInterval(timer);
  at.slider.value = story.start ?? 0;
  isRevealed = false;
  draw();
}

function route() {
  const [number, part = 1] = location.hash.slice(1).split("-").map(Number);
  clearInterval(timer);
  lesson = COURSE.lessons[number - 1];
  story = lesson?.stories[part - 1];
  at.start.hidden = Boolean(story);
  at.lesson.hidden = !story;
  document.title = story ? `${lesson.name}: ${story.name}` : COURSE.title;
  if (!story) return;

  [...at.menu.children].forEach((link, k) => (link.ariaCurrent = k === number ? "page" : null));
  at.stories.replaceChildren(...lesson.stories.map((one) => make("option", one.name)));
  at.stories.selectedIndex = part - 1;
  at.stories.onchange = () => (location.hash = `${number}-${at.stories.selectedIndex + 1}`);
  const after = part < lesson.stories.length ? `${number}-${part + 1}` : `${number + 1}`;
  at.next.onclick = () => (location.hash = after);
  at.title.textContent = lesson.title;
  at.symbols.textContent = lesson.symbols;
  at.name.textContent = story.slider ?? "";
  at.controls.hidden = !story.slider;
  at.buttons.hidden = !story.is_race;
  at.limits.hidden = story.is_race;
  at.slider.max = story.frames.length - 1;
  reset();
  // Fetched now, and held, so that none flickers later.
  loaded = story.frames.map((frame) => Object.assign(new Image(), { src: frame.file }));
}

at.course.textContent = COURSE.title;
at.welcome.textContent = COURSE.welcome;
at.menu.append(make("a", "Start", { href: "#" }));
COURSE.lessons.forEach(({ name, purpose }, k) => {
  const href = `#${k + 1}`;
  at.menu.append(make("a", `${k + 1}. ${name}`, { href }));
  at.lessons.appendChild(make("li", "")).append(make("a", name, { href }), ` ${purpose}`);
});
at.slider.oninput = () => (clearInterval(timer), draw());
at.reveal.onclick = () => ((isRevealed = true), draw());
at.step.onclick = () => (clearInterval(timer), step());
at.pause.onclick = () => clearInterval(timer);
at.reset.onclick = reset;
at.play.onclick = () => {
  if (at.slider.value === at.slider.max) reset();
  clearInterval(timer);
  timer = setInterval(step, FRAME_MILLISECONDS);
};
addEventListener("hashchange", route);
route();
