const TEXTS = JSON.parse(document.body.dataset.texts);

export const say = (id) => TEXTS[id];

/** The text as a list of nodes, with `node` in the place of its placeholder. */
export const sayAround = (id, node) =>
  say(id)
    .split(/(\{\w+\})/)
    .map((part, index) => (index % 2 ? node : part));

/** What a person typed keeps its own direction, whichever way the page runs. */
export const isolated = (text) => Object.assign(document.createElement('bdi'), { textContent: text });

export function element(tag, ...children) {
  const made = document.createElement(tag);
  made.append(...children);
  return made;
}
