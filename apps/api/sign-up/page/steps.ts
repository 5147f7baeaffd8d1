// Shows the page's four steps: the details, the code, a failure, and the end.
import { note, showErrors, typeOf } from './fields.ts';
import type { Body } from './requests.ts';
import { keep, tab, type Done } from './sign-ups.ts';
import { element, find, isolated, say, sayAround } from './texts.ts';

export const byId = (id: string) => find(document, `#${id}`);

const STEPS = [byId('details'), byId('confirm'), byId('failed'), byId('done')] as const;
export const [details, confirmation, failed, done] = STEPS;
export const inputs = [...details.querySelectorAll('input')];
export const email = inputs.find((input) => input.dataset.kind === 'email') as HTMLInputElement;
export const code = byId('code') as HTMLInputElement;
// Each is there only if the configuration asks for it.
export const password = document.querySelector<HTMLInputElement>('#password');
export const onward = document.querySelector<HTMLAnchorElement>('#onward');

export function show(step: HTMLElement, focused = find(step, 'h1')) {
  const isNew = step.hidden;
  for (const each of STEPS) each.hidden = each !== step;
  document.title = [find(step, 'h1').textContent, byId('brand').textContent].filter(Boolean).join(' · ');
  if (isNew) focused.focus();
}

/** A screen reader would read a text again each time that it is set. */
function announce(region: HTMLElement, text: string) {
  if (region.textContent !== text) region.textContent = text;
}
export const setAlert = (form: HTMLElement, text: string) => announce(find(form, '.alert'), text);
export const setStatus = (step: HTMLElement, text: string) => announce(find(step, '[role=status]'), text);

export const isSaying = (step: HTMLElement, id: string) =>
  find(step, '[role=status]').textContent === say(id);

export const isBusy = (form: HTMLElement) => form.classList.contains('busy');

/** Not `disabled`, which would drop the keyboard's focus. */
export function setBusy(form: HTMLElement, busy: boolean) {
  form.classList.toggle('busy', busy);
  for (const input of form.querySelectorAll('input')) input.readOnly = busy;
  for (const button of form.querySelectorAll('.primary, #again')) button.ariaDisabled = String(busy);
  setStatus(form, '');
  if (busy) setAlert(form, '');
}

/** Puts each error beside its field, and whatever has no field here above the button. */
export function showRefusal(form: HTMLElement, { errors = [], detail = say('page.noAnswer') }: Body) {
  const fields = [...form.querySelectorAll('input')];
  fields.filter((input) => showErrors(input, errors))[0]?.focus();
  const rest = errors
    .filter(({ field }) => !fields.some(({ name }) => name === field))
    .map(({ field, message }) => {
      const label = inputs.find(({ name }) => name === field)?.labels?.[0]?.textContent;
      return label ? `${label}: ${message}` : message;
    });
  setAlert(form, errors.length > 0 ? rest.join(' ') : detail);
}

export function showCodeStep() {
  const address = tab().keys?.[typeOf(email)]?.trim();
  const recipient = Object.assign(element('strong', isolated(address)), { id: 'recipient' });
  byId('sent').replaceChildren(...sayAround(address ? 'code.lead' : 'code.leadWithoutAddress', recipient));
  byId('no-mail').hidden = !address;
  for (const input of confirmation.querySelectorAll('input')) {
    input.value = input === code ? (tab().code ?? '') : '';
    note(input);
  }
  setAlert(confirmation, '');
  setStatus(confirmation, '');
  show(confirmation, code);
}

/** Until it has been undone, a failed sign-up blocks its own details. */
export function showFailure({ isUndone }: { isUndone: boolean }) {
  byId('retry').hidden = !isUndone;
  show(failed);
  setStatus(failed, say(isUndone ? 'failed.ready' : 'failed.wait'));
}

export function showDone({ keys, isFirstPassword }: Done) {
  keep({ done: { keys, isFirstPassword }, code: undefined, unanswered: undefined });
  const rows = inputs.flatMap((input) => {
    const value = keys?.[typeOf(input)];
    if (typeof value !== 'string') return [];
    return [element('dt', input.labels?.[0]?.textContent ?? ''), element('dd', isolated(value))];
  });
  find(done, 'dl').replaceChildren(...rows);
  byId('first-password').hidden = !(password && isFirstPassword);
  if (password) password.value = '';
  show(done);
}
