import { request, type Body } from './requests.ts';
import { earlierIds } from './sign-ups.ts';
import { element, find, isolated, say } from './texts.ts';

/** A pause in typing, not the gap between two letters. */
const CHECK_AFTER_MS = 300;

export const typeOf = (input: HTMLInputElement) => input.name.slice('keys.'.length);

const fieldOf = (input: HTMLInputElement) => input.closest('.field') as HTMLElement;

/** Sets what a field says beneath itself. */
export function note(input: HTMLInputElement, text = '', tone: 'good' | 'bad' | '' = '') {
  const field = fieldOf(input);
  field.dataset.tone = tone;
  find(field, '.note').textContent = text;
  input.setAttribute('aria-invalid', String(tone === 'bad'));
}

/** Shows the errors that are about this field. False if there are none. */
export function showErrors(input: HTMLInputElement, errors: Body['errors'] = []) {
  const messages = errors.filter(({ field }) => field === input.name).map(({ message }) => message);
  if (messages.length > 0) note(input, messages.join(' '), 'bad');
  return messages.length > 0;
}

function suggest(input: HTMLInputElement, names: string[] = []) {
  const buttons = names.map((name) => {
    const button = Object.assign(element('button', isolated(name)), { type: 'button' });
    button.addEventListener('click', () => {
      input.value = name;
      input.focus();
      input.dispatchEvent(new Event('input', { bubbles: true }));
    });
    return button;
  });
  const group = find(fieldOf(input), '.suggestions');
  group.replaceChildren(...buttons);
  group.hidden = buttons.length === 0;
}

/** A check is only advice. If it gets no answer the field says nothing, and submitting decides. */
export async function check(input: HTMLInputElement) {
  const { value } = input;
  if (!value.trim()) return;
  const { status, body } = await request('POST', 'checks', {
    keys: { [typeOf(input)]: value },
    earlier: earlierIds(),
  });
  if (status !== 200 || input.value !== value || input.readOnly) return;
  // The browser's own sign-up is no obstacle: submitting takes its name over, or shows how it stands.
  const own = body.errors?.find(({ signUp }) => signUp);
  if (own && body.errors?.length === 1 && input.ariaInvalid !== 'true') {
    note(input, own.message, 'good');
    return;
  }
  suggest(input, body.suggestions?.[typeOf(input)]);
  // A rule that looks at several fields may have refused on submitting what passes here, alone.
  if (showErrors(input, body.errors) || input.ariaInvalid === 'true') return;
  if ('public' in input.dataset) note(input, say('details.available'), 'good');
}

/** Checks a public key as it is typed. Any other can only be checked for its form, so that waits until it is complete. */
export function watch(input: HTMLInputElement) {
  let timer: number | undefined;
  input.addEventListener('input', () => {
    note(input);
    suggest(input);
    clearTimeout(timer);
    if ('public' in input.dataset) timer = setTimeout(() => void check(input), CHECK_AFTER_MS);
  });
  if (!('public' in input.dataset)) input.addEventListener('change', () => void check(input));
  // A check that ran after the submission would find the name held, by this very sign-up.
  input.form?.addEventListener('submit', () => clearTimeout(timer));
}
