import { earlierIds } from './attempts.js';
import { request } from './requests.js';
import { element, isolated, say } from './texts.js';

/** A pause in typing, not the gap between two letters. */
const CHECK_AFTER_MS = 300;

export const typeOf = (input) => input.name.slice('keys.'.length);

/** Sets what a field says beneath itself. `tone` is 'good' or 'bad'. */
export function note(input, text = '', tone = '') {
  const field = input.closest('.field');
  field.dataset.tone = tone;
  field.querySelector('.note').textContent = text;
  input.setAttribute('aria-invalid', String(tone === 'bad'));
}

/** Shows the errors that are about this field. False if there are none. */
export function showErrors(input, errors) {
  const messages = errors.filter(({ field }) => field === input.name).map(({ message }) => message);
  if (messages.length > 0) note(input, messages.join(' '), 'bad');
  return messages.length > 0;
}

function suggest(input, names = []) {
  const buttons = names.map((name) => {
    const button = Object.assign(element('button', isolated(name)), { type: 'button' });
    button.addEventListener('click', () => {
      input.value = name;
      input.focus();
      input.dispatchEvent(new Event('input', { bubbles: true }));
    });
    return button;
  });
  const group = input.closest('.field').querySelector('.suggestions');
  group.replaceChildren(...buttons);
  group.hidden = buttons.length === 0;
}

/** A check is only advice. If it gets no answer the field says nothing, and submitting decides. */
export async function check(input) {
  const { value } = input;
  if (!value.trim()) return;
  const { status, body } = await request('POST', 'checks', {
    keys: { [typeOf(input)]: value },
    earlier: earlierIds(),
  });
  if (status !== 200 || input.value !== value || input.readOnly) return;
  // The browser's own sign-up is no obstacle: submitting takes its name over, or shows how it stands.
  const own = body.errors.find(({ signUp }) => signUp);
  if (own && body.errors.length === 1 && input.ariaInvalid !== 'true')
    return note(input, own.message, 'good');
  suggest(input, body.suggestions[typeOf(input)]);
  // A rule that looks at several fields may have refused on submitting what passes here, alone.
  if (showErrors(input, body.errors) || input.ariaInvalid === 'true') return;
  if ('public' in input.dataset) note(input, say('details.available'), 'good');
}

/** Checks a public key as it is typed. Any other can only be checked for its form, so that waits until it is complete. */
export function watch(input) {
  let timer;
  input.addEventListener('input', () => {
    note(input);
    suggest(input);
    clearTimeout(timer);
    if ('public' in input.dataset) timer = setTimeout(check, CHECK_AFTER_MS, input);
  });
  if (!('public' in input.dataset)) input.addEventListener('change', () => check(input));
  // A check that ran after the submission would find the name held, by this very sign-up.
  input.form.addEventListener('submit', () => clearTimeout(timer));
}
