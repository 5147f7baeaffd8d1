// Puts views on the screen, and keeps them current. A view is an async function that reads from Dibs and returns markup.
import { Fragment, render, type ComponentChild } from 'preact';

export type Query = Record<string, string | undefined>;
export type View = (query: Query) => Promise<ComponentChild>;

const REFRESH_MS = 2000;
/** A page that is costly to read, as over millions of links, rests this many times as long as it took. */
const REST_PER_READ = 3;

export const element = (selector: string) => document.querySelector(selector) as HTMLElement;
const main = element('main');

/** What a view has asked of the screen. Every address starts afresh. */
export const screen = { isLive: false, pages: 1 };

let load: () => Promise<ComponentChild>;
let shown: ComponentChild;
let visit = 0;
let latestTurn = 0;
/** Whether fresh content is held back, because it would move what the person is about to press. */
let isHeld = false;

function draw(content: ComponentChild): void {
  shown = content;
  isHeld = false;
  render(<Fragment key={visit}>{content}</Fragment>, main);
  render(null, element('#news'));
}

/** A screen reader goes on from the focus, so it must not be left on an element that is gone. */
export function focusOn(target: HTMLElement): void {
  if (target.tabIndex < 0) target.tabIndex = -1;
  target.focus({ preventScroll: true });
}

async function show(isNew: boolean): Promise<void> {
  const turn = ++latestTurn;
  main.ariaBusy = 'true';
  screen.isLive = false;
  const content = await load();
  if (turn !== latestTurn) return;
  if (isNew) visit++;
  draw(content);
  main.ariaBusy = 'false';
  document.title = `${element('h1').textContent} · Dibs`;
  if (isNew) scrollTo(0, 0);
  if (isNew || document.activeElement === document.body) {
    focusOn(main.querySelector('[data-start]') ?? element('h1'));
  }
}

export function navigate(loader: typeof load): Promise<void> {
  load = loader;
  screen.pages = 1;
  return show(true);
}

/** Shows the same view afresh, as after an action. */
export const refresh = () => show(false);

const underPointer = () => [...main.querySelectorAll(':hover')].at(-1);

const placeOf = (target: Element) => {
  const { x, y } = target.getBoundingClientRect();
  return JSON.stringify([target.isConnected, x, y, target.matches('a, button') && target.textContent]);
};

/** Draws the content, and takes it back before the browser paints if it moved what is under the pointer or the focus. */
function drawUnlessItMoves(content: ComponentChild): void {
  const controls = () => [...main.querySelectorAll<HTMLElement>('a, button, input, textarea, summary')];
  const focused = controls().findIndex((control) => control === document.activeElement);
  const watched = [controls()[focused], underPointer()].filter((target) => target !== undefined);
  const [before, places, scrolled] = [shown, watched.map(placeOf).join(), scrollY];
  draw(content);
  if (watched.map(placeOf).join() === places) {
    if (document.activeElement === document.body) focusOn(element('h1'));
    return;
  }
  draw(before);
  scrollTo(scrollX, scrolled);
  controls()[focused]?.focus({ preventScroll: true });
  isHeld = true;
  render(<button onClick={() => void refresh()}>Show what has changed</button>, element('#news'));
}

const isAtRest = () => main.ariaBusy === 'false' && !document.hidden && !document.querySelector('dialog');

/** `read` is `load` without its error page: a refresh that fails leaves the page as it is, and says so. */
export async function keepCurrent(read: typeof load): Promise<never> {
  const attention = () => [underPointer(), document.activeElement];
  let heldFor = attention();
  let readMs = 0;
  for (;;) {
    await new Promise((resolve) => setTimeout(resolve, Math.max(REFRESH_MS, REST_PER_READ * readMs)));
    readMs = 0;
    const isStillHeld = isHeld && attention().every((target, index) => target === heldFor[index]);
    if (!screen.isLive || !isAtRest() || isStillHeld) continue;
    const [turn, began] = [latestTurn, Date.now()];
    const content = await read().catch(() => undefined);
    if (content) readMs = Date.now() - began;
    if (turn !== latestTurn || !isAtRest()) continue;
    if (content) drawUnlessItMoves(content);
    else render(<button onClick={() => void refresh()}>Out of date. Try again</button>, element('#news'));
    heldFor = attention();
  }
}
