const TEXTS = JSON.parse(document.body.dataset.texts ?? '{}') as Partial<Record<string, string>>;

/** An element that page.html always has. */
export const find = (within: ParentNode, selector: string) => within.querySelector(selector) as HTMLElement;

export const say = (id: string) => TEXTS[id] ?? '';

/** The text as a list of nodes, with `node` in the place of its placeholder. */
export const sayAround = (id: string, node: Node | string) =>
  say(id)
    .split(/(\{\w+\})/)
    .map((part, index) => (index % 2 ? node : part));

/** What a person typed keeps its own direction, whichever way the page runs. */
export const isolated = (text = '') => Object.assign(document.createElement('bdi'), { textContent: text });

export function element(tag: string, ...children: (Node | string)[]) {
  const made = document.createElement(tag);
  made.append(...children);
  return made;
}
